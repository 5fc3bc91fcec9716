use std::fmt;
use std::sync::Arc;

use url::{Position, Url};

use super::{
    Algorithm, Checksum, Conditions, DavMethod, Extension, Header, Headers, HeadersExt, Operation,
    Proxy, RawQuery,
};
use crate::Redacted;
use crate::redacted::Credential;
use crate::transfer::security::{Login, Subject, Token};

/// A request head: the operation, the URL and the other metadata.
#[doc(alias = "request headers")]
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct Head {
    operation: Operation,
    dav_method: Option<Arc<DavMethod>>,
    url: Url,
    raw_query: RawQuery,
    length: Option<u64>,
    subject: Option<Subject>,
    token: Option<Token>,
    conditions: Option<Box<Conditions>>,
    checksums: Vec<Checksum>,
    wanted_checksum: Option<Algorithm>,
    proxy: Option<Box<Proxy>>,
    headers: Headers,
    wants_json: bool,
    length_only: bool,
    repeatable: bool,
    checksum_follows: bool,
    needs_length: bool,
    skips_expectation: bool,
    may_offer_parts: bool,
}

/// The parts of a [`Head`] that only the HTTP codec and the runtime use.
pub trait HeadExt {
    /// Says that a checksum will come after the body.
    fn with_checksum_following(self, checksum_follows: bool) -> Self;

    /// Keeps the query exactly as the caller encoded it.
    fn with_raw_query(self, raw_query: RawQuery) -> Self;

    /// The URL's query, for the wire.
    fn query(&self) -> Option<&str>;

    /// Whether the URL is pre-signed, as an object store's are. The signature covers some headers.
    fn is_presigned(&self) -> bool;

    /// Whether it carries a token or a password, in a header or in the URL.
    fn has_credentials(&self) -> bool;

    /// Redacts this request's secrets from a response. Some servers quote the credentials that they
    /// refuse.
    fn without_secrets(&self, answer: &str) -> String;

    /// Whether an upload has to declare its length, even one of zero, and not come in chunks.
    fn needs_length(&self) -> bool;

    /// Whether an upload omits `Expect: 100-continue`.
    fn skips_expectation(&self) -> bool;

    /// Whether the head alone changes files, so that it must not be sent twice. It cannot use a kept
    /// connection, whose close would leave open whether the server has acted.
    fn is_destructive(&self) -> bool;

    /// Makes it a WebDAV request, or replaces the method of one.
    fn with_dav_method(self, method: DavMethod) -> Self;

    fn extension(&self) -> Option<&Extension>;

    /// Whether it is a put that offers to go in parts instead.
    fn offers_parts(&self) -> bool;

    /// Whether it is a live log that has to hear what the server has, before it can go on.
    fn resumes_log(&self) -> bool;

    /// Says that the listener reads extensions, and that the client has not begun to send its body.
    fn with_may_offer_parts(self, may_offer_parts: bool) -> Self;
}

impl Head {
    /// A request of unknown length from an unknown client.
    pub fn new(operation: Operation, url: Url) -> Self {
        Self {
            operation,
            dav_method: None,
            url,
            raw_query: RawQuery::default(),
            length: None,
            subject: None,
            token: None,
            conditions: None,
            checksums: Vec::new(),
            wanted_checksum: None,
            proxy: None,
            headers: Headers::default(),
            wants_json: false,
            length_only: false,
            repeatable: false,
            checksum_follows: false,
            needs_length: false,
            skips_expectation: false,
            may_offer_parts: false,
        }
    }

    /// A WebDAV request. Its [`operation`](Self::operation) is a get, unless it is an extension that
    /// uploads.
    pub fn dav(method: DavMethod, url: Url) -> Self {
        Self::new(Operation::Get, url).with_dav_method(method)
    }

    /// Declares the length of an upload. `None` is unknown; zero is a length.
    pub fn with_length(self, length: Option<u64>) -> Self {
        Self { length, ..self }
    }

    /// Names the client. For a protocol module that has established who it is.
    pub fn with_subject(self, subject: Subject) -> Self {
        Self { subject: Some(subject), ..self }
    }

    /// Sets the bearer token that the client presents.
    pub fn with_token(self, token: Option<Token>) -> Self {
        Self { token, ..self }
    }

