use std::fs::{self, File};
use std::path::PathBuf;
use std::time::SystemTime;

use gass_actix::cache::{Error, Fetch, Freshness};
use gass_actix::transfer::{Algorithm, Checksum};
use gass_tests::{Process, Script, noise};

use crate::{Scene, text};

const SIZE: usize = 2_000_000;

#[test]
fn thirty_two_processes_cause_one_download() {
    for kind in ["normal", "flat"] {
        let (scene, body) = (Scene::with_layout(kind), noise(SIZE));
        scene.root.write("input", &body);
        let add = |job: usize| {
            let tag = format!("job {}", job / 2);
            Process::start(&mut scene.command(&[
                "cache",
                "add",
                &scene.url("input"),
                "--tag",
                &tag,
            ]))
        };
        for mut job in (0..32).map(add).collect::<Vec<_>>() {
            assert!(fs::read(job.finish().printed().trim_end()).unwrap() == body);
        }
        assert!((SIZE..SIZE + 32 * 500).contains(&scene.relay.downloaded()));
        let entries = scene.open().list().unwrap();
        assert_eq!(
            entries[0].tags().iter().map(|tag| tag.instances()).collect::<Vec<_>>(),
            [2; 16]
        );
    }
}

#[test]
fn after_a_change_new_callers_get_the_new_bytes_and_old_paths_keep_the_old() {
    for kind in ["normal", "flat"] {
        let scene = Scene::with_layout(kind);
        let paths = [("1", "A"), ("2", "A"), ("2", "B"), ("3", "A")].map(|(version, tag)| {
            scene.server.ask("PUT", "/input", version);
            scene.add("input", tag)
        });
        assert_eq!(paths.each_ref().map(text), ["1", "2", "2", "3"]);
        let (cache, url) = (scene.open(), scene.url("input"));
        let held = |tag| text(cache.query(&url, tag).unwrap().unwrap().path());
        assert_eq!([held("A"), held("B")], ["3", "2"]);
        cache.delete(&url, "A", None).unwrap();
        assert_eq!(paths.each_ref().map(text), ["1", "2", "2", "3"]);

        cache.cleanup_tag_all("A").unwrap();
        assert_eq!((held("B").as_str(), cache.list().unwrap()[0].url()), ("2", Some(url.as_str())));
        assert!(cache.verify().unwrap().is_empty());
        cache.delete(&url, "B", None).unwrap();
        cache.close();
        scene.assert_empty();
    }
}

#[test]
fn a_refresh_that_fails_loses_nothing_and_the_copy_serves_offline() {
    let answer = |rest: &str| format!("HTTP/1.1 {rest}").into_bytes();
    let date = "Sun, 06 Nov 1994 08:49:37 GMT";
    let script = Script::answering_each(vec![
        answer(&format!(
            "200 OK\r\nLast-Modified: {date}\r\nConnection: close\r\nContent-Length: 3\r\n\r\nold"
        )),
        answer("200 OK\r\nContent-Length: 9\r\n\r\nhal"),
        answer("404 Gone\r\n\r\n"),
        answer("304 Same\r\n\r\n"),
    ]);
    let (scene, url) = (Scene::new(), script.url.clone());
    let add = |flags: &[&str]| scene.cache(&[&["add", "--retries", "0", &url], flags].concat());
    add(&["--offline"]).failed_with(&["is not in the cache"]);
    let path = add(&["--no-revalidate"]).printed();
    add(&[]).failed_with(&["closed"]);
    add(&[]).failed_with(&["404"]);
    for flags in [&[][..], &["--offline"], &["--no-revalidate"]] {
        assert_eq!(add(flags).printed(), path);
    }
    assert!(script.finish()[3].contains(&format!("If-Modified-Since: {date}")));
    let entry = &scene.open().list().unwrap()[0];
    assert_eq!((text(path.trim_end()).as_str(), entry.timestamp().0), ("old", 784_111_777));
    assert_eq!(entry.tags()[0].instances(), 4);
}

#[test]
fn the_same_bytes_from_a_server_without_validators_are_stored_once() {
    let answer = b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 4\r\n\r\nsame".to_vec();
    let (scene, script) = (Scene::new(), Script::answering_each(vec![answer; 2]));
    let cache = scene.open();
    let leases = [(); 2].map(|()| cache.fetch(&script.url, "A").unwrap());
    assert_eq!((leases[0].path(), script.finish().len()), (leases[1].path(), 2));
    drop((leases, cache));
    scene.assert_empty();
}

