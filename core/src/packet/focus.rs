//! Decoding no further than is needed.

use std::fmt;

use super::decode::Decoded;
use super::definition::{Definitions, MapperId, Next};
use super::mappers::{Mapper, Mappers};

/// A first mapper, for packets of which only some fields are wanted. See [`Mapper::focus`].
#[derive(Clone)]
pub struct Focus {
    mappers: Mappers,
    first: MapperId,
    interests: Vec<Interest>,
}

/// What a mapper's layers are good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Interest {
    None,
    /// It is wanted, and nothing that could follow it is.
    Itself,
    /// Something that could follow it is wanted.
    Beyond,
}

impl Focus {
    /// As [`Mapper::decode`], but it leaves out the last layers if they cannot matter, and their faults.
    #[inline]
    pub fn decode<'a>(&'a self, bytes: &'a [u8]) -> Decoded<'a> {
        Decoded::of(&self.mappers, self.first, bytes, &self.interests)
    }

    pub(super) fn new(first: Mapper<'_>, wanted: impl IntoIterator<Item = MapperId>) -> Self {
        Self {
            mappers: first.mappers.clone(),
            first: first.id,
            interests: interests(&first.mappers.definitions, wanted),
        }
    }
}

impl fmt::Debug for Focus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Focus").field(&self.mappers.definitions.mappers[self.first].name).finish()
    }
}

/// For each mapper.
pub(super) fn interests(
    definitions: &Definitions,
    wanted: impl IntoIterator<Item = MapperId>,
) -> Vec<Interest> {
    let (mut interests, mut left) = (vec![Interest::None; definitions.mappers.len()], Vec::new());
    for id in wanted.into_iter().filter(|&id| id < definitions.mappers.len()) {
        interests[id] = Interest::Itself;
        left.push(id);
    }
    while let Some(id) = left.pop() {
        for (below, mapper) in definitions.mappers.iter().enumerate() {
            if interests[below] != Interest::Beyond
                && mapper.next.iter().any(|next| may_lead(next, id))
            {
                interests[below] = Interest::Beyond;
                left.push(below);
            }
        }
    }
    interests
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
