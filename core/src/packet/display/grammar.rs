//! [`DisplayFilter`], and the parser for its logic and its relations.

use regex_lite::RegexBuilder;

use super::operand::{Form, Operand, Parser};
use super::scalar::Scalar;
use super::test::{Relation, Term, Test, latin1};
use super::tokens::{eat, error, expected, string, symbol};
use crate::packet::definition::Operator::{self, *};
use crate::packet::definition::ValueType;
use crate::packet::error::{Error, SourceError};
use crate::packet::language::tokens::Parsed;
use crate::packet::limits::MAX_FILTER;
use crate::packet::mappers::Mappers;
use crate::packet::reassembly::{Needs, Reassembled};

/// The most memory that one compiled regular expression may take.
const MAX_REGEX: usize = 256 * 1024;
const MAX_REGEXES: usize = 256;

type Join = fn(Vec<Test>) -> Test;

/// The connectives, from the one that binds least.
const CONNECTIVES: [(&[&str], Join); 3] =
    [(&["or", "||"], Test::Any), (&["xor", "^^"], Test::Odd), (&["and", "&&"], Test::All)];

/// The comparisons, and whether each must hold for all values. A spelling comes before its prefixes.
const COMPARISONS: [(&[&str], Operator, bool); 8] = [
    (&["===", "all_eq"], Equal, true),
    (&["==", "eq", "any_eq"], Equal, false),
    (&["!==", "~=", "any_ne"], NotEqual, false),
    (&["!=", "ne", "all_ne"], NotEqual, true),
    (&["<=", "le"], LessOrEqual, false),
    (&[">=", "ge"], GreaterOrEqual, false),
    (&["<", "lt"], Less, false),
    (&[">", "gt"], Greater, false),
];

/// A filter in Wireshark's language, such as `tcp.port in {80, 443} and not http`.
#[derive(Clone, Debug)]
pub struct DisplayFilter {
    test: Test,
    needs: Needs,
}

impl DisplayFilter {
    /// Compiles a filter. An empty one matches every packet.
    pub fn new(mappers: &Mappers, text: &str) -> Result<Self, Error> {
        if text.len() > MAX_FILTER {
            let message = format!("a filter may have {MAX_FILTER} bytes");
            return Err(SourceError::at("filter", "", 0, message).into());
        }
        let mut parser =
            Parser { mappers, needs: Needs::default(), depth: 0, operands: 0, regexes: 0 };
        let parsed = if text.trim().is_empty() {
            Ok(("", Test::All(Vec::new())))
        } else {
            parser.logic(text, 0)
        };
        let wrong = match parsed {
            Ok((rest, test)) if rest.trim().is_empty() => {
                return Ok(Self { test, needs: parser.needs });
            }
            Ok((rest, _)) => expected(rest, "a comparison, and, or, or the end"),
            Err(wrong) => wrong,
        };
        Err(SourceError::at("filter", text, text.len() - wrong.at, wrong.message).into())
    }

    /// What it needs of a reassembler.
    pub fn needs(&self) -> &Needs {
        &self.needs
    }

    /// Whether the packet matches.
    pub fn matches(&self, packet: &Reassembled<'_>) -> bool {
        self.test.holds(packet)
    }
}

