use crate::transfer::types::{Denial, Error};

/// Why an operation on a bucket has failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    #[error("there is no such object")]
    NotFound,
    /// The object is not the one that was seen before.
    #[error("the object has changed")]
    Changed,
    /// With the cause, which may name the store and its account.
    #[error("{0}: {1}")]
    Store(StoreFault, String),
    /// The request, its client or this machine is at fault.
    #[error(transparent)]
    Request(#[from] Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreFault {
    #[error("The object store is unavailable")]
    Unavailable,
    #[error("The object store has failed")]
    Failed,
    #[error("The object store is full")]
    Full,
    #[error("The object store refuses access")]
    Forbidden,
    #[error("The bucket does not exist")]
    NoBucket,
    #[error("The object store does not support the request")]
    Unsupported,
    #[error("The object store cannot be used for that")]
    Invalid,
}

impl Fault {
    /// What a server tells its client, who has no business with the store's account.
    pub fn for_remote_client(self) -> Error {
        let Self::Store(kind, _) = self else { return self.for_local_client() };
        let code = match kind {
            StoreFault::Unavailable => 503,
            StoreFault::Full => 507,
            _ => 502,
        };
        Denial::new(code, kind.to_string()).into()
    }

    /// What the user of an `s3://` URL is told. Only what may pass has a code that is retried.
    pub fn for_local_client(self) -> Error {
        let code = match self {
            Self::Request(error) => return error,
            Self::NotFound => return Denial::new(404, "No such file").into(),
            Self::Changed => return Denial::new(503, "The file keeps changing").into(),
            Self::Store(StoreFault::Unavailable, _) => 503,
            Self::Store(StoreFault::Failed, _) => 502,
            Self::Store(StoreFault::Full, _) => 507,
            Self::Store(StoreFault::Forbidden, _) => 403,
            Self::Store(StoreFault::NoBucket, _) => 404,
            Self::Store(StoreFault::Unsupported | StoreFault::Invalid, _) => 500,
        };
        Denial::new(code, self.to_string()).into()
    }

    /// Whether it may pass. A write that fails so may have taken effect.
    pub(super) fn is_transient(&self) -> bool {
        matches!(self, Self::Store(StoreFault::Unavailable | StoreFault::Failed, _))
    }

    pub(super) fn is_forbidden(&self) -> bool {
        matches!(self, Self::Store(StoreFault::Forbidden, _))
    }

    pub(super) fn denied(code: u16, message: impl AsRef<str>) -> Self {
        Denial::new(code, message).into()
    }

    pub(super) fn invalid(cause: impl Into<String>) -> Self {
        Self::Store(StoreFault::Invalid, cause.into())
    }
}

impl From<Denial> for Fault {
    fn from(denial: Denial) -> Self {
        Self::Request(denial.into())
    }
}

/// Reads an answer of S3 that is not a success. `request` is its method and URL, and `region` is the
/// one that the answer names.
pub fn classify(request: &str, status: u16, body: &[u8], region: Option<&str>) -> Fault {
    let body = String::from_utf8_lossy(body);
    let element = |name: &str| {
        let text = body.split_once(&format!("<{name}>"))?.1.split('<').next()?;
        Some(text.chars().take(200).collect::<String>()).filter(|it| !it.is_empty())
    };
    let code = element("Code").unwrap_or_default();
    let kind = match (status, code.as_str()) {
        (_, "NoSuchBucket") => StoreFault::NoBucket,
        (_, "NoSuchKey" | "NoSuchUpload" | "InvalidPart") => return Fault::NotFound,
        (404, "") if ["HEAD", "DELETE"].iter().any(|it| request.starts_with(it)) => {
            return Fault::NotFound;
        }
        (412 | 416, _) => return Fault::Changed,
        (_, "KeyTooLongError") => {
            return Fault::denied(414, "The key is too long for the object store");
        }
        (_, "EntityTooLarge") => {
            return Fault::denied(413, "The file is too large for the object store");
        }
        (507, _)
        | (_, "QuotaExceeded" | "InsufficientCapacity" | "XMinioAdminBucketQuotaExceeded") => {
            StoreFault::Full
        }
        (401 | 403, _) | (_, "ExpiredToken" | "InvalidToken") => StoreFault::Forbidden,
        (408 | 429 | 503 | 504, _) | (_, "RequestTimeout") => StoreFault::Unavailable,
        (501, _) => StoreFault::Unsupported,
        // Another 404 may be a proxy's, and says nothing of the object. Amazon answers 409 to the
        // loser of a race, and 200 to a copy that fails late.
        (200 | 404 | 409 | 500.., _) | (_, "BadDigest" | "IncompleteBody") => StoreFault::Failed,
        _ => StoreFault::Invalid,
    };
    let elsewhere = region.filter(|_| matches!(status, 301 | 307 | 400));
    let elsewhere = elsewhere.map(|it| format!("The bucket's region is {it}; set AWS_REGION"));
    let details = element("Message").into_iter().chain(elsewhere).map(|it| format!(" ({it})"));
    Fault::Store(
        kind,
        format!("{request}: {status} {code}").trim_end().to_owned() + &details.collect::<String>(),
    )
}

/// Turns [`Fault::NotFound`] into `None`.
pub(super) fn optional<T>(result: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match result {
        Err(Fault::NotFound) => Ok(None),
        result => result.map(Some),
    }
}
