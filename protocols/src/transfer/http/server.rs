//! The server's end: reads a request, writes a response.

use std::fmt::Display;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::BytesMut;
use gass_core::internal::transfer::{Extension, HeadExt, HeadersExt};
use gass_core::transfer::{
    Afterwards, Attributes, Codec, DavMethod, Denial, Description, Frame, Head, Header, Mode,
    Operation, Part, Referral, Violation,
};
use url::Url;

use super::body::{BodyDecoder, Buffered, BufferedBody, Message};
use super::fields::{Fields, Framing};
use super::grammar::{self, HTTP_1_1, RequestLine, Version};
use super::lines::SectionScanner;
use super::{
    PRODUCT, USUAL_HEAD, conditional, dav, digests, malformed, media_type, put, put_added, put_all,
    referral_page, target,
};
use crate::transfer::tls::TLS_HANDSHAKE;
use crate::transfer::webdav::{MAX_BODY, Multistatus};

/// RFC 4918, 9.1.
const FINITE_DEPTH: &str = "<error xmlns=\"DAV:\"><propfind-finite-depth/></error>\n";

#[derive(Debug)]
pub(crate) struct ServerCodec {
    base: Arc<Url>,
    mode: Mode,
    reads_webdav: bool,
    reading: Reading,
    operation: Operation,
    /// That of a WebDAV request that is not an upload.
    dav_method: Option<Box<DavMethod>>,
    version: Version,
    /// The method was `HEAD`, so no response has a body.
    bodiless: bool,
    awaits_continue: bool,
    client_persists: bool,
    server_persists: bool,
    takes_processing: bool,
    date: Option<SystemTime>,
    response: Framing,
    /// Where the head that is being written starts in the output.
    head_start: usize,
}

#[derive(Debug)]
enum Reading {
    Head(SectionScanner),
    Body(BodyDecoder),
    /// The XML of a WebDAV request, which completes its head.
    DavBody(Box<(Head, BufferedBody)>),
}

impl ServerCodec {
    pub(crate) fn new(base: Arc<Url>, attributes: &Attributes) -> Self {
        Self {
            base,
            mode: attributes.mode(),
            reads_webdav: attributes.webdav(),
            reading: Reading::Head(SectionScanner::head()),
            operation: Operation::Get,
            dav_method: None,
            version: HTTP_1_1,
            bodiless: false,
            awaits_continue: false,
            client_persists: true,
            server_persists: true,
            takes_processing: false,
            date: None,
            response: Framing::Sized(0),
            head_start: 0,
        }
    }

    fn parse_head(&mut self, head: &[u8]) -> Result<Head, Violation> {
        let (fields, line) = grammar::request_line(head)
            .map_err(|_| malformed("The request line is not of the form METHOD /path HTTP/1.1"))?;
        self.bodiless = line.method == b"HEAD";
        if line.version.0 != 1 {
            return Err(Violation::new(505, "Only HTTP/1.0 and HTTP/1.1 are supported"));
        }
        let fields = Fields::parse(fields)?;
        let framing = fields.framing(line.version)?;
        if fields.hosts > 1 || (fields.hosts == 0 && line.version >= HTTP_1_1) {
            return Err(malformed("The request needs exactly one Host header"));
        }
        let extension = fields.dav.extension(line.method).filter(|_| self.reads_webdav);
        let (operation, target) = match (operation(&line), &extension) {
            (_, Some(upload)) if upload.is_upload() => (Operation::Put, line.target),
            (Some(plain), None) => plain,
            _ => (Operation::Get, self.parse_dav_method(&line, &fields)?),
        };
        let url = target::decode(&self.base, target, fields.from_globus)?;
        let (body, length) = match (operation, framing) {
            (Operation::Get, None | Some(Framing::Sized(0))) => (BodyDecoder::Ended, None),
            (_, Some(Framing::Sized(length))) if self.is_dav() && length > MAX_BODY as u64 => {
                return Err(dav_body_too_large());
            }
            (_, Some(framing)) if self.is_dav() => (BodyDecoder::new(framing), None),
            (Operation::Get, Some(_)) => return Err(malformed("A get cannot have a body")),
            // RFC 9110, 14.5. The part would otherwise replace the whole.
            _ if fields.content_range.is_some() => {
                return Err(malformed("An upload cannot be part of a file; append instead"));
            }
            // RFC 9110, 8.4. The body would otherwise be stored still compressed.
            _ if fields.is_encoded => {
                return Err(Violation::new(
                    415,
                    "An upload cannot have a Content-Encoding; send the file as it is",
                ));
            }
            // RFC 9112 treats this body as empty, and Globus as close-delimited. The first would
            // empty a file, and the second would accept a truncated upload.
            (_, None) => {
                return Err(Violation::new(
                    411,
                    "An upload needs Content-Length or chunked encoding",
                ));
            }
            (_, Some(framing)) => {
                (BodyDecoder::new(framing), framing.length().or(fields.expected_length))
            }
        };
        self.awaits_continue = match fields.expect.filter(|_| line.version >= HTTP_1_1) {
            None => false,
            Some(expectation) if expectation.eq_ignore_ascii_case(b"100-continue") => true,
            Some(_) => return Err(Violation::new(417, "Only Expect: 100-continue is supported")),
        };
        let checksums = match operation.is_upload() {
            true => fields.upload_checksums(fields.wanted_checksum)?,
            false => Vec::new(),
        };
        self.reading = Reading::Body(body);
        self.operation = operation;
        self.version = line.version;
        self.client_persists = fields.persists(line.version);
        self.takes_processing = fields.takes_processing && line.version >= HTTP_1_1;
        let head = extension
            .map(DavMethod::Extension)
            .into_iter()
            .fold(Head::new(operation, url), Head::with_dav_method);
        Ok(head
            .with_received_headers(fields.lines)
            .with_length(length)
            // A proxy that has taken the whole body drops the expectation.
            .with_may_offer_parts(self.reads_webdav && self.awaits_continue)
            .with_length_only(self.bodiless)
            .with_conditions(fields.conditions.parse())
            .with_checksums(checksums)
            .with_checksum_following(fields.checksum_follows && operation.is_upload())
            .with_wanted_checksum(fields.wanted_checksum)
            .with_wants_json(fields.accepts_json)
            .with_token(fields.token))
    }