    /// Adds a header to send. It takes the place of one that gass would send by that name.
    pub fn with_header(self, header: Header) -> Self {
        Self { headers: self.headers.with(header), ..self }
    }

    /// Makes the request conditional, or a get partial.
    pub fn with_conditions(self, conditions: Conditions) -> Self {
        Self { conditions: (conditions != Conditions::new()).then(|| Box::new(conditions)), ..self }
    }

    /// Gives the checksum of an upload, for the server to verify.
    pub fn with_checksum(self, checksum: Option<Checksum>) -> Self {
        self.with_checksums(checksum)
    }

    /// Gives several checksums of an upload, the preferred one first. All have to match.
    pub fn with_checksums(self, checksums: impl IntoIterator<Item = Checksum>) -> Self {
        Self { checksums: checksums.into_iter().collect(), ..self }
    }

    pub(crate) fn with_extension(self, extension: Extension) -> Self {
        self.with_dav_method(DavMethod::Extension(extension))
    }

    /// Records what the server has refused: a chunked body, or `Expect: 100-continue`.
    pub(crate) fn with_refusals(self, needs_length: bool, skips_expectation: bool) -> Self {
        Self { needs_length, skips_expectation, ..self }
    }

    /// Asks the server for the checksum of the file that it sends, or of the upload that it takes.
    pub fn with_wanted_checksum(self, wanted_checksum: Option<Algorithm>) -> Self {
        Self { wanted_checksum, ..self }
    }

    /// Addresses the request to a proxy, which is to pass it on.
    pub fn with_proxy(self, proxy: Option<Proxy>) -> Self {
        Self { proxy: proxy.map(Box::new), ..self }
    }

    /// Asks for the listing of a directory in JSON, and not as a page.
    pub fn with_wants_json(self, wants_json: bool) -> Self {
        Self { wants_json, ..self }
    }

    /// Marks a get that wants the verdict and the length but no body, as HTTP's `HEAD` does.
    #[doc(alias = "HEAD")]
    pub fn with_length_only(self, length_only: bool) -> Self {
        Self { length_only, ..self }
    }

    /// Marks an upload that the client could send again, so that little is lost by starting early.
    #[doc(alias = "replayable")]
    pub fn with_repeatable(self, repeatable: bool) -> Self {
        Self { repeatable, ..self }
    }

    /// Get, put or append.
    pub fn operation(&self) -> Operation {
        self.operation
    }

    /// What a WebDAV request asks for. Only a server that has
    /// [opted in](super::Attributes::with_webdav) reads one.
    pub fn dav_method(&self) -> Option<&DavMethod> {
        self.dav_method.as_deref()
    }

    /// The file that the request is about.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// See [`with_length`](Self::with_length).
    pub fn length(&self) -> Option<u64> {
        self.length
    }

    /// See [`with_subject`](Self::with_subject).
    pub fn subject(&self) -> Option<&Subject> {
        self.subject.as_ref()
    }

    /// See [`with_token`](Self::with_token).
    pub fn token(&self) -> Option<&Token> {
        self.token.as_ref()
    }

    /// The name and password that the client presents by HTTP's Basic scheme. gass checks neither.
    pub fn login(&self) -> Option<Login> {
        Login::from_authorization(self.header("Authorization")?)
    }

    /// The value of the first header with this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.first(name)
    }

    /// The name and value of each header: on a server all that came, and on a client those added.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter()
    }

    /// See [`with_conditions`](Self::with_conditions).
    pub fn conditions(&self) -> &Conditions {
        self.conditions.as_deref().unwrap_or(&Conditions::NONE)
    }

    /// See [`with_checksum`](Self::with_checksum).
    pub fn checksum(&self) -> Option<&Checksum> {
        self.checksums.first()
    }

    /// See [`with_checksums`](Self::with_checksums).
    pub fn checksums(&self) -> &[Checksum] {
        &self.checksums
    }

    /// See [`with_wanted_checksum`](Self::with_wanted_checksum).
    pub fn wanted_checksum(&self) -> Option<Algorithm> {
        self.wanted_checksum
    }

    /// See [`with_proxy`](Self::with_proxy).
    pub fn proxy(&self) -> Option<&Proxy> {
        self.proxy.as_deref()
    }

    /// See [`with_wants_json`](Self::with_wants_json).
    pub fn wants_json(&self) -> bool {
        self.wants_json
    }

    /// See [`with_length_only`](Self::with_length_only).
    pub fn is_length_only(&self) -> bool {
        self.length_only
    }

    /// See [`with_repeatable`](Self::with_repeatable).
    pub fn is_repeatable(&self) -> bool {
        self.repeatable
    }

    /// Whether the server is to check an upload's checksum, or to give it.
    pub(crate) fn is_verified(&self) -> bool {
        !self.checksums.is_empty() || self.checksum_follows || self.wanted_checksum.is_some()
    }

    pub(crate) fn may_offer_parts(&self) -> bool {
        self.may_offer_parts
    }

    /// An append of unknown length is a job's output, and may be silent for as long as the job is.
    pub(crate) fn is_live_log(&self) -> bool {
        self.operation == Operation::Append && self.length.is_none()
    }
}

