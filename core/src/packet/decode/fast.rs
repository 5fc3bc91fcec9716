//! Decodes one layer with its mapper's [`Shortcut`].

use super::decoded::{Decoded, Examined};
use crate::packet::definition::fast_path::{Scene, Shortcut, Way};
use crate::packet::fields::{Placement, Stop};
use crate::packet::limits::MAX_SIZE;

impl Decoded<'_> {
    /// What [`take_time`](Self::take_time) would find, if the shortcut can tell.
    #[inline(always)]
    pub(super) fn hurry(
        &self,
        shortcut: &Shortcut,
        mut place: Placement,
        goes_on: bool,
    ) -> Option<Examined> {
        let mut scene = Scene {
            bytes: &self.bytes[place.start as usize..],
            available: place.end - place.start,
            size: 0,
        };
        (scene.available >= shortcut.needs).then_some(())?;
        for requirement in &shortcut.requirements {
            (requirement.of(&scene)? != 0).then_some(())?;
        }
        scene.size = u32::try_from(shortcut.size.of(&scene)?)
            .ok()
            .filter(|&size| size <= scene.available)?;
        let mut stop = None;
        if let Some((extent, field, offset)) = &shortcut.extent
            && let (extent, true) = extent.extent(&scene)?
        {
            (i64::from(scene.size.max(shortcut.needs))..=MAX_SIZE as i64)
                .contains(&extent)
                .then_some(())?;
            if place.bound(place.start + extent as u32) {
                stop = Some(Stop::at(place.shortage(), &place, Some(*field), place.start + offset));
            }
            scene.available = place.end - place.start;
        }
        let end = place.start + scene.size;
        let mut examined = Examined { place, next: None, end: end as usize, stop };
        if goes_on
            && let Some(payload) =
                place.payload(self.places.len(), end, shortcut.partial.of(&scene)? != 0)
        {
            for way in &shortcut.next {
                let Some(mapper) = way.choose(&scene)? else { continue };
                examined.next =
                    self.admit_quickly(Placement { mapper: mapper as u32, ..payload })?;
                match way {
                    _ if examined.next.is_some() => break,
                    // Another of its candidates may be willing.
                    Way::Switch(_) => return None,
                    _ => {}
                }
            }
        }
        Some(examined)
    }

    #[inline(always)]
    pub(super) fn admit_quickly(&self, place: Placement) -> Option<Option<Placement>> {
        let mapper = &self.mappers.definitions.mappers[place.mapper as usize];
        let Some((script, needs)) = &mapper.admission else {
            return (!mapper.scripts[0].is_foreign).then_some(Some(place));
        };
        let scene = Scene {
            bytes: &self.bytes[place.start as usize..],
            available: place.end - place.start,
            size: 0,
        };
        let skipped = script.of(&scene).filter(|_| scene.available >= *needs)?;
        let skipped = u32::try_from(skipped).ok().filter(|&skipped| skipped <= scene.available);
        Some(skipped.map(|skipped| Placement { start: place.start + skipped, ..place }))
    }
}
