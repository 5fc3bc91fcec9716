//! Splits HTML into tags and text. It builds no tree.

use std::borrow::Cow;

use nom::branch::alt;
use nom::bytes::streaming::{tag, take_till, take_until, take_while, take_while_m_n};
use nom::character::streaming::{char, one_of, satisfy};
use nom::combinator::{opt, peek, recognize};
use nom::multi::fold_many0;
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

use super::expand;

/// Elements whose content is not markup.
const RAW_TEXT: [&[u8]; 3] = [b"script", b"style", b"textarea"];

#[derive(Debug)]
pub(in crate::transfer) enum Token<'a> {
    Start {
        name: &'a [u8],
        href: Option<Cow<'a, [u8]>>,
    },
    End {
        name: &'a [u8],
    },
    Text(Cow<'a, [u8]>),
    /// A comment, a declaration, or an element such as a script with its content.
    Other,
}

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

/// The first token and its length, unless more input is needed to find its end.
pub(in crate::transfer) fn token(input: &[u8]) -> Option<(Token<'_>, usize)> {
    let (rest, token) = alt((other, end_tag, start_tag, text)).parse(input).ok()?;
    Some((token, input.len() - rest.len()))
}

fn other(input: &[u8]) -> Parsed<'_, Token<'_>> {
    // The dashes that open a comment may also close it, as in `<!-->`.
    let comment = recognize((tag("<!"), peek(tag("--")), take_until("-->"), tag("-->")));
    let declaration = recognize((char('<'), one_of("!?"), take_until(">"), char('>')));
    alt((comment, declaration)).map(|_| Token::Other).parse(input)
}

fn end_tag(input: &[u8]) -> Parsed<'_, Token<'_>> {
    delimited(tag("</"), tag_name, (take_until(">"), char('>')))
        .map(|name| Token::End { name })
        .parse(input)
}

fn start_tag(input: &[u8]) -> Parsed<'_, Token<'_>> {
    let gap = || take_while(|byte: u8| byte.is_ascii_whitespace() || byte == b'/');
    let href = fold_many0(
        preceded(gap(), attribute),
        || None,
        |href, (name, value)| href.or(value.filter(|_| name.eq_ignore_ascii_case(b"href"))),
    );
    let (rest, (name, href)) =
        delimited(char('<'), (tag_name, href), (gap(), char('>'))).parse(input)?;
    if RAW_TEXT.iter().any(|raw| raw.eq_ignore_ascii_case(name)) {
        return raw_text(rest, name);
    }
    Ok((rest, Token::Start { name, href: href.map(|href| expand(href).0) }))
}

fn raw_text<'a>(input: &'a [u8], name: &[u8]) -> Parsed<'a, Token<'a>> {
    let is_named =
        |rest: &[u8]| rest.get(..name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name));
    let end = memchr::memmem::find_iter(input, "</").find(|at| is_named(&input[at + 2..]));
    let end = end.ok_or(nom::Err::Incomplete(nom::Needed::Unknown))?;
    end_tag.map(|_| Token::Other).parse(&input[end..])
}

fn tag_name(input: &[u8]) -> Parsed<'_, &[u8]> {
    recognize((satisfy(|first| first.is_ascii_alphabetic()), take_till(ends_name))).parse(input)
}

fn attribute(input: &[u8]) -> Parsed<'_, (&[u8], Option<&[u8]>)> {
    let blanks = || take_while(|byte: u8| byte.is_ascii_whitespace());
    let quoted = |quote| delimited(tag(quote), take_until(quote), tag(quote));
    let bare = take_till(|byte: u8| byte.is_ascii_whitespace() || byte == b'>');
    let value = preceded((char('='), blanks()), alt((quoted("\""), quoted("'"), bare)));
    let first = take_while_m_n(1, 1, |byte| byte != b'>');
    let name = recognize((first, take_till(|byte| ends_name(byte) || byte == b'=')));
    (terminated(name, blanks()), opt(value)).parse(input)
}

/// A `<` that starts no tag is text.
fn text(input: &[u8]) -> Parsed<'_, Token<'_>> {
    recognize((opt(char('<')), take_until("<")))
        .map(|text| Token::Text(expand(text).0))
        .parse(input)
}

fn ends_name(byte: u8) -> bool {
    byte.is_ascii_whitespace() || matches!(byte, b'/' | b'>')
}
