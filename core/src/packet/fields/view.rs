//! [`View`]: a mapper applied to bytes. It locates fields, caches their positions and limits the
//! work.

use std::cell::Cell;
use std::iter::successors;

use crate::packet::definition::{
    Amount, Array, Definition, Definitions, Expr, FieldId, Kind, MapperId, Offset, Place, Size,
};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::domain_name::domain_name;
use crate::packet::encoding::varint::Varint;
use crate::packet::error::{Fault, FaultKind};
use crate::packet::limits::{MAX_DEPTH, MAX_SIZE, MAX_VARIABLE_FIELDS};

/// Cached as the length of a field whose condition is false.
const ABSENT: u32 = u32::MAX;

/// A layer's position in its packet. Offsets are in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Placement {
    pub(crate) mapper: u32,
    pub(crate) start: u32,
    /// The end of its payload: the bound that no field may cross.
    pub(crate) end: u32,
    /// The payload bytes that a length field declares but the packet lacks.
    pub(crate) missing: u32,
    pub(crate) parent: Option<u16>,
    /// Whether a length field set `end`. Running past it is then malformed, not truncated.
    pub(crate) is_bounded: bool,
    /// Whether the payload continues beyond `end`.
    pub(crate) is_truncated: bool,
    /// Whether that truncation is expected, as in a fragment.
    pub(crate) is_partial: bool,
}

/// A [`Fault`] with indices in place of names, so that making one does not allocate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RawFault {
    pub(crate) kind: FaultKind,
    mapper: u32,
    field: Option<u16>,
    offset: u32,
}

/// The packet and the work limits that all views in one operation share.
pub(crate) struct Context<'a> {
    pub(crate) definitions: &'a Definitions,
    pub(crate) bytes: &'a [u8],
    pub(crate) layers: &'a [Placement],
    /// The remaining work budget. Fields may overlap, so the packet's size alone does not bound the
    /// work.
    fuel: Cell<usize>,
    /// The current depth of expression evaluation, across all mappers.
    pub(super) nesting: Cell<usize>,
}

/// One mapper applied to part of a packet: a layer, or a mapper nested in a field.
pub(crate) struct View<'a> {
    pub(crate) context: &'a Context<'a>,
    pub(crate) mapper: &'a Definition,
    pub(crate) place: Placement,
    /// For a nested mapper: the outer view, the field that contains it, and that field's whole
    /// span.
    pub(crate) enclosing: Option<(&'a View<'a>, FieldId, Span)>,
    depth: usize,
    /// How many of `spans` are filled in. Variable fields are located in order, once each.
    found: Cell<usize>,
    spans: [Cell<Span>; MAX_VARIABLE_FIELDS],
}

impl RawFault {
    pub(crate) fn at(
        kind: FaultKind,
        place: &Placement,
        field: Option<FieldId>,
        offset: u32,
    ) -> Self {
        Self { kind, mapper: place.mapper, field: field.map(|id| id as u16), offset }
    }

    pub(crate) fn to_fault(self, definitions: &Definitions) -> Fault {
        let mapper = &definitions.mappers[self.mapper as usize];
        let field = self.field.map(|id| format!(".{}", mapper.fields[usize::from(id)].name));
        let place = mapper.name.clone() + &field.unwrap_or_default();
        Fault { kind: self.kind, place, offset: self.offset as usize }
    }
}

impl Placement {
    pub(crate) fn overrun_kind(&self) -> FaultKind {
        if self.is_bounded { FaultKind::Malformed } else { FaultKind::Truncated }
    }

    /// Applies the end given by a length field. Returns whether it lies beyond the previous bound.
    #[inline(always)]
    pub(crate) fn bound(&mut self, end: u32) -> bool {
        let is_beyond = end > self.end;
        (self.missing, self.is_truncated) = (end.saturating_sub(self.end), is_beyond);
        (self.end, self.is_bounded) = (end.min(self.end), self.is_bounded || !is_beyond);
        is_beyond
    }

    /// The placement for the next layer, or `None` if no payload is expected.
    #[inline(always)]
    pub(crate) fn payload(&self, own_index: usize, start: u32, is_partial: bool) -> Option<Self> {
        let mut payload = Self { start, parent: Some(own_index as u16), ..*self };
        if is_partial {
            (payload.is_bounded, payload.is_truncated, payload.is_partial) = (false, true, true);
        }
        (start < self.end || !self.is_bounded && !payload.is_partial).then_some(payload)
    }
}