#[test]
fn a_touch_costs_no_download_and_a_write_is_found_out() {
    let scene = Scene::new();
    scene.root.write("input", noise(SIZE));
    let (cache, url) = (scene.open(), scene.url("input"));
    let first = cache.fetch(&url, "A").unwrap();
    File::open(first.path()).unwrap().set_modified(SystemTime::now()).unwrap();
    let second = cache.fetch(&url, "B").unwrap();
    assert!(scene.relay.downloaded() < SIZE + 2000);

    fs::write(second.path(), vec![0; SIZE]).unwrap();
    // An operation in between must not make the file look intact.
    cache.delete(&url, "B", Some(second.timestamp())).unwrap();
    let offline = cache.fetch_with(Fetch::new(&url, "C").freshness(Freshness::Offline));
    assert!(offline.unwrap_err().to_string().contains("has been written to"));
    let third = cache.fetch_with(Fetch::new(&url, "A").freshness(Freshness::Cached)).unwrap();
    assert!(fs::read(third.path()).unwrap() == noise(SIZE));
}

#[test]
fn a_checksum_is_verified_on_a_miss_and_on_a_hit() {
    let scene = Scene::new();
    scene.root.write("input", "123456789");
    let (cache, fetch) = (scene.open(), Fetch::new(scene.url("input"), "A"));
    let [right, wrong] =
        ["e3069283", "1"].map(|it| Checksum::from_hex(Algorithm::Crc32c, it).unwrap());
    let refused = || cache.fetch_with(fetch.clone().verify(wrong.clone())).unwrap_err();
    assert!(
        refused().to_string().contains("checksum mismatch") && cache.list().unwrap().is_empty()
    );
    let lease = cache.fetch_with(fetch.clone()).unwrap();
    assert!(refused().to_string().contains("checksum mismatch"));

    let offline = fetch.clone().freshness(Freshness::Offline);
    assert_eq!(cache.fetch_with(offline.clone().verify(right)).unwrap().path(), lease.path());
    let by_md5 = |fetch: &Fetch| cache.fetch_with(fetch.clone().verify(Algorithm::Md5)).map(drop);
    assert!(matches!(by_md5(&offline), Err(Error::Unfit { .. })));
    by_md5(&fetch).and_then(|()| by_md5(&offline)).unwrap();
    assert_eq!(text(lease.path()), "123456789");
}

#[test]
fn what_happens_to_the_file_during_a_revalidation_is_neither_fatal_nor_overlooked() {
    let whole = "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: 4\r\n\r\ngood";
    for is_written in [false, true] {
        let (scene, (tell, told)) = (Scene::new(), std::sync::mpsc::channel::<PathBuf>());
        let script = Script::start(move |wire, _| {
            wire.send(whole).head();
            let path = told.recv().unwrap();
            if is_written {
                fs::write(path, "evil").unwrap();
                wire.send("HTTP/1.1 304 Same\r\n\r\n").head();
                wire.send(whole);
            } else {
                File::open(path).unwrap().set_modified(SystemTime::now()).unwrap();
                wire.send("HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n");
            }
        });
        let cache = scene.open();
        let first = cache.fetch(&script.url, "A").unwrap();
        tell.send(first.path().into()).unwrap();
        let second = cache.fetch(&script.url, "B");
        assert_eq!(
            second.as_ref().ok().map(|it| text(it.path())),
            is_written.then(|| "good".into())
        );
        let offline = cache.fetch_with(Fetch::new(&script.url, "C").freshness(Freshness::Offline));
        assert_eq!(text(offline.unwrap().path()), "good");
    }
}

#[test]
fn a_write_shows_even_in_an_entry_that_was_not_downloaded() {
    let scene = Scene::new();
    let (cache, url) = (scene.open(), scene.url("input"));
    let lock = cache.add(&url, "A").unwrap();
    fs::write(lock.path(), "good").unwrap();
    let _added = lock.done(gass_actix::cache::Timestamp(5)).unwrap();
    let offline = || cache.fetch_with(Fetch::new(&url, "B").freshness(Freshness::Offline));
    let lease = offline().unwrap();
    fs::write(lease.path(), "evil").unwrap();
    assert!(matches!(offline(), Err(Error::Unfit { .. })));
}
