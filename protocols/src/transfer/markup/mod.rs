//! The syntax of HTML and XML: escaping here, and a reader for each.

pub(super) mod html;
pub(super) mod xml;

use std::borrow::Cow;

use gass_core::printable;
use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case};
use nom::character::complete::{hex_digit1, u32 as decimal};
use nom::combinator::value;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// `&` comes first, so that it is escaped first and unescaped last.
const ENTITIES: [(&str, &str); 4] =
    [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];

/// Makes text safe in an element, and in an attribute between double quotes.
pub(super) fn escape(text: &str) -> String {
    ENTITIES.iter().fold(text.to_owned(), |text, (raw, entity)| text.replace(raw, entity))
}

pub(super) fn unescape(markup: &str) -> String {
    ENTITIES.iter().rev().fold(markup.to_owned(), |text, (raw, entity)| text.replace(entity, raw))
}

/// The start of a peer's text, fit for a message.
pub(super) fn excerpt(text: impl AsRef<[u8]>) -> String {
    format!("{:.200}", printable(&String::from_utf8_lossy(text.as_ref())))
}

/// Expands character references and the five entities that XML predefines. Any other `&` stays,
/// and the second result is the text from the first of those on.
fn expand(mut text: &[u8]) -> (Cow<'_, [u8]>, Option<&[u8]>) {
    let (mut expanded, mut unknown) = (Vec::new(), None);
    while let Some(at) = memchr::memchr(b'&', text) {
        expanded.extend_from_slice(&text[..at]);
        let (rest, character) = reference(&text[at..]).unwrap_or_else(|_| {
            unknown.get_or_insert(&text[at..]);
            (&text[at + 1..], '&')
        });
        expanded.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        text = rest;
    }
    if expanded.is_empty() {
        return (text.into(), None);
    }
    expanded.extend_from_slice(text);
    (expanded.into(), unknown)
}

fn reference(input: &[u8]) -> IResult<&[u8], char, ()> {
    let hex = hex_digit1.map_opt(|hex| u32::from_str_radix(str::from_utf8(hex).ok()?, 16).ok());
    let number = alt((preceded(tag_no_case("#x"), hex), preceded(tag("#"), decimal)));
    let character = alt((
        value('&', tag("amp")),
        value('<', tag("lt")),
        value('>', tag("gt")),
        value('"', tag("quot")),
        value('\'', tag("apos")),
        number.map_opt(char::from_u32),
    ));
    delimited(tag("&"), character, tag(";")).parse(input)
}
