//! The cache gives out nothing stale or altered.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use gass_actix::cache::Timestamp;
use gass_actix::transfer::{Conditions, Transfer, blocking};
use gass_tests::{Scratch, Script, run, shell};

use crate::{Scene, text};

const VERSION: &str = "ETag: \"same\"\r\nLast-Modified: Sun, 06 Nov 1994 08:00:00 GMT\r\n";

fn answer(status: &str, fields: &str, body: &str) -> Vec<u8> {
    let length = body.len();
    format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\n{fields}Content-Length: {length}\r\n\r\n{body}"
    )
    .into()
}

/// `/file` leads to `/v1` twice, and then to `/v2`, whose validators are the same.
fn moving_redirect() -> Script<Vec<String>> {
    let to = |path| answer("302 Found", &format!("Location: {path}\r\n"), "");
    let (first, second) = (answer("200 OK", VERSION, "v1"), answer("200 OK", VERSION, "v2"));
    let unchanged = answer("304 Same", VERSION, "");
    Script::answering_each(vec![to("/v1"), first, to("/v1"), unchanged, to("/v2"), second])
}

#[track_caller]
fn assert_conditional(server: Script<Vec<String>>, expected: &[bool]) {
    let is_conditional = |head: &String| head.contains("\nIf-");
    assert_eq!(server.finish().iter().map(is_conditional).collect::<Vec<_>>(), expected);
}

#[test]
fn a_validator_goes_only_to_the_url_that_gave_it() {
    let (scene, server) = (Scene::new(), moving_redirect());
    let fetch = || text(scene.cache(&["add", &server.url]).printed().trim_end());
    assert_eq!([fetch(), fetch(), fetch()], ["v1", "v1", "v2"]);
    assert_conditional(server, &[false, false, false, true, false, false]);

    let (client, server, copy) =
        (blocking::Client::new(), moving_redirect(), scene.local.path("copy"));
    let mut report = client.get_file(&server.url, &copy).unwrap();
    for expected in ["v1", "v2"] {
        let get =
            Transfer::get(&server.url, &copy).only_if(Conditions::changed_from(report.version()));
        report = client.run(get).unwrap();
        assert_eq!((text(&copy).as_str(), report.is_unchanged()), (expected, expected == "v1"));
    }
    assert_conditional(server, &[false, false, false, true, false, false]);
}

#[test]
fn a_not_modified_that_names_an_older_file_is_not_believed() {
    let dated = |day| format!("Last-Modified: {day} Nov 1994 08:00:00 GMT\r\n");
    let (newer, older) = (dated("Sun, 06"), dated("Sat, 05"));
    let answers = [("200 OK", &newer, "v1"), ("304 Same", &older, ""), ("200 OK", &older, "v0")];
    let (scene, server) =
        (Scene::new(), Script::answering_each(answers.map(|(a, b, c)| answer(a, b, c)).into()));
    let fetch = || text(scene.cache(&["add", &server.url]).printed().trim_end());
    assert_eq!([fetch(), fetch()], ["v1", "v0"]);
    assert_conditional(server, &[false, true, false]);
}

#[test]
fn the_server_lets_no_cache_on_the_way_keep_an_answer() {
    let scene = Scene::new();
    scene.root.write("f", "");
    for (target, fields) in
        [("/f", &[][..]), ("/", &[]), ("/none", &[]), ("/f", &["If-None-Match: *"])]
    {
        let mut wire = scene.server.connect();
        let fields: String = fields.iter().map(|field| format!("{field}\r\n")).collect();
        assert!(
            wire.start_with("GET", target, Some(0), &fields)
                .head()
                .contains("Cache-Control: no-cache\r\n")
        );
    }
}

/// Plain `tar` drops extended attributes, and `cp` here drops hard links too, as `zip` does.
#[test]
fn a_download_that_has_lost_its_record_is_not_trusted() {
    let archives =
        ["mkdir cache; tar -C old -c . | tar -C cache -x", "cp -r --preserve=timestamps old cache"];
    for (layout, archive) in
        ["normal", "flat"].into_iter().flat_map(|it| archives.map(|way| (it, way)))
    {
        let (scene, directory) = (Scene::with_layout(layout), Scratch::new());
        let job = |flags: &str, name: &str, script: &str| {
            let flags = format!("{flags} --in in=@{name}");
            crate::jobs::start(&scene, &directory, &flags, script).finish()
        };
        let date = |name, content, seconds| {
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
            File::open(scene.root.write(name, content)).unwrap().set_modified(time).unwrap();
        };
        ["spoiled", "replaced", "text", "known", "left"]
            .into_iter()
            .for_each(|it| date(it, "a\r\n", 2000));
        job("--link", "spoiled", "printf XXX >in").succeeded();
        job("--text", "text", "true").succeeded();
        ["replaced", "known", "left"].iter().for_each(|name| _ = scene.add(name, "tag"));
        date("replaced", "b\r\n", 1000);
        let cache = scene.open();
        let lock = cache.add("x-made:up", "mine").unwrap();
        fs::write(lock.path(), "by hand").unwrap();
        lock.done(Timestamp(5)).unwrap().persist();
        drop(cache);
        run(shell(&format!("mv cache old; {archive}")).current_dir(scene.local.path("")))
            .succeeded();

        assert_eq!(scene.cache(&["verify"]).code, Some(1));
        scene.cache(&["query", &scene.url("left"), "-t", "tag"]).failed_with(&["not in the cache"]);
        job("--offline --checksum crc32c:0", "spoiled", "true").failed_with(&["offline"]);
        if archive.contains("tar") {
            job("--offline", "spoiled", "true").failed_with(&["lost its record"]);
            let mut md5 = gass_actix::transfer::Hasher::new(gass_actix::transfer::Algorithm::Md5);
            md5.update(b"a\r\n");
            job(&format!("--offline --checksum {}", md5.finish()), "known", "true").succeeded();
        }
        for (name, flags) in [("spoiled", ""), ("replaced", ""), ("text", "--no-revalidate")] {
            assert_eq!(job(flags, name, "cat in").succeeded(), scene.root.read(name), "{name}");
        }
        let cache = scene.open();
        assert!(cache.add(scene.url("left"), "other").unwrap().is_new());
        let mine = cache.add("x-made:up", "mine").unwrap();
        assert_eq!((text(mine.path()).as_str(), mine.timestamp()), ("by hand", Timestamp(5)));
        mine.done(Timestamp(5)).unwrap().persist();
        scene.cache(&["verify", "--repair"]).succeeded();
        scene.cache(&["verify"]).succeeded();
        assert_eq!(text(cache.query("x-made:up", "mine").unwrap().unwrap().path()), "by hand");
    }
}
