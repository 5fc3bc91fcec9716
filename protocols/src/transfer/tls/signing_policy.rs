//! Globus signing policies: the subjects that an authority may sign.
//!
//! ```text
//! access_id_CA   X509    '/O=Grid/CN=Example CA'
//! pos_rights     globus  CA:sign
//! cond_subjects  globus  '"/O=Grid/*" "/O=Partner/CN=node-??"'
//! ```

use gass_core::internal::decode_saved_text;
use gass_core::transfer::{CredentialError, Subject};
use nom::branch::alt;
use nom::bytes::complete::{is_not, take_till1};
use nom::character::complete::{char, multispace1};
use nom::combinator::{all_consuming, recognize};
use nom::multi::{many0, many0_count};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

#[derive(Clone, Default)]
pub(super) struct SigningPolicy {
    grants: Vec<Grant>,
}

#[derive(Clone)]
struct Grant {
    authority: Subject,
    may_sign: bool,
    patterns: Vec<String>,
}

impl SigningPolicy {
    pub(super) fn parse(content: &[u8]) -> Result<Self, CredentialError> {
        let (text, mut policy) = (decode_saved_text(content), Self::default());
        let mut rest = text.as_str();
        loop {
            rest = blank(rest).map_or(rest, |(rest, _)| rest);
            if rest.is_empty() {
                return Ok(policy);
            }
            let added =
                entry(rest).ok().and_then(|(after, entry)| policy.add(entry).map(|()| after));
            let line = || 1 + text[..text.len() - rest.len()].matches('\n').count();
            rest = added.ok_or_else(|| CredentialError::BadSigningPolicy(line()))?;
        }
    }

    pub(super) fn names(&self, authority: &Subject) -> bool {
        self.grants.iter().any(|grant| grant.is_for(authority))
    }

    /// A policy that does not name the authority allows it nothing.
    pub(super) fn allows(&self, authority: &Subject, subject: &Subject) -> bool {
        let grant = self.grants.iter().find(|grant| grant.is_for(authority) && grant.may_sign);
        grant.is_some_and(|grant| {
            grant.patterns.iter().any(|pattern| matches(pattern, subject.as_str()))
        })
    }

    fn add(&mut self, (key, kind, value): (&str, &str, &str)) -> Option<()> {
        match (key, kind, self.grants.last_mut()) {
            ("access_id_CA", "X509", _) => {
                self.grants.push(Grant {
                    authority: value.parse().ok()?,
                    may_sign: false,
                    patterns: Vec::new(),
                });
            }
            ("pos_rights", "globus", Some(grant)) => grant.may_sign |= value == "CA:sign",
            ("cond_subjects", "globus", Some(grant)) => grant.patterns.extend(patterns(value)?),
            // Reject what is not understood, since ignoring it could allow too much.
            _ => return None,
        }
        Some(())
    }
}

impl Grant {
    fn is_for(&self, authority: &Subject) -> bool {
        self.authority.as_str().eq_ignore_ascii_case(authority.as_str())
    }
}

fn entry(input: &str) -> IResult<&str, (&str, &str, &str), ()> {
    (word, preceded(blank, word), preceded(blank, word)).parse(input)
}

/// Each pattern is spelt as a subject is, where it can be, so that `\xNN` and `Email` match.
fn patterns(value: &str) -> Option<impl Iterator<Item = String>> {
    let list = all_consuming(preceded(blank, many0(terminated(word, blank)))).parse(value);
    let patterns = if value.contains('"') { list.ok()?.1 } else { vec![value.trim()] };
    Some(
        patterns
            .into_iter()
            .map(|pattern| pattern.parse().map_or(pattern.into(), |it: Subject| it.to_string())),
    )
}

fn word(input: &str) -> IResult<&str, &str, ()> {
    let quoted = |quote| delimited(char(quote), take_till1(move |it| it == quote), char(quote));
    alt((quoted('\''), quoted('"'), is_not(" \t\n'\""))).parse(input)
}

fn blank(input: &str) -> IResult<&str, usize, ()> {
    many0_count(alt((multispace1, recognize((char('#'), many0_count(is_not("\n"))))))).parse(input)
}

/// `*` is any run of characters, and `?` any one. Case makes no difference, as for Globus.
fn matches(pattern: &str, text: &str) -> bool {
    let text: Vec<char> = text.chars().collect();
    // Whether the pattern so far matches the first so many characters.
    let mut matched = vec![false; text.len() + 1];
    matched[0] = true;
    for wanted in pattern.chars() {
        if wanted == '*' {
            (1..matched.len()).for_each(|length| matched[length] |= matched[length - 1]);
        } else {
            for length in (1..matched.len()).rev() {
                matched[length] = matched[length - 1]
                    && (wanted == '?' || wanted.eq_ignore_ascii_case(&text[length - 1]));
            }
            matched[0] = false;
        }
    }
    matched[text.len()]
}
