//! The client's end: writes a request, reads a response.

use std::time::{Duration, SystemTime};

use bytes::BytesMut;
use gass_core::internal::transfer::{HeadExt, RawQuery, with_raw_query};
use gass_core::transfer::limits::MAX_REFERRAL_URLS;
use gass_core::transfer::{
    Afterwards, Codec, Denial, Description, Frame, Hangup, Head, Mode, Operation, Referral,
    Violation, resolve_url,
};
use percent_encoding::{AsciiSet, percent_encode};
use url::{Position, Url};

use super::body::{BodyDecoder, Message};
use super::fields::{Fields, Framing, unfold};
use super::grammar::{self, StatusLine};
use super::lines::SectionScanner;
use super::{
    MAX_INTERIM_RESPONSES, MAX_PROCESSING, MAX_REFERRAL_PAGE, PROCESSING, PRODUCT, USUAL_HEAD,
    conditional, digests, malformed, media_type, put, reason, referral_page, target, tunnel,
};
use crate::transfer::tls::TLS_ALERT;

/// How long to wait for `100 Continue`, which the original server never sends, before starting on
/// a body that cannot be sent again.
const PATIENCE: Duration = Duration::from_secs(1);
/// The same for a body that can: starting too soon then costs only some traffic.
const PATIENCE_IF_REPEATABLE: Duration = Duration::from_millis(100);
/// A repeatable put up to this size is not worth the round trip of asking first.
const SMALL_PUT: u64 = 64 * 1024;

#[derive(Debug)]
pub(crate) struct ClientCodec {
    mode: Mode,
    head: Option<Head>,
    request: Framing,
    request_is_sent: bool,
    reading: Reading,
    interim_responses: usize,
    processing_responses: usize,
    date: Option<SystemTime>,
    persists: bool,
    from_globus: bool,
}

#[derive(Debug)]
enum Reading {
    Head(SectionScanner),
    Body(BodyDecoder),
    Page(Page),
}

/// A verdict whose body is being read, since that may add to it.
#[derive(Debug)]
struct Page {
    verdict: Verdict,
    body: BodyDecoder,
    ahead: u64,
    text: Vec<u8>,
}

#[derive(Debug)]
enum Verdict {
    /// Its page may list more URLs.
    Referral(Url, RawQuery),
    /// Its body may say what is wrong with the credentials.
    Denial(Denial),
}

impl ClientCodec {
    pub(crate) fn new(mode: Mode) -> Self {
        Self {
            mode,
            head: None,
            request: Framing::Sized(0),
            request_is_sent: false,
            reading: Reading::Head(SectionScanner::head()),
            interim_responses: 0,
            processing_responses: 0,
            date: None,
            persists: true,
            from_globus: false,
        }
    }

    fn encode_head(&mut self, head: &Head, output: &mut BytesMut) {
        let method = match head.operation() {
            Operation::Get if head.is_length_only() => "HEAD",
            Operation::Get => "GET",
            Operation::Put => "PUT",
            Operation::Append => "POST",
        };
        let (prefix, path) = (target::prefix(head.operation()), head.url().path());
        let (mark, query) = head.query().map_or(("", ""), |query| ("?", query));
        let host = &head.url()[Position::BeforeHost..Position::AfterPort];
        output.reserve(USUAL_HEAD);
        let origin = if head.proxy().is_some() { &head.url()[..Position::BeforePath] } else { "" };
        put(output, format_args!("{method} {origin}{prefix}{path}{mark}{query} HTTP/1.1\r\n"));
        put(output, format_args!("Host: {host}\r\nUser-Agent: {PRODUCT}\r\n"));
        if let Some(token) = head.token() {
            put(output, format_args!("Authorization: Bearer {}\r\n", token.expose()));
        }
        if let Some(proxy) = head.proxy() {
            tunnel::encode_credentials(proxy, output);
        }
        if !head.operation().is_upload() {
            // The file's own bytes, as they are now. RFC 9110, 12.5.3, and RFC 9111, 5.2.1.4.
            output.extend_from_slice(b"Accept-Encoding: identity\r\nCache-Control: no-cache\r\n");
        }
        if head.wants_json() {
            output.extend_from_slice(b"Accept: application/json\r\n");
        }
        conditional::encode(head.conditions(), output);
        if let Some(algorithm) = head.wanted_checksum() {
            digests::encode_wanted(algorithm, output);
            // The server may need a long time to work it out.
            put(output, format_args!("Connection: {PROCESSING}\r\n"));
        }
        if !self.persists {
            output.extend_from_slice(b"Connection: close\r\n");
        }
        if head.operation().is_upload() {
            self.encode_upload_fields(head, output);
        }
        output.extend_from_slice(b"\r\n");
        self.request_is_sent = !head.operation().is_upload();
        self.head = Some(head.clone());
    }

