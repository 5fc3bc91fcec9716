use std::time::SystemTime;

use httpdate::fmt_http_date as date;

use super::Subject;
use crate::transfer::limits::{MAX_CHAIN, MAX_LOGIN};

/// Why a chain of certificates is not acceptable. Times lie between 1970 and 9999.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChainError {
    /// A certificate cannot be read.
    #[error("a certificate is malformed")]
    Malformed,
    /// There are too many certificates.
    #[error("the chain has more than {MAX_CHAIN} certificates")]
    TooLong,
    /// The certificate of this subject expired at this time.
    #[error("{0} expired on {when}", when = date(*.1))]
    Expired(Subject, SystemTime),
    /// The certificate of this subject is not valid before this time.
    #[error("{0} is not valid until {when}", when = date(*.1))]
    NotYetValid(Subject, SystemTime),
    /// The chain ends at this issuer, who is not trusted.
    #[error("it is issued by an unknown CA, {0}")]
    UnknownCa(Subject),
    /// This subject's certificate, or one above it, was not signed by the key of its issuer.
    #[error(
        "a signature in the chain of {0} is wrong, or too weak (SHA-1, or RSA under 2048 bits)"
    )]
    BadSignature(Subject),
    /// The certificate of this subject is on its issuer's revocation list.
    #[error("{0} has been revoked")]
    Revoked(Subject),
    /// The revocation list of this authority expired at this time.
    #[error("the revocation list of {0} expired on {when}", when = date(*.1))]
    StaleRevocationList(Subject, SystemTime),
    /// The revocation list in this authority's name is not signed by it.
    #[error("the revocation list of {0} has a wrong signature, or one that is too weak")]
    ForgedRevocationList(Subject),
    /// This authority's list or policy, in the file of this name, cannot be read.
    #[error("nothing that {0} has signed is accepted while {1} cannot be read")]
    Suspended(Subject, String),
    /// An authority has signed a subject that its signing policy does not allow.
    #[error("the signing policy of {authority} does not cover {subject}")]
    SigningPolicy {
        /// The issuing authority.
        authority: Subject,
        /// The subject that it signed.
        subject: Subject,
    },
    /// The certificate of this subject is for servers only and came from a client, or the reverse.
    #[error("the extended key usage of {0} does not allow this use")]
    WrongPurpose(Subject),
    /// The certificate of this subject is a proxy from before RFC 3820.
    #[error("{0} is a legacy proxy; make an RFC 3820 one with grid-proxy-init -rfc")]
    LegacyProxy(Subject),
    /// The proxy of this subject breaks a rule of RFC 3820.
    #[error("the proxy {0} {1}")]
    Proxy(Subject, ProxyFault),
    /// The certificate is good, but for another host.
    #[error("it is for the wrong host: {}, not {expected}", .names.join(", "))]
    WrongHost {
        /// The host that was wanted.
        expected: String,
        /// The hosts that the certificate names, or else its subject.
        names: Vec<String>,
    },
    /// The certificate is good, but this subject is not the one that was wanted.
    #[error("the subject {0} is not allowed")]
    WrongSubject(Subject),
    /// The path from this subject to a trusted authority is bad in some other way.
    #[error("the chain of {0} {1}")]
    BadPath(Subject, String),
}

/// The rule of RFC 3820 that a proxy certificate breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message says it all")]
pub enum ProxyFault {
    #[error("claims to be a CA")]
    IsCa,
    #[error("has alternative names")]
    AlternativeNames,
    #[error("has an unknown critical extension")]
    UnknownCriticalExtension,
    #[error("is not followed by its issuer's certificate")]
    IssuerMissing,
    #[error("is not named as its issuer with one more CN")]
    BadName,
    #[error("is issued by a CA")]
    IssuerIsCa,
    #[error("is issued by a certificate whose key usage lacks digitalSignature")]
    IssuerMayNotSign,
    #[error("has a proxyCertInfo that is not critical")]
    InfoNotCritical,
    #[error("has more proxies below it than its path length allows")]
    PathTooLong,
    #[error("has a policy language that is not supported")]
    UnknownPolicy,
    #[error("is a full proxy issued by a limited one")]
    ExceedsLimitedIssuer,
}

