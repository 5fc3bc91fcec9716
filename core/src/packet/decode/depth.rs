//! Works out how deep decoding must go to reach a set of wanted mappers.

use crate::packet::definition::{Definitions, MapperId, Next};

/// How far to decode on reaching a layer of some mapper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DecodeDepth {
    /// Stop before this layer: neither it nor any that can follow it is wanted.
    Skip,
    /// Decode this layer and stop: no layer that can follow it is wanted.
    ThisLayer,
    /// Decode this layer and go on: a wanted layer may follow.
    NextLayers,
}

/// Returns the depth for each mapper, indexed by its id.
pub(crate) fn decode_depths(
    definitions: &Definitions,
    wanted: impl IntoIterator<Item = MapperId>,
) -> Vec<DecodeDepth> {
    let (mut depths, mut left) = (vec![DecodeDepth::Skip; definitions.mappers.len()], Vec::new());
    for id in wanted.into_iter().filter(|&id| id < definitions.mappers.len()) {
        depths[id] = DecodeDepth::ThisLayer;
        left.push(id);
    }
    while let Some(id) = left.pop() {
        for (below, mapper) in definitions.mappers.iter().enumerate() {
            if depths[below] != DecodeDepth::NextLayers
                && mapper.next.iter().any(|next| may_lead(next, id))
            {
                depths[below] = DecodeDepth::NextLayers;
                left.push(below);
            }
        }
    }
    depths
}

fn may_lead(next: &Next, to: MapperId) -> bool {
    match next {
        Next::Nothing => false,
        Next::Mapper(mapper) => *mapper == to,
        Next::Table(_, table) => table.iter().any(|entry| entry.1 == to),
        Next::Named(_) => true,
        Next::Choice(_, nexts) => nexts.iter().any(|next| may_lead(next, to)),
    }
}
