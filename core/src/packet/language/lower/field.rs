//! Lowers a field: validates it, and computes as much of its position as is constant.

use std::collections::HashMap;
use std::sync::Arc;

use super::expression::Scope;
use crate::packet::definition::{
    Amount, Array, Choice, Coverage, Expr, Field, Kind, MapperId, Offset, Operator, Place, Size,
    encode,
};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::checksum::Crc;
use crate::packet::encoding::text::Terminator;
use crate::packet::language::syntax::{self, Measure, Quantity, Type, Word};
use crate::packet::language::tokens::CompileError;
use crate::packet::limits::MAX_SIZE;

/// The mappers and lists that are visible in a file.
pub(super) struct Namespace<'a> {
    pub(super) mapper: &'a dyn Fn(&Word) -> Result<MapperId, CompileError>,
    pub(super) lists: &'a HashMap<String, Arc<[Choice]>>,
}

/// The expressions of `length`, `computed`, `over` and `until` are lowered later, because they may
/// refer to later fields.
pub(super) fn field(
    scope: &Scope<'_>,
    namespace: &Namespace<'_>,
    written: &syntax::Field,
    slot: usize,
) -> Result<Field, CompileError> {
    let wrong = |message: &str| CompileError::new(written.name.at, message);
    let kind = kind(written.kind.as_ref().ok_or_else(|| wrong("expected a type"))?, namespace)?;
    let (place, array) = (place(scope, written, &kind, slot)?, array(scope, written)?);
    if scope.field(&written.name.text, 0).is_ok() {
        return Err(wrong("there is a field of this name already"));
    }
    let is_derived = matches!(kind, Kind::Length(_) | Kind::Checksum(_));
    if is_derived && (scope.mapper.is_internal || array.is_some()) {
        return Err(wrong(
            "neither an internal mapper nor an array can have a length or a checksum",
        ));
    }

    let (bits, is_auto) = match (&array, &place) {
        (Some(Array { element_bits, .. }), _) => (*element_bits, element_bits.is_none()),
        (
            _,
            Place::Fixed(Span { bits, .. })
            | Place::Variable { size: Size::Given(Amount::Bits(bits)), .. },
        ) => (Some(*bits), false),
        (_, Place::Variable { size, .. }) => (None, matches!(size, Size::Auto)),
    };
    if !written.covered.is_empty() && !matches!(kind, Kind::Checksum(_)) {
        return Err(wrong("only a checksum is over other bytes"));
    }
    let size_error = match (written.varint, &kind) {
        (None, _) => size_error(&kind, bits, is_auto),
        (_, Kind::Integer | Kind::Length(_) | Kind::List(_) | Kind::Flags(_)) => {
            (!is_auto).then(|| "a varint has the size auto".into())
        }
        _ => return Err(wrong("only an integer, a length, a list or flags can be a varint")),
    };
    if let Some(size_error) = size_error {
        return Err(CompileError::new(
            written.element.as_ref().unwrap_or(&written.size).at,
            size_error,
        ));
    }
    if matches!(place, Place::Fixed(span) if !span.start.is_multiple_of(8))
        && !kind.is_number()
        && !matches!(kind, Kind::None)
    {
        return Err(CompileError::new(written.offset.at, "only a number can start within a byte"));
    }
    if let Some(default) = written.default.as_ref().filter(|_| array.is_none()) {
        let encoded = match kind {
            Kind::None | Kind::Mapper(_) => Ok(()),
            _ if kind.is_number() => {
                encode::number(&kind, bits.unwrap_or(64), &default.text, 0).map(drop)
            }
            _ => encode::bytes(&kind, &default.text).map(drop),
        };
        encoded.map_err(|reason| CompileError::new(default.at, reason))?;
    }

    // A single byte has no byte order, so the mapper's byte order may depend on such a field.
    let has_order =
        kind.is_number() && written.varint.is_none() && bits.is_none_or(|bits| bits > 8);
    let order =
        written.is_little.as_ref().or(scope.mapper.is_little.as_ref()).filter(|_| has_order);
    let is_little = order.map_or(Ok(Expr::Number(0)), |order| scope.lower(order))?;
    let is_ordered = |expr: &Expr| {
        expr.field().filter(|&id| !matches!(scope.fields[id].is_little, Expr::Number(_)))
    };
    if is_little.find(&is_ordered).is_some() {
        return Err(wrong("its byte order depends on a field whose own is not fixed"));
    }
    let (name, default) =
        (written.name.text.as_str().into(), written.default.clone().map(|it| it.text));
    let is_plain =
        kind.is_integer() && !matches!(kind, Kind::Signed | Kind::Computed(_)) && array.is_none();
    let plain = match (&place, &is_little) {
        (Place::Fixed(span), Expr::Number(0)) if is_plain && span.bits <= 56 => Some(*span),
        _ => None,
    };
    let (help, varint, covered) = (written.help.clone(), written.varint, Vec::new());
    Ok(Field { name, help, default, kind, place, array, is_little, varint, covered, plain })
}

