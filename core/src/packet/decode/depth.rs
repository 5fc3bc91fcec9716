//! Which layers can lead to the ones that are wanted.

use crate::packet::definition::{Definitions, MapperId, Next};

/// What a mapper's layers are good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interest {
    None,
    /// It is wanted, and nothing that could follow it is.
    Itself,
    /// Something that could follow it is wanted.
    Beyond,
}

/// For each mapper.
pub(crate) fn interests(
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
