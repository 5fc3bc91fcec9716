//! Holders that die at each call, fall silent, or are the C library's.

use std::time::{Duration, UNIX_EPOCH};

use gass_core::cache::limits::{HEARTBEAT, MAX_FOREIGN_SILENCE, MAX_SILENCE};
use gass_core::cache::{Disk, Ending, Error, Kind, Request};
use gass_core::internal::cache::directories;
use gass_core::internal::cache::memory::{Fault, Files, Shared};

use crate::URL;
use crate::process::{Process, done};

/// An entry that holds "old" under the tag A.
fn filled(kind: Kind) -> (Shared, Process) {
    let world = Files::of(kind);
    let mut process = Process::start(&world);
    let (ticket, file) = process.add("A");
    world.borrow_mut().write(file.path, "old");
    process.end(ticket, done(7)).unwrap();
    (world, process)
}

#[test]
fn a_refresh_that_dies_at_any_call_leaves_the_old_content_or_the_new() {
    for kind in [Kind::Normal, Kind::Flat] {
        let mut seen = Vec::new();
        for calls in 0.. {
            let (world, mut next) = filled(kind);
            let mut victim = Process::start(&world);
            let (ticket, _) = victim.add("B");
            let ending = victim.download("new", 7);
            victim.store.disk().fault.replace(Some((calls, Fault::Crash)));
            let is_done = victim.end(ticket, ending).is_ok();

            let (_, file) = next.add("C");
            seen.push(world.borrow().content(file.path).unwrap());
            let now = next.call(Request::QueryNow("A".into())).1.unwrap().file.unwrap();
            assert_eq!(world.borrow().content(now.path).unwrap(), "old");
            if is_done {
                break;
            }
        }
        seen.sort();
        seen.dedup();
        assert_eq!(seen, ["new", "old"]);
    }
}

#[test]
fn content_that_was_being_rewritten_is_handed_to_nobody() {
    for kind in [Kind::Normal, Kind::Flat] {
        for is_killed in [true, false] {
            let (world, mut next) = filled(kind);
            let mut writer = Process::start(&world);
            let (ticket, file) = writer.add("B");
            world.borrow_mut().write(file.path, "hal");
            assert!(next.call(Request::QueryNow("A".into())).1.unwrap().file.is_none());
            if is_killed {
                writer.kill();
            } else {
                writer.end(ticket, Ending::Delete(None)).unwrap();
            }
            assert_eq!(next.query("A"), None);
            let (_, file) = next.add("A");
            assert!(file.is_new && world.borrow().content(file.path).unwrap().is_empty());
        }
    }
}

#[test]
fn a_holder_on_another_machine_keeps_its_lock_for_as_long_as_its_heart_beats() {
    for kind in [Kind::Normal, Kind::Flat] {
        let (world, mut waiter) = filled(kind);
        world.borrow_mut().is_cluster = true;
        world.borrow_mut().elapsed += 10 * MAX_SILENCE;
        let mut holder = Process::start(&world);
        let (ticket, _) = holder.add("B");
        for _ in 0..100 {
            assert!(matches!(waiter.call(Request::Add("C".into())).1, Err(Error::Locked { .. })));
            world.borrow_mut().elapsed += HEARTBEAT;
            assert!(holder.work());
        }

        let silent_since = world.borrow().elapsed;
        waiter.ask(Request::Add("C".into()), None);
        assert!(!waiter.reply().unwrap().file.unwrap().is_new);
        let waited = world.borrow().elapsed - silent_since;
        assert!(waited.abs_diff(MAX_SILENCE) < Duration::from_secs(1), "{waited:?}");
        let late = holder.download("late", 8);
        assert!(matches!(holder.end(ticket, late), Err(Error::LockLost { .. })));
        assert_eq!(waiter.instances(), [("A".into(), 1), ("C".into(), 1)]);
    }
}

#[test]
fn a_dead_holder_is_noticed_within_a_tenth_of_a_second_and_an_unlock_when_it_is_reported() {
    let (world, mut waiter) = filled(Kind::Normal);
    for is_killed in [true, false] {
        let mut holder = Process::start(&world);
        let (ticket, _) = holder.add("B");
        waiter.ask(Request::Query("A".into()), None);
        for _ in 0..20 {
            world.borrow_mut().elapsed += Duration::from_secs(1);
            while waiter.work() {}
        }
        let since = world.borrow().elapsed;
        if is_killed {
            holder.kill();
        } else {
            holder.end(ticket, done(7)).unwrap();
            waiter.machine.handle_change();
        }
        waiter.reply().unwrap();
        let limit = Duration::from_millis(if is_killed { 101 } else { 1 });
        assert!(world.borrow().elapsed - since < limit);
    }
}

#[test]
fn what_the_c_library_left_is_kept_only_if_it_is_surely_whole() {
    const ID: &str = "data.node_3e7_0";
    // Whether it was adding, what it did to the file, and whether the content survives.
    for (is_adding, harm, survives) in
        [(true, "", true), (true, "write", false), (false, "touch", true), (false, "", true)]
    {
        let (world, mut next) = filled(Kind::Normal);
        let paths = directories(next.store.layout(), "".as_ref(), URL, &"A".into());
        let [global, local] = [paths.global, paths.local].map(|it| it.display().to_string());
        let (disk, held) = (next.store.disk(), format!("{global}/{ID}"));
        disk.set_record(&format!("{global}/data"), b"").unwrap();
        disk.rename(&format!("{global}/data"), &held).unwrap();
        if is_adding {
            disk.link(&held, &format!("{local}/{ID}")).unwrap();
        }
        match harm {
            "write" => world.borrow_mut().write(&held, "hal"),
            "touch" => disk.set_modified(&held, None).unwrap(),
            _ => {
                assert_eq!(disk.stat(&held).unwrap().modified, UNIX_EPOCH + Duration::from_secs(7))
            }
        }
        world.borrow_mut().elapsed += 10 * MAX_FOREIGN_SILENCE;
        assert!(matches!(next.call(Request::Query("A".into())).1, Err(Error::Locked { .. })));
        world.borrow_mut().dead.insert(999);
        assert_eq!(next.query("A").as_deref(), survives.then_some("old"));
    }
}

#[test]
fn a_touch_does_not_count_against_a_dead_holder_that_wrote_nothing() {
    let (world, mut next) = filled(Kind::Normal);
    let paths =
        ["A", "B"].map(|tag| directories(next.store.layout(), "".as_ref(), URL, &tag.into()));
    let [global, first, second] =
        [&paths[0].global, &paths[0].local, &paths[1].local].map(|it| it.display().to_string());
    let mut fetcher = Process::start(&world);
    fetcher.call(Request::Fetch { tag: "B".into(), create: true }).1.unwrap();
    next.store.disk().set_modified(&format!("{first}/data"), None).unwrap();
    fetcher.kill();
    assert_eq!(next.query("A").as_deref(), Some("old"));

    // The C library's deletes touch the file. Then one of its adders dies.
    let (ticket, _) = next.add("B");
    next.end(ticket, done(7)).unwrap();
    let (disk, held) = (next.store.disk(), format!("{global}/data.node_3e7_0"));
    disk.set_modified(&format!("{first}/data"), None).unwrap();
    disk.rename(&format!("{global}/data"), &held).unwrap();
    disk.link(&held, &format!("{second}/data.node_3e7_0")).unwrap();
    world.borrow_mut().dead.insert(999);
    assert_eq!(next.query("A").as_deref(), Some("old"));
}