    /// Returns the request's target.
    fn parse_dav_method<'a>(
        &mut self,
        line: &RequestLine<'a>,
        fields: &Fields<'_>,
    ) -> Result<&'a [u8], Violation> {
        let supported = if self.reads_webdav {
            self.dav_method = fields.dav.parse(line.method, &self.base, fields.host)?.map(Box::new);
            "Only GET, HEAD, PUT, the POST of an append, and WebDAV without locks are supported"
        } else {
            "Only GET, HEAD, PUT and the POST of an append are supported"
        };
        match (self.dav_method.as_deref(), line.target) {
            (None, _) => Err(Violation::new(501, supported)),
            (Some(DavMethod::Options), b"*") => Ok(b"/"),
            (Some(_), target) => Ok(target),
        }
    }

    fn start_dav_body(
        &mut self,
        head: Head,
        input: &mut BytesMut,
    ) -> Result<Option<Frame>, Violation> {
        let ended = Reading::Body(BodyDecoder::Ended);
        let decoder = match std::mem::replace(&mut self.reading, ended) {
            Reading::Body(decoder) if !decoder.is_ended() => decoder,
            _ => return self.complete_dav_head(head, &[]).map(Some),
        };
        self.reading = Reading::DavBody((head, BufferedBody::new(decoder)).into());
        if self.awaits_continue { Ok(Some(Frame::Working)) } else { self.decode(input) }
    }

    fn complete_dav_head(&self, head: Head, body: &[u8]) -> Result<Frame, Violation> {
        let method = self.dav_method.as_ref().map(|it| dav::with_body(it, body)).transpose()?;
        Ok(Frame::Request(method.into_iter().fold(head, Head::with_dav_method)))
    }

    fn encode_dav_head(&mut self, method: &DavMethod, answer: &Description, output: &mut BytesMut) {
        let (code, reason) = dav::status(method, answer);
        self.choose_framing(answer.length());
        self.start_response(code, reason, output);
        if *method == DavMethod::Options {
            output.extend_from_slice(b"DAV: 1\r\n");
        }
        if answer.length() != Some(0) {
            let kind = answer.media_type().unwrap_or(Multistatus::MEDIA_TYPE);
            put_all(output, ["Content-Type: ", kind, "\r\n"]);
        }
        if matches!(method, DavMethod::Extension(Extension::ListTree(_))) {
            put_all(output, ["Vary: ", Extension::HEADER, "\r\n"]);
        }
        if code != 204 {
            self.response.encode_header(output);
        }
        self.end_head(answer.added_headers(), output);
    }

    fn choose_framing(&mut self, length: Option<u64>) {
        self.response = match length {
            Some(length) => Framing::Sized(length),
            None if self.version >= HTTP_1_1 => Framing::Chunked,
            None => Framing::UntilClose,
        };
        self.server_persists &= self.response != Framing::UntilClose;
    }

    fn encode_file_head(&mut self, file: &Description, output: &mut BytesMut) {
        self.choose_framing(file.length());
        if let Some(Part { start, total }) = file.part() {
            self.start_response(206, "Partial Content", output);
            let last = start.saturating_add(file.length().unwrap_or(0)).saturating_sub(1);
            let total: &dyn Display = if total == Part::UNKNOWN_TOTAL { &"*" } else { &total };
            put(output, format_args!("Content-Range: bytes {start}-{last}/{total}\r\n"));
        } else {
            self.start_response(200, "OK", output);
        }
        let kind = file.media_type().unwrap_or(media_type(self.mode));
        put_all(output, ["Content-Type: ", kind, "\r\nX-Content-Type-Options: nosniff\r\n"]);
        if !is_inert(kind) {
            output.extend_from_slice(b"Content-Security-Policy: sandbox\r\n");
        }
        // A response without validators is generated, and may vary with `Accept`.
        let nature = if file.version().tag().is_some() {
            "Accept-Ranges: bytes\r\n"
        } else {
            "Vary: Accept\r\n"
        };
        output.extend_from_slice(nature.as_bytes());
        self.encode_identity(file, output);
        self.response.encode_header(output);
        self.end_head(file.added_headers(), output);
    }

    fn encode_identity(&self, file: &Description, output: &mut BytesMut) {
        conditional::encode_version(file.version(), self.date, output);
        if let Some(checksum) = file.checksum() {
            digests::encode(checksum, output);
        }
    }

    fn encode_denial(&mut self, denial: &Denial, output: &mut BytesMut) {
        if let Some(version) = denial.unchanged_version() {
            self.start_response(304, denial.message(), output);
            conditional::encode_version(version, self.date, output);
            return self.end_head(denial.added_headers(), output);
        }
        let code = Some(denial.code()).filter(|code| (400..600).contains(code)).unwrap_or(500);
        self.start_response(code, denial.message(), output);
        if let Some(length) = denial.file_length() {
            put(output, format_args!("Content-Range: bytes */{length}\r\n"));
        }
        if let Some(wait) = denial.retry_after() {
            put(output, format_args!("Retry-After: {}\r\n", wait.as_secs_f64().ceil() as u64));
        }
        if code == 401 {
            output.extend_from_slice(b"WWW-Authenticate: Bearer realm=\"gass\"\r\n");
        } else if code == 405 {
            let allowed = match self.operation {
                _ if self.is_dav() => "OPTIONS, GET, HEAD, PROPFIND",
                Operation::Get => "PUT",
                Operation::Put | Operation::Append => "GET, HEAD",
            };
            put(output, format_args!("Allow: {allowed}\r\n"));
        }
        if self.is_dav() && denial.message() == Denial::infinite_depth().message() {
            return self.end_response("application/xml", FINITE_DEPTH, &[], output);
        }
        self.end_response(
            "text/plain",
            &format!("{}\n", denial.message()),
            denial.added_headers(),
            output,
        );
    }

    fn encode_referral(&mut self, referral: &Referral, output: &mut BytesMut) {
        match self.operation {
            Operation::Get if !self.is_dav() => self.start_response(302, "Found", output),
            // After a 302, clients may turn any request into a get.
            _ => self.start_response(307, "Temporary Redirect", output),
        }
        if let Some(first) = referral.urls().first() {
            put(
                output,
                format_args!(
                    "Location: {}\r\n",
                    target::location(&self.base, self.operation, first)
                ),
            );
        }
        self.end_response("text/html", &referral_page::encode(referral.urls()), &[], output);
    }

    fn start_response(&mut self, code: u16, reason: &str, output: &mut BytesMut) {
        self.head_start = output.len();
        output.reserve(USUAL_HEAD);
        put_all(
            output,
            [
                "HTTP/1.1 ",
                itoa::Buffer::new().format(code),
                " ",
                reason,
                "\r\nServer: ",
                PRODUCT,
                "\r\n",
            ],
        );
        conditional::encode_date("Date", self.date, output);
        // Prevents heuristic caching by intermediaries. RFC 9111, 4.2.2.
        if !self.operation.is_upload() {
            output.extend_from_slice(b"Cache-Control: no-cache\r\n");
        }
        self.server_persists &= self.request_is_read();
        if self.afterwards() != Afterwards::Reuse {
            output.extend_from_slice(b"Connection: close\r\n");
        } else if self.version < HTTP_1_1 {
            output.extend_from_slice(b"Connection: keep-alive\r\n");
        }
    }

    fn end_response(&self, media_type: &str, body: &str, added: &[Header], output: &mut BytesMut) {
        put(output, format_args!("Content-Type: {media_type}; charset=utf-8\r\n"));
        output.extend_from_slice(b"X-Content-Type-Options: nosniff\r\n");
        Framing::Sized(body.len() as u64).encode_header(output);
        self.end_head(added, output);
        if !self.bodiless {
            output.extend_from_slice(body.as_bytes());
        }
    }

    fn end_head(&self, added: &[Header], output: &mut BytesMut) {
        put_added(output, self.head_start, added.iter());
        output.extend_from_slice(b"\r\n");
    }

    fn is_dav(&self) -> bool {
        self.dav_method.is_some()
    }

    fn request_is_read(&self) -> bool {
        matches!(&self.reading, Reading::Body(body) if body.is_ended())
    }
}