    fn encode_upload_fields(&mut self, head: &Head, output: &mut BytesMut) {
        self.request = match head.length() {
            None => Framing::Chunked,
            // The original server hangs up on `Content-Length: 0`, but takes an empty chunked body.
            Some(0) if !head.needs_length() => {
                output.extend_from_slice(b"X-Expected-Entity-Length: 0\r\n");
                Framing::Chunked
            }
            Some(length) => Framing::Sized(length),
        };
        self.request.encode_header(output);
        // Version 2 of S3's signature covers the type, and the URL mentions one that was signed.
        let mentions_type = |query: &str| query.to_ascii_lowercase().contains("content-type");
        if !head.is_presigned() || head.query().is_some_and(mentions_type) {
            put(output, format_args!("Content-Type: {}\r\n", media_type(self.mode)));
        }
        if let [first, others @ ..] = head.checksums() {
            digests::encode(first, output);
            others.iter().for_each(|checksum| digests::encode_content(checksum, output));
        }
        if !patience(head).is_zero() {
            output.extend_from_slice(b"Expect: 100-continue\r\n");
        }
    }

    /// Reads the head of a response. One that yields no frame leaves more to be read.
    fn parse_head(&mut self, bytes: &[u8]) -> Result<Option<Frame>, Violation> {
        let (fields, line) = grammar::status_line(bytes)
            .map_err(|_| malformed("The status line is not of the form HTTP/1.1 200 OK"))?;
        let mut fields = Fields::parse(fields)?;
        fields.prefer_chunks();
        let Some(head) = &self.head else { return Err(malformed("An answer came unasked")) };
        let (operation, length_only) = (head.operation(), head.is_length_only());
        if line.version.0 != 1 || line.code == 101 {
            return Err(malformed("The server speaks neither HTTP/1.0 nor HTTP/1.1"));
        }
        if (100..200).contains(&line.code) {
            return self.interim(&line, operation);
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
            // A 303 to an upload says that it was dealt with, so following it would do it twice.
            (300..=302 | 307 | 308, _, Some(location)) | (303, Operation::Get, Some(location)) => {
                // RFC 3986 has no other bytes, but servers send names as they are on the disk.
                let written = percent_encode(location, &AsciiSet::EMPTY).to_string();
                let location = resolve(head.url(), &written)?;
                let raw_query = RawQuery::of(&written, &location);
                if fields.is_html() {
                    self.reading = Page::start(Verdict::Referral(location, raw_query), body);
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
                    Page::start(Verdict::Denial(self.denial(&line, &fields, head)), body);
                return Ok(None);
            }
            _ => Frame::Denied(self.denial(&line, &fields, head)),
        }))
    }

    fn interim(
        &mut self,
        line: &StatusLine<'_>,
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
            100 if operation.is_upload() => Some(Frame::Authorized(Description::default())),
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
        wait.into_iter().fold(Denial::new(line.code, reason), Denial::with_retry_after)
    }

    /// Passes over the body of a verdict if it has already come, to keep the connection usable.
    fn skip_unwanted_body(&mut self, input: &mut BytesMut) {
        if let Reading::Body(body @ BodyDecoder::Sized(_)) = &mut self.reading
            && let BodyDecoder::Sized(length) = *body
            && length <= input.len() as u64
        {
            let _unwanted = input.split_to(length as usize);
            *body = BodyDecoder::Ended;
        }
    }

    /// Completes the verdict from as much of its body as there is.
    fn close_page(&mut self) -> Result<Option<Frame>, Violation> {
        let ended = Reading::Body(BodyDecoder::Ended);
        let (Reading::Page(page), Some(head)) =
            (std::mem::replace(&mut self.reading, ended), &self.head)
        else {
            return Ok(None);
        };
        self.persists &= page.body.is_ended();
        let (location, raw_query) = match page.verdict {
            Verdict::Referral(location, raw_query) => (location, raw_query),
            Verdict::Denial(denial) => {
                let detail = reason::in_body(&page.text).map(|it| head.without_secrets(&it));
                let explained = Denial::new(denial.code(), reason::join(denial.message(), detail));
                let explained =
                    denial.retry_after().into_iter().fold(explained, Denial::with_retry_after);
                return Ok(Some(Frame::Denied(explained)));
            }
        };
        let mut listed = referral_page::decode(&page.text).map(|url| resolve(head.url(), &url));
        let mut urls = vec![location.clone()];
        // Any other server's page may link to anything.
        if listed.next().is_some_and(|first| first.as_ref() == Ok(&location)) {
            urls.extend(listed.flatten().take(MAX_REFERRAL_URLS));
        }
        let referral = Referral::new(urls).map_err(|_| {
            malformed(&format!("The referral has more than {MAX_REFERRAL_URLS} URLs"))
        })?;
        Ok(Some(Frame::Referred(with_raw_query(referral, raw_query))))
    }
}

