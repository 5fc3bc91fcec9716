use std::fs::{self, File};
use std::pin::pin;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, SystemTime};

use futures::FutureExt;
use gass_actix::cache::blocking::Cache;
use gass_actix::cache::{self, Error, Timestamp};
use gass_tests::Scratch;

use crate::{Scene, text};

const KEY: &str = "any text is a key";

fn fill(cache: &Cache, tag: &str, content: &str) -> cache::blocking::Lease {
    let lock = cache.add(KEY, tag).unwrap();
    fs::write(lock.path(), content).unwrap();
    lock.done(Timestamp(1000)).unwrap()
}

#[test]
fn an_entry_lives_as_the_manual_says_in_both_layouts() {
    for kind in ["normal", "flat"] {
        let scene = Scene::with_layout(kind);
        let cache = scene.open();
        assert_eq!(cache.layout().kind().to_string(), kind);
        assert!(cache.add_existing(KEY, "A").unwrap().is_none());
        let lock = cache.add(KEY, "").unwrap();
        assert!(lock.is_new() && lock.timestamp() == Timestamp::UNKNOWN);
        fs::write(lock.path(), "content").unwrap();
        let status = cache.query_now(KEY, "null").unwrap();
        assert!(status.file().is_none());
        assert_eq!(status.holder().unwrap().pid(), Some(std::process::id()));
        let file = lock.done(Timestamp(1000)).unwrap().persist();

        File::open(file.path()).unwrap().set_modified(SystemTime::now()).unwrap();
        let lock = cache.add_existing(KEY, "null").unwrap().unwrap();
        assert_eq!(
            (lock.is_new(), lock.timestamp(), lock.path()),
            (false, Timestamp(1000), file.path())
        );
        lock.done(Timestamp(u64::MAX)).unwrap().persist();
        assert_eq!(cache.list().unwrap()[0].tags()[0].instances(), 2);
        assert!(matches!(cache.delete(KEY, "B", None), Err(Error::NotTagged { .. })));

        let deletion = cache.delete_start(KEY, "").unwrap();
        assert_eq!(deletion.timestamp(), Timestamp(u64::MAX));
        deletion.delete(Some(Timestamp(2000))).unwrap();
        let found = cache.query(KEY, "").unwrap().unwrap();
        assert_eq!((text(found.path()).as_str(), found.timestamp()), ("content", Timestamp(2000)));
        cache.delete(KEY, "", None).unwrap();
        assert!(matches!(cache.delete(KEY, "", None), Err(Error::NotCached { .. })));
        assert!(matches!(cache.add(KEY, "x".repeat(20_000)), Err(Error::TooLong("tag"))));
        cache.close();
        scene.assert_empty();
    }
}

#[test]
fn guards_release_when_dropped_and_before_the_cache_has_closed() {
    let scene = Scene::new();
    let cache = scene.open();
    drop(cache.add(KEY, "A").unwrap());
    assert!(cache.add_existing(KEY, "A").unwrap().is_none());
    let lease = fill(&cache, "A", "content");
    drop(cache.add(KEY, "B").unwrap());
    drop(cache.delete_start(KEY, "A").unwrap());
    assert!(cache.query(KEY, "B").unwrap().is_none());
    drop(cache);
    assert_eq!(text(lease.path()), "content");
    drop(lease);
    scene.assert_empty();
}

#[test]
fn a_future_that_is_cancelled_at_any_point_leaves_nothing_behind() {
    let scene = Scene::new();
    actix::System::new().block_on(async {
        let cache = cache::Cache::open(scene.local.path("cache")).await.unwrap();
        let holder = cache.add(KEY, "holder").await.unwrap();
        assert!(cache.add(KEY, "waiter").now_or_never().is_none());
        {
            let mut granted = pin!(cache.add(KEY, "granted and never told"));
            assert!(granted.as_mut().now_or_never().is_none());
            drop(holder.done(Timestamp(1)).now_or_never());
            while cache.query_now(KEY, "").await.unwrap().holder().is_none() {}
        }
        assert!(cache.add_existing(KEY, "last").await.unwrap().is_none());
        fn is_send(_: impl Send) {}
        is_send((
            cache.fetch(KEY, ""),
            cache.cleanup_tag_all(""),
            cache.repair(),
            cache.collect_garbage(None),
        ));
        cache.close().await;
    });
    scene.assert_empty();
}

