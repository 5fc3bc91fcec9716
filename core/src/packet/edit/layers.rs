//! Adds, moves, removes and decodes the layers of a [`Packet`].

use super::packet::Packet;
use crate::packet::decode::Decoded;
use crate::packet::definition::Step;
use crate::packet::definition::path::layer_name;
use crate::packet::error::{Error, Fault};
use crate::packet::fields::{Layer, Placement};
use crate::packet::limits::MAX_LAYERS;

/// Options for adding a layer. By default it follows the last layer, which becomes its parent.
#[derive(Clone, Debug, Default)]
#[must_use]
#[doc(alias("LayerOptions", "placement"))]
pub struct Placing {
    offset: Option<usize>,
    parent: Option<String>,
    defaults: bool,
}

impl Placing {
    /// After the last layer.
    pub fn new() -> Self {
        Self::default()
    }

    /// At this offset in the packet.
    pub fn at(self, offset: usize) -> Self {
        Self { offset: Some(offset), ..self }
    }

    /// With this layer as its parent.
    pub fn parent(self, layer: impl Into<String>) -> Self {
        Self { parent: Some(layer.into()), ..self }
    }

    /// Makes [`Packet::add_layer`] write the mapper's default values.
    pub fn with_defaults(self) -> Self {
        Self { defaults: true, ..self }
    }
}

