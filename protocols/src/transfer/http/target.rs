//! Request targets, including the special target of a GASS append.

use std::borrow::Cow;

use gass_core::transfer::limits::MAX_URL;
use gass_core::transfer::{Operation, Violation};
use percent_encoding::{percent_decode_str, percent_encode_byte};
use url::{Position, Url};

use super::malformed;

/// An append is a `POST` to this, with the file's own target after it.
const APPEND_PREFIX: &str = "/globus-bins/GASSappend?";

/// What goes before the file's own target.
pub(super) fn prefix(operation: Operation) -> &'static str {
    if operation == Operation::Append { APPEND_PREFIX } else { "" }
}

/// The `Location` of a referral: where any HTTP client can repeat the very same request.
///
/// One to the listener at `base` itself leaves out the host, which the client may know by another name.
pub(super) fn location(base: &Url, operation: Operation, url: &Url) -> String {
    let (origin, prefix) = (&url[..Position::BeforePath], prefix(operation));
    let target = &url[Position::BeforePath..Position::AfterQuery];
    match url.scheme() {
        _ if origin == &base[..Position::BeforePath] && !target.starts_with("//") => {
            format!("{prefix}{target}")
        }
        "http" | "https" => format!("{origin}{prefix}{target}"),
        _ => url.to_string(),
    }
}

/// Undoes [`location`]: the file that a URL is about.
pub(super) fn unwrap_append(url: Url) -> Url {
    // Without a host, a path that starts with two slashes would be parsed as one.
    let file = url[Position::BeforePath..].strip_prefix(APPEND_PREFIX).filter(|_| url.has_host());
    file.and_then(|target| decode(&url, target.as_bytes(), false).ok()).unwrap_or(url)
}

/// The file's own target, if this one is an append's.
pub(super) fn strip_append(target: &[u8]) -> Option<&[u8]> {
    origin_form(target).strip_prefix(APPEND_PREFIX.as_bytes())
}

/// The URL that a target names on the listener at `base`.
///
/// The Globus client decodes a path before it sends it and escapes only white space, so in a
/// target that is `from_globus`, `?` and a stray `%` are part of the name.
pub(super) fn decode(base: &Url, target: &[u8], from_globus: bool) -> Result<Url, Violation> {
    let target = origin_form(target);
    if !target.starts_with(b"/") {
        return Err(malformed("The request does not name a path"));
    }
    let escaped = escape(target, from_globus)?;
    if escaped.len() > MAX_URL {
        return Err(Violation::new(414, format!("The URL is longer than {MAX_URL} bytes")));
    }
    let (path, query) =
        escaped.split_once('?').map_or((&*escaped, None), |(path, query)| (path, Some(query)));
    if climbs_above_root(path) {
        return Err(Violation::new(403, "The path leads outside the served directory"));
    }
    let mut url = base.clone();
    url.set_path(path);
    url.set_query(query);
    Ok(url)
}

/// Drops the scheme and host of a target in absolute form.
fn origin_form(target: &[u8]) -> &[u8] {
    let after = |scheme: &str| {
        let (start, rest) = target.split_at_checked(scheme.len())?;
        start.eq_ignore_ascii_case(scheme.as_bytes()).then_some(rest)
    };
    after("http://").or_else(|| after("https://")).map_or(target, after_authority)
}

/// The path and query, from what follows the two slashes of a URL.
pub(super) fn after_authority(rest: &[u8]) -> &[u8] {
    memchr::memchr(b'/', rest).map_or(b"/", |slash| &rest[slash..])
}

/// Escapes each byte that a URL parser would drop or take for something else.
fn escape(mut rest: &[u8], from_globus: bool) -> Result<String, Violation> {
    let mut escaped = String::with_capacity(rest.len());
    while let [byte, after @ ..] = rest {
        rest = after;
        match (*byte, after) {
            (b'%', [high, low, ..]) if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                escaped.push('%');
            }
            // Globus pads the escape of a tab or a newline with a space.
            (b'%', [b' ', b'9' | b'a'..=b'd', ..]) if from_globus => {
                escaped.push_str("%0");
                rest = &after[1..];
            }
            (b'%' | b'?' | b' ', _) if from_globus => escaped.push_str(percent_encode_byte(*byte)),
            (b'%', _) => return Err(malformed("A % in the URL is not followed by two hex digits")),
            (b' ', _) => return Err(malformed("The URL holds a space")),
            (byte, _) if byte.is_ascii_control() => {
                return Err(malformed("The URL holds a control character"));
            }
            (b'#' | b'\\' | b'|' | 0x80.., _) => escaped.push_str(percent_encode_byte(*byte)),
            (byte, _) => escaped.push(char::from(byte)),
        }
    }
    Ok(escaped)
}

/// Detects `..` above the root, which a URL parser silently drops, turning `/../x` into `/x`.
fn climbs_above_root(path: &str) -> bool {
    let depth = path.split('/').try_fold(0usize, |depth, segment| {
        match &*Cow::from(percent_decode_str(segment)) {
            b"" | b"." => Some(depth),
            b".." => depth.checked_sub(1),
            _ => Some(depth + 1),
        }
    });
    depth.is_none()
}