#[test]
fn a_wait_has_a_limit_and_a_cleanup_breaks_only_its_own_tags_lock() {
    let scene = Scene::new();
    let (cache, other) = (scene.open(), scene.open().with_wait_limit(Some(Duration::ZERO)));
    fill(&other, "A", "content").persist();
    fill(&other, "C", "content").persist();
    let lock = cache.add(KEY, "B").unwrap();
    let refusal = other.query(KEY, "A").unwrap_err().to_string();
    assert!(refusal.contains(&format!("by process {} on ", std::process::id())), "{refusal}");
    assert!(refusal.ends_with("(tag \"B\")"));

    assert!(other.cleanup_tag(KEY, "C").unwrap() && !other.cleanup_tag(KEY, "C").unwrap());
    assert!(other.query_now(KEY, "A").unwrap().holder().is_some());
    assert_eq!(other.cleanup_tag_all("B").unwrap(), 1);
    assert_eq!(text(other.query(KEY, "A").unwrap().unwrap().path()), "content");
    assert!(matches!(lock.done(Timestamp(5)), Err(Error::LockLost { .. })));
}

#[test]
fn a_file_that_is_renamed_over_the_path_becomes_the_content_and_leaves_other_tags_alone() {
    let scene = Scene::new();
    let cache = scene.open();
    let old = fill(&cache, "A", "old");
    let lock = cache.add(KEY, "B").unwrap();
    fs::rename(scene.local.write("new", "new"), lock.path()).unwrap();
    let new = lock.done(Timestamp(2)).unwrap();
    let later = cache.add(KEY, "C").unwrap();
    assert_eq!([old.path(), new.path(), later.path()].map(text), ["old", "new", "new"]);
}

#[test]
fn one_of_many_racers_is_told_new_and_no_increment_is_lost() {
    const RACERS: usize = 8;
    for kind in ["normal", "flat"] {
        let (scene, start) = (Scene::with_layout(kind), Barrier::new(RACERS));
        let directory = scene.local.path("cache");
        let race = || {
            let cache = Cache::open(&directory).unwrap();
            let turn = |round: usize| {
                start.wait();
                let lock = cache.add(round.to_string(), "racer").unwrap();
                let (is_new, count) = (lock.is_new(), text(lock.path()) + "1");
                fs::write(lock.path(), count).unwrap();
                lock.done(Timestamp(1)).unwrap().persist();
                usize::from(is_new)
            };
            (0..30).map(turn).sum::<usize>()
        };
        let told_new =
            thread::scope(|scope| [(); RACERS].map(|()| scope.spawn(race)).map(|it| it.join()));
        assert_eq!(told_new.into_iter().map(Result::unwrap).sum::<usize>(), 30);
        let cache = scene.open();
        assert!(cache.list().unwrap().iter().all(|entry| entry.size() == RACERS as u64));
        assert_eq!(cache.cleanup_tag_all("racer").unwrap(), 30);
        cache.close();
        scene.assert_empty();
    }
}

#[test]
fn records_are_kept_in_files_where_there_are_no_attributes() {
    let scene = Scene::new();
    let records = scene.local.path("cache/gass-1/records");
    fs::create_dir_all(&records).unwrap();
    let cache = scene.open();
    let lease = fill(&cache, "A", "content");
    File::open(lease.path()).unwrap().set_modified(SystemTime::now()).unwrap();
    assert_eq!(cache.query(KEY, "A").unwrap().unwrap().timestamp(), Timestamp(1000));
    assert_eq!(
        (fs::read_dir(records).unwrap().count(), xattr::list(lease.path()).unwrap().count()),
        (1, 0)
    );
    drop((lease, cache));
    scene.assert_empty();
}

#[test]
fn a_tag_can_be_on_more_entries_than_a_file_can_have_links() {
    let (scene, names) = (Scene::new(), Scratch::new());
    let cache = scene.open();
    let first = fill(&cache, "A", "content");
    let shared = first.path().with_file_name("tag");
    (0..66_000).try_for_each(|name| fs::hard_link(&shared, names.path(&name.to_string()))).ok();
    let _second = cache.add("another", "A").unwrap();
    assert!(cache.list().unwrap().iter().all(|entry| entry.tags()[0].tag().as_str() == "A"));
}