impl HeadExt for Head {
    fn with_checksum_following(self, checksum_follows: bool) -> Self {
        Self { checksum_follows, ..self }
    }

    fn with_raw_query(self, raw_query: RawQuery) -> Self {
        Self { raw_query, ..self }
    }

    fn query(&self) -> Option<&str> {
        self.raw_query.spell(&self.url)
    }

    fn is_presigned(&self) -> bool {
        Credential::all_in(&self.url[Position::AfterPath..]).iter().any(Credential::is_signature)
    }

    fn has_credentials(&self) -> bool {
        self.token.is_some()
            || self.header("Authorization").is_some()
            || Credential::all_in(&self.url[Position::AfterPath..])
                .iter()
                .any(Credential::is_bearer)
    }

    fn without_secrets(&self, answer: &str) -> String {
        // Redacting every occurrence of a shorter secret would garble ordinary words.
        const SHORTEST: usize = 6;
        let query = &self.url[Position::AfterPath..];
        let values = Credential::all_in(query).into_iter().map(|it| &query[it.value]);
        let spellings = |value: &str| {
            [
                value.to_owned(),
                percent_encoding::percent_decode_str(value).decode_utf8_lossy().into(),
            ]
        };
        let answer = self
            .token
            .iter()
            .fold(answer.into(), |it: String, token| it.replace(token.expose(), "(token)"));
        let secrets = values.flat_map(spellings).filter(|secret| secret.len() >= SHORTEST);
        self.headers.redact(secrets.fold(answer, |answer, secret| answer.replace(&secret, "***")))
    }

    fn needs_length(&self) -> bool {
        self.operation.is_upload() && (self.needs_length || self.is_presigned())
    }

    fn skips_expectation(&self) -> bool {
        self.skips_expectation
    }

    fn is_destructive(&self) -> bool {
        self.dav_method().is_some_and(DavMethod::is_destructive)
    }

    fn with_dav_method(self, method: DavMethod) -> Self {
        let is_upload = matches!(&method, DavMethod::Extension(it) if it.is_upload());
        let operation = if is_upload { Operation::Put } else { Operation::Get };
        Self { operation, dav_method: Some(method.into()), ..self }
    }

    fn with_may_offer_parts(self, may_offer_parts: bool) -> Self {
        Self { may_offer_parts, ..self }
    }

    fn offers_parts(&self) -> bool {
        self.header(super::extension::OFFER).is_some()
    }

    fn resumes_log(&self) -> bool {
        super::LogQuestion::of(self).is_some_and(|question| question.from.is_some())
    }

    fn extension(&self) -> Option<&Extension> {
        if let DavMethod::Extension(it) = self.dav_method()? { Some(it) } else { None }
    }
}

impl HeadersExt for Head {
    fn with_received_headers(self, lines: &[u8]) -> Self {
        Self { headers: self.headers.with_received(lines), ..self }
    }

    fn added_headers(&self) -> &[Header] {
        self.headers.added()
    }
}

impl fmt::Debug for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Head")
            .field("operation", &self.operation)
            .field("dav_method", &self.dav_method)
            .field("url", &Redacted(self.url.as_str()))
            .field("length", &self.length)
            .field("subject", &self.subject)
            .field("token", &self.token)
            .field("conditions", &self.conditions)
            .field("checksums", &self.checksums)
            .field("wanted_checksum", &self.wanted_checksum)
            .field("proxy", &self.proxy)
            .field("headers", &self.headers)
            .finish_non_exhaustive()
    }
}
