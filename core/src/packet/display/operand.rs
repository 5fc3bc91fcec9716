//! Parses the operands of a display filter: fields, literals, slices, functions and arithmetic.

use nom::branch::alt;
use nom::character::complete::{char, i32 as signed, multispace0, u32 as unsigned};
use nom::combinator::opt;
use nom::multi::separated_list1;
use nom::sequence::{delimited, preceded, separated_pair, terminated};
use nom::{IResult, Parser as _};

use super::field::DisplayField;
use super::literal::Literal;
use super::test::{Function, Slice, Term};
use super::tokens::{character, eat, error, expected, string, symbol, word};
use crate::packet::definition::Operator::{self, *};
use crate::packet::definition::ValueType;
use crate::packet::language::tokens::{CompileError, Parsed};
use crate::packet::limits::{MAX_NESTING, MAX_OPERANDS};
use crate::packet::mappers::Mappers;
use crate::packet::reassembly::Needs;

/// The operators, with their precedence.
const OPERATORS: [(&[&str], Operator, u8); 6] = [
    (&["&", "bitand", "bitwise_and"], BitAnd, 1),
    (&["+"], Add, 2),
    (&["-"], Subtract, 2),
    (&["*"], Multiply, 3),
    (&["/"], Divide, 3),
    (&["%"], Remainder, 3),
];

const FUNCTIONS: [(&str, Function); 4] = [
    ("len", Function::Len),
    ("count", Function::Count),
    ("lower", Function::Lower),
    ("upper", Function::Upper),
];

pub(super) struct Parser<'m> {
    pub(super) mappers: &'m Mappers,
    pub(super) needs: Needs,
    pub(super) depth: usize,
    /// How many the present relation has.
    pub(super) operands: usize,
    pub(super) regexes: usize,
}

pub(super) struct Operand<'a> {
    /// The input from its start.
    pub(super) at: &'a str,
    pub(super) form: Form<'a>,
}

pub(super) enum Form<'a> {
    Typed(Term, ValueType),
    /// It gets its type from the other operand.
    Literal(Literal<'a>),
}