impl Codec for ServerCodec {
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation> {
        let scanner = match &mut self.reading {
            Reading::Head(scanner) => scanner,
            Reading::Body(body) => return body.decode(input, Message::Request),
            Reading::DavBody(reading) => {
                let (head, body) = match reading.1.read(input, Message::Request, MAX_BODY)? {
                    Buffered::Incomplete => return Ok(None),
                    Buffered::TooLong => return Err(dav_body_too_large()),
                    Buffered::Complete => (reading.0.clone(), std::mem::take(&mut reading.1.bytes)),
                };
                self.reading = Reading::Body(BodyDecoder::Ended);
                return self.complete_dav_head(head, &body).map(Some);
            }
        };
        if input.first() == Some(&TLS_HANDSHAKE) {
            return Err(malformed(
                "This port speaks plain HTTP, not HTTPS; use http:// in the URL",
            ));
        }
        // Fail early, since a client that is not HTTP may never send a line end.
        if input.first().is_some_and(|&byte| byte != b'\r' && !grammar::is_token(byte)) {
            return Err(malformed("This is not an HTTP request"));
        }
        let Some(head) = scanner.take(input)? else { return Ok(None) };
        let head = self.parse_head(&head)?;
        if self.is_dav() {
            self.start_dav_body(head, input)
        } else {
            Ok(Some(Frame::Request(head)))
        }
    }

