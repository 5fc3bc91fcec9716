//! Parses the statements of a mapper file.

use nom::Parser;
use nom::bytes::complete::take_while1;
use nom::character::complete::{char, u32 as decimal};
use nom::combinator::opt;
use nom::sequence::preceded;

use super::expression::{expression, quoted};
use super::syntax::{
    DisplayName, Expression, Field, Mapper, Measure, Quantity, Script, Source, Statement, Term,
    Type, Word,
};
use super::tokens::{
    CompileError, Parsed, at, eat, expected, keyword, name, number, string, symbol, token,
};
use crate::packet::definition::{Choice, ValueType};
use crate::packet::encoding::checksum::Crc;
use crate::packet::encoding::text::escape;
use crate::packet::encoding::varint::Varint;
use crate::packet::limits::{MAX_FIELDS, MAX_LAYERS, MAX_SIZE};
use crate::printable;

const REPEATABLE: [&str; 5] = ["field", "alias", "require", "display", "overlay"];

pub(super) fn statement(input: &str) -> Parsed<'_, Statement> {
    if let Some(input) = keyword(input, "list") {
        let (input, name) = word(input)?;
        let (input, choices) = choices(symbol(input, "=")?, 1)?;
        return Ok((input, Statement::List(name, choices)));
    }
    if let Some(input) = keyword(input, "attach") {
        let (input, mapper) = word(input)?;
        let (input, host) = word(symbol(input, "to")?)?;
        let (input, condition) = quoted(symbol(input, "when")?)?;
        return Ok((input, Statement::Attach { mapper, host, condition }));
    }
    let (internal, weak) = (keyword(input, "internal"), keyword(input, "weak"));
    let input = internal.or(weak).unwrap_or(input);
    let opened = keyword(input, "mapper").or_else(|| keyword(input, "protocol"));
    let (input, Word { text: name, at }) =
        word(opened.ok_or_else(|| {
            expected(input, "mapper, internal mapper, weak mapper, list or attach")
        })?)?;
    let (is_internal, is_weak) = (internal.is_some(), weak.is_some());
    let mut mapper = Mapper { name, at, is_internal, is_weak, ..Mapper::default() };
    let input = block(symbol(input, "=")?, |key, input| mapper_property(&mut mapper, key, input))?;
    Ok((input, Statement::Mapper(mapper.into())))
}

/// Parses `{ KEY ... KEY ... }`.
fn block<'a>(
    input: &'a str,
    mut property: impl FnMut(&Word, &'a str) -> Result<&'a str, CompileError>,
) -> Result<&'a str, CompileError> {
    let (mut input, mut seen) = (symbol(input, "{")?, Vec::new());
    loop {
        if let Some(rest) = eat(input, "}") {
            return Ok(rest);
        }
        let (rest, key) = word(input).map_err(|_| expected(input, "a property, or \"}\""))?;
        if seen.contains(&key.text) {
            return Err(CompileError::new(key.at, format!("{} is given twice", key.text)));
        }
        input = property(&key, rest)?;
        seen.extend(Some(key.text).filter(|key| !REPEATABLE.contains(&key.as_str())));
    }
}

