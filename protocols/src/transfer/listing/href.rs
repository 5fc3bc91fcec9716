//! Where a reference in a listing leads.
//!
//! `Url::join` would not do: it takes a backslash for a slash, removes `%2e%2e` and drops blanks,
//! and so turns a name that is odd or unsafe into another one.

use std::borrow::Cow;

use gass_core::internal::transfer::{decode_name, is_unfinished};
use gass_core::transfer::Error;
use nom::bytes::complete::{tag, take_till, take_while};
use nom::character::complete::alpha1;
use nom::combinator::{opt, recognize};
use nom::{IResult, Parser};
use percent_encoding::{CONTROLS, percent_decode, percent_encode};
use url::Url;

use crate::transfer::markup::excerpt;

/// The URL that was listed.
#[derive(Debug)]
pub(super) struct Base {
    url: Url,
    /// The decoded segments of its path.
    segments: Vec<Vec<u8>>,
}

#[derive(Debug)]
pub(super) enum Target {
    Itself,
    Child(Vec<u8>),
    /// A direct child, whose name must not be used.
    Unsafe,
    Elsewhere,
}

impl Base {
    pub(super) fn new(url: &Url) -> Self {
        let segments = segments(url.path().as_bytes()).map(|it| percent_decode(it).collect());
        Self { url: url.clone(), segments: segments.collect() }
    }

    /// The last segment, which stays encoded if it would not be a single name.
    pub(super) fn name(&self) -> Vec<u8> {
        let last = self.url.path().rsplit('/').find(|it| !it.is_empty()).unwrap_or_default();
        decode_name(last).unwrap_or_else(|| last.into())
    }

    /// The target of a link in an index, and whether it ends with a slash.
    pub(super) fn link(&self, href: &[u8]) -> (Target, bool) {
        let href = href.trim_ascii().split(|byte| b"?#".contains(byte)).next().unwrap_or_default();
        let is_ours = |origin| {
            let url = str::from_utf8(origin).ok().and_then(|it| self.url.join(it).ok());
            url.is_some_and(|url| url.origin() == self.url.origin())
        };
        let target = match origin(href) {
            Ok((path, origin)) if is_ours(origin) => self.locate(0, path),
            Ok(_) => Target::Elsewhere,
            Err(_) if scheme(href).is_ok() => Target::Elsewhere,
            Err(_) if segments(href).any(|it| it == b"..") => Target::Elsewhere,
            Err(_) if href.starts_with(b"/") => self.locate(0, href),
            // An index is written for its directory, even if the URL lacks the final slash.
            Err(_) => self.locate(self.segments.len(), href),
        };
        (target, href.ends_with(b"/"))
    }

    /// The target of a response in a multistatus, and whether it ends with a slash.
    ///
    /// Only the path counts, since a proxy changes the host. Some servers leave `#`, `?` and blanks
    /// unencoded, so these belong to the name.
    pub(super) fn response(&self, href: &[u8]) -> (Target, bool) {
        let padding = &href[href.trim_ascii_end().len()..];
        let is_indented =
            href.first().is_some_and(u8::is_ascii_whitespace) || padding.contains(&b'\n');
        let href = if is_indented { href.trim_ascii() } else { href };
        let without_query = |query: &str| href.strip_suffix(query.as_bytes())?.strip_suffix(b"?");
        let href = self.url.query().and_then(without_query).unwrap_or(href);
        let target = match origin(href) {
            _ if href.starts_with(b"/") => self.locate(0, href),
            Ok((path, _)) => self.locate(0, path),
            Err(_) if href.is_empty() => Target::Itself,
            Err(_) if self.url.path().ends_with('/') => self.locate(self.segments.len(), href),
            Err(_) => self.locate(self.segments.len().saturating_sub(1), href),
        };
        (target, href.ends_with(b"/"))
    }

    /// Follows a path that starts after the first `shared` segments of ours.
    fn locate(&self, shared: usize, path: &[u8]) -> Target {
        let path = if path == b"." { b"" } else { path.strip_prefix(b"./").unwrap_or(path) };
        let mut theirs = segments(path);
        let is_within = self.segments[shared..].iter().all(|ours| {
            theirs.next().is_some_and(|it| percent_decode(it).eq(ours.iter().copied()))
        });
        match (is_within, theirs.next(), theirs.next()) {
            (true, None, _) => Target::Itself,
            (true, Some(segment), None) => safe_name(segment).map_or(Target::Unsafe, Target::Child),
            _ => Target::Elsewhere,
        }
    }
}

/// Decodes a segment, if a file may be given that name.
pub(super) fn safe_name(segment: &[u8]) -> Option<Vec<u8>> {
    let ascii = Cow::from(percent_encode(segment, CONTROLS));
    decode_name(&ascii).filter(|name| !is_unfinished(name))
}

pub(super) fn unsafe_name(href: &[u8]) -> Error {
    Error::Listing(format!("the listing has the unsafe name '{}'", excerpt(href)))
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|segment| !segment.is_empty())
}

fn origin(href: &[u8]) -> IResult<&[u8], &[u8], ()> {
    recognize((opt(scheme), tag("//"), take_till(|byte| byte == b'/'))).parse(href)
}

fn scheme(href: &[u8]) -> IResult<&[u8], &[u8], ()> {
    let rest = take_while(|byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
    recognize((alpha1, rest, tag(":"))).parse(href)
}
