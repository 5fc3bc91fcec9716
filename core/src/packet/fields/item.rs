//! [`Item`]: a located field, array element or flag, and how its value is read.

use std::iter::successors;
use std::net::IpAddr;

use super::value::{Float, Named, Value};
use super::view::{RawFault, View};
use crate::packet::definition::{Expr, Field, FieldId, Kind, Step};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::domain_name;
use crate::packet::error::FaultKind;

pub(crate) type Visitor<'a> = dyn FnMut(&Item<'_>) -> Result<(), RawFault> + 'a;

#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) view: &'a View<'a>,
    pub(crate) id: FieldId,
    pub(crate) field: &'a Field,
    pub(crate) span: Span,
    /// The span of the whole field, which differs from `span` for an array element.
    pub(crate) whole: Span,
    pub(crate) is_array: bool,
    /// The mask, if this item is a single flag.
    pub(crate) flag: Option<u64>,
}

impl<'a> Item<'a> {
    pub(crate) fn new(view: &'a View<'a>, id: FieldId, span: Span) -> Self {
        let field = &view.mapper.fields[id];
        Self { view, id, field, span, whole: span, is_array: field.array.is_some(), flag: None }
    }

    /// Calls `visitor` with each item that `steps` select from this one.
    pub(crate) fn visit(&self, steps: &[Step], visitor: &mut Visitor<'_>) -> Result<(), RawFault> {
        match steps {
            [] => visitor(self),
            [Step::Elements(range), rest @ ..] => {
                let mut indices = 0..;
                self.each(&mut |element| match indices.next().is_some_and(|it| range.contains(&it))
                {
                    true => element.visit(rest, visitor),
                    false => Ok(()),
                })
            }
            [Step::Flag(mask), ..] => visitor(&Self { flag: Some(*mask), ..*self }),
            [Step::Field(_) | Step::When(_), ..] => {
                self.content()?.map_or(Ok(()), |view| view.visit(steps, visitor))
            }
        }
    }

    /// Calls `visitor` with each scalar in this item, descending into arrays and nested mappers.
    pub(crate) fn leaves(&self, visitor: &mut Visitor<'_>) -> Result<(), RawFault> {
        if self.is_array {
            return self.each(&mut |element| element.leaves(visitor));
        }
        match self.content()? {
            Some(view) => view.leaves(visitor),
            None => visitor(self),
        }
    }

    /// The item's value, if it is a number. This does not allocate.
    pub(crate) fn integer(&self) -> Result<Option<i128>, RawFault> {
        if self.is_array || !self.field.kind.is_integer() {
            return Ok(None);
        }
        if let Kind::Computed(expr) = &self.field.kind {
            // A computed field may refer to itself or to others, so it always counts against the
            // nesting and work limits.
            self.view.spend_fuel(16)?;
            return self.view.compound(expr).map(|number| Some(number.into()));
        }
        let number = self.stored()?;
        let spare = 128 - self.span.bits.max(1);
        Ok(Some(match (self.flag, &self.field.kind) {
            (Some(mask), _) => (number & mask == mask).into(),
            (None, Kind::Signed) => i128::from(number) << spare >> spare,
            (None, _) => number.into(),
        }))
    }

    /// The bits of a number, whatever their order or encoding.
    pub(crate) fn stored(&self) -> Result<u64, RawFault> {
        match self.field.varint {
            Some(varint) => {
                varint.read(self.bytes()).map(|it| it.0).ok_or_else(|| self.malformed())
            }
            None => Ok(self.span.read(self.view.context.bytes, self.is_little()?)),
        }
    }

    /// The width of the largest number that it can hold.
    pub(crate) fn capacity(&self) -> u32 {
        self.field.varint.map_or(self.span.bits.min(64), |varint| varint.bits())
    }

    /// Whether the number is little-endian. Fails if it is wider than 64 bits.
    pub(crate) fn is_little(&self) -> Result<bool, RawFault> {
        match &self.field.is_little {
            _ if self.field.varint.is_some() => Ok(false),
            _ if self.span.bits > 64 => Err(self.malformed()),
            _ if self.span.bits <= 8 => Ok(false),
            Expr::Number(is_little) => Ok(*is_little != 0),
            expr => Ok(self.view.evaluate(expr)? != 0),
        }
    }

