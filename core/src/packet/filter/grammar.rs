//! Parses a filter's boolean structure: `and`, `or`, `not` and parentheses.

use super::arithmetic::relation;
use super::comparison::comparison;
use super::encapsulation::Encapsulation;
use super::predicate::Predicate;
use super::primitive::{Parser, primitive, shared_qualifiers};
use crate::packet::definition::MapperId;
use crate::packet::language::tokens::{CompileError, Parsed, at, eat, expected, keyword, symbol};
use crate::packet::limits::MAX_NESTING;
use crate::packet::mappers::Mappers;

pub(super) fn filter(
    mappers: &Mappers,
    text: &str,
) -> Result<(Predicate, Vec<MapperId>), CompileError> {
    if at(text) == 0 {
        return Ok((Predicate::all([]), Vec::new()));
    }
    // Check the nesting first, so that an error from another alternative cannot hide this one.
    let mut depth = 0_usize;
    if let Some(deep) = text.find(|letter| {
        depth = (depth + usize::from(letter == '(')).saturating_sub(usize::from(letter == ')'));
        depth > MAX_NESTING
    }) {
        return Err(too_deep(&text[deep..]));
    }
    let mut parser =
        Parser { mappers, skipped: Encapsulation::default(), last: None, wanted: Vec::new() };
    match parser.chain(text, 0)? {
        (rest, predicate) if at(rest) == 0 => Ok((predicate.simplified(), parser.wanted)),
        (rest, _) => Err(expected(rest, "and, or, or the end")),
    }
}

fn too_deep(input: &str) -> CompileError {
    CompileError::new(at(input), format!("a filter may be nested {MAX_NESTING} deep"))
}

impl Parser<'_> {
    /// `and` and `or` have equal precedence, and associate to the left.
    fn chain<'a>(&mut self, input: &'a str, depth: usize) -> Parsed<'a, Predicate> {
        let ((mut input, first), mut rest) = (self.term(input, depth)?, Vec::new());
        loop {
            let joined = |word, sign| keyword(input, word).or_else(|| eat(input, sign));
            let and = joined("and", "&&");
            let Some(after) = and.or_else(|| joined("or", "||")) else {
                return Ok((input, Predicate::Chain(first.into(), rest)));
            };
            let predicate;
            (input, predicate) = self.term(after, depth)?;
            rest.push((and.is_some(), predicate));
        }
    }

    fn term<'a>(&mut self, input: &'a str, depth: usize) -> Parsed<'a, Predicate> {
        if depth > MAX_NESTING {
            return Err(too_deep(input));
        }
        if let Some(input) = keyword(input, "not").or_else(|| eat(input, "!")) {
            return self
                .term(input, depth + 1)
                .map(|(input, predicate)| (input, Predicate::Not(predicate.into())));
        }
        if let Some(parsed) = comparison(self.mappers, input, &mut self.wanted) {
            return parsed.map(|(input, comparison)| (input, Predicate::Field(comparison.into())));
        }
        let not_a_relation = match relation(input, self.skipped) {
            Ok(parsed) => return Ok(parsed),
            Err(error) => error,
        };
        let other = match eat(input, "(") {
            Some(input) => self
                .chain(input, depth + 1)
                .and_then(|(input, predicate)| Ok((symbol(input, ")")?, predicate))),
            None => match shared_qualifiers(input) {
                Some((input, qualifiers)) => {
                    self.last = Some(qualifiers);
                    self.term(input, depth + 1)
                }
                None => primitive(self, input),
            },
        };
        // Report the error of the alternative that parsed further.
        let reached = other.as_ref().map_or_else(|error| error.at, |(rest, _)| at(rest));
        if not_a_relation.at < reached { Err(not_a_relation) } else { other }
    }
}
