//! Filters, as tcpdump has them, and on any mapper's fields.

mod arithmetic;
mod comparison;
mod evaluate;
mod grammar;
mod predicate;
mod primitive;

use self::evaluate::Evaluator;
use self::predicate::Predicate;
use crate::packet::decode::{DecodeDepth, decode_depths};
use crate::packet::edit::Packet;
use crate::packet::error::{Error, SourceError};
use crate::packet::frame::{Frame, Link};
use crate::packet::limits::MAX_FILTER;
use crate::packet::mappers::Mappers;

/// A test of packets, such as `tcp port 80 and ip.ttl < 5`.
///
/// tcpdump's words have tcpdump's meaning: they look at fixed offsets, so not into a tunnel, nor into a
/// VLAN unless `vlan` has come before. A comparison on a field looks at every layer of its mapper.
#[derive(Clone, Debug)]
pub struct Filter {
    mappers: Mappers,
    predicate: Predicate,
    /// For comparisons on fields.
    depths: Vec<DecodeDepth>,
}

impl Filter {
    /// Reads a filter. An empty one passes everything.
    pub fn new(mappers: &Mappers, text: &str) -> Result<Self, Error> {
        if text.len() > MAX_FILTER {
            return Err(SourceError::at(
                "filter",
                "",
                0,
                format!("a filter may have {MAX_FILTER} bytes"),
            )
            .into());
        }
        match grammar::filter(mappers, text) {
            Ok((predicate, wanted)) => Ok(Self {
                mappers: mappers.clone(),
                predicate,
                depths: decode_depths(&mappers.definitions, wanted),
            }),
            Err(error) => {
                Err(SourceError::at("filter", text, text.len() - error.at, error.message).into())
            }
        }
    }

    /// Whether a frame passes.
    pub fn matches(&self, frame: &Frame<'_>) -> bool {
        self.passes(frame.link.mapper().unwrap_or_default(), frame)
    }

    /// `link` is the mapper that it starts with.
    fn passes(&self, link: &str, frame: &Frame<'_>) -> bool {
        let evaluator = Evaluator::new(&self.mappers, &self.depths, link, frame);
        evaluator.passes(&self.predicate).unwrap_or(false)
    }
}

impl Packet {
    /// Whether it passes a filter, as a packet that starts with its first layer, or else with Ethernet.
    pub fn matches(&self, filter: &Filter) -> bool {
        let first = self.layers().next();
        let link = first.map_or("ethernet", |layer| layer.name());
        let bytes = &self.bytes()[first.map_or(0, |layer| layer.place.start as usize)..];
        filter.passes(link, &Frame::new(Link::of_mapper(link).unwrap_or(Link(u16::MAX)), bytes))
    }
}