impl Parser<'_> {
    /// Parses something one level deeper.
    pub(super) fn nested<'a, T>(
        &mut self,
        input: &'a str,
        parse: impl FnOnce(&mut Self, &'a str) -> Parsed<'a, T>,
    ) -> Parsed<'a, T> {
        if self.depth == MAX_NESTING {
            return Err(error(input, format!("a filter may be nested {MAX_NESTING} deep")));
        }
        self.depth += 1;
        parse(self, input).inspect(|_| self.depth -= 1)
    }

    pub(super) fn operand<'a>(&mut self, input: &'a str) -> Parsed<'a, Operand<'a>> {
        self.arithmetic(input, 1)
    }

    /// Gives two operands one type: that of the first which has any.
    pub(super) fn unify(
        &self,
        left: Operand<'_>,
        right: Operand<'_>,
    ) -> Result<([Term; 2], ValueType), CompileError> {
        let value_type = match (&left.form, &right.form) {
            (Form::Typed(_, value_type), _) | (_, Form::Typed(_, value_type)) => *value_type,
            _ => return Err(self.not_a_field(&left)),
        };
        Ok(([self.term(left, value_type)?, self.term(right, value_type)?], value_type))
    }

    pub(super) fn term(
        &self,
        operand: Operand<'_>,
        wanted: ValueType,
    ) -> Result<Term, CompileError> {
        use ValueType::*;
        let is_bytes = |it| matches!(it, Text | Bytes | Protocol | Mac);
        match operand.form {
            Form::Typed(term, own) if own == wanted || is_bytes(own) && is_bytes(wanted) => {
                Ok(term)
            }
            Form::Typed(..) => {
                Err(error(operand.at, "this has another type than the other operand"))
            }
            // Such a word may be a field of Wireshark's, which must not be taken for text.
            Form::Literal(Literal::Word(word)) if wanted == Text && self.is_like_field(word) => {
                Err(self.not_a_field(&operand))
            }
            Form::Literal(literal) => literal
                .read_as(wanted)
                .map(Term::Constant)
                .map_err(|what| expected(operand.at, what)),
        }
    }

    /// The error for an operand that has to be a field.
    pub(super) fn not_a_field(&self, operand: &Operand<'_>) -> CompileError {
        let Form::Literal(Literal::Word(name)) = operand.form else {
            return expected(operand.at, "a field");
        };
        match DisplayField::new(self.mappers, name) {
            Err(unknown) if !name.starts_with(|it: char| it.is_ascii_digit()) => {
                error(operand.at, unknown.to_string())
            }
            _ => expected(operand.at, "a field"),
        }
    }

    fn is_like_field(&self, word: &str) -> bool {
        word.split_once('.')
            .is_some_and(|(protocol, _)| DisplayField::find(self.mappers, protocol).is_some())
    }

    fn arithmetic<'a>(&mut self, input: &'a str, least: u8) -> Parsed<'a, Operand<'a>> {
        let (mut rest, mut left) = self.sliced(input)?;
        while eat(rest, &["&&"]).is_none()
            && let Some((after, &(_, operator, binding))) = OPERATORS
                .iter()
                .find_map(|it| Some((eat(rest, it.0)?, it)))
                .filter(|(_, it)| it.2 >= least)
        {
            let (after, right) = self.arithmetic(after, binding + 1)?;
            // Arithmetic on literals alone is on integers.
            if let (Form::Literal(literal), Form::Literal(_)) = (&left.form, &right.form)
                && let Ok(number) = literal.read_as(ValueType::Integer)
            {
                left.form = Form::Typed(Term::Constant(number), ValueType::Integer);
            }
            let (terms, value_type) = self.unify(left, right)?;
            let is_allowed = match value_type {
                ValueType::Integer => true,
                ValueType::Seconds => matches!(operator, Add | Subtract),
                ValueType::Bytes | ValueType::Mac | ValueType::Ipv4 | ValueType::Ipv6 => {
                    operator == BitAnd
                }
                _ => false,
            };
            if !is_allowed {
                return Err(error(rest, "this operator is not supported for this type"));
            }
            let form = Form::Typed(Term::Arithmetic(operator, terms.into()), value_type);
            (rest, left) = (after, Operand { at: input, form });
        }
        Ok((rest, left))
    }

    fn sliced<'a>(&mut self, input: &'a str) -> Parsed<'a, Operand<'a>> {
        self.operands += 1;
        if self.operands > MAX_OPERANDS {
            return Err(error(input, format!("a relation may have {MAX_OPERANDS} operands")));
        }
        let (rest, form) = self.simple(input)?;
        let operand = Operand { at: input, form };
        if eat(rest, &["["]).is_none() {
            return Ok((rest, operand));
        }
        let (after, slices) =
            slices(rest).map_err(|_| expected(rest, "a slice in decimal, such as [0:4]"))?;
        let form = match operand.form {
            Form::Typed(term, own) if own.has_bytes() => {
                Form::Typed(Term::Slices(term.into(), slices), ValueType::Bytes)
            }
            Form::Typed(..) => return Err(error(rest, "a number cannot be sliced")),
            Form::Literal(_) => return Err(self.not_a_field(&operand)),
        };
        Ok((after, Operand { at: input, form }))
    }

    fn simple<'a>(&mut self, input: &'a str) -> Parsed<'a, Form<'a>> {
        if let Some(inside) = eat(input, &["{"]) {
            let (rest, operand) = self.nested(inside, Self::operand)?;
            return Ok((symbol(rest, "}")?, operand.form));
        } else if let Some(parsed) = string(input) {
            return parsed.map(|(rest, text)| (rest, Form::Literal(Literal::Quoted(text))));
        } else if let Some(parsed) = character(input) {
            return parsed.map(|(rest, byte)| (rest, Form::Literal(Literal::Character(byte))));
        } else if eat(input, &["$", "@"]).is_some() {
            return Err(error(input, "macros, references and raw fields are not supported"));
        }
        let (rest, name) = word(input).ok_or_else(|| expected(input, "a field or a value"))?;
        if let Some(inside) = rest.strip_prefix('(') {
            return self.call(input, name, inside);
        }
        let Some(field) = DisplayField::find(self.mappers, name) else {
            return Ok((rest, Form::Literal(Literal::Word(name))));
        };
        let (rest, nth) = match rest.strip_prefix('#').map(|it| (it, signed::<_, ()>(it))) {
            None => (rest, None),
            Some((_, Ok((rest, nth)))) => (rest, Some(nth)),
            Some((rest, _)) => {
                return Err(expected(rest, "the number of a layer; ranges are not supported"));
            }
        };
        self.needs.add(&field.needs());
        let value_type = field.value_type;
        Ok((rest, Form::Typed(Term::Field(field.into(), nth), value_type)))
    }

    fn call<'a>(&mut self, input: &'a str, name: &str, inside: &'a str) -> Parsed<'a, Form<'a>> {
        let Some(&(_, function)) = FUNCTIONS.iter().find(|it| it.0 == name) else {
            let message = format!("{name}() is not supported; len, count, lower and upper are");
            return Err(error(input, message));
        };
        let (rest, argument) = self.nested(inside, Self::operand)?;
        let Form::Typed(term, own) = argument.form else { return Err(self.not_a_field(&argument)) };
        let value_type = match function {
            Function::Count => ValueType::Integer,
            Function::Len if own.has_bytes() => ValueType::Integer,
            Function::Lower | Function::Upper if own == ValueType::Text => own,
            _ => return Err(error(inside, format!("{name}() is not supported for this type"))),
        };
        Ok((symbol(rest, ")")?, Form::Typed(Term::Call(function, term.into()), value_type)))
    }
}

/// `[OFFSET:SIZE]`, `[FIRST-LAST]`, `[OFFSET]`, `[:SIZE]` or `[OFFSET:]`, or several with commas.
fn slices(input: &str) -> IResult<&str, Vec<Slice>, ()> {
    let slice = alt((
        separated_pair(opt(signed), char(':'), unsigned)
            .map(|(start, size)| Slice::Sized(start.unwrap_or(0), size)),
        terminated(signed, char(':')).map(|first| Slice::Between(first, -1)),
        separated_pair(signed, char('-'), signed).map(|(first, last)| Slice::Between(first, last)),
        signed.map(|start| Slice::Sized(start, 1)),
    ));
    let slices = separated_list1(char(','), delimited(multispace0, slice, multispace0));
    preceded(multispace0, delimited(char('['), slices, char(']'))).parse(input)
}