    fn encode(&mut self, frame: &Frame, output: &mut BytesMut) {
        match frame {
            Frame::Authorized(file) if !self.operation.is_upload() => match self.dav_method.clone()
            {
                Some(method) => self.encode_dav_head(&method, file, output),
                None => self.encode_file_head(file, output),
            },
            Frame::Working if matches!(self.reading, Reading::DavBody(_)) => {
                output.extend_from_slice(b"HTTP/1.1 100 Continue\r\n\r\n");
            }
            Frame::Working if self.takes_processing => {
                output.extend_from_slice(b"HTTP/1.1 102 Processing\r\n\r\n")
            }
            Frame::Authorized(answer) if self.awaits_continue => {
                self.head_start = output.len();
                output.extend_from_slice(b"HTTP/1.1 100 Continue\r\n");
                self.end_head(answer.added_headers(), output);
            }
            Frame::Acknowledged(stored) => {
                self.start_response(200, "OK", output);
                self.encode_identity(stored, output);
                output.extend_from_slice(b"Content-Length: 0\r\n");
                self.end_head(stored.added_headers(), output);
            }
            Frame::Denied(denial) => self.encode_denial(denial, output),
            Frame::Referred(referral) => self.encode_referral(referral, output),
            _ => self.response.encode(frame, output),
        }
    }

    fn encode_payload_end(&mut self, output: &mut BytesMut) {
        self.response.encode_payload_end(output);
    }

    fn set_date(&mut self, date: SystemTime) {
        self.date = gass_core::transfer::Version::new(None, Some(date)).modified();
    }

    fn forbid_reuse(&mut self) {
        self.server_persists = false;
    }

    fn afterwards(&self) -> Afterwards {
        match (self.request_is_read(), self.client_persists, self.server_persists) {
            (true, true, true) => Afterwards::Reuse,
            // Over TLS, the end of a close-delimited body has to be written out, as a drain does.
            (true, false, _) if self.response != Framing::UntilClose => Afterwards::Close,
            _ => Afterwards::Drain,
        }
    }
}

/// What the request asks for, and the target of the file that it asks about.
fn operation<'a>(line: &RequestLine<'a>) -> Option<(Operation, &'a [u8])> {
    match (line.method, target::strip_append(line.target)) {
        (b"GET" | b"HEAD", _) => Some((Operation::Get, line.target)),
        (b"PUT", _) => Some((Operation::Put, line.target)),
        (b"POST", Some(file)) => Some((Operation::Append, file)),
        _ => None,
    }
}

fn dav_body_too_large() -> Violation {
    Violation::new(413, format!("The body of a WebDAV request is larger than {MAX_BODY} bytes"))
}

/// Whether a browser shows this media type without running scripts. All others are served in a
/// sandbox, since an upload could otherwise be stored cross-site scripting.
fn is_inert(media_type: &str) -> bool {
    const INERT: [&str; 7] = [
        "application/octet-stream",
        "text/plain",
        "application/json",
        "application/pdf",
        "image/",
        "audio/",
        "video/",
    ];
    INERT.iter().any(|start| media_type.starts_with(start)) && !media_type.contains("xml")
}
