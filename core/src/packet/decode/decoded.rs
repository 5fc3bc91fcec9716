//! The result of decoding, and the loop that finds one layer after another.

use std::fmt;
use std::sync::Arc;

use arrayvec::ArrayVec;

use super::depth::DecodeDepth;
use crate::packet::definition::{Field, MapperId, Selector, Step};
use crate::packet::error::{Fault, FaultKind};
use crate::packet::fields::{Context, Layer, Placement, RawFault, Value, Visitor};
use crate::packet::limits::{MAX_LAYERS, MAX_SIZE};
use crate::packet::mappers::{Mapper, Mappers};

/// The layers of a borrowed packet. Fields are read lazily.
#[derive(Clone)]
pub struct Decoded<'a> {
    pub(crate) mappers: &'a Mappers,
    pub(crate) bytes: &'a [u8],
    pub(super) places: ArrayVec<Placement, MAX_LAYERS>,
    /// The layers of a reassembled packet, which may be too many for `places`. That is then empty.
    reassembled: &'a [Placement],
    end: usize,
    pub(crate) fault: Option<RawFault>,
}

/// The result of decoding one layer.
#[derive(PartialEq, Eq)]
pub(super) struct LayerResult {
    pub(super) place: Placement,
    pub(super) next: Option<Placement>,
    pub(super) end: usize,
    pub(super) fault: Option<RawFault>,
}

impl<'a> Mapper<'a> {
    /// Decodes `bytes`, with this mapper as the first layer. It does not allocate, and reads at
    /// most [`MAX_SIZE`] bytes.
    #[inline]
    #[doc(alias("dissect", "parse"))]
    pub fn decode(&self, bytes: &'a [u8]) -> Decoded<'a> {
        Decoded::new(self.mappers, self.id, bytes, &[])
    }
}

impl<'a> Decoded<'a> {
    /// The layers, outermost first. Decoding stops at a damaged layer, which is included.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = Layer<'_>> + ExactSizeIterator {
        self.places().iter().map(|&place| self.layer(place))
    }

    /// The offset of the first byte after the decoded layers.
    pub fn end(&self) -> usize {
        self.end
    }

    /// The error found in the layers' sizes, lengths or requirements, if any. Truncation is not a
    /// fault in a fragment, or in a packet quoted by another.
    pub fn fault(&self) -> Option<Fault> {
        self.fault.map(|fault| fault.to_fault(&self.mappers.definitions))
    }

    /// Every value that the selector matches, in order. Unreadable values are skipped.
    pub fn values(&self, selector: &Selector) -> Vec<Value> {
        let mut values = Vec::new();
        self.visit(selector, &mut |item| item.value().map(|value| values.push(value)));
        values
    }

    /// The first integer that the selector matches. This does not allocate.
    #[inline]
    pub fn integer(&self, selector: &Selector) -> Option<i128> {
        if let Some((Field { plain: Some(span), .. }, mut places)) = self.direct(selector) {
            return places.find_map(|bytes| span.read_plain(bytes)).map(i128::from);
        }
        let mut first = None;
        self.visit(selector, &mut |item| item.integer().map(|number| first = first.or(number)));
        first
    }

    /// Decodes `bytes`. `depths` is indexed by mapper; if it is empty, every layer is decoded.
    #[inline(always)]
    pub(crate) fn new(
        mappers: &'a Mappers,
        first: MapperId,
        bytes: &'a [u8],
        depths: &[DecodeDepth],
    ) -> Self {
        let bytes = &bytes[..bytes.len().min(MAX_SIZE)];
        let mut decoded = Self::of_layers(mappers, bytes, &[]);
        decoded.extend(
            Placement { mapper: first as u32, end: bytes.len() as u32, ..Placement::default() },
            depths,
        );
        decoded
    }

    /// Starts from layers that are already placed.
    pub(crate) fn with_layers(mappers: &'a Mappers, bytes: &'a [u8], placed: &[Placement]) -> Self {
        Self { places: placed.iter().copied().collect(), ..Self::of_layers(mappers, bytes, &[]) }
    }

    /// Borrows any number of layers, for reading only.
    #[inline(always)]
    pub(crate) fn of_layers(mappers: &'a Mappers, bytes: &'a [u8], all: &'a [Placement]) -> Self {
        Self { mappers, bytes, places: ArrayVec::new(), reassembled: all, end: 0, fault: None }
    }

    /// Decodes `first` and the layers after it. Adds nothing if its `predecode` declines.
    pub(crate) fn extend(&mut self, first: Placement, depths: &[DecodeDepth]) {
        self.end = first.start as usize;
        let accepted = self.predecode_fast(first).map_or_else(|| self.predecode(first), Ok);
        let mut next = accepted.inspect_err(|fault| self.fault = Some(*fault)).unwrap_or_default();
        let mut messages = ArrayVec::new();
        while let Some(first) = next {
            self.add_layers(first, depths, &mut messages);
            next = if messages.is_empty() { None } else { self.next_message(&mut messages) };
        }
    }