fn mapper_property<'a>(
    mapper: &mut Mapper,
    key: &Word,
    input: &'a str,
) -> Result<&'a str, CompileError> {
    let value = || symbol(input, "=");
    match key.text.as_str() {
        "field" => store(field(input), |it| mapper.fields.push(it)),
        "size" => store(quantity(value()?), |it| mapper.size = Some(it)),
        "spec" => store(text(value()?), |it| mapper.spec = it),
        "default" => store(string(value()?), |it| mapper.template = it),
        "extent" => store(quoted(value()?), |it| mapper.extent = Some(it)),
        "message" => store(quoted(value()?), |it| mapper.message = Some(it)),
        "trailer" => store(one_of(value()?, &Crc::NAMED), |it| mapper.trailer = Some(it)),
        "partial" => store(quoted(value()?), |it| mapper.partial = Some(it)),
        "require" => store(quoted(value()?), |it| mapper.requirements.push(it)),
        "endianess" | "endianness" => store(byte_order(value()?), |it| mapper.is_little = Some(it)),
        "predecode" => store(script(value()?), |it| mapper.scripts[0] = Some(it)),
        "postdecode" => store(script(value()?), |it| mapper.scripts[1] = Some(it)),
        "pseudosource" => several(value()?, &mut mapper.pseudo[0], path),
        "pseudodest" => several(value()?, &mut mapper.pseudo[1], path),
        "nextlayer" => several(value()?, &mut mapper.next, quoted),
        "summary" => {
            let quiet = keyword(value()?, "last");
            mapper.is_shown_only_last = quiet.is_some();
            several(quiet.map_or_else(value, Ok)?, &mut mapper.summary, phrase)
        }
        "alias" => {
            let (input, alias) = bare(input, "a name such as ip.dst")?;
            let (input, path) = path(symbol(input, "=")?)?;
            store(condition(input), |condition| mapper.aliases.push((alias.text, path, condition)))
        }
        "display" => store(display_name(input), |it| mapper.display_names.push(it)),
        "overlay" => {
            let (input, name) = word(input)?;
            let (input, source) = source(symbol(input, "on")?)?;
            store(condition(input), |condition| mapper.overlays.push((name, source, condition)))
        }
        _ => Err(CompileError::new(
            key.at,
            "expected field, size, spec, nextlayer, extent, message, partial, require, endianess, alias, display, \
             overlay, default, summary, trailer, predecode, postdecode, pseudosource, pseudodest or \"}\"",
        )),
    }
}

/// `NAME = SOURCE [as TYPE] [when 'EXPR']`.
fn display_name(input: &str) -> Parsed<'_, DisplayName> {
    let (input, name) = bare(input, "a name such as ip.hdr_len")?;
    let (input, source) = source(symbol(input, "=")?)?;
    let typed = keyword(input, "as").map(|input| one_of(input, &ValueType::NAMED)).transpose()?;
    let (input, condition) = condition(typed.map_or(input, |it| it.0))?;
    Ok((input, DisplayName { name, source, value_type: typed.map(|it| it.1), condition }))
}

fn source(input: &str) -> Parsed<'_, Source> {
    match (keyword(input, "%layer"), keyword(input, "%payload")) {
        (Some(rest), _) => Ok((rest, Source::Layer)),
        (_, Some(rest)) => Ok((rest, Source::Payload)),
        _ if eat(input, "'").is_some() => quoted(input).map(|it| (it.0, Source::Expression(it.1))),
        _ => path(input).map(|it| (it.0, Source::Path(it.1))),
    }
}

fn one_of<'a, T: Copy>(input: &'a str, named: &[(&str, T)]) -> Parsed<'a, T> {
    named.iter().find_map(|(name, it)| Some((keyword(input, name)?, *it))).ok_or_else(|| {
        let names: Vec<_> = named.iter().map(|it| it.0).collect();
        expected(input, &format!("one of {}", names.join(", ")))
    })
}

/// `(OFFSET, SIZE)`.
fn run(input: &str) -> Parsed<'_, [Quantity; 2]> {
    let (input, offset) = quantity(symbol(input, "(")?)?;
    let (input, size) = quantity(symbol(input, ",")?)?;
    Ok((symbol(input, ")")?, [offset, size]))
}

/// Parses a comma-separated list of one or more items.
fn several<'a, T>(
    mut input: &'a str,
    all: &mut Vec<T>,
    one: fn(&'a str) -> Parsed<'a, T>,
) -> Result<&'a str, CompileError> {
    loop {
        input = store(one(input), |it| all.push(it))?;
        let Some(rest) = eat(input, ",") else { return Ok(input) };
        if all.len() == MAX_LAYERS {
            return Err(expected(rest, &format!("no more than {MAX_LAYERS} of these")));
        }
        input = rest;
    }
}

fn phrase(input: &str) -> Parsed<'_, (Word, Option<Expression>)> {
    let (rest, text) = text(input)?;
    condition(rest).map(|(rest, condition)| (rest, (Word { text, at: at(input) }, condition)))
}

/// `when 'EXPR'`, or nothing.
fn condition(input: &str) -> Parsed<'_, Option<Expression>> {
    let Some(input) = keyword(input, "when") else { return Ok((input, None)) };
    quoted(input).map(|(input, condition)| (input, Some(condition)))
}

fn path(input: &str) -> Parsed<'_, Word> {
    let is_in_path = |it: char| it.is_ascii_alphanumeric() || "_-.()".contains(it);
    let word = |text: &str| Word { text: text.into(), at: at(input) };
    token(input, "a path to a field", take_while1(is_in_path).map(word))
}

