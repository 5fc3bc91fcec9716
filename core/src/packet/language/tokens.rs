//! The tokens of mapper files and filters. Each parser first skips whitespace and comments.

use nom::branch::alt;
use nom::bytes::complete::{take_till, take_while, take_while1};
use nom::character::complete::{anychar, char, multispace1, none_of, satisfy};
use nom::combinator::recognize;

use nom::multi::many0_count;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use crate::packet::encoding::text::{integer, unescape};

/// A position in the source, as the number of bytes from there to the end.
pub(crate) type At = usize;

pub(crate) type Parsed<'a, T> = Result<(&'a str, T), CompileError>;

/// A syntax or semantic error, before its position is mapped to a file and a line.
#[derive(Debug)]
pub(crate) struct CompileError {
    pub(crate) at: At,
    pub(crate) message: String,
}

impl CompileError {
    pub(crate) fn new(at: At, message: impl Into<String>) -> Self {
        Self { at, message: message.into() }
    }

    /// Names the field that the error is about.
    pub(crate) fn about(self, field: &str) -> Self {
        Self { message: format!("{field}: {}", self.message), ..self }
    }
}

pub(crate) fn expected(input: &str, what: &str) -> CompileError {
    CompileError::new(at(input), format!("expected {what}"))
}

/// The position of the next token.
pub(crate) fn at(input: &str) -> At {
    skip(input).len()
}

pub(crate) fn skip(input: &str) -> &str {
    let comment = recognize((char::<_, ()>('#'), take_till(|it| it == '\n')));
    many0_count(alt((multispace1, comment))).parse(input).map_or(input, |(rest, _)| rest)
}

/// Runs a nom parser. On failure, the error says that `what` was expected.
pub(crate) fn token<'a, T>(
    input: &'a str,
    what: &str,
    mut parser: impl Parser<&'a str, Output = T, Error = ()>,
) -> Parsed<'a, T> {
    parser.parse(skip(input)).map_err(|_| expected(input, what))
}

/// Consumes `symbol` if it is next, and returns the remaining input.
pub(crate) fn eat<'a>(input: &'a str, symbol: &str) -> Option<&'a str> {
    skip(input).strip_prefix(symbol)
}

pub(crate) fn symbol<'a>(input: &'a str, symbol: &str) -> Result<&'a str, CompileError> {
    eat(input, symbol).ok_or_else(|| expected(input, &format!("\"{symbol}\"")))
}

pub(crate) fn name(input: &str) -> Parsed<'_, &str> {
    token(
        input,
        "a name",
        recognize((satisfy(|it| it.is_ascii_alphabetic()), take_while(is_in_name))),
    )
}

/// As [`eat`], but `word` must not be the start of a longer name.
pub(crate) fn keyword<'a>(input: &'a str, word: &str) -> Option<&'a str> {
    eat(input, word).filter(|rest| !rest.starts_with(is_in_name))
}

pub(crate) fn number(input: &str) -> Parsed<'_, u64> {
    let character = preceded(char('`'), anychar).map(|it| u64::from(it as u32));
    token(input, "a number", character.or(digits))
}

/// Parses a C string literal.
pub(crate) fn string(input: &str) -> Parsed<'_, Vec<u8>> {
    let inside = recognize(many0_count(preceded(char('\\'), anychar).or(none_of("\"\\\n"))));
    token(input, "a string in double quotes", delimited(char('"'), inside, char('"')).map(unescape))
}

fn digits(input: &str) -> IResult<&str, u64, ()> {
    let (rest, word) = take_while1(is_in_name)(input)?;
    let number = integer(word).and_then(|number| number.try_into().ok());
    Ok((rest, number.ok_or(nom::Err::Error(()))?))
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}