    /// Adds `place` and the layers within it, and notes those that are `messages`.
    #[inline(always)]
    fn add_layers(
        &mut self,
        mut place: Placement,
        depths: &[DecodeDepth],
        messages: &mut ArrayVec<Placement, MAX_LAYERS>,
    ) {
        loop {
            let depth =
                depths.get(place.mapper as usize).copied().unwrap_or(DecodeDepth::NextLayers);
            if depth == DecodeDepth::Skip {
                return;
            } else if self.places.is_full() {
                return self.fault =
                    Some(RawFault::at(FaultKind::Limit, &place, None, place.start));
            } else if self.mappers.definitions.mappers[place.mapper as usize].message.is_some() {
                messages.push(place);
            }
            let wants_next = depth == DecodeDepth::NextLayers;
            // Each branch adds its own result, so that the fast one's stays in registers.
            if let Some(result) = self.decode_fast(place, wants_next) {
                debug_assert!(
                    !wants_next || result == self.decode_general(place),
                    "the fast path differs"
                );
                self.add_layer(&result);
                let Some(next) = result.next else { return };
                place = next;
            } else {
                let result = self.decode_general(place);
                self.add_layer(&result);
                let Some(next) = result.next else { return };
                place = next;
            }
        }
    }

    #[inline(always)]
    fn add_layer(&mut self, LayerResult { place, end, fault, .. }: &LayerResult) {
        let is_expected = |fault: &RawFault| place.is_partial && fault.kind == FaultKind::Truncated;
        if let Some(fault) = fault.filter(|fault| !is_expected(fault)) {
            self.fault = Some(fault);
        }
        self.places.push(*place);
        self.end = *end;
    }

    /// Places the message that follows the innermost of `open`, the messages that were entered.
    #[inline(never)]
    fn next_message(&self, open: &mut ArrayVec<Placement, MAX_LAYERS>) -> Option<Placement> {
        while let Some(place) = open.pop().filter(|_| self.fault.is_none()) {
            let context = self.context();
            let view = context.view(place);
            let start = place.start + view.byte_count(view.mapper.message.as_ref()?).ok()?;
            if start > self.places.last()?.start && start < place.end {
                return self.predecode(Placement { start, ..place }).ok()?;
            }
        }
        None
    }

    /// If the selector names a single [direct](Field::is_direct) field, returns that field and the
    /// bytes of each layer that has it.
    #[inline(always)]
    pub(crate) fn direct(
        &self,
        selector: &Selector,
    ) -> Option<(&Field, impl Iterator<Item = &[u8]>)> {
        let ([(mapper, steps)], None) = (&selector.targets[..], selector.occurrence) else {
            return None;
        };
        let (mapper, &[Step::Field(id)]) = (*mapper, &steps[..]) else { return None };
        Arc::ptr_eq(&selector.definitions, &self.mappers.definitions).then_some(())?;
        let field = Some(&self.mappers.definitions.mappers[mapper].fields[id])
            .filter(|it| it.is_direct())?;
        let places = self.places().iter().filter(move |place| place.mapper as usize == mapper);
        Some((field, places.map(|place| &self.bytes[place.start as usize..place.end as usize])))
    }

    #[inline(always)]
    pub(crate) fn places(&self) -> &[Placement] {
        if self.reassembled.is_empty() { &self.places } else { self.reassembled }
    }

    pub(crate) fn visit(&self, selector: &Selector, visitor: &mut Visitor<'_>) {
        if !Arc::ptr_eq(&selector.definitions, &self.mappers.definitions) {
            return;
        }
        let (context, mut seen) = (self.context(), 0);
        for &place in self.places() {
            let mut targets =
                selector.targets.iter().filter(|it| it.0 == place.mapper as usize).peekable();
            seen += usize::from(targets.peek().is_some());
            for (_, steps) in targets.filter(|_| selector.occurrence.is_none_or(|it| it == seen)) {
                context.view(place).visit(steps, visitor).ok();
            }
        }
    }

    pub(super) fn layer(&self, place: Placement) -> Layer<'_> {
        Layer {
            definitions: &self.mappers.definitions,
            bytes: self.bytes,
            layers: self.places(),
            place,
        }
    }

    pub(crate) fn context(&self) -> Context<'_> {
        Context::new(&self.mappers.definitions, self.bytes, self.places())
    }
}

impl fmt::Debug for Decoded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.layers()).entries(self.fault()).finish()
    }
}
