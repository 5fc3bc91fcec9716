//! Names and files that other programs, and later releases, have to agree on.

use gass_core::cache::{Disk, Error, Kind, Layout, Request, Store, Timestamp};
use gass_core::internal::cache::memory::{Files, Memory};
use gass_core::internal::cache::origin;

use crate::URL;
use crate::process::Process;

fn layout(config: impl AsRef<[u8]>) -> Result<(Kind, u8), Error> {
    let (disk, owner) = Memory::new(&Files::with_config(config));
    Store::open(disk, owner).map(|store| (store.layout().kind(), store.layout().levels()))
}

fn layout_of(kind: Kind, levels: u8) -> Layout {
    Process::start(&Files::with_config(format!("type={kind}\nlevels={levels}"))).store.layout()
}

#[test]
fn names_are_mangled_as_the_c_library_does() {
    for (kind, levels, expected) in [
        (Kind::Normal, 0, "md5/d0c89fc7d5b88d3e6ed1e8ac9b458122"),
        (Kind::Normal, 1, "md5/d0c89fc7d5b88d3e6ed1e8ac9b458122"),
        (Kind::Normal, 2, "md5/d0/c89fc7d5b88d3e6ed1e8ac9b458122"),
        (Kind::Normal, 4, "md5/d0/c8/9f/c7d5b88d3e6ed1e8ac9b458122"),
        (Kind::Flat, 2, "md5_d0_c89fc7d5b88d3e6ed1e8ac9b458122"),
    ] {
        assert_eq!(layout_of(kind, levels).mangle_url(URL), expected);
    }
    let null = layout_of(Kind::Normal, 2).mangle_tag("");
    assert_eq!(null, "md5/37/a6259cc0c1dae299a7866489dff0bd");
}

#[test]
fn a_config_reads_the_same_however_it_was_saved_or_its_fault_is_named() {
    let text = "\u{feff}# ours\r\n  levels = 3 \r\ncolour=red\r\ntype=flat\r\nlevels=1\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!([layout(text).unwrap(), layout(utf16).unwrap()], [(Kind::Flat, 3); 2]);
    assert_eq!(layout("levels=9").unwrap(), (Kind::Normal, 2));
    for (config, complaint) in [
        ("type=normal\nlevels 2", "line 2: expected KEY=VALUE, found \"levels 2\""),
        ("type=round", "line 1: expected type=normal or type=flat"),
        ("levels=two", "line 1: expected levels=0 to levels=4"),
    ] {
        assert!(layout(config).unwrap_err().to_string().contains(complaint), "{config}");
    }
}

#[test]
fn a_cache_that_has_lost_its_config_is_opened_as_its_entries_are_laid_out() {
    for (kind, levels) in
        [Kind::Normal, Kind::Flat].into_iter().flat_map(|it| (1..=4).map(move |n| (it, n)))
    {
        let world = Files::with_config(format!("type={kind}\nlevels={levels}"));
        let mut process = Process::start(&world);
        process.add("A");
        process.store.disk().remove("config").unwrap();
        let layout = Process::start(&world).store.layout();
        assert_eq!((layout.kind(), layout.levels()), (kind, levels));
    }
}

/// A lock's name and a record are stored formats: a later release has to read these.
#[test]
fn a_lock_and_a_record_of_version_1_are_understood() {
    const LOCK: &str = "data.gass1.node7.999.4d2.aa.bb.cc.l+000663082845159786122230\
        +7fc56270e7a70fa81a5935b72eacbe29+new";
    const RECORD: &str = "gass record 1\ntimestamp=12\nseen=3.2cb417800\netag=\"v\"\n\
        checksum=crc32c:e3069283\nverified=yes\nfetched=5\nchecked=6\nlater=ignored\n";
    let world = Files::with_config("type=flat\nlevels=1");
    let mut process = Process::start(&world);
    let held = format!("global_md5_d0c89fc7d5b88d3e6ed1e8ac9b458122_{LOCK}");
    let disk = process.store.disk();
    disk.create(&held, b"old", 0o777).unwrap();
    disk.link(&held, "another name").unwrap();
    disk.set_modified(&held, Timestamp(12).time()).unwrap();
    disk.set_record(&held, RECORD.as_bytes()).unwrap();

    let holder = process.call(Request::QueryNow("B".into())).1.unwrap().holder.unwrap();
    assert_eq!(holder.to_string(), "process 999 on node7");
    world.borrow_mut().dead.insert(999);
    let (_, file) = process.add("B");
    let origin = origin(&file).unwrap();
    assert_eq!(
        (file.timestamp, file.is_doubtful, origin.is_verified),
        (Timestamp(12), false, true)
    );
    assert_eq!(origin.version.tag().unwrap().as_str(), "\"v\"");
}
