//! The body of a redirect, which may list more URLs, or of a 401 or 403, which may give a reason.

use bytes::BytesMut;
use gass_core::internal::transfer::{HeadExt, RawQuery, with_message, with_raw_query};
use gass_core::transfer::limits::MAX_REFERRAL_URLS;
use gass_core::transfer::{Denial, Frame, Referral, Violation, resolve_url};
use url::Url;

use super::{ClientCodec, Reading};
use crate::transfer::http::body::{BodyDecoder, Buffered, BufferedBody, Message};
use crate::transfer::http::{MAX_REFERRAL_PAGE, malformed, reason, referral_page, target};

/// A redirect or error response whose body is being read for further details.
#[derive(Debug)]
pub(super) struct VerdictBody {
    verdict: Verdict,
    body: BufferedBody,
}

#[derive(Debug)]
pub(super) enum Verdict {
    /// Its body may list more URLs.
    Referral(Url, RawQuery),
    /// Its body may say what is wrong with the credentials.
    Denial(Denial),
}

impl VerdictBody {
    pub(super) fn start(verdict: Verdict, body: BodyDecoder) -> Reading {
        Reading::VerdictBody(Self { verdict, body: BufferedBody::new(body) })
    }

    /// Consumes the body from `input`. Returns whether it is complete.
    pub(super) fn read(&mut self, input: &mut BytesMut) -> Result<bool, Violation> {
        let is_denial = matches!(self.verdict, Verdict::Denial(_));
        let limit = if is_denial { reason::MAX_BODY } else { MAX_REFERRAL_PAGE };
        match self.body.read(input, Message::Response, limit)? {
            Buffered::TooLong if is_denial => {
                self.body.bytes.clear();
                Ok(true)
            }
            Buffered::TooLong => {
                Err(malformed(&format!("The referral is larger than {limit} bytes")))
            }
            progress => Ok(progress == Buffered::Complete),
        }
    }
}

impl ClientCodec {
    /// Builds the referral or denial from as much of its body as has arrived.
    pub(super) fn finish_verdict(&mut self) -> Result<Option<Frame>, Violation> {
        let ended = Reading::Body(BodyDecoder::Ended);
        let (Reading::VerdictBody(verdict_body), Some(head)) =
            (std::mem::replace(&mut self.reading, ended), &self.head)
        else {
            return Ok(None);
        };
        self.persists &= verdict_body.body.decoder.is_ended();
        let (location, raw_query) = match verdict_body.verdict {
            Verdict::Referral(location, raw_query) => (location, raw_query),
            Verdict::Denial(denial) => {
                let detail =
                    reason::in_body(&verdict_body.body.bytes).map(|it| head.without_secrets(&it));
                let message = reason::join(denial.message(), detail);
                return Ok(Some(Frame::Denied(with_message(denial, &message))));
            }
        };
        let mut listed =
            referral_page::decode(&verdict_body.body.bytes).map(|url| resolve(head.url(), &url));
        let mut urls = vec![location.clone()];
        // Only a GASS page lists `Location` first. Other servers' pages may link to anything.
        if listed.next().is_some_and(|first| first.as_ref() == Ok(&location)) {
            urls.extend(listed.flatten().take(MAX_REFERRAL_URLS));
        }
        let referral = Referral::new(urls).map_err(|_| {
            malformed(&format!("The referral has more than {MAX_REFERRAL_URLS} URLs"))
        })?;
        Ok(Some(Frame::Referred(with_raw_query(referral, raw_query))))
    }
}

pub(super) fn resolve(base: &Url, reference: &str) -> Result<Url, Violation> {
    match resolve_url(base, reference) {
        Ok(url) => Ok(target::unwrap_append(url)),
        Err(error) => Err(malformed(&format!("The referral has a {error}"))),
    }
}
