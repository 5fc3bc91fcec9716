//! The grammar of RFC 9112, over lines that are known to be whole.

use nom::branch::alt;
use nom::bytes::complete::{tag, take, take_until, take_while, take_while_m_n, take_while1};
use nom::character::complete::{char, crlf, hex_digit1, satisfy, space0, u64 as decimal_digits};
use nom::combinator::{all_consuming, map_opt, opt, recognize, verify};
use nom::multi::many0_count;
use nom::sequence::{delimited, preceded, separated_pair, terminated};
use nom::{IResult, Parser};

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version(pub(super) u8, pub(super) u8);

pub(super) const HTTP_1_1: Version = Version(1, 1);

#[derive(Debug)]
pub(super) struct RequestLine<'a> {
    pub(super) method: &'a [u8],
    pub(super) target: &'a [u8],
    pub(super) version: Version,
}

#[derive(Debug)]
pub(super) struct StatusLine<'a> {
    pub(super) version: Version,
    pub(super) code: u16,
    pub(super) reason: &'a [u8],
}

/// `request-line = method SP request-target SP HTTP-version CRLF`
///
/// The target is all that stands between the other two, because the Globus client can leave
/// spaces in it. Whether to put up with them is decided later.
pub(super) fn request_line(input: &[u8]) -> Parsed<'_, RequestLine<'_>> {
    let (input, method) = delimited(many0_count(crlf), token, char(' ')).parse(input)?;
    let (input, line) = terminated(take_until("\r\n"), crlf).parse(input)?;
    let target = take(line.len().saturating_sub(" HTTP/1.1".len()));
    let (_, (target, version)) = separated_pair(target, char(' '), version).parse(line)?;
    Ok((input, RequestLine { method, target, version }))
}

/// `status-line = HTTP-version SP status-code SP [ reason-phrase ] CRLF`
///
/// Many servers leave out the second space with the phrase.
pub(super) fn status_line(input: &[u8]) -> Parsed<'_, StatusLine<'_>> {
    let code = take_while_m_n(3, 3, |byte: u8| byte.is_ascii_digit()).map(|digits: &[u8]| {
        digits.iter().fold(0, |code, digit| code * 10 + u16::from(digit - b'0'))
    });
    let reason = opt(preceded(char(' '), take_while(is_text))).map(Option::unwrap_or_default);
    (version, preceded(char(' '), code), terminated(reason, crlf))
        .map(|(version, code, reason)| StatusLine { version, code, reason })
        .parse(input)
}

/// `field-line = field-name ":" OWS field-value OWS CRLF`
pub(super) fn field_line(input: &[u8]) -> Parsed<'_, (&[u8], &[u8])> {
    // A token is long. Without an early exit, the check is vectorised.
    let is_value = |line: &[u8]| line.iter().fold(true, |all, &byte| all & is_text(byte));
    let value = verify(take_until("\r"), is_value).map(<[u8]>::trim_ascii);
    terminated(separated_pair(token, char(':'), value), crlf).parse(input)
}

/// `chunk-size *( BWS ";" BWS ext-name [ BWS "=" BWS ext-value ] ) CRLF`
pub(super) fn chunk_line(input: &[u8]) -> Parsed<'_, u64> {
    let size =
        map_opt(hex_digit1, |digits| u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok());
    let value = (space0, char('='), space0, alt((token, quoted_string)));
    let extension = (space0, char(';'), space0, token, opt(value));
    terminated(size, (many0_count(extension), space0, crlf)).parse(input)
}

/// `1*DIGIT`, if it fits 64 bits.
pub(super) fn decimal(value: &[u8]) -> Option<u64> {
    let parsed: Parsed<'_, u64> = all_consuming(decimal_digits).parse(value);
    parsed.ok().map(|(_, number)| number)
}

/// The members of a comma-separated list of tokens.
pub(super) fn list(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

/// `tchar`
pub(super) fn is_token(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'-' || b"!#$%&'*+.^_`|~".contains(&byte)
}

/// `HTTP-version = "HTTP/" DIGIT "." DIGIT`
fn version(input: &[u8]) -> Parsed<'_, Version> {
    let digit = || satisfy(|digit| digit.is_ascii_digit()).map(|digit| digit as u8 - b'0');
    preceded(tag("HTTP/"), separated_pair(digit(), char('.'), digit()))
        .map(|(major, minor)| Version(major, minor))
        .parse(input)
}

/// `token = 1*tchar`
fn token(input: &[u8]) -> Parsed<'_, &[u8]> {
    take_while1(is_token).parse(input)
}

/// `quoted-string = DQUOTE *( qdtext / "\" ( HTAB / SP / VCHAR / obs-text ) ) DQUOTE`
fn quoted_string(input: &[u8]) -> Parsed<'_, &[u8]> {
    let plain = take_while1(|byte| is_text(byte) && byte != b'"' && byte != b'\\');
    let escaped = preceded(char('\\'), verify(take(1usize), |byte: &[u8]| is_text(byte[0])));
    recognize((char('"'), many0_count(alt((plain, escaped))), char('"'))).parse(input)
}

/// `HTAB / SP / VCHAR / obs-text`
fn is_text(byte: u8) -> bool {
    (byte == b'\t') | !byte.is_ascii_control()
}