impl<'a> Context<'a> {
    pub(crate) fn new(
        definitions: &'a Definitions,
        bytes: &'a [u8],
        layers: &'a [Placement],
    ) -> Self {
        Self {
            definitions,
            bytes,
            layers,
            fuel: Cell::new(100_000 + 256 * bytes.len()),
            nesting: Cell::new(0),
        }
    }

    pub(crate) fn view(&self, place: Placement) -> View<'_> {
        View {
            context: self,
            mapper: &self.definitions.mappers[place.mapper as usize],
            place,
            enclosing: None,
            depth: 0,
            found: Cell::new(0),
            spans: [const { Cell::new(Span { start: 0, bits: 0 }) }; MAX_VARIABLE_FIELDS],
        }
    }
}

impl<'a> View<'a> {
    /// The bytes from its start to its bound.
    pub(crate) fn available(&self) -> &'a [u8] {
        &self.context.bytes[self.place.start as usize..self.place.end as usize]
    }

    /// The bytes that follow the bound in the whole packet, if the capture cut it short. Bytes
    /// that the length of a lower layer leaves no room for do not count.
    pub(crate) fn uncaptured(&self) -> u32 {
        if self.place.missing == 0 {
            return 0;
        }
        let below = |place: &Placement| place.parent.map(|at| self.context.layers[usize::from(at)]);
        let stated =
            successors(Some(self.place), below).filter(|it| it.is_bounded || it.missing > 0);
        stated.map(|it| it.end + it.missing).min().unwrap_or(0).saturating_sub(self.place.end)
    }

    /// The header size in bytes, which may exceed the bytes available.
    pub(crate) fn size(&self) -> Result<u32, RawFault> {
        let Some(expr) = &self.mapper.size else {
            let mut end = self.place.start * 8;
            for id in 0..self.mapper.fields.len() {
                end = self.locate(id)?.map_or(end, |span| end.max(span.end()));
            }
            return Ok(end.div_ceil(8) - self.place.start);
        };
        self.byte_count(expr)
    }

    /// As [`size`](Self::size), but fails if the header is incomplete.
    pub(crate) fn whole_size(&self) -> Result<u32, RawFault> {
        let size = self.size()?;
        if size <= self.place.end - self.place.start {
            return Ok(size);
        }
        (0..self.mapper.fields.len()).try_for_each(|id| self.locate(id).map(drop))?;
        Err(self.fault(self.overrun_kind(), None, self.place.start))
    }

    /// Locates a field. Returns `None` if its condition is false.
    #[inline]
    pub(crate) fn locate(&self, id: FieldId) -> Result<Option<Span>, RawFault> {
        let slot = match self.mapper.fields[id].place {
            Place::Fixed(Span { start, bits }) => {
                return self.fit(id, self.place.start * 8 + start, bits).map(Some);
            }
            Place::Variable { slot, .. } => slot,
        };
        while self.found.get() <= slot {
            let next = self.found.get();
            self.spans[next].set(self.find(self.mapper.variable[next])?);
            self.found.set(next + 1);
        }
        Ok(Some(self.spans[slot].get()).filter(|span| span.bits != ABSENT))
    }

    /// The bytes available to an array or nested mapper that `locate` has just failed on. Its first
    /// members may still be readable.
    pub(super) fn damaged(&self, id: FieldId) -> Option<Span> {
        let field = &self.mapper.fields[id];
        match &field.place {
            Place::Variable { slot, offset, .. }
                if *slot == self.found.get()
                    && (field.array.is_some() || matches!(field.kind, Kind::Mapper(_))) =>
            {
                self.room(id, offset).ok()
            }
            _ => None,
        }
    }

    /// Calls `each` with the span of each array element in `room`. Returns their total size in
    /// bits.
    pub(crate) fn elements(
        &self,
        id: FieldId,
        room: Span,
        count: Option<i64>,
        each: &mut dyn FnMut(Span) -> Result<(), RawFault>,
    ) -> Result<u32, RawFault> {
        let field = &self.mapper.fields[id];
        let Some(Array { element_bits, until, .. }) = &field.array else { return Ok(0) };
        let (mut start, mut taken) = (room.start, 0);
        while count.map_or(start < room.end(), |count| taken < count) {
            let left = Span { start, bits: room.end() - start };
            let bits = element_bits.map_or_else(|| self.measure(id, left, room), Ok)?;
            if bits == 0 || bits > left.bits {
                let kind = if bits > 0 && room.end() == self.place.end * 8 {
                    self.overrun_kind()
                } else {
                    FaultKind::Malformed
                };
                return Err(self.fault(kind, Some(id), start / 8));
            }
            self.spend_fuel(1)?;
            each(Span { start, bits })?;
            if let (Some(until), Kind::Mapper(mapper)) = (until, &field.kind)
                && self.nest(*mapper, id, Span { start, bits }, room)?.evaluate(until)? != 0
            {
                return Ok(start + bits - room.start);
            }
            (start, taken) = (start + bits, taken + 1);
        }
        if until.is_some()
            && count.is_none()
            && matches!(field.place, Place::Variable { size: Size::Auto, .. })
        {
            return Err(self.fault(self.overrun_kind(), Some(id), start / 8));
        }
        Ok(start - room.start)
    }

    /// Evaluates an array's `count`, if it has one.
    pub(crate) fn count(&self, id: FieldId) -> Result<Option<i64>, RawFault> {
        let count = self.mapper.fields[id].array.as_ref().and_then(|array| array.count.as_ref());
        count.map(|count| self.evaluate(count)).transpose()
    }

    /// Makes a view of a nested mapper in `room`, which is all or part of field `id`. `whole` is
    /// that field's span.
    pub(super) fn nest(
        &self,
        mapper: MapperId,
        id: FieldId,
        room: Span,
        whole: Span,
    ) -> Result<View<'_>, RawFault> {
        if !room.is_whole_bytes() {
            return Err(self.fault(FaultKind::Malformed, Some(id), room.start / 8));
        }
        let (start, end) = (room.start / 8, room.end() / 8);
        let is_bounded = self.place.is_bounded || end < self.place.end;
        let place = Placement { mapper: mapper as u32, start, end, is_bounded, ..self.place };
        Ok(View { enclosing: Some((self, id, whole)), ..self.descend(place)? })
    }

    /// Makes a view of another mapper on some of this one's bytes, for reading only.
    pub(crate) fn overlay(&self, mapper: MapperId, span: Span) -> Result<View<'_>, RawFault> {
        let bytes = span.bytes();
        self.nest(
            mapper,
            0,
            Span { start: bytes.start as u32 * 8, bits: bytes.len() as u32 * 8 },
            span,
        )
    }

    /// Makes a view of another mapper one level deeper, within the depth and work limits.
    pub(super) fn descend(&self, place: Placement) -> Result<View<'_>, RawFault> {
        if self.depth > MAX_DEPTH {
            return Err(self.fault(FaultKind::Limit, None, self.place.start));
        }
        let view = View { depth: self.depth + 1, ..self.context.view(place) };
        self.spend_fuel(1 + view.mapper.fields.len()).map(|()| view)
    }

    /// The offset of the layer that contains this view.
    pub(crate) fn base(&self) -> usize {
        self.enclosing.map_or(self.place.start as usize, |(outer, ..)| outer.base())
    }

    pub(crate) fn spend_fuel(&self, work: usize) -> Result<(), RawFault> {
        let left = self.context.fuel.get().checked_sub(work);
        self.context.fuel.set(left.unwrap_or(0));
        left.map(drop).ok_or_else(|| self.fault(FaultKind::Limit, None, self.place.start))
    }

    pub(crate) fn fault(&self, kind: FaultKind, field: Option<FieldId>, offset: u32) -> RawFault {
        RawFault::at(kind, &self.place, field, offset)
    }

    /// Makes a fault located at the first field that `expr` reads.
    pub(crate) fn blame(&self, kind: FaultKind, expr: &Expr) -> RawFault {
        let field = expr.find(&Expr::field);
        let span = field.and_then(|id| self.locate(id).ok().flatten());
        self.fault(kind, field, span.map_or(self.place.start, |span| span.start / 8))
    }

    /// The kind of fault for reading past the bound.
    pub(crate) fn overrun_kind(&self) -> FaultKind {
        self.place.overrun_kind()
    }

    /// Evaluates a size or an offset. A huge value is clamped to just over `MAX_SIZE`, so it fails
    /// as an ordinary overrun.
    pub(crate) fn byte_count(&self, expr: &Expr) -> Result<u32, RawFault> {
        match self.evaluate(expr)? {
            ..0 => Err(self.blame(FaultKind::Malformed, expr)),
            count => Ok(count.min(MAX_SIZE as i64 + 1) as u32),
        }
    }

    #[inline(never)]
    fn find(&self, id: FieldId) -> Result<Span, RawFault> {
        let field = &self.mapper.fields[id];
        let Place::Variable { offset, size, condition, .. } = &field.place else {
            return Ok(Span::default());
        };
        if let Some(condition) = condition
            && self.evaluate(condition)? == 0
        {
            return Ok(Span { start: self.end_before(id), bits: ABSENT });
        }
        let room = self.room(id, offset)?;
        let start = room.start;
        let bits = match (size, &self.mapper.size) {
            (Size::Given(amount), _) => self.bits_of(amount)?,
            (Size::Rest, None) => room.bits,
            (Size::Rest, Some(size)) => ((self.place.start + self.byte_count(size)?) * 8)
                .checked_sub(start)
                .ok_or_else(|| self.blame(FaultKind::Malformed, size))?,
            (Size::Auto, _) if field.array.is_some() => {
                self.elements(id, room, self.count(id)?, &mut |_| Ok(()))?
            }
            (Size::Auto, _) => self.measure(id, room, room)?,
        };
        self.fit(id, start, bits)
    }

    /// The span from a field's start to the bound.
    fn room(&self, id: FieldId, offset: &Offset) -> Result<Span, RawFault> {
        let start = match offset {
            Offset::Relative(amount) => self.place.start * 8 + self.bits_of(amount)?,
            Offset::Absolute(amount) => self.bits_of(amount)?,
            Offset::AfterPrevious => self.end_before(id),
        };
        self.fit(id, start, (self.place.end * 8).saturating_sub(start))
    }

    fn bits_of(&self, amount: &Amount) -> Result<u32, RawFault> {
        match amount {
            Amount::Bits(bits) => Ok(*bits),
            Amount::Bytes(expr) => self.byte_count(expr).map(|bytes| bytes * 8),
        }
    }

    /// Measures, in bits, a string, a varint or a nested mapper at the start of `room`.
    fn measure(&self, id: FieldId, room: Span, whole: Span) -> Result<u32, RawFault> {
        let bytes = &self.context.bytes[room.bytes()];
        let field = &self.mapper.fields[id];
        let length = match (&field.kind, field.varint) {
            (_, Some(varint)) => match varint.read(bytes) {
                None if bytes.len() >= Varint::LONGEST => {
                    return Err(self.fault(FaultKind::Malformed, Some(id), room.start / 8));
                }
                read => read.map(|(_, size)| size),
            },
            (Kind::Mapper(mapper), _) => {
                return Ok(self.nest(*mapper, id, room, whole)?.whole_size()? * 8);
            }
            (Kind::TerminatedText(end), _) => end.find(bytes).map(|found| found.end),
            _ => domain_name(bytes)
                .map(|(labels, pointer)| labels.len() + 1 + usize::from(pointer.is_some())),
        };
        self.spend_fuel(length.unwrap_or(bytes.len()) / 16)?;
        Ok(length.ok_or_else(|| self.fault(self.overrun_kind(), Some(id), room.start / 8))? as u32
            * 8)
    }

    /// The end of the field before `id`, or its start if it is absent. That field must already be
    /// located.
    fn end_before(&self, id: FieldId) -> u32 {
        match id.checked_sub(1).map(|previous| &self.mapper.fields[previous].place) {
            None => self.place.start * 8,
            Some(Place::Fixed(span)) => self.place.start * 8 + span.end(),
            Some(Place::Variable { slot, .. }) => match self.spans[*slot].get() {
                Span { start, bits: ABSENT } => start,
                span => span.end(),
            },
        }
    }

    fn fit(&self, id: FieldId, start: u32, bits: u32) -> Result<Span, RawFault> {
        match start + bits <= self.place.end * 8 {
            true => Ok(Span { start, bits }),
            false => Err(self.fault(self.overrun_kind(), Some(id), start / 8)),
        }
    }
}