/// Why a certificate, key, token or list of authorities of one's own cannot be used. It never
/// quotes the content.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CredentialError {
    /// The file or the token is too large.
    #[error("it is larger than {limit} bytes")]
    TooLarge {
        /// The limit.
        limit: usize,
    },
    /// The file is binary.
    #[error("it is binary (DER or PKCS#12); convert it to PEM with openssl")]
    NotPem,
    /// The PEM block that starts on this line is cut short, or is not Base64.
    #[error("the PEM block that starts on line {0} is damaged")]
    DamagedPem(usize),
    /// The file has no certificate.
    #[error("it holds no PEM certificate")]
    NoCertificate,
    /// The directory has no file that is named as a CA directory's certificates are.
    #[error("it holds no certificate under a hashed name; run openssl rehash on it")]
    NotHashed,
    /// The file has no private key.
    #[error("it holds no PEM private key")]
    NoKey,
    /// The key needs a pass phrase.
    #[error("the private key is encrypted; decrypt it with openssl pkey, or use a proxy")]
    EncryptedKey,
    /// The key is damaged, too short or of an unknown kind.
    #[error("the private key is not RSA of 2048 bits or more, ECDSA or Ed25519")]
    UnsupportedKey,
    /// The key is not that of the first certificate, whose subject this is.
    #[error("the private key does not match the certificate of {0}")]
    KeyMismatch(Subject),
    /// A certificate is not acceptable.
    #[error(transparent)]
    Chain(#[from] ChainError),
    /// A revocation list cannot be read.
    #[error("a revocation list is malformed")]
    BadRevocationList,
    /// This line of a signing policy cannot be read.
    #[error("line {0} is not part of a signing policy")]
    BadSigningPolicy(usize),
    /// The token is empty.
    #[error("it holds no token")]
    NoToken,
    /// There is white space within the token.
    #[error("it holds more than one word or line, and a token is one word")]
    SeveralWords,
    /// The token has a character that cannot go in a header.
    #[error("the token has a character that is not visible ASCII")]
    TokenNotAscii,
    /// A user's name has a colon, which in HTTP's Basic scheme would start the password.
    #[error("a user's name cannot hold a colon")]
    ColonInName,
    /// A user's name or password has a line end or another control character.
    #[error("the name or the password holds a line end or another control character")]
    ControlInLogin,
    /// A user's name and password are too long.
    #[error("the name and the password are longer than {MAX_LOGIN} bytes")]
    LongLogin,
    /// A `.netrc` file cannot be read.
    #[error("line {line}: {cause}")]
    #[non_exhaustive]
    BadNetrc {
        /// The line, counted from 1.
        line: usize,
        /// What is wrong there.
        cause: String,
    },
    /// The password of an encrypted key is wrong.
    #[error("the password of the private key is wrong")]
    WrongPassword,
    /// The key is encrypted in a way that is not supported.
    #[error("the private key's encryption is not supported; convert it with openssl pkcs8 -topk8")]
    UnsupportedEncryption,
    /// The key cannot sign tokens.
    #[error("the private key is not P-256, or RSA of 2048 bits or more")]
    UnsupportedSigningKey,
    /// A file that was found, and not named, belongs to another user.
    #[error("it belongs to another user")]
    NotOwn,
    /// An issuer's keys, or the document that says where they are, cannot be read.
    #[error("{0}")]
    BadKeySet(String),
    /// Neither a variable nor a profile has keys for S3.
    #[error("there are none in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in ~/.aws")]
    NoAwsKeys,
    /// A variable or a file of settings for S3 cannot be used.
    #[error("{0}")]
    BadAwsSetting(String),
}