impl Parser<'_> {
    /// Parses tests that are joined by the connective at `level`, or by those after it.
    fn logic<'a>(&mut self, mut input: &'a str, level: usize) -> Parsed<'a, Test> {
        let Some(&(spellings, join)) = CONNECTIVES.get(level) else { return self.test(input) };
        let mut tests = Vec::new();
        loop {
            let (rest, test) = self.logic(input, level + 1)?;
            match eat(rest, spellings) {
                None if tests.is_empty() => return Ok((rest, test)),
                None => return Ok((rest, join(tests.into_iter().chain([test]).collect()))),
                Some(after) => (input, ()) = (after, tests.push(test)),
            }
        }
    }

    fn test<'a>(&mut self, input: &'a str) -> Parsed<'a, Test> {
        if let Some(rest) = eat(input, &["not", "!"]) {
            return self
                .nested(rest, Self::test)
                .map(|(rest, test)| (rest, Test::Not(test.into())));
        } else if let Some(inside) = eat(input, &["("]) {
            let (rest, test) = self.nested(inside, |parser, inside| parser.logic(inside, 0))?;
            return Ok((symbol(rest, ")")?, test));
        }
        let quantified =
            [("all", true), ("any", false)].map(|(word, all)| Some((eat(input, &[word])?, all)));
        let quantified = quantified.into_iter().flatten().next();
        self.operands = 0;
        let (rest, left) = self.operand(quantified.map_or(input, |it| it.0))?;
        self.relation(rest, left, quantified.map(|it| it.1))
    }

    /// Parses what follows the first operand. `for_all` is the quantifier, if there is one.
    fn relation<'a>(
        &mut self,
        input: &'a str,
        left: Operand<'a>,
        for_all: Option<bool>,
    ) -> Parsed<'a, Test> {
        if let Some((rest, it)) = COMPARISONS.iter().find_map(|it| Some((eat(input, it.0)?, it))) {
            let (rest, right) = self.operand(rest)?;
            let ([left, right], _) = self.unify(left, right)?;
            return Ok((
                rest,
                Test::Relation(left, for_all.unwrap_or(it.2), Relation::Compare(it.1, right)),
            ));
        }
        let Form::Typed(term, value_type) = left.form else { return Err(self.not_a_field(&left)) };
        let is_searchable =
            value_type.has_bytes() && !matches!(value_type, ValueType::Ipv4 | ValueType::Ipv6);
        let negated = eat(input, &["not"]).and_then(|rest| eat(rest, &["in"]));
        let (rest, relation) = match (eat(input, &["contains"]), eat(input, &["matches", "~"])) {
            (Some(_), _) | (_, Some(_)) if !is_searchable => {
                return Err(error(input, "only text, bytes and protocols can be searched"));
            }
            (Some(rest), _) => {
                let (rest, part) = self.operand(rest)?;
                let wanted =
                    if value_type == ValueType::Text { value_type } else { ValueType::Bytes };
                (rest, Relation::Contains(self.term(part, wanted)?))
            }
            (_, Some(rest)) => self.regex(rest)?,
            _ => match negated.or_else(|| eat(input, &["in"])) {
                Some(rest) => self.set(rest, value_type)?,
                None if matches!(term, Term::Field(..) | Term::Slices(..)) => {
                    return Ok((input, Test::Exists(term)));
                }
                None => return Ok((input, Test::NonZero(term))),
            },
        };
        let test = Test::Relation(term, for_all.unwrap_or(false), relation);
        Ok((rest, if negated.is_some() { Test::Not(test.into()) } else { test }))
    }

    /// `{VALUE, LEAST..MOST}`.
    fn set<'a>(&mut self, input: &'a str, value_type: ValueType) -> Parsed<'a, Relation> {
        let (mut input, mut ranges) = (symbol(input, "{")?, Vec::new());
        loop {
            let (rest, least) = self.member(input, value_type)?;
            let (rest, most) = match eat(rest, &[".."]) {
                Some(rest) => self.member(rest, value_type)?,
                None => (rest, least.clone()),
            };
            ranges.push([least, most]);
            match eat(rest, &["}"]) {
                Some(rest) => return Ok((rest, Relation::In(ranges))),
                None => {
                    input = eat(rest, &[","]).ok_or_else(|| expected(rest, "a comma, or \"}\""))?
                }
            }
        }
    }

    fn member<'a>(&mut self, input: &'a str, value_type: ValueType) -> Parsed<'a, Scalar<'static>> {
        self.operands = 0;
        let (rest, operand) = self.operand(input)?;
        match self.term(operand, value_type)? {
            Term::Constant(value) => Ok((rest, value)),
            _ => Err(error(input, "a set of anything but values is not supported")),
        }
    }

    /// As in Wireshark, it ignores case unless it has `(?-i)`.
    fn regex<'a>(&mut self, input: &'a str) -> Parsed<'a, Relation> {
        self.regexes += 1;
        if self.regexes > MAX_REGEXES {
            return Err(error(
                input,
                format!("a filter may have {MAX_REGEXES} regular expressions"),
            ));
        }
        let (rest, pattern) = string(input)
            .ok_or_else(|| expected(input, "a regular expression in double quotes"))??;
        let built = RegexBuilder::new(&latin1(&pattern))
            .case_insensitive(true)
            .size_limit(MAX_REGEX)
            .build();
        Ok((rest, Relation::Matches(built.map_err(|wrong| error(input, wrong.to_string()))?)))
    }
}
