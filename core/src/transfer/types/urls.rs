//! URLs as names of files.

use std::fmt;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use url::{ParseError, Url};

use super::Error;
use crate::Redacted;
use crate::transfer::limits::MAX_URL;

/// Everything but the unreserved characters of RFC 3986.
const NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A query in its original encoding, where a [`Url`] cannot hold that: it turns `'` into `%27`,
/// which may invalidate a signature.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct RawQuery(Option<Arc<str>>);

impl RawQuery {
    /// The raw query of `url`, which was parsed from `text`.
    pub fn of(text: &str, url: &Url) -> Self {
        let written = text.split_once('?').map_or("", |(_, query)| query);
        let Some(query) = url.query().filter(|_| written.contains('\'')) else { return Self(None) };
        // Each `%27` in the parsed query was either `'` or `%27` in the text, in the same order.
        let is_raw = |at: usize| written[at..].starts_with('\'');
        let places = written.match_indices(['\'', '%']).map(|(at, _)| at);
        let mut places = places.filter(|&at| is_raw(at) || written[at..].starts_with("%27"));
        let mut pieces = query.split("%27");
        let mut raw = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            raw.extend([if places.next().is_some_and(is_raw) { "'" } else { "%27" }, piece]);
        }
        Self((raw != query).then(|| raw.into()))
    }

    /// The query of `url` for the wire.
    pub fn spell<'a>(&'a self, url: &'a Url) -> Option<&'a str> {
        let query = url.query()?;
        Some(self.0.as_deref().filter(|raw| raw.replace('\'', "%27") == query).unwrap_or(query))
    }
}

impl fmt::Debug for RawQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Redacted(&self.0).fmt(f)
    }
}

/// Reads a URL as a person writes one.
///
/// A browser would drop what follows `#`, turn `\` into `/` and delete tabs, and so name another
/// file. Here they are part of the name, as is a `%` that starts no escape. `?` starts a query.
///
/// ```
/// let url = gass_core::transfer::parse_url("http://host/run #2/100%.txt")?;
/// assert_eq!(url.path(), "/run%20%232/100%25.txt");
/// # Ok::<(), gass_core::transfer::Error>(())
/// ```
pub fn parse_url(text: &str) -> Result<Url, Error> {
    // Trim line ends left from a list of URLs, but not a final space, which may be part of the
    // name.
    let text =
        text.trim_start_matches('\u{feff}').trim_ascii_start().trim_end_matches(['\r', '\n']);
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        match character {
            '%' if starts_with_two_hex_digits(&text[at + 1..]) => escaped.push('%'),
            '%' | '#' | '\\' | '\0'..=' ' => {
                escaped.extend(percent_encode(&[character as u8], NAME))
            }
            _ => escaped.push(character),
        }
    }
    // `host:8080/file` is a well-formed URL whose scheme is `host`, but nobody means that.
    let parsed = Url::parse(&escaped).and_then(|url| match url.cannot_be_a_base() {
        true => Err(ParseError::RelativeUrlWithoutBase),
        false => Ok(url),
    });
    usable(text, parsed)
}

/// Resolves a URL that a peer sent, which may be relative to `base`.
pub fn resolve_url(base: &Url, reference: &str) -> Result<Url, Error> {
    let mut url = usable(reference, base.join(reference))?;
    url.set_fragment(None);
    Ok(url)
}

/// The URL of the entry called `name` in `directory`, whatever bytes the name holds.
pub fn child_url(directory: &Url, name: &[u8]) -> Url {
    descendant_url(directory, [name])
}

/// The URL that is reached from `directory` by names that are joined by `/`.
pub fn url_below(directory: &Url, path: &[u8]) -> Url {
    descendant_url(directory, path.split(|&byte| byte == b'/'))
}

/// The same URL, with a slash at the end of its path.
pub fn as_directory(url: &Url) -> Url {
    child_url(url, b"")
}

/// The last name in the URL's path, decoded, with or without a slash after it.
pub fn last_name(url: &Url) -> Option<Vec<u8>> {
    decode_name(url.path().rsplit('/').find(|segment| !segment.is_empty())?)
}

/// The directory that holds what the URL names, unless that is the root.
pub(crate) fn parent_url(url: &Url) -> Option<Url> {
    let (above, _) = url.path().trim_end_matches('/').rsplit_once('/')?;
    let mut parent = url.clone();
    parent.set_path(&format!("{above}/"));
    Some(parent)
}

/// The URL that is reached from `directory` through `names`. With none it is `directory` itself.
pub(crate) fn descendant_url<'a>(
    directory: &Url,
    names: impl IntoIterator<Item = &'a [u8]>,
) -> Url {
    let below: String = names.into_iter().map(|name| format!("/{}", encode_name(name))).collect();
    let mut url = directory.clone();
    if !below.is_empty() {
        url.set_path(&format!("{}{below}", directory.path().trim_end_matches('/')));
    }
    url
}

/// The last segment of the URL's path, decoded, if a file can be called that.
pub fn file_name(url: &Url) -> Option<Vec<u8>> {
    decode_name(url.path_segments()?.next_back()?)
}

/// A name as one segment of a path.
pub fn encode_name(name: &[u8]) -> impl std::fmt::Display {
    percent_encode(name, NAME)
}

/// Decodes one segment of a path, unless it would name anything but an entry of its directory.
pub fn decode_name(segment: &str) -> Option<Vec<u8>> {
    let name: Vec<u8> = percent_decode_str(segment).collect();
    let is_entry =
        !matches!(&name[..], b"" | b"." | b"..") && memchr::memchr2(b'/', 0, &name).is_none();
    is_entry.then_some(name)
}

fn usable(text: &str, parsed: Result<Url, ParseError>) -> Result<Url, Error> {
    match parsed {
        Err(ParseError::RelativeUrlWithoutBase) => {
            Err(Error::bad_url(text, "it does not start with a scheme, such as http://"))
        }
        Err(reason) => Err(Error::bad_url(text, reason)),
        Ok(url) if url.as_str().len() > MAX_URL => Err(Error::url_too_long(text)),
        Ok(url) if !url.username().is_empty() || url.password().is_some() => {
            Err(Error::bad_url(text, "a user name or password in the URL is not supported"))
        }
        // A scheme that browsers do not know may have no path, as in `s3://bucket`.
        Ok(mut url) if url.scheme() == "s3" && url.path().is_empty() => {
            url.set_path("/");
            Ok(url)
        }
        Ok(url) => Ok(url),
    }
}

fn starts_with_two_hex_digits(text: &str) -> bool {
    matches!(text.as_bytes(), [high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit())
}
