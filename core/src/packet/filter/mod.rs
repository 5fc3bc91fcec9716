//! Packet filters: tcpdump's syntax, and comparisons on any mapper's fields. `grammar`,
//! `primitive`, `encapsulation`, `arithmetic` and `comparison` parse the text into a `predicate`, and `evaluate`
//! runs it.
//!
//! Uses `edit`, `decode`, `mappers`, `fields`, `definition`, `encoding` and the tokens of
//! `language`.

mod arithmetic;
mod comparison;
mod encapsulation;
mod evaluate;
mod grammar;
mod predicate;
mod primitive;

use self::evaluate::Evaluator;
use self::predicate::Predicate;
use crate::packet::decode::{DecodeDepth, Decoded, decode_depths};
use crate::packet::edit::Packet;
use crate::packet::error::{Error, SourceError};
use crate::packet::frame::{Frame, Link};
use crate::packet::limits::MAX_FILTER;
use crate::packet::mappers::Mappers;

/// A compiled packet filter, such as `tcp port 80 and ip.ttl < 5`.
///
/// tcpdump's primitives behave as in tcpdump. They read fixed offsets, so they do not see into a
/// tunnel, or into a VLAN unless `vlan` comes first. A comparison on a field checks every layer of
/// its mapper.
#[derive(Clone, Debug)]
#[doc(alias("BPF", "pcap-filter"))]
pub struct Filter {
    mappers: Mappers,
    predicate: Predicate,
    /// How deep to decode for the comparisons on fields.
    depths: Vec<DecodeDepth>,
}

impl Filter {
    /// Compiles a filter. An empty one matches every packet.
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

    /// Whether the frame matches the filter.
    pub fn matches(&self, frame: &Frame<'_>) -> bool {
        self.passes(frame.link.mapper().unwrap_or_default(), frame)
    }

    /// `link` is the name of the frame's first mapper.
    fn passes(&self, link: &str, frame: &Frame<'_>) -> bool {
        let evaluator = Evaluator::new(&self.mappers, &self.depths, link, frame);
        evaluator.passes(&self.predicate).unwrap_or(false)
    }
}

/// As [`Filter::matches`], but comparisons on fields read these layers.
pub fn matches_layers(filter: &Filter, frame: &Frame<'_>, layers: Option<Decoded<'_>>) -> bool {
    let link = frame.link.mapper().unwrap_or_default();
    let evaluator = Evaluator::new(&filter.mappers, &filter.depths, link, frame).reading(layers);
    evaluator.passes(&filter.predicate).unwrap_or(false)
}

/// The paths of the fields that a filter compares.
pub fn compared_paths(filter: &Filter) -> Vec<&str> {
    let (mut paths, mut left) = (Vec::new(), vec![&filter.predicate]);
    while let Some(predicate) = left.pop() {
        match predicate {
            Predicate::Field(comparison) => paths.extend(comparison.compared_path()),
            Predicate::Not(inner) => left.push(inner),
            Predicate::Chain(first, rest) => {
                left.extend(rest.iter().map(|it| &it.1).chain([&**first]))
            }
            _ => {}
        }
    }
    paths
}

impl Packet {
    /// Whether the packet matches the filter. It is read from its first layer, or as Ethernet if it
    /// has no layers.
    pub fn matches(&self, filter: &Filter) -> bool {
        let first = self.layers().next();
        let link = first.map_or("ethernet", |layer| layer.name());
        let bytes = &self.bytes()[first.map_or(0, |layer| layer.place.start as usize)..];
        filter.passes(link, &Frame::new(Link::of_mapper(link).unwrap_or(Link(u16::MAX)), bytes))
    }
}
