//! Decoding of a response head into a frame.

use std::time::Duration;

use gass_core::internal::transfer::{Extension, HeadExt, HeadersExt, RawQuery, with_raw_query};
use gass_core::transfer::{Denial, Description, Frame, Head, Operation, Violation};
use percent_encoding::{AsciiSet, percent_encode};

use super::verdict_body::{Verdict, VerdictBody, resolve};
use super::{ClientCodec, Reading};
use crate::transfer::http::body::BodyDecoder;
use crate::transfer::http::fields::{Fields, Framing};
use crate::transfer::http::grammar::{self, StatusLine};
use crate::transfer::http::lines::SectionScanner;
use crate::transfer::http::{
    MAX_INTERIM_RESPONSES, MAX_PROCESSING, conditional, dav, malformed, reason,
};

impl ClientCodec {
    /// Parses a response head. `None` means that more input is needed for a frame.
    pub(super) fn parse_head(&mut self, bytes: &[u8]) -> Result<Option<Frame>, Violation> {
        let (fields, line) = grammar::status_line(bytes)
            .map_err(|_| malformed("The status line is not of the form HTTP/1.1 200 OK"))?;
        let mut fields = Fields::parse(fields)?;
        fields.prefer_chunks();
        let Some(head) = &self.head else { return Err(malformed("An answer came unasked")) };
        let (operation, length_only) = (head.operation(), head.is_length_only());
        let is_read = !operation.is_upload()
            && (head.dav_method().is_none()
                || matches!(head.extension(), Some(Extension::ListTree(_))));
        if line.version.0 != 1 || line.code == 101 {
            return Err(malformed("The server speaks neither HTTP/1.0 nor HTTP/1.1"));
        }
        if (100..200).contains(&line.code) {
            return self.interim(&line, &fields, operation);
        }
        let declared = match line.code {
            204 | 304 => Framing::Sized(0),
            _ => fields.framing(line.version)?.unwrap_or(Framing::UntilClose),
        };
        let range = fields.content_range.and_then(conditional::content_range);
        let framing = if length_only { Framing::Sized(0) } else { declared };
        self.persists &= fields.persists(line.version) && framing != Framing::UntilClose;
        let framing = match (framing, range) {
            (Framing::UntilClose, Some((_, length))) if line.code == 206 => Framing::Sized(length),
            _ => framing,
        };
        self.from_globus = fields.from_globus;
        let body = BodyDecoder::new(framing);
        self.reading = Reading::Body(BodyDecoder::new(framing));
        if let (Some(method), 200..300) = (head.dav_method(), line.code)
            && !is_read
            && !operation.is_upload()
        {
            return Ok(Some(match dav::check_success(method, line.code, fields.is_html()) {
                Ok(()) => Frame::Authorized(describe(&fields, declared.length(), head)?),
                Err(denial) => Frame::Denied(denial),
            }));
        }
        Ok(Some(match (line.code, operation, fields.location) {
            (200 | 203, Operation::Get, _)
                if range.is_some_and(|(part, length)| length != part.total) =>
            {
                return Err(Violation::new(416, "The server sent a part of the file as the whole"));
            }
            (200 | 203, Operation::Get, _) => {
                Frame::Authorized(describe(&fields, declared.length(), head)?)
            }
            (206, Operation::Get, _) => Frame::Authorized(describe_part(&fields, head)?),
            (200..300, Operation::Put | Operation::Append, _) => {
                Frame::Acknowledged(describe(&fields, None, head)?)
            }
            // A 303 means that a request was processed, so following it would apply it twice.
            (code @ (300..=303 | 307 | 308), _, Some(location)) if code != 303 || is_read => {
                // RFC 3986 allows only ASCII, but servers send raw file names.
                let written = percent_encode(location, &AsciiSet::EMPTY).to_string();
                let location = resolve(head.url(), &written)?;
                let raw_query = RawQuery::of(&written, &location);
                if fields.is_html() {
                    self.reading = VerdictBody::start(Verdict::Referral(location, raw_query), body);
                    return Ok(None);
                }
                Frame::Referred(with_raw_query(location.into(), raw_query))
            }
            (407, ..) => Frame::DeniedByProxy(self.denial(&line, &fields, head)),
            (401 | 403 | 500.., ..) if head.proxy().is_some() && !fields.is_relayed => {
                Frame::DeniedByProxy(self.denial(&line, &fields, head))
            }
            (401 | 403, ..) if may_hold_reason(&fields, framing) => {
                self.reading =
                    VerdictBody::start(Verdict::Denial(self.denial(&line, &fields, head)), body);
                return Ok(None);
            }
            _ => Frame::Denied(self.denial(&line, &fields, head)),
        }))
    }

