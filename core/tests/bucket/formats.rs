//! Version 1 of what is kept in a bucket. These objects stay readable for good.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use gass_core::internal::bucket::memory::Conditions;
use gass_core::internal::bucket::{Body, ObjectStore, Precondition, Source};

use crate::world::{World, key, read};

const MARK: &str = "1 00000000000000a1 0:00000000000000b1";
const DIRECTORY: &str = "site/.gass-log-1/9080e07c7e05aa0a3ced44f2581714c1";
const JOURNAL: &str = "gass-journal 1\nsealed false\nwriter 00000000000000c1\n\
    modified 1797930000.250000000\nreceipts 0:00000000000000b1,4:00000000000000b2,8:00000000000000b3\n\
    segment 00000000000000d1 4\nbytes 6\nthree\nend\n";
const LOG_NOTE: &str =
    "gass-note 1\nfile site/job.log\nlog 9080e07c7e05aa0a3ced44f2581714c1\nend\n";

fn body(content: &[u8]) -> Body {
    let source = Source::from(Bytes::copy_from_slice(content));
    Body { length: source.length(), blocks: source.open(), md5: None }
}

fn plant(world: &mut World, key: &str, content: impl AsRef<[u8]>, mark: Option<&str>) {
    let (store, metadata) = (world.store.clone(), mark.map(|it| ("gass-log".into(), it.into())));
    world
        .run(store.put(
            key,
            body(content.as_ref()),
            metadata.into_iter().collect(),
            Precondition::None,
        ))
        .unwrap();
}

fn with_log(mark: &str, journal: &[u8]) -> World {
    let mut world = World::new(0, Conditions::Honoured);
    plant(&mut world, "site/job.log", "one\n", Some(mark));
    plant(&mut world, &format!("{DIRECTORY}/journal"), journal, None);
    plant(&mut world, &format!("{DIRECTORY}/00000000000000d1"), "two\n", None);
    world
}

#[test]
fn a_log_is_read_and_its_note_is_taken_over() {
    let mut world = with_log(MARK, JOURNAL.as_bytes());
    plant(&mut world, "site/.gass-work-1/log-1", LOG_NOTE, None);
    let server = world.server();
    let (content, version) =
        world.run(read(&server.bucket, &key("site/job.log"))).unwrap().unwrap();
    assert_eq!(content, b"one\ntwo\nthree\n");
    assert_eq!(
        version.modified(),
        Some(SystemTime::UNIX_EPOCH + Duration::from_secs(1_797_930_000))
    );
    world.wait(Duration::from_secs(60));
    assert_eq!(Vec::from_iter(world.store.objects()), [("site/job.log".into(), content.into())]);
}

#[test]
fn an_uploads_note_is_taken_over_unless_it_names_a_file_or_leaves_the_prefix() {
    let mut world = World::new(0, Conditions::Honoured);
    let store = world.store.clone();
    for (number, object) in
        ["site/.gass-work-1/staged/1", "site/file", "elsewhere/.gass-work-1/staged/2"]
            .into_iter()
            .enumerate()
    {
        let id = world.run(store.create_multipart(object, Default::default())).unwrap();
        world.run(store.put_part(object, &id, 0, body(b"part"))).unwrap();
        plant(&mut world, object, "whole", None);
        let note = format!(
            "gass-note 1\nfile {object}\nupload {id}\ntemporary true\ngass-write 00000000000000e1\nend\n"
        );
        plant(&mut world, &format!("site/.gass-work-1/put-{number}"), note, None);
    }
    let _server = world.server();
    world.wait(Duration::from_secs(60));
    assert_eq!(
        (world.keys(), world.store.uploads()),
        (vec!["elsewhere/.gass-work-1/staged/2".into(), "site/file".into()], 2)
    );
}

#[test]
fn a_damaged_or_later_log_is_an_error_and_never_a_shorter_file() {
    let mut damaged: Vec<_> =
        (0..JOURNAL.len()).map(|end| (MARK, JOURNAL[..end].to_owned())).collect();
    for (from, to) in [
        ("journal 1", "journal 2"),
        ("d1 4", "d2 4"),
        ("d1 4", "d1 9"),
        ("s 6", "s 99999999999999999999"),
    ] {
        damaged.push((MARK, JOURNAL.replace(from, to)));
    }
    damaged.push(("2 00000000000000a1 0:00000000000000b1", JOURNAL.into()));
    for (mark, journal) in damaged {
        let mut world = with_log(mark, journal.as_bytes());
        let server = world.server();
        assert!(world.run(read(&server.bucket, &key("site/job.log"))).is_err(), "{journal:?}");
    }
}
