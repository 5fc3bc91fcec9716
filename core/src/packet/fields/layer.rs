//! [`Layer`]: the public interface for reading one layer of a packet.

use std::fmt;
use std::ops::Range;

use super::value::{Form, Value};
use super::view::{Context, Placement, RawFault, View};
use crate::packet::definition::path::{bad_path, resolve, selects_many};
use crate::packet::definition::{Definitions, Step};
use crate::packet::encoding::text::join;
use crate::packet::error::{Error, Fault};
use crate::packet::suggestions::did_you_mean;

/// One layer of a packet: a mapper applied at an offset.
#[derive(Clone, Copy)]
pub struct Layer<'a> {
    pub(crate) definitions: &'a Definitions,
    pub(crate) bytes: &'a [u8],
    pub(crate) layers: &'a [Placement],
    pub(crate) place: Placement,
}

impl<'a> Layer<'a> {
    /// Its mapper's name.
    pub fn name(&self) -> &'a str {
        &self.definitions.mappers[self.place.mapper as usize].name
    }

    /// The layer's byte range in the packet, without its payload. A damaged layer takes all the
    /// bytes available to it.
    pub fn range(&self) -> Range<usize> {
        let size = self.read(|view| view.whole_size());
        self.place.start as usize
            ..size.map_or(self.place.end, |size| self.place.start + size) as usize
    }

    /// The bytes in [`range`](Self::range).
    pub fn bytes(&self) -> &'a [u8] {
        &self.bytes[self.range()]
    }

    /// The bytes after the layer, limited by its length field and those of the layers below.
    pub fn payload(&self) -> &'a [u8] {
        &self.bytes[self.range().end..self.place.end as usize]
    }

    /// The layer below.
    pub fn parent(&self) -> Option<Self> {
        self.place.parent.map(|index| Self { place: self.layers[usize::from(index)], ..*self })
    }

    /// Reads a field by its path. A slice, or a member of every element, gives an array.
    pub fn get(&self, path: &str) -> Result<Value, Error> {
        let steps = resolve(self.definitions, self.place.mapper as usize, path);
        let names = self.definitions.mappers[self.place.mapper as usize].field_names();
        let hinted = |reason| reason + &*did_you_mean(path, names);
        self.follow(&steps.map_err(hinted).map_err(bad_path(path))?)?
            .ok_or_else(|| Error::Absent(path.into()))
    }

    /// The fields that are present, in order. The list ends with the first unreadable field, if
    /// any.
    pub fn fields(&self) -> Vec<(&'a str, Result<Value, Fault>)> {
        let (context, mut fields) = (self.context(), Vec::new());
        let view = context.view(self.place);
        for (id, field) in
            self.definitions.mappers[self.place.mapper as usize].fields.iter().enumerate()
        {
            let value = view.item(id).transpose().map(|item| item?.value());
            fields.extend(value.map(|value| {
                (&*field.name, value.map_err(|fault| fault.to_fault(self.definitions)))
            }));
            if fields.last().is_some_and(|(_, value)| value.is_err()) {
                break;
            }
        }
        fields
    }

    /// All of its fields, as `-name value` pairs.
    pub fn format(&self, form: Form) -> Result<String, Fault> {
        let pair = |(name, value): (&str, Result<Value, Fault>)| {
            Ok([format!("-{name}"), value?.format(form)])
        };
        let pairs: Result<Vec<_>, Fault> = self.fields().into_iter().map(pair).collect();
        Ok(join(pairs?.into_iter().flatten()))
    }

    pub(crate) fn follow(&self, steps: &[Step]) -> Result<Option<Value>, Fault> {
        let mut values = Vec::new();
        let visited = self.read(|view| {
            view.visit(steps, &mut |item| item.value().map(|value| values.push(value)))
        });
        match visited {
            visited if selects_many(steps) => visited.map(|()| Some(Value::Array(values))),
            // Damage later in an array does not affect an element that was already read.
            Err(fault) if values.is_empty() => Err(fault),
            _ => Ok(values.pop()),
        }
    }

    pub(crate) fn read<T>(
        &self,
        read: impl FnOnce(&View<'_>) -> Result<T, RawFault>,
    ) -> Result<T, Fault> {
        read(&self.context().view(self.place)).map_err(|fault| fault.to_fault(self.definitions))
    }

    pub(crate) fn context(&self) -> Context<'a> {
        Context::new(self.definitions, self.bytes, self.layers)
    }
}

impl fmt::Debug for Layer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {:?}", self.name(), self.range())
    }
}