fn field(input: &str) -> Parsed<'_, Field> {
    let (input, name) = field_name(input)?;
    let input = symbol(input, "@")?;
    let outside = keyword(input, "absolute");
    let input = symbol(outside.unwrap_or(input), "(")?;
    let inside = keyword(input, "absolute");
    let (input, offset) = quantity(inside.unwrap_or(input))?;
    let (input, size) = quantity(symbol(input, ",")?)?;
    let mut field = Field {
        name,
        is_absolute: outside.or(inside).is_some(),
        offset,
        size,
        kind: None,
        condition: None,
        element: None,
        count: None,
        until: None,
        is_little: None,
        varint: None,
        covered: Vec::new(),
        default: None,
        help: String::new(),
    };
    let input = block(symbol(symbol(input, ")")?, "=")?, |key, input| {
        field_property(&mut field, key, input)
    })
    .map_err(|error| error.about(&field.name.text))?;
    Ok((input, field))
}

fn field_property<'a>(
    field: &mut Field,
    key: &Word,
    input: &'a str,
) -> Result<&'a str, CompileError> {
    let value = || symbol(input, "=");
    match key.text.as_str() {
        "type" => store(kind(value()?), |it| field.kind = Some(it)),
        "if" => store(quoted(value()?), |it| field.condition = Some(it)),
        "array" => store(quantity(value()?), |it| field.element = Some(it)),
        "count" => store(quoted(value()?), |it| field.count = Some(it)),
        "until" => store(quoted(value()?), |it| field.until = Some(it)),
        "endianess" | "endianness" => store(byte_order(value()?), |it| field.is_little = Some(it)),
        "varint" => {
            let encodings = [("leb128", Varint::Leb128), ("quic", Varint::Quic)];
            store(one_of(value()?, &encodings), |it| field.varint = Some(it))
        }
        "over" => several(value()?, &mut field.covered, run),
        "help" => store(text(value()?), |it| field.help = it),
        "default" => {
            let input = value()?;
            let quoted =
                string(input).map(|(rest, it)| (rest, Word { text: escape(&it), at: at(input) }));
            store(quoted.or_else(|_| bare(input, "a value")), |it| field.default = Some(it))
        }
        _ => Err(CompileError::new(
            key.at,
            "expected type, if, array, count, until, varint, over, default, help, endianess or \"}\"",
        )),
    }
}

fn kind(input: &str) -> Parsed<'_, Type> {
    let (input, kind) = word(input).map_err(|_| expected(input, "a type"))?;
    let (input, kind) = match (kind.text.as_str(), eat(input, "(")) {
        ("list", None) => return choices(input, 1).map(|(input, it)| (input, Type::List(it))),
        ("flags", None) => return choices(input, 2).map(|(input, it)| (input, Type::Flags(it))),
        (_, None) => return Ok((input, Type::Simple(kind, None))),
        ("length", Some(input)) => quoted(input).map(|(input, it)| (input, Type::Length(it)))?,
        ("computed", Some(input)) => {
            quoted(input).map(|(input, it)| (input, Type::Computed(it)))?
        }
        ("checksum", Some(input)) if name(input).is_err() => match number(input) {
            Ok((rest, protocol @ ..256)) => (rest, Type::Pseudo(protocol as u8)),
            _ => return Err(expected(input, "a kind of checksum, or the number of a protocol")),
        },
        ("string", Some(input)) if eat(input, "\"").is_some() => {
            string(input).map(|(input, it)| (input, Type::TerminatedText(it)))?
        }
        (_, Some(input)) => word(input).map(|(input, it)| (input, Type::Simple(kind, Some(it))))?,
    };
    Ok((symbol(input, ")")?, kind))
}

/// Parses the entries of a `list` or `flags`. Each has a number, a name, and optionally `texts`
/// descriptions.
fn choices(input: &str, texts: usize) -> Parsed<'_, Vec<Choice>> {
    let (mut input, mut choices) = (symbol(input, "{")?, Vec::new());
    loop {
        if let Some(rest) = eat(input, "}") {
            return Ok((rest, choices));
        }
        let (rest, value) = number(input).map_err(|_| expected(input, "a number, or \"}\""))?;
        if choices.len() == MAX_FIELDS {
            return Err(CompileError::new(
                at(input),
                format!("a list may have {MAX_FIELDS} entries"),
            ));
        }
        let name;
        (input, name) = text(rest)?;
        let clear = if texts == 2 { format!("no {name}") } else { name.clone() };
        let mut choice = Choice { value, texts: [clear, name.clone()], name };
        if eat(input, "\"").is_some() {
            for slot in &mut choice.texts[..texts] {
                (input, *slot) = text(input)?;
            }
        }
        choices.push(choice);
    }
}