    pub(crate) fn value(&self) -> Result<Value, RawFault> {
        if self.is_array {
            let mut values = Vec::new();
            self.each(&mut |element| element.value().map(|value| values.push(value)))?;
            return Ok(Value::Array(values));
        }
        if let Some(view) = self.content()? {
            return view.record();
        }
        if let Some(number) = self.integer()? {
            let named = |choices| Named { number: number as u64, choices: Clone::clone(choices) };
            return Ok(match &self.field.kind {
                Kind::List(choices) => Value::Keyword(named(choices)),
                Kind::Flags(choices) if self.flag.is_none() => Value::Flags(named(choices)),
                _ => Value::Integer(number),
            });
        }
        let bytes = self.bytes();
        self.view.spend_fuel(bytes.len())?;
        let value = match &self.field.kind {
            Kind::Float => {
                Some(Value::Float(Float { bits: self.stored()?, is_single: self.span.bits == 32 }))
            }
            Kind::FixedText | Kind::TerminatedText(_) => Some(Value::Text(self.text().into())),
            Kind::DomainName => self.labels().map(|labels| Value::Text(labels.join(&b'.'))),
            Kind::Bytes => Some(Value::Bytes(bytes.into())),
            Kind::Mac => bytes.try_into().ok().map(Value::Mac),
            Kind::Ipv4 => <[u8; 4]>::try_from(bytes).ok().map(IpAddr::from).map(Value::Ip),
            Kind::Ipv6 => <[u8; 16]>::try_from(bytes).ok().map(IpAddr::from).map(Value::Ip),
            _ => Some(Value::None),
        };
        value.ok_or_else(|| self.malformed())
    }

    pub(crate) fn bytes(&self) -> &'a [u8] {
        &self.view.context.bytes[self.span.bytes()]
    }

    /// Its bytes, up to the terminator or else the first zero.
    pub(crate) fn text(&self) -> &'a [u8] {
        let bytes = self.bytes();
        let end = match &self.field.kind {
            Kind::TerminatedText(end) => end.find(bytes).map(|found| found.start),
            _ => memchr::memchr(0, bytes),
        };
        &bytes[..end.unwrap_or(bytes.len())]
    }

    pub(crate) fn malformed(&self) -> RawFault {
        self.view.fault(FaultKind::Malformed, Some(self.id), self.span.start / 8)
    }

    pub(crate) fn each(&self, visitor: &mut Visitor<'_>) -> Result<(), RawFault> {
        let mut each = |span| visitor(&Self { span, is_array: false, ..*self });
        self.view.elements(self.id, self.span, self.view.count(self.id)?, &mut each).map(drop)
    }

    pub(crate) fn content(&self) -> Result<Option<View<'a>>, RawFault> {
        let Kind::Mapper(mapper) = self.field.kind else { return Ok(None) };
        self.view.nest(mapper, self.id, self.span, self.whole).map(Some)
    }

    /// The labels of a DNS name. Its pointers count from the start of the layer.
    pub(crate) fn labels(&self) -> Option<Vec<&'a [u8]>> {
        domain_name::expand(self.view.context.bytes, self.view.base(), self.span.bytes().start)
    }
}

impl<'a> View<'a> {
    /// The source (0) or destination (1) address of a pseudo-header, from the nearest lower layer that
    /// has one.
    pub(crate) fn pseudo_address(&self, which: usize) -> Option<&'a [u8]> {
        let layer = |index: u16| self.context.layers[usize::from(index)];
        successors(self.place.parent.map(layer), |below| below.parent.map(layer)).find_map(
            |place| {
                let (below, mut found) = (self.context.view(place), None);
                for steps in &below.mapper.pseudo[which] {
                    below
                        .visit(steps, &mut |item| {
                            Ok(()).map(|()| found = found.or(Some(item.span)))
                        })
                        .ok();
                }
                found.map(|span| &self.context.bytes[span.bytes()])
            },
        )
    }

    pub(crate) fn item(&self, id: FieldId) -> Result<Option<Item<'_>>, RawFault> {
        Ok(self.locate(id)?.map(|span| Item::new(self, id, span)))
    }

    pub(crate) fn visit(&self, steps: &[Step], visitor: &mut Visitor<'_>) -> Result<(), RawFault> {
        let (id, rest) = match steps {
            [Step::Field(id), rest @ ..] => (id, rest),
            [Step::When(expr), rest @ ..] if self.evaluate(expr)? != 0 => {
                return self.visit(rest, visitor);
            }
            _ => return Ok(()),
        };
        match (self.item(*id), rest) {
            (Ok(item), _) => item.map_or(Ok(()), |item| item.visit(rest, visitor)),
            (Err(fault), [_, ..]) => {
                self.damaged(*id).map(|span| Item::new(self, *id, span).visit(rest, visitor));
                Err(fault)
            }
            (Err(fault), _) => Err(fault),
        }
    }

    /// As [`item`](Self::item), but a damaged array or nested mapper is given too.
    pub(crate) fn readable_part(&self, id: FieldId) -> Option<Item<'_>> {
        self.locate(id).unwrap_or_else(|_| self.damaged(id)).map(|span| Item::new(self, id, span))
    }

    pub(crate) fn leaves(&self, visitor: &mut Visitor<'_>) -> Result<(), RawFault> {
        (0..self.mapper.fields.len())
            .try_for_each(|id| self.item(id)?.map_or(Ok(()), |it| it.leaves(visitor)))
    }

    fn record(&self) -> Result<Value, RawFault> {
        let mut fields = Vec::new();
        for (id, field) in self.mapper.fields.iter().enumerate() {
            if let Some(item) = self.item(id)? {
                fields.push((field.name.clone(), item.value()?));
            }
        }
        Ok(Value::Record(fields))
    }
}