impl Codec for ClientCodec {
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation> {
        loop {
            let scanner = match &mut self.reading {
                Reading::Head(scanner) => scanner,
                Reading::Body(body) => return body.decode(input, Message::Response),
                Reading::Page(page) => {
                    return if page.read(input)? { self.close_page() } else { Ok(None) };
                }
            };
            if input.first() == Some(&TLS_ALERT) {
                return Err(malformed("The server speaks HTTPS; use https:// in the URL"));
            }
            // What is not HTTP may never send a line end, so do not wait for one.
            if !b"HTTP/".starts_with(&input[..input.len().min(5)]) {
                return Err(malformed("The answer is not HTTP"));
            }
            let Some(head) = scanner.take(input)? else { return Ok(None) };
            if let Some(frame) = self.parse_head(&unfold(head))? {
                if !matches!(frame, Frame::Authorized(_)) {
                    self.skip_unwanted_body(input);
                }
                return Ok(Some(frame));
            }
        }
    }

    fn encode(&mut self, frame: &Frame, output: &mut BytesMut) {
        match frame {
            Frame::Request(head) => self.encode_head(head, output),
            _ => self.request.encode(frame, output),
        }
        self.request_is_sent |= matches!(frame, Frame::End(_));
    }

    fn encode_payload_end(&mut self, output: &mut BytesMut) {
        self.request.encode_payload_end(output);
    }

    fn decode_hangup(&mut self, _input: &[u8], hangup: Hangup) -> Result<Option<Frame>, Violation> {
        match &self.reading {
            Reading::Head(_) => Ok(None),
            // The original server never sends `close_notify`, and ends even an empty file by closing.
            Reading::Body(body) if hangup == Hangup::Unannounced && self.from_globus => {
                Ok(body.decode_hangup(Hangup::Orderly))
            }
            Reading::Body(body) => Ok(body.decode_hangup(hangup)),
            // The original server declares more than it sends.
            Reading::Page(_) => self.close_page(),
        }
    }

    fn patience(&self) -> Option<Duration> {
        // Once a verdict has begun to arrive, the body must stay where it is.
        self.head.as_ref().filter(|_| matches!(self.reading, Reading::Head(_))).map(patience)
    }

    fn set_date(&mut self, date: SystemTime) {
        self.date = Some(date);
    }

    fn forbid_reuse(&mut self) {
        self.persists = false;
    }

    fn afterwards(&self) -> Afterwards {
        match &self.reading {
            Reading::Body(body) if body.is_ended() && self.request_is_sent && self.persists => {
                Afterwards::Reuse
            }
            _ => Afterwards::Close,
        }
    }
}

impl Page {
    fn start(verdict: Verdict, body: BodyDecoder) -> Reading {
        Reading::Page(Self { verdict, body, ahead: 0, text: Vec::new() })
    }

    /// Takes what `input` has of the page, and says whether that is all of it.
    fn read(&mut self, input: &mut BytesMut) -> Result<bool, Violation> {
        loop {
            let length = self.ahead.min(input.len() as u64);
            let total = self.text.len() as u64 + length;
            if matches!(self.verdict, Verdict::Denial(_)) && total > reason::MAX_BODY as u64 {
                self.text.clear();
                return Ok(true);
            }
            if total > MAX_REFERRAL_PAGE as u64 {
                return Err(malformed(&format!(
                    "The referral is larger than {MAX_REFERRAL_PAGE} bytes"
                )));
            }
            self.text.extend_from_slice(&input.split_to(length as usize));
            self.ahead -= length;
            if self.ahead > 0 {
                return Ok(false);
            }
            match self.body.decode(input, Message::Response)? {
                Some(Frame::Payload(length)) => self.ahead = length,
                Some(Frame::PayloadUntilHangup) => self.ahead = u64::MAX,
                frame => return Ok(frame.is_some()),
            }
        }
    }
}

/// How long an upload waits for `100 Continue`. If not at all, it does not ask for one.
fn patience(head: &Head) -> Duration {
    let is_small_put = head.operation() == Operation::Put
        && head.length().is_some_and(|length| length <= SMALL_PUT);
    match head.is_repeatable() {
        _ if head.skips_expectation() => Duration::ZERO,
        // Some proxies pass on a chunked body only once the server has answered.
        true if is_small_put && (head.proxy().is_none() || head.length() != Some(0)) => {
            Duration::ZERO
        }
        true => PATIENCE_IF_REPEATABLE,
        false => PATIENCE,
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
        .with_version(conditional::version(fields.entity_tag, fields.last_modified))
        .with_date(fields.date.and_then(conditional::date));
    if let Some(kind) = fields.content_type {
        description = description.with_media_type(String::from_utf8_lossy(kind).into_owned());
    }
    // One that nobody asked for is not worth failing over.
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

fn resolve(base: &Url, reference: &str) -> Result<Url, Violation> {
    match resolve_url(base, reference) {
        Ok(url) => Ok(target::unwrap_append(url)),
        Err(error) => Err(malformed(&format!("The referral has a {error}"))),
    }
}