pub(super) fn amount(scope: &Scope<'_>, quantity: &Quantity) -> Result<Amount, CompileError> {
    match &quantity.form {
        Measure::Bits(bits) => Ok(Amount::Bits(*bits)),
        Measure::Bytes(bytes) => match scope.lower(bytes)? {
            Expr::Number(bytes) if (0..=MAX_SIZE as i64).contains(&bytes) => {
                Ok(Amount::Bits(bytes as u32 * 8))
            }
            Expr::Number(_) => Err(CompileError::new(
                quantity.at,
                "expected from 0 to as much as a packet can have",
            )),
            expr => Ok(Amount::Bytes(expr)),
        },
        _ => Err(CompileError::new(quantity.at, "next is an offset, and rest and auto are sizes")),
    }
}

/// Lowers one run of the bytes that a checksum is `over`.
pub(super) fn covered(
    scope: &Scope<'_>,
    [offset, size]: &[Quantity; 2],
) -> Result<[Expr; 2], CompileError> {
    let bytes = |quantity: &Quantity| match amount(scope, quantity)? {
        Amount::Bits(bits) if bits.is_multiple_of(8) => Ok(Expr::Number((bits / 8).into())),
        Amount::Bits(_) => Err(CompileError::new(quantity.at, "expected whole bytes")),
        Amount::Bytes(expr) => Ok(expr),
    };
    let size = match size.form {
        Measure::Rest => Expr::Binary(Operator::Subtract, [Expr::Available, bytes(offset)?].into()),
        _ => bytes(size)?,
    };
    Ok([bytes(offset)?, size])
}

fn place(
    scope: &Scope<'_>,
    written: &syntax::Field,
    kind: &Kind,
    slot: usize,
) -> Result<Place, CompileError> {
    let offset = match (&written.offset.form, scope.fields.last().map(|field| &field.place)) {
        _ if written.is_absolute => Offset::Absolute(amount(scope, &written.offset)?),
        (Measure::Next, None) => Offset::Relative(Amount::Bits(0)),
        (Measure::Next, Some(Place::Fixed(span))) => Offset::Relative(Amount::Bits(span.end())),
        (Measure::Next, _) => Offset::AfterPrevious,
        _ => Offset::Relative(amount(scope, &written.offset)?),
    };
    let size = match written.size.form {
        Measure::Rest => Size::Rest,
        Measure::Auto => Size::Auto,
        // A terminated string cannot have size 0, so 0 means `auto` here.
        Measure::Bits(0) if matches!(kind, Kind::TerminatedText(_) | Kind::DomainName) => {
            Size::Auto
        }
        _ => Size::Given(amount(scope, &written.size)?),
    };
    Ok(match (offset, size, written.condition.as_ref().map(|it| scope.lower(it)).transpose()?) {
        (Offset::Relative(Amount::Bits(start)), ..) if start as usize > 8 * MAX_SIZE => {
            return Err(CompileError::new(written.offset.at, "this is beyond any packet"));
        }
        (Offset::Relative(Amount::Bits(start)), Size::Given(Amount::Bits(bits)), None) => {
            Place::Fixed(Span { start, bits })
        }
        (offset, size, condition) => Place::Variable { slot, offset, size, condition },
    })
}

fn array(scope: &Scope<'_>, written: &syntax::Field) -> Result<Option<Array>, CompileError> {
    let Some(element) = &written.element else {
        let stray = written.count.as_ref().or(written.until.as_ref());
        return stray.map_or(Ok(None), |it| {
            Err(CompileError::new(it.at, "only an array has this; add array = SIZE"))
        });
    };
    let element_bits = match element.form {
        Measure::Auto => None,
        Measure::Bits(bits @ 1..) => Some(bits),
        _ => return Err(CompileError::new(element.at, "expected the size of an element, or auto")),
    };
    Ok(Some(Array {
        element_bits,
        count: written.count.as_ref().map(|it| scope.lower(it)).transpose()?,
        until: None,
    }))
}

