//! Redaction of the secret parts of URLs.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use percent_encoding::percent_decode_str;
use url::Url;

/// Query parameters that hold a bearer token: those of grid storage, and of RFC 6750.
const BEARER: [&str; 2] = ["authz", "access_token"];

/// Query parameters that hold a signature for S3 (versions 4 and 2), Google, Azure and Swift.
const SIGNATURES: [&str; 5] =
    ["x-amz-signature", "signature", "x-goog-signature", "sig", "temp_url_sig"];

/// Other parameters of a signed URL, besides those that start with `x-amz-` or `x-goog-`.
const SIGNING: &str = "awsaccesskeyid expires googleaccessid key-pair-id policy temp_url_expires \
    se si sip ske skoid sks skt sktid skv sp spr sr srt ss st sv";

const OTHER_CREDENTIALS: [&str; 16] = [
    "api_key",
    "apikey",
    "auth_token",
    "awsaccesskeyid",
    "client_secret",
    "id_token",
    "jwt",
    "passwd",
    "password",
    "private_token",
    "refresh_token",
    "secret",
    "token",
    "x-amz-credential",
    "x-amz-security-token",
    "x-goog-credential",
];

/// Formats a URL, or text that holds URLs, without their passwords and without the values of the
/// query parameters that are known to be credentials.
///
/// ```
/// let url = "https://me:hunter2@store/f?run=7&authz=eyJhbGci";
/// assert_eq!(gass_core::Redacted(url).to_string(), "https://...@store/f?run=7&authz=***");
/// ```
#[derive(Clone, Copy)]
pub struct Redacted<T>(pub T);

/// A credential in a query.
pub(crate) struct Credential {
    name: String,
    pub(crate) value: Range<usize>,
}

impl<T: fmt::Display> fmt::Display for Redacted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&redact(self.0.to_string()))
    }
}

impl<T: fmt::Debug> fmt::Debug for Redacted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = if f.alternate() { format!("{:#?}", self.0) } else { format!("{:?}", self.0) };
        f.write_str(&redact(text))
    }
}

impl Credential {
    /// The credentials in `text`, in order. It works on text because a URL in an error may not
    /// parse.
    pub(crate) fn all_in(text: &str) -> Vec<Self> {
        let mut found: Vec<Self> = Vec::new();
        for (equals, _) in text.match_indices('=') {
            if found.last().is_some_and(|last| equals < last.value.end) {
                continue;
            }
            let is_in_name = |it: char| it.is_ascii_alphanumeric() || "_-%".contains(it);
            let before = text[..equals].trim_end_matches(is_in_name);
            let name = percent_decode_str(&text[before.len()..equals]).decode_utf8_lossy();
            // The Globus client's `?` arrives escaped, and `Debug` shows a query in quotes.
            let (is_parameter, name) = match name.rsplit_once('?') {
                Some((_, name)) => (true, name),
                None => (before.ends_with(['?', '&', ';', '"']), &*name),
            };
            let name = name.to_ascii_lowercase();
            let mut known = BEARER.iter().chain(&SIGNATURES).chain(&OTHER_CREDENTIALS);
            if is_parameter && known.any(|known| *known == name) {
                let ends: &[char] =
                    if is_lone_url(before) { &['&', '\n', '"'] } else { &['&', '\n', '"', ' '] };
                let value = text[equals + 1..].split(ends).next().unwrap_or("");
                let length = value.trim_end_matches([':', ',', '\'', ')']).len();
                found.push(Self { name, value: equals + 1..equals + 1 + length });
            }
        }
        found
    }

    pub(crate) fn is_bearer(&self) -> bool {
        BEARER.contains(&self.name.as_str())
    }

    pub(crate) fn is_signature(&self) -> bool {
        SIGNATURES.contains(&self.name.as_str())
    }
}

/// The query parameters that may identify the file: all but a bearer token or a signature.
pub fn identifying_query(url: &Url) -> Vec<(String, String)> {
    let parameters = identifying_parameters(url.query().unwrap_or_default()).join("&");
    url::form_urlencoded::parse(parameters.as_bytes()).into_owned().collect()
}

/// The same URL without a bearer token or a signature, and otherwise as it is spelled.
pub fn without_credentials(url: &str) -> Cow<'_, str> {
    let Some((place, query)) = url.split_once('?') else { return url.into() };
    match &identifying_parameters(query)[..] {
        [] => place.into(),
        parameters => format!("{place}?{}", parameters.join("&")).into(),
    }
}

fn identifying_parameters(query: &str) -> Vec<&str> {
    let name_of = |parameter: &str| {
        let name = parameter.split('=').next().unwrap_or_default();
        percent_decode_str(name).decode_utf8_lossy().to_ascii_lowercase()
    };
    let is_signed = query.split('&').any(|it| SIGNATURES.contains(&&*name_of(it)));
    let is_signing = |name: &str| {
        let is_prefixed = ["x-amz-", "x-goog-"].iter().any(|it| name.starts_with(it));
        is_prefixed || SIGNATURES.contains(&name) || SIGNING.split(' ').any(|it| it == name)
    };
    let is_credential = |name: &str| BEARER.contains(&name) || is_signed && is_signing(name);
    query.split('&').filter(|parameter| !is_credential(&name_of(parameter))).collect()
}

/// Whether the text ends within a URL that starts it or is in quotes. A space is then part of the URL.
fn is_lone_url(text: &str) -> bool {
    let before = text.rsplit('"').next().and_then(|it| it.split_once("://"));
    before.is_some_and(|(scheme, _)| !scheme.contains(' '))
}

fn redact(mut text: String) -> String {
    let starts: Vec<_> = text.match_indices("://").map(|(at, _)| at + "://".len()).collect();
    for start in starts.into_iter().rev() {
        if let Some(length) = user_info(&text[start..]) {
            text.replace_range(start..start + length, "...");
        }
    }
    for credential in Credential::all_in(&text).into_iter().rev() {
        if !credential.value.is_empty() {
            text.replace_range(credential.value, "***");
        }
    }
    text
}

/// The length of the user name and password at the start of what follows a URL's `://`.
fn user_info(rest: &str) -> Option<usize> {
    let authority = rest.split(['/', '?', '\n']).next()?;
    // Where a port is not a number, it is a password with an unescaped `/` or `?` in it.
    let port = authority.rsplit(['@', ']']).next()?.split_once(':').map_or("", |(_, port)| port);
    match port.bytes().all(|byte| byte.is_ascii_digit()) {
        true => authority.rfind('@'),
        false => rest.split([' ', '\n']).next()?.rfind('@').or(authority.rfind('@')),
    }
}
