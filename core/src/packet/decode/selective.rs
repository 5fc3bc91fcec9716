//! Selective decoding: stops after the last layer that can hold a wanted field.

use std::fmt;

use super::decoded::Decoded;
use super::depth::{DecodeDepth, decode_depths};
use crate::packet::definition::{MapperId, Selector};
use crate::packet::mappers::{Mapper, Mappers};

/// A decoder that goes only as deep as a set of selectors needs. See [`Mapper::focus`].
#[derive(Clone)]
#[doc(alias("projection", "selective"))]
pub struct Focus {
    mappers: Mappers,
    first: MapperId,
    depths: Vec<DecodeDepth>,
}

impl Mapper<'_> {
    /// Makes a faster decoder, which stops after the last layer that these selectors could match.
    #[doc(alias = "project")]
    pub fn focus<'s>(&self, selectors: impl IntoIterator<Item = &'s Selector>) -> Focus {
        let wanted = selectors.into_iter().flat_map(|it| &it.targets).map(|target| target.0);
        Focus {
            mappers: self.mappers.clone(),
            first: self.id,
            depths: decode_depths(&self.mappers.definitions, wanted),
        }
    }
}

impl Focus {
    /// As [`Mapper::decode`], but omits the trailing layers that no selector can match, and their
    /// faults.
    #[inline]
    pub fn decode<'a>(&'a self, bytes: &'a [u8]) -> Decoded<'a> {
        Decoded::new(&self.mappers, self.first, bytes, &self.depths)
    }
}

impl fmt::Debug for Focus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Focus").field(&self.mappers.definitions.mappers[self.first].name).finish()
    }
}