fn quantity(input: &str) -> Parsed<'_, Quantity> {
    let (rest, form) = match name(input) {
        Ok((rest, "next")) => (rest, Measure::Next),
        Ok((rest, "rest")) => (rest, Measure::Rest),
        Ok((rest, "auto")) => (rest, Measure::Auto),
        _ if eat(input, "'").is_some() => match quoted(input)? {
            (rest, Expression { form: Term::Meta(meta, None), .. }) if meta == "computedsize" => {
                (rest, Measure::Auto)
            }
            (rest, bytes) => (rest, Measure::Bytes(bytes)),
        },
        _ => {
            let wanted = "BYTES, BYTES.BITS, or an expression in single quotes";
            let (rest, bytes) = match eat(input, "0x") {
                Some(_) => number(input)?,
                None => token(input, wanted, decimal.map(u64::from))?,
            };
            let (rest, bits) = token(rest, wanted, opt(preceded(char('.'), decimal)))?;
            let bits = Some(bytes.saturating_mul(8).saturating_add(bits.unwrap_or(0).into()));
            let bits = bits.filter(|&bits| bits <= 8 * MAX_SIZE as u64);
            (
                rest,
                Measure::Bits(
                    bits.ok_or_else(|| expected(input, "no more than a packet can have"))? as u32,
                ),
            )
        }
    };
    Ok((rest, Quantity { at: at(input), form }))
}

/// Parses a byte order, as an expression that is non-zero for little-endian.
fn byte_order(input: &str) -> Parsed<'_, Expression> {
    let constant = |number| Expression { at: at(input), form: Term::Number(number) };
    match name(input) {
        Ok((rest, "little")) => Ok((rest, constant(1))),
        Ok((rest, "big")) => Ok((rest, constant(0))),
        _ if eat(input, "'").is_some() => quoted(input),
        _ => Err(expected(input, "little, big, or an expression in single quotes")),
    }
}

fn script(input: &str) -> Parsed<'_, Script> {
    if let Some(input) = keyword(input, "sameas") {
        let (input, mapper) = word(symbol(input, "(")?)?;
        return Ok((symbol(input, ")")?, Script::SameAs(mapper)));
    }
    let Some(body) = eat(input, "{") else {
        return quoted(input).map(|(input, it)| (input, Script::Expression(it)));
    };
    if let Some(Ok((rest, expression))) = keyword(body, "return").map(expression)
        && let Some(rest) = eat(rest, "}")
    {
        return Ok((rest, Script::Expression(expression)));
    }
    let mut depth = 1;
    let is_closed = |letter| {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        depth == 0
    };
    let end = body
        .find(is_closed)
        .ok_or_else(|| CompileError::new(at(input), "this brace is never closed"))?;
    Ok((&body[end + 1..], Script::Foreign))
}

fn word(input: &str) -> Parsed<'_, Word> {
    name(input).map(|(rest, text)| (rest, Word { text: text.into(), at: at(input) }))
}

fn field_name(input: &str) -> Parsed<'_, Word> {
    word(eat(input, "-").unwrap_or(input))
}

/// Parses an unquoted word.
fn bare<'a>(input: &'a str, what: &str) -> Parsed<'a, Word> {
    let is_in_word = |it: char| !it.is_whitespace() && !"={}\"#".contains(it);
    token(
        input,
        what,
        take_while1(is_in_word).map(|text: &str| Word { text: text.into(), at: at(input) }),
    )
}

/// Parses a string that will be displayed, and escapes its control characters.
fn text(input: &str) -> Parsed<'_, String> {
    string(input)
        .map(|(rest, bytes)| (rest, printable(&String::from_utf8_lossy(&bytes)).into_owned()))
}

fn store<'a, T>(parsed: Parsed<'a, T>, keep: impl FnOnce(T)) -> Result<&'a str, CompileError> {
    parsed.map(|(rest, value)| (rest, keep(value)).0)
}