/// Checks a field's size against its type. Returns the error message if they conflict.
fn size_error(kind: &Kind, bits: Option<u32>, is_auto: bool) -> Option<String> {
    let has_own_size = matches!(kind, Kind::TerminatedText(_) | Kind::DomainName | Kind::Mapper(_));
    let too_wide = |choices: &[Choice], bits| {
        choices.iter().find_map(|it| encode::fitted(it.value.into(), bits, false).err())
    };
    match (kind, bits, kind.address_bits()) {
        (Kind::TerminatedText(end), ..) if end.bytes().is_empty() => {
            Some("a string cannot be ended by nothing".into())
        }
        _ if is_auto && !has_own_size => {
            Some("only a mapper, a varint or a string that has an end finds its own size".into())
        }
        (Kind::Computed(_), bits, _) if bits != Some(0) => {
            Some("what is computed has a size of 0".into())
        }
        (Kind::Float, bits, _) if !matches!(bits, Some(32 | 64)) => {
            Some("a float has 4 or 8 bytes".into())
        }
        (Kind::Checksum(Coverage::Crc(crc)), bits, _) => {
            (bits != Some(crc.bits())).then(|| format!("this CRC has {} bytes", crc.bits() / 8))
        }
        (Kind::Checksum(_), bits, _) if bits != Some(16) => Some("a checksum has 2 bytes".into()),
        (_, bits, Some(own)) if bits != Some(own) => {
            Some(format!("this address has {} bytes", own / 8))
        }
        (_, Some(65..), _) if kind.is_number() => Some("a number has 8 bytes at most".into()),
        (Kind::List(choices) | Kind::Flags(choices), Some(bits), _) => too_wide(choices, bits),
        (Kind::None, ..) => None,
        (_, Some(bits), _) if !kind.is_number() && !bits.is_multiple_of(8) => {
            Some("expected whole bytes".into())
        }
        _ => None,
    }
}

fn kind(written: &Type, namespace: &Namespace<'_>) -> Result<Kind, CompileError> {
    let (kind, argument) = match written {
        Type::Simple(kind, argument) => (kind, argument.as_ref()),
        Type::Length(_) => return Ok(Kind::Length(Expr::Payload)),
        Type::Computed(_) => return Ok(Kind::Computed(Expr::Number(0))),
        Type::Pseudo(protocol) => return Ok(Kind::Checksum(Coverage::Pseudo(*protocol))),
        Type::TerminatedText(end) => {
            return Ok(Kind::TerminatedText(Terminator::Bytes(end.clone())));
        }
        Type::List(choices) => return Ok(Kind::List(choices[..].into())),
        Type::Flags(choices) => return Ok(Kind::Flags(choices[..].into())),
    };
    let wrong =
        |what: &str| CompileError::new(argument.unwrap_or(kind).at, format!("expected {what}"));
    Ok(match (kind.text.as_str(), argument.map(|it| it.text.as_str())) {
        ("none", None) => Kind::None,
        ("integer", None) => Kind::Integer,
        ("signed", None) => Kind::Signed,
        ("float", None) => Kind::Float,
        ("bytes", None) => Kind::Bytes,
        ("length", None) => Kind::Length(Expr::Payload),
        ("checksum", Some("ip")) => Kind::Checksum(Coverage::Header),
        ("checksum", Some("icmp")) => Kind::Checksum(Coverage::Whole),
        ("checksum", Some("tcp")) => Kind::Checksum(Coverage::Pseudo(6)),
        ("checksum", Some("udp")) => Kind::Checksum(Coverage::Pseudo(17)),
        ("checksum", Some("icmpv6")) => Kind::Checksum(Coverage::Pseudo(58)),
        ("checksum", Some("partial")) => Kind::Checksum(Coverage::Partial),
        ("checksum", name) => {
            Kind::Checksum(Coverage::Crc(name.and_then(Crc::named).ok_or_else(|| {
                let crcs = Crc::NAMED.map(|it| it.0).join("), (");
                wrong(&format!(
                    "checksum(ip), (icmp), (tcp), (udp), (icmpv6), (partial), ({crcs}) or (NUMBER)"
                ))
            })?))
        }
        ("string", Some("fixed")) => Kind::FixedText,
        ("string", Some("c")) => Kind::TerminatedText(Terminator::Bytes(vec![0])),
        ("string", Some("word")) => Kind::TerminatedText(Terminator::Word),
        ("string", Some("dns")) => Kind::DomainName,
        ("string", _) => return Err(wrong("string(fixed), (c), (word), (dns) or (\"END\")")),
        ("address", Some("ethernet")) => Kind::Mac,
        ("address", Some("ip")) => Kind::Ipv4,
        ("address", Some("ipv6")) => Kind::Ipv6,
        ("address", _) => return Err(wrong("address(ethernet), (ip) or (ipv6)")),
        ("list", Some(name)) => Kind::List(
            namespace.lists.get(name).ok_or_else(|| wrong("the name of a list"))?.clone(),
        ),
        ("mapper", Some(_)) => Kind::Mapper((namespace.mapper)(argument.unwrap_or(kind))?),
        _ => {
            return Err(wrong(
                "none, integer, signed, float, length, checksum, computed, list, flags, string, bytes, address or mapper",
            ));
        }
    })
}
