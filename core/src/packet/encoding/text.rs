//! Parses and formats bytes, numbers and lists as text.

use std::fmt::Write;
use std::ops::Range;

/// Escapes bytes as text. `\` and any byte that is not printable ASCII become `\xNN`.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    push_escaped(bytes, &mut text);
    text
}

pub(crate) fn push_escaped(bytes: &[u8], text: &mut String) {
    for &byte in bytes {
        match byte {
            b' '..=b'~' if byte != b'\\' => text.push(byte.into()),
            _ => _ = write!(text, "\\x{byte:02x}"),
        }
    }
}

/// Expands C's escapes. A `\` before any other character yields that character.
pub fn unescape(text: &str) -> Vec<u8> {
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::with_capacity(text.len()));
    let digits = |rest: &[u8], radix: u32, most: usize| {
        let digits = rest.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
        digits.fold((0, 0), |(value, count), digit| {
            ((u32::from(value) * radix + digit) as u8, count + 1)
        })
    };
    loop {
        let (byte, length) = match rest {
            [] => return bytes,
            [b'\\', b'x', hex @ ..] if hex.first().is_some_and(u8::is_ascii_hexdigit) => {
                let (byte, count) = digits(hex, 16, 2);
                (byte, 2 + count)
            }
            [b'\\', b'0'..=b'7', ..] => {
                let (byte, count) = digits(&rest[1..], 8, 3);
                (byte, 1 + count)
            }
            [b'\\', letter, ..] => (
                b"abtnvfr".iter().position(|it| it == letter).map_or(*letter, |at| 7 + at as u8),
                2,
            ),
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

/// Parses an integer as fields do: decimal, `0x` hexadecimal, leading-zero octal, or a backquote
/// and a character. A minus sign may come first.
pub fn integer(text: &str) -> Option<i128> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let (digits, radix) = match digits.as_bytes() {
        [b'`', letter] => return Some(sign * i128::from(*letter)),
        [b'0', b'x' | b'X', ..] => (&digits[2..], 16),
        [b'0', _, ..] => (&digits[1..], 8),
        _ => (digits, 10),
    };
    let magnitude = u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?;
    Some(sign * i128::from(magnitude))
}

/// What ends a string.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Terminator {
    /// These bytes. A bare LF is accepted for CRLF.
    Bytes(Vec<u8>),
    /// A space or else the end of the line, which is not part of the string's field.
    Word,
}

impl Terminator {
    /// What is written after a new string.
    pub(crate) fn bytes(&self) -> &[u8] {
        if let Self::Bytes(bytes) = self { bytes } else { b" " }
    }

    pub(crate) fn find(&self, text: &[u8]) -> Option<Range<usize>> {
        let line_end = |at: usize| at - usize::from(text[..at].ends_with(b"\r"));
        match (self, self.bytes()) {
            (Self::Word, _) => memchr::memchr2(b' ', b'\n', text)
                .map(|at| if text[at] == b' ' { at..at + 1 } else { line_end(at)..line_end(at) }),
            (_, b"\r\n") => memchr::memchr(b'\n', text).map(|at| line_end(at)..at + 1),
            (_, [byte]) => memchr::memchr(*byte, text).map(|at| at..at + 1),
            (_, end) => memchr::memmem::find(text, end).map(|at| at..at + end.len()),
        }
    }
}

/// Parses hexadecimal bytes. A leading `0x`, colons and spaces are ignored.
pub(crate) fn hexadecimal(text: &str) -> Option<Vec<u8>> {
    hex::decode(text.trim().trim_start_matches("0x").replace([':', ' '], "")).ok()
}

/// Parses a MAC address: six bytes separated by colons or hyphens, or three groups separated by
/// dots.
pub(crate) fn mac_address(text: &str) -> Option<[u8; 6]> {
    if text.len() == 14 && text.matches('.').count() == 2 {
        return hex::decode(text.replace('.', "")).ok()?.try_into().ok();
    }
    let bytes = text.split([':', '-']).map(|byte| u8::from_str_radix(byte, 16).ok());
    bytes.collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// Joins words into a Tcl list. A word that is empty or contains spaces goes in braces.
pub(crate) fn join(words: impl IntoIterator<Item = String>) -> String {
    let quote = |word: String| match word.is_empty() || word.contains([' ', '{']) {
        true => format!("{{{word}}}"),
        false => word,
    };
    words.into_iter().map(quote).collect::<Vec<_>>().join(" ")
}

/// Undoes [`join`]. `None` if the braces do not match.
pub(crate) fn split(text: &str) -> Option<Vec<&str>> {
    let (mut rest, mut words) = (text.trim(), Vec::new());
    while !rest.is_empty() {
        let (word, after) = first_word(rest)?;
        words.push(word);
        rest = after.trim_start();
    }
    Some(words)
}

/// Splits the first word from a Tcl list.
pub(crate) fn first_word(text: &str) -> Option<(&str, &str)> {
    let mut depth = 0;
    let is_closed = |letter| {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        depth == 0
    };
    match text.starts_with('{') {
        true => text.find(is_closed).map(|end| (&text[1..end], &text[end + 1..])),
        false => Some(text.split_once(char::is_whitespace).unwrap_or((text, ""))),
    }
}
