//! The tokens of display filters. Unlike in other filters, `#` starts no comment.

use std::net::IpAddr;

use nom::bytes::complete::{tag_no_case, take_while1};
use nom::character::complete::{anychar, char, none_of};
use nom::combinator::recognize;
use nom::multi::many0_count;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use crate::packet::encoding::text::unescape;
use crate::packet::language::tokens::{CompileError, Parsed};

/// An error at the next token.
pub(super) fn error(input: &str, message: impl Into<String>) -> CompileError {
    CompileError::new(input.trim_start().len(), message)
}

pub(super) fn expected(input: &str, what: &str) -> CompileError {
    error(input, format!("expected {what}"))
}

/// Consumes the first of these that is next. A word may be in any case, but must be whole.
pub(super) fn eat<'a>(input: &'a str, spellings: &[&str]) -> Option<&'a str> {
    spellings.iter().find_map(|&spelling| {
        let (rest, _) = tag_no_case::<_, _, ()>(spelling)(input.trim_start()).ok()?;
        let is_whole = !spelling.ends_with(char::is_alphabetic) || !rest.starts_with(is_in_name);
        is_whole.then_some(rest)
    })
}

pub(super) fn symbol<'a>(input: &'a str, symbol: &str) -> Result<&'a str, CompileError> {
    eat(input, &[symbol]).ok_or_else(|| expected(input, &format!("\"{symbol}\"")))
}

/// A name, a number, an address or bytes.
pub(super) fn word(input: &str) -> Option<(&str, &str)> {
    let input = input.trim_start();
    let is_in_word = |it| is_in_name(it) || ":-/".contains(it);
    let (_, all) = take_while1::<_, _, ()>(is_in_word)(input).ok()?;
    let word = all.split("..").next()?;
    // Only an address has a prefix. Elsewhere a slash divides.
    let word = match word.split_once('/') {
        Some((before, _)) if before.parse::<IpAddr>().is_err() => before,
        _ => word,
    };
    (!word.is_empty()).then(|| (&input[word.len()..], word))
}

/// A string in double quotes with C's escapes or, after `r`, with none. `None` if none is next.
pub(super) fn string(input: &str) -> Option<Parsed<'_, Vec<u8>>> {
    let raw = input.trim_start().strip_prefix(['r', 'R']);
    let start = Some(raw.unwrap_or(input.trim_start())).filter(|it| it.starts_with('"'))?;
    let Ok((rest, text)) = quoted('"', start) else {
        return Some(Err(error(input, "this string is never closed")));
    };
    Some(match raw {
        Some(_) => Ok((rest, text.replace("\\\"", "\"").into_bytes())),
        None => escaped(input, text).map(|bytes| (rest, bytes)),
    })
}

/// A character in single quotes. `None` if none is next.
pub(super) fn character(input: &str) -> Option<Parsed<'_, u8>> {
    let (rest, text) = quoted('\'', input.trim_start()).ok()?;
    Some(escaped(input, text).and_then(|bytes| match bytes[..] {
        [byte] => Ok((rest, byte)),
        _ => Err(expected(input, "one character; a string has double quotes")),
    }))
}

fn quoted(quote: char, input: &str) -> IResult<&str, &str, ()> {
    let ends = [quote, '\\'];
    let inside = recognize(many0_count(preceded(char('\\'), anychar).or(none_of(&ends[..]))));
    delimited(char(quote), inside, char(quote)).parse(input)
}

/// An unknown escape is refused: to drop the backslash would change a regular expression.
fn escaped(input: &str, text: &str) -> Result<Vec<u8>, CompileError> {
    let mut letters = text.chars();
    while letters.any(|letter| letter == '\\') {
        if let Some(letter) = letters.next().filter(|it| !"abfnrtvx01234567\\'\"".contains(*it)) {
            return Err(error(
                input,
                format!("\\{letter} is no escape; double the backslash, or write r\"...\""),
            ));
        }
    }
    Ok(unescape(text))
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "_.".contains(letter)
}