impl Packet {
    /// The layers, in the order in which they were added.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = Layer<'_>> + ExactSizeIterator {
        (0..self.places.len()).map(|index| self.layer_at(index))
    }

    /// The layers' names. The second layer of a mapper is named like `ip#2`.
    pub fn layer_names(&self) -> Vec<String> {
        let name = |(index, layer): (usize, Layer<'_>)| match self.places[..index]
            .iter()
            .filter(|it| it.mapper == layer.place.mapper)
            .count()
        {
            0 => layer.name().into(),
            before => format!("{}#{}", layer.name(), before + 1),
        };
        self.layers().enumerate().map(name).collect()
    }

    /// Looks up a layer by one of the [`layer_names`](Self::layer_names).
    pub fn layer(&self, name: &str) -> Result<Layer<'_>, Error> {
        self.index_of(name).map(|index| self.layer_at(index))
    }

    /// Adds a layer of this mapper, and returns the layer's name.
    pub fn add_layer(&mut self, mapper: &str, placing: Placing) -> Result<String, Error> {
        let place = self.placement(mapper, &placing)?;
        self.atomically(|packet| {
            packet.places.push(place);
            if placing.defaults {
                packet.write_defaults(packet.places.len() - 1, |_| Ok(()))?;
            }
            Ok(packet.layer_names().pop().unwrap_or_default())
        })
    }

    /// Moves a layer to another offset. The bytes do not change.
    pub fn move_layer(&mut self, name: &str, offset: usize) -> Result<(), Error> {
        let (index, room) = (self.index_of(name)?, self.fit(offset, 0)?.start..self.size());
        let Placement { mapper, parent, .. } = self.places[index];
        let (start, end) = (room.start as u32, room.end as u32);
        self.places[index] = Placement { mapper, start, end, parent, ..Placement::default() };
        Ok(())
    }

    /// Removes a layer, and gives its children to its parent. The bytes do not change.
    pub fn delete_layer(&mut self, name: &str) -> Result<(), Error> {
        let index = self.index_of(name)?;
        let removed = self.places.remove(index);
        for place in &mut self.places {
            place.parent = match place.parent {
                Some(parent) if usize::from(parent) == index => removed.parent,
                parent => parent.map(|parent| parent - u16::from(usize::from(parent) > index)),
            };
        }
        self.pinned.retain(|pin| pin.0 != index);
        self.pinned.iter_mut().for_each(|pin| pin.0 -= usize::from(pin.0 > index));
        Ok(())
    }

    /// Removes all layers.
    pub fn delete_layers(&mut self) {
        (self.places, self.pinned, self.fault) = Default::default();
    }

    /// Decodes the packet from offset 0 with `mapper` first, replacing any layers. Returns the
    /// number of bytes decoded. A damaged packet is not an error: see [`fault`](Self::fault).
    pub fn decode_from(&mut self, mapper: &str) -> Result<usize, Error> {
        self.mappers.get(mapper)?;
        self.delete_layers();
        self.decode_more(mapper, Placing::new())
    }

    /// As [`decode_from`](Self::decode_from), but keeps the existing layers.
    pub fn decode_more(&mut self, mapper: &str, placing: Placing) -> Result<usize, Error> {
        let first = self.placement(mapper, &placing)?;
        let mut decoded = Decoded::with_layers(&self.mappers, &self.bytes, &self.places);
        decoded.extend(first, &[]);
        let size = decoded.end() - first.start as usize;
        (self.places, self.fault) = (decoded.places().into(), decoded.fault());
        Ok(size)
    }

    /// The fault from the last decoding, if any. See [`Decoded::fault`].
    pub fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }

    /// The payload of the last layer, without padding.
    #[doc(alias = "payload")]
    pub fn data(&self) -> &[u8] {
        self.layers().last().map_or(&self.bytes, |layer| layer.payload())
    }

    /// Writes `data` at `offset` after the last layer, as much as fits in the packet. Returns the
    /// number of bytes written.
    pub fn set_data(&mut self, offset: usize, data: impl AsRef<[u8]>) -> Result<usize, Error> {
        let start = self.fit(self.layers_end().saturating_add(offset), 0)?.start;
        let length = data.as_ref().len().min(self.size() - start);
        self.set_bytes(start, &data.as_ref()[..length]).map(|()| length)
    }

    /// Replaces the payload of the last layer, growing or shrinking the packet.
    pub fn replace_data(&mut self, data: impl AsRef<[u8]>) -> Result<(), Error> {
        let start = self.layers_end();
        self.splice(
            start..start + self.data().len(),
            data.as_ref(),
            self.places.len().checked_sub(1),
        )?;
        // The new payload also replaces any bytes that the capture cut off.
        for place in &mut self.places {
            (place.is_truncated, place.missing) = (place.is_truncated && place.is_partial, 0);
        }
        Ok(())
    }

    pub(super) fn layer_at(&self, index: usize) -> Layer<'_> {
        let (definitions, place) = (&*self.mappers.definitions, self.places[index]);
        Layer { definitions, bytes: &self.bytes, layers: &self.places, place }
    }

    /// Resolves a path or an alias to the first matching layer and the steps within it.
    pub(super) fn target(&self, path: &str) -> Result<(usize, Vec<Step>), Error> {
        let selector = self.mappers.selector(path)?;
        let steps_at = |(index, place): (usize, &Placement)| {
            let target = selector.targets.iter().find(|it| it.0 == place.mapper as usize)?;
            Some((index, target.1.clone()))
        };
        let skipped = selector.occurrence.map_or(0, |occurrence| occurrence.wrapping_sub(1));
        let found = self.places.iter().enumerate().filter_map(steps_at).nth(skipped);
        found.ok_or_else(|| Error::NoSuchLayer(path.split('.').next().unwrap_or_default().into()))
    }

    /// Applies `change` to a copy, and keeps the copy only on success.
    pub(super) fn atomically<T>(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut changed = self.clone();
        change(&mut changed).inspect(|_| *self = changed)
    }

    fn layers_end(&self) -> usize {
        self.layers().last().map_or(0, |layer| layer.range().end)
    }

    pub(super) fn index_of(&self, layer: &str) -> Result<usize, Error> {
        let (name, occurrence) = layer_name(layer);
        let mut indices = self.layers().enumerate().filter(|(_, layer)| layer.name() == name);
        let found = indices.nth(occurrence.map_or(0, |occurrence| occurrence.wrapping_sub(1)));
        found.map(|(index, _)| index).ok_or_else(|| Error::NoSuchLayer(layer.into()))
    }

    fn placement(&self, mapper: &str, placing: &Placing) -> Result<Placement, Error> {
        if self.places.len() == MAX_LAYERS {
            return Err(Error::TooManyLayers);
        }
        let parent = placing.parent.as_deref().map(|parent| self.index_of(parent)).transpose()?;
        Ok(Placement {
            mapper: self.mappers.get(mapper)?.id as u32,
            start: self.fit(placing.offset.unwrap_or_else(|| self.layers_end()), 0)?.start as u32,
            end: self.size() as u32,
            parent: parent.or(self.places.len().checked_sub(1)).map(|index| index as u16),
            ..Placement::default()
        })
    }
}