    fn interim(
        &mut self,
        line: &StatusLine<'_>,
        fields: &Fields<'_>,
        operation: Operation,
    ) -> Result<Option<Frame>, Violation> {
        let (count, limit) = match line.code {
            102 => (&mut self.processing_responses, MAX_PROCESSING),
            _ => (&mut self.interim_responses, MAX_INTERIM_RESPONSES),
        };
        *count += 1;
        if *count > limit {
            return Err(malformed(&format!("More than {limit} interim responses came")));
        }
        self.reading = Reading::Head(SectionScanner::head());
        Ok(match line.code {
            100 if operation.is_upload() => {
                Some(Frame::Authorized(Description::default().with_received_headers(fields.lines)))
            }
            102 => Some(Frame::Working),
            _ => None,
        })
    }

    fn denial(&self, line: &StatusLine<'_>, fields: &Fields<'_>, head: &Head) -> Denial {
        if line.code == 304 {
            return Denial::unchanged(conditional::version(
                fields.entity_tag,
                fields.last_modified,
            ));
        }
        let length = fields.content_range.and_then(conditional::unsatisfied_range);
        if let (416, Some(length)) = (line.code, length) {
            return Denial::out_of_range(length);
        }
        let phrase = String::from_utf8_lossy(line.reason);
        let reason = reason::join(phrase.trim(), reason::in_challenges(&fields.challenges));
        let reason = head.without_secrets(&reason);
        let wait = fields.retry_after.and_then(|value| {
            let now = fields.date.and_then(conditional::date).or(self.date);
            grammar::decimal(value)
                .map(Duration::from_secs)
                .or_else(|| conditional::date(value)?.duration_since(now?).ok())
        });
        let denial = Denial::new(line.code, reason).with_received_headers(fields.lines);
        wait.into_iter().fold(denial, Denial::with_retry_after)
    }
}

fn may_hold_reason(fields: &Fields<'_>, framing: Framing) -> bool {
    !fields.is_html()
        && match framing {
            Framing::Sized(length) => (1..=reason::MAX_BODY as u64).contains(&length),
            Framing::Chunked => true,
            // With neither a length nor a type, there may be no body to wait for.
            Framing::UntilClose => fields.content_type.is_some(),
        }
}

fn describe(
    fields: &Fields<'_>,
    length: Option<u64>,
    head: &Head,
) -> Result<Description, Violation> {
    let mut description = Description::from(length)
        .with_received_headers(fields.lines)
        .with_version(conditional::version(fields.entity_tag, fields.last_modified))
        .with_date(fields.date.and_then(conditional::date));
    if let Some(kind) = fields.content_type {
        description = description.with_media_type(String::from_utf8_lossy(kind).into_owned());
    }
    // Parse a checksum only if one was requested, so that a malformed extra one is no error.
    let wanted = head.wanted_checksum().map(|wanted| fields.checksum(Some(wanted))).transpose()?;
    Ok(description.with_checksum(wanted.flatten()))
}

fn describe_part(fields: &Fields<'_>, head: &Head) -> Result<Description, Violation> {
    match (head.conditions().range(), fields.content_range.and_then(conditional::content_range)) {
        (None, _) => Err(malformed("The server sent a part of the file (206) unasked")),
        (_, Some((part, length))) => {
            Ok(describe(fields, Some(length), head)?.with_part(Some(part)))
        }
        (_, None) => {
            Err(Violation::new(416, "The server sent a part of the file without saying which"))
        }
    }
}
