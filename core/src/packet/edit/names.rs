//! Keeps compressed DNS names the same when the bytes that they point to move or go.

use std::ops::Range;

use super::plan::{Change, PlanError};
use crate::packet::definition::{Kind, encode};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::domain_name::{self, domain_name};
use crate::packet::fields::{Item, View};

const POINTER: usize = 2;

impl Change {
    /// Updates a layer's pointers for a replacement of `range` by `new`. One to the start of the
    /// range stays, and so follows a name that is changed.
    pub(super) fn adjust_name_pointers(
        &mut self,
        view: &View<'_>,
        range: &Range<usize>,
        new: &[u8],
    ) -> Result<(), PlanError> {
        if let Some((outer, ..)) = view.enclosing {
            return self.adjust_name_pointers(outer, range, new);
        }
        let mut pointers = Vec::new();
        // If the layer is damaged, still update the names before the damage.
        view.leaves(&mut |item| Ok(()).map(|()| pointers.extend(pointer(item)))).ok();
        for (at, target) in pointers.into_iter().filter(|(at, _)| !range.contains(at)) {
            let absolute = view.base() + target;
            if absolute <= range.start && absolute < range.end {
                continue;
            }
            if !new.ends_with(view.context.bytes.get(absolute..range.end).unwrap_or_default()) {
                return Err(PlanError::SharedLabels(at));
            }
            let moved =
                encode::fitted((target + new.len()) as i128 - range.len() as i128, 14, false)?;
            self.numbers.push((Span { start: at as u32 * 8 + 2, bits: 14 }, false, moved));
        }
        Ok(())
    }
}

/// Plans to replace the pointer at offset `at` with the labels that it leads to.
pub(super) fn plan_expansion(layer: &View<'_>, at: usize) -> Result<Change, PlanError> {
    let mut planned = None;
    let expand = |item: &Item<'_>| {
        let target = pointer(item).filter(|pointer| pointer.0 == at)?.1;
        let labels = domain_name::expand(layer.context.bytes, layer.base(), layer.base() + target)?;
        let sized =
            labels.iter().flat_map(|label| [label.len() as u8].into_iter().chain(label.to_vec()));
        let mut change = Change::default();
        let replaced = change.replace(item, at..at + POINTER, sized.chain([0]).collect(), 0);
        Some(replaced.map(|()| change))
    };
    layer
        .leaves(&mut |item| Ok(()).map(|()| planned = planned.take().or_else(|| expand(item))))
        .ok();
    planned.unwrap_or(Err(PlanError::SharedLabels(at)))
}

/// The offset of the pointer that ends a name, and its target.
fn pointer(item: &Item<'_>) -> Option<(usize, usize)> {
    matches!(item.field.kind, Kind::DomainName).then_some(())?;
    let (labels, target) = domain_name(item.bytes())?;
    Some((item.span.bytes().start + labels.len(), target?))
}
