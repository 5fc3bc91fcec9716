//! Eviction from a cache whose entries are unused, tagged or locked.

use gass_core::cache::{Completion, Ending, Key, Request, Retention};
use gass_core::internal::cache::memory::{Files, Shared};
use gass_core::internal::cache::{Eviction, Scan};
use proptest::prelude::*;

use crate::process::{Process, done};
use crate::{kinds, seeded};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Usage {
    Unused,
    Tagged,
    Locked,
}

#[derive(Clone, Copy, Debug)]
struct Spec {
    size: usize,
    usage: Usage,
    /// Whether it comes into use only after the scan.
    is_late: bool,
}

/// Entries in the order of their creation, and their indices in the order of their last use.
fn entries() -> impl Strategy<Value = (Vec<Spec>, Vec<usize>)> {
    let usage =
        prop_oneof![3 => Just(Usage::Unused), 1 => Just(Usage::Tagged), 1 => Just(Usage::Locked)];
    let spec = (0..8usize, usage, any::<bool>());
    let spec = spec.prop_map(|(size, usage, is_late)| Spec { size, usage, is_late });
    prop::collection::vec(spec, 0..8).prop_flat_map(|specs| {
        let order = Just((0..specs.len()).collect::<Vec<_>>()).prop_shuffle();
        (Just(specs), order)
    })
}

fn url(index: usize) -> String {
    format!("http://example.org/{index}")
}

/// Uses an entry, filling it if it is new, and leaves only the cache's own tag on it.
fn use_once(world: &Shared, process: &mut Process, size: usize) {
    let (ticket, file) = process.add("A");
    if file.is_new {
        world.borrow_mut().write(file.path, &"x".repeat(size));
    }
    let keep = Completion { keep: true, ..Completion::default() };
    process.end(ticket, Ending::Done(keep.into())).unwrap();
    process.call(Request::Release(Key::of("A"), ticket)).1.unwrap();
}

fn hold(process: &mut Process, usage: Usage) {
    if usage != Usage::Unused {
        let (ticket, _) = process.add("B");
        if usage == Usage::Tagged {
            process.end(ticket, done(7)).unwrap();
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn only_unused_entries_are_evicted_oldest_first_and_just_until_the_cache_fits(
        kind in kinds(),
        (specs, order) in entries(),
        max_size in prop::option::weighted(0.9, prop_oneof![1 => Just(0), 5 => 0..180u64]),
    ) {
        let world = Files::of(kind);
        let indices = || 0..specs.len();
        let mut users: Vec<_> = indices().map(|it| Process::start_for(&world, &url(it))).collect();
        for index in indices().chain(order.iter().copied()) {
            use_once(&world, &mut users[index], specs[index].size);
        }
        let mut hold_all = |is_late| {
            let specs = users.iter_mut().zip(&specs).filter(|(_, spec)| spec.is_late == is_late);
            specs.for_each(|(user, spec)| hold(user, spec.usage));
        };
        let scan = || Scan::of(&Process::start(&world).store).unwrap();
        hold_all(false);
        let (before, retention) = (scan(), max_size.into_iter().fold(Retention::new(), Retention::max_size));
        let mut eviction = Eviction::new(&before, retention, std::time::UNIX_EPOCH);
        hold_all(true);

        let mut evicted = Vec::new();
        while let Some(key) = eviction.candidate() {
            let index = indices().find(|&index| Key::of(&url(index)) == key).unwrap();
            prop_assert!(specs[index].usage == Usage::Unused || specs[index].is_late);
            let reply = Process::start_for(&world, &url(index)).call(Request::Evict).1.unwrap();
            eviction.handle_reply(&reply);
            evicted.extend(reply.has_removed.then_some(index));
        }

        let after = scan();
        let left: Vec<_> = after.listings.iter().map(|it| it.url().unwrap().to_owned()).collect();
        let spared: Vec<_> = indices().filter(|it| !evicted.contains(it)).map(url).collect();
        prop_assert_eq!(left, spared);
        prop_assert_eq!((eviction.evicted(), eviction.remaining()), (evicted.len(), after.space()));

        let unused: Vec<_> =
            order.into_iter().filter(|&index| specs[index].usage == Usage::Unused).collect();
        prop_assert!(unused.starts_with(&evicted), "{evicted:?} of {unused:?}");
        match max_size {
            None => prop_assert!(evicted.is_empty()),
            Some(0) => prop_assert_eq!(evicted, unused),
            Some(max_size) => {
                prop_assert!(after.space() <= max_size || evicted == unused);
                let was_needed = |&last: &usize| after.space() + before.listings[last].space() > max_size;
                prop_assert!(evicted.last().is_none_or(was_needed));
            }
        }
    }
}
