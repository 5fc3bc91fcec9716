//! Tcl's quoting, without its variables and substitutions. A word is bytes.

use gass_actix::packet::unescape;
use nom::branch::alt;
use nom::character::complete::{anychar, char, satisfy};
use nom::combinator::recognize;
use nom::multi::many0_count;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

pub(super) type Word = Vec<u8>;

/// More than any command takes, even one that sets every field of a mapper.
const MAX_WORDS: usize = 4096;

/// Splits a line into commands at semicolons, and each command into words.
pub(super) fn commands(mut line: &str) -> Result<Vec<Vec<Word>>, String> {
    let (mut commands, mut words) = (Vec::new(), Vec::new());
    for _ in 0..MAX_WORDS {
        line = line.trim_start();
        if let Some(rest) = line.strip_prefix(';') {
            commands.push(std::mem::take(&mut words));
            line = rest;
        } else if line.is_empty() || line.starts_with('#') && words.is_empty() {
            commands.push(words);
            commands.retain(|words| !words.is_empty());
            return Ok(commands);
        } else {
            let next;
            (line, next) = word(line)?;
            words.push(next);
        }
    }
    Err(format!("a line may have {MAX_WORDS} words"))
}

/// Whether the line ends in a continuation backslash.
pub(super) fn is_continued(line: &str) -> bool {
    line.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1
}

fn word(input: &str) -> Result<(&str, Word), &'static str> {
    let (rest, word) = if input.starts_with('{') {
        let end = closing_brace(input).ok_or("a brace is never closed")?;
        (&input[end + 1..], input[1..end].into())
    } else if input.starts_with('"') {
        let quoted =
            delimited(char('"'), |it| up_to(it, |letter| letter == '"'), char('"')).parse(input);
        quoted
            .map(|(rest, text)| (rest, substituted(text)))
            .map_err(|_| "a quote is never closed")?
    } else {
        up_to(input, ends_word).map_or(("", Word::new()), |(rest, text)| (rest, substituted(text)))
    };
    match rest.chars().next().is_none_or(ends_word) {
        true => Ok((rest, word)),
        false => Err("expected a blank after the closing brace or quote"),
    }
}

fn ends_word(letter: char) -> bool {
    letter.is_whitespace() || letter == ';'
}

/// Takes text up to the first unescaped character for which `is_end` holds.
fn up_to(input: &str, is_end: fn(char) -> bool) -> IResult<&str, &str> {
    recognize(many0_count(alt((preceded(char('\\'), anychar), satisfy(|letter| !is_end(letter))))))
        .parse(input)
}

fn closing_brace(input: &str) -> Option<usize> {
    let (mut depth, mut is_escaped) = (0, false);
    input.find(|letter| {
        if !std::mem::take(&mut is_escaped) {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            is_escaped = letter == '\\';
        }
        depth == 0
    })
}

/// Expands Tcl's escapes: those of C, and `\uXXXX`.
fn substituted(text: &str) -> Word {
    let (mut word, mut done, mut at) = (Word::new(), 0, 0);
    while let Some(found) =
        text.as_bytes().get(at..).and_then(|rest| rest.iter().position(|&byte| byte == b'\\'))
    {
        at += found;
        let digits = text[at + 1..].strip_prefix('u').unwrap_or_default();
        let digits = &digits[..digits.bytes().take(4).take_while(u8::is_ascii_hexdigit).count()];
        if let Some(letter) = u32::from_str_radix(digits, 16).ok().and_then(char::from_u32) {
            word.extend(unescape(&text[done..at]).into_iter().chain(letter.to_string().bytes()));
            done = at + 2 + digits.len();
        }
        at += 2;
    }
    word.extend(unescape(&text[done..]));
    word
}
