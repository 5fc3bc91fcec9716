use url::Url;

use super::Operation;
use super::{Algorithm, Checksum, Conditions, Proxy, Subject, Token};

/// What a client asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Head {
    operation: Operation,
    url: Url,
    length: Option<u64>,
    subject: Option<Subject>,
    token: Option<Token>,
    conditions: Option<Box<Conditions>>,
    checksum: Option<Checksum>,
    wanted_checksum: Option<Algorithm>,
    proxy: Option<Box<Proxy>>,
    wants_json: bool,
    length_only: bool,
    repeatable: bool,
}

impl Head {
    /// A request of unknown length from an unknown client.
    pub fn new(operation: Operation, url: Url) -> Self {
        Self {
            operation,
            url,
            length: None,
            subject: None,
            token: None,
            conditions: None,
            checksum: None,
            wanted_checksum: None,
            proxy: None,
            wants_json: false,
            length_only: false,
            repeatable: false,
        }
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

    /// Makes the request conditional, or a get partial.
    pub fn with_conditions(self, conditions: Conditions) -> Self {
        Self { conditions: (conditions != Conditions::new()).then(|| Box::new(conditions)), ..self }
    }

    /// Gives the checksum of an upload, for the server to verify.
    pub fn with_checksum(self, checksum: Option<Checksum>) -> Self {
        Self { checksum, ..self }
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
    pub fn with_length_only(self, length_only: bool) -> Self {
        Self { length_only, ..self }
    }

    /// Marks an upload that the client could send again, so that little is lost by starting early.
    pub fn with_repeatable(self, repeatable: bool) -> Self {
        Self { repeatable, ..self }
    }

    /// Get, put or append.
    pub fn operation(&self) -> Operation {
        self.operation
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

    /// See [`with_conditions`](Self::with_conditions).
    pub fn conditions(&self) -> &Conditions {
        self.conditions.as_deref().unwrap_or(&Conditions::NONE)
    }

    /// See [`with_checksum`](Self::with_checksum).
    pub fn checksum(&self) -> Option<&Checksum> {
        self.checksum.as_ref()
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

    /// An append of unknown length is a job's output, and may be silent for as long as the job is.
    pub(super) fn is_live_log(&self) -> bool {
        self.operation == Operation::Append && self.length.is_none()
    }
}
