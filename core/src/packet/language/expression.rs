//! Parses expressions, which have C's syntax.

use nom::Parser as _;
use nom::bytes::complete::take_while1;
use nom::character::complete::{char, digit1};
use nom::combinator::{opt, recognize};
use nom::multi::separated_list1;
use nom::sequence::preceded;

use super::syntax::{Expression, Term};
use super::tokens::{At, CompileError, Parsed, at, eat, expected, name, number, string, symbol};
use crate::packet::definition::Operator::{self, *};
use crate::packet::limits::{MAX_NESTING, MAX_OPERANDS};

/// The operators, with their precedence. An operator must come before any that is a prefix of it.
const OPERATORS: [(&str, Operator, u8); 18] = [
    ("||", Or, 1),
    ("&&", And, 2),
    ("|", BitOr, 3),
    ("^", BitXor, 4),
    ("&", BitAnd, 5),
    ("==", Equal, 6),
    ("!=", NotEqual, 6),
    ("<<", ShiftLeft, 8),
    (">>", ShiftRight, 8),
    ("<=", LessOrEqual, 7),
    (">=", GreaterOrEqual, 7),
    ("<", Less, 7),
    (">", Greater, 7),
    ("+", Add, 9),
    ("-", Subtract, 9),
    ("*", Multiply, 10),
    ("/", Divide, 10),
    ("%", Remainder, 10),
];

#[derive(Default)]
struct Parser {
    operands: usize,
    depth: usize,
}

pub(super) fn expression(input: &str) -> Parsed<'_, Expression> {
    Parser::default().choice(input)
}

pub(super) fn quoted(input: &str) -> Parsed<'_, Expression> {
    let input = eat(input, "'").ok_or_else(|| expected(input, "an expression in single quotes"))?;
    let (input, expression) = expression(input)?;
    Ok((
        eat(input, "'").ok_or_else(|| expected(input, "an operator, or the closing quote"))?,
        expression,
    ))
}

impl Parser {
    fn choice<'a>(&mut self, input: &'a str) -> Parsed<'a, Expression> {
        let (input, condition) = self.binary(input, 1)?;
        let Some(input) = eat(input, "?") else { return Ok((input, condition)) };
        let (input, yes) = self.choice(input)?;
        let (input, no) = self.choice(symbol(input, ":")?)?;
        Ok((
            input,
            Expression { at: condition.at, form: Term::Choice([condition, yes, no].into()) },
        ))
    }

    fn binary<'a>(&mut self, input: &'a str, least: u8) -> Parsed<'a, Expression> {
        let (mut input, mut left) = self.operand(input)?;
        while let Some((rest, &(_, operator, binding))) = OPERATORS
            .iter()
            .find_map(|it| Some((eat(input, it.0)?, it)))
            .filter(|(_, it)| it.2 >= least)
        {
            let (rest, right) = self.binary(rest, binding + 1)?;
            (left, input) = (binary(at(input), operator, left, right), rest);
        }
        Ok((input, left))
    }

    fn operand<'a>(&mut self, input: &'a str) -> Parsed<'a, Expression> {
        (self.operands, self.depth) = (self.operands + 1, self.depth + 1);
        if self.operands > MAX_OPERANDS || self.depth > MAX_NESTING {
            let limits =
                format!("an expression may have {MAX_OPERANDS} operands, {MAX_NESTING} deep");
            return Err(CompileError::new(at(input), limits));
        }
        let parsed = self.unary(input);
        self.depth -= 1;
        parsed
    }

    fn unary<'a>(&mut self, input: &'a str) -> Parsed<'a, Expression> {
        let at = at(input);
        for (sign, operator, left) in
            [("-", Subtract, 0), ("+", Add, 0), ("!", Equal, 0), ("~", BitXor, -1)]
        {
            if let Some(input) = eat(input, sign) {
                let (input, right) = self.operand(input)?;
                return Ok((
                    input,
                    binary(at, operator, Expression { at, form: Term::Number(left) }, right),
                ));
            }
        }
        if let Some(input) = eat(input, "(") {
            let (input, inner) = self.choice(input)?;
            return Ok((symbol(input, ")")?, inner));
        }
        let (input, form) = match eat(input, "%") {
            Some(input) => self.meta(input)?,
            None if name(input).is_ok() => self.path(input)?,
            None => leaf(input)?,
        };
        Ok((input, Expression { at, form }))
    }

    /// Parses `F`, `F.FLAG` or `F(INDEX).MEMBER`.
    fn path<'a>(&mut self, input: &'a str) -> Parsed<'a, Term> {
        let (mut input, field) = name(input)?;
        let mut index = None;
        if let Some(inside) = input.strip_prefix('(') {
            let (rest, expression) = self.choice(inside)?;
            (input, index) = (symbol(rest, ")")?, Some(expression.into()));
        }
        let word = take_while1::<_, _, ()>(|it: char| it.is_ascii_alphanumeric() || it == '_');
        let part = (word, opt((char('('), digit1, char(')'))));
        let (input, members) =
            opt(preceded(char('.'), recognize(separated_list1(char('.'), part))))
                .parse(input)
                .map_err(|_| expected(input, "a flag or a member"))?;
        Ok((input, Term::Name(field.into(), index, members.map(String::from))))
    }

    fn meta<'a>(&mut self, input: &'a str) -> Parsed<'a, Term> {
        let (input, meta) = name(input)?;
        let Some(input) = eat(input, "(") else {
            return Ok((input, Term::Meta(meta.into(), None)));
        };
        // A field name may keep its leading hyphen here.
        let (input, argument) =
            self.choice(eat(input, "-").filter(|_| meta != "byte").unwrap_or(input))?;
        Ok((symbol(input, ")")?, Term::Meta(meta.into(), Some(argument.into()))))
    }
}

fn leaf(input: &str) -> Parsed<'_, Term> {
    if eat(input, "\"").is_some() {
        return string(input).map(|(input, text)| (input, Term::Text(text)));
    }
    let (rest, number) =
        number(input).map_err(|_| expected(input, "a number, a field or a %value"))?;
    Ok((rest, Term::Number(number.try_into().map_err(|_| expected(input, "a number below 2^63"))?)))
}

fn binary(at: At, operator: Operator, left: Expression, right: Expression) -> Expression {
    Expression { at, form: Term::Binary(operator, [left, right].into()) }
}
