//! Ranges, versions and media types in the server.

use std::collections::HashSet;
use std::thread;

use gass_actix::transfer::{ByteRange, Conditions, EntityTags, Error, Part, Transfer, blocking};
use gass_tests::{Scratch, Serve, noise};

#[test]
fn ranges_are_served_from_small_files_and_large() {
    let root = Scratch::new();
    let server = Serve::start(&root, &[]);
    for size in [100, 3_000_000] {
        let body = noise(size);
        root.write("file", &body);
        let tag = server.ask("GET", "/file", "").header("ETag").unwrap().to_owned();
        for (headers, part) in [
            (&["Range: bytes=10-19"][..], Some(10..20)),
            (&["Range: bytes=7-"], Some(7..size)),
            (&["Range: BYTES=-3"], Some(size - 3..size)),
            (&["Range: bytes=1-99999999999999999999999"], Some(1..size)),
            (&["Range: bytes=7-", &format!("If-Range: {tag}")], Some(7..size)),
            (&["Range: bytes=7-", "If-Range: \"other\""], None),
            (&["Range: bytes=7-", "If-Range: nonsense"], None),
            (&["Range: bytes=0-1,5-6"], None),
            (&["Range: bytes=9-1"], None),
            (&["Range: lines=1-2"], None),
        ] {
            let response = server.ask_with("GET", "/file", headers, "");
            let range =
                part.as_ref().map(|part| format!("bytes {}-{}/{size}", part.start, part.end - 1));
            assert_eq!(
                (response.code == 206, response.header("Content-Range")),
                (part.is_some(), range.as_deref()),
                "{headers:?}"
            );
            assert!(
                response.body == body[part.unwrap_or(0..size)]
                    && response.header("Accept-Ranges") == Some("bytes")
            );
        }
        let beyond = server.ask_with("GET", "/file", &[&format!("Range: bytes={size}-")], "");
        assert_eq!(
            (beyond.code, beyond.header("Content-Range")),
            (416, Some(&*format!("bytes */{size}")))
        );
    }
}

#[test]
fn an_unchanged_file_is_a_304_without_a_body() {
    let root = Scratch::new();
    root.write("file", "content");
    let server = Serve::start(&root, &[]);
    let first = server.ask("GET", "/file", "");
    let [tag, time, _] = ["ETag", "Last-Modified", "Date"].map(|name| first.header(name).unwrap());
    let mut wire = server.connect();
    for (condition, code) in [
        (format!("If-None-Match: \"a,b\", W/{tag}"), 304),
        (format!("If-Modified-Since: {time}"), 304),
        ("If-Modified-Since: Sunday, 06-Nov-94 08:49:37 GMT".into(), 200),
        ("If-Modified-Since: whenever".into(), 200),
        (format!("If-Match: {tag}"), 200),
        ("If-Match: unquoted".into(), 412),
    ] {
        let response =
            wire.start_with("GET", "/file", Some(0), &format!("{condition}\r\n")).response();
        assert_eq!(
            (response.code, response.header("ETag")),
            (code, (code != 412).then_some(tag)),
            "{condition}"
        );
    }
}

#[test]
fn the_tag_changes_with_every_replacement_and_is_the_same_on_every_server() {
    let root = Scratch::new();
    let (server, other) =
        (Serve::start(&root, &["--write", "--no-sync"]), Serve::start(&root, &[]));
    let (mut wire, mut tags) = (server.connect(), HashSet::new());
    for number in 100..400 {
        let stored = wire.start("PUT", "/file", Some(3)).send(number.to_string()).response();
        assert!(tags.insert(stored.header("ETag").unwrap().to_owned()));
        assert_eq!(other.ask("GET", "/file", "").header("ETag"), stored.header("ETag"));
    }
}

#[test]
fn a_condition_on_an_upload_is_checked_before_its_body_and_again_after() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    assert_eq!(server.ask_with("PUT", "/new/file", &["If-Match: *"], "x").code, 412);
    for (method, name) in [("PUT", "/put"), ("APPEND", "/append")] {
        let mut late = server.connect();
        late.start_with(method, name, Some(4), "If-None-Match: *\r\nExpect: 100-continue\r\n")
            .head();
        assert_eq!(server.ask_with(method, name, &["If-None-Match: *"], "first").code, 200);
        assert_eq!(late.send("late").response().code, 412);

        let expected =
            format!("If-Match: {}\r\n", server.ask("GET", name, "").header("ETag").unwrap());
        let mut late = server.connect();
        late.start_with(method, name, Some(4), &format!("{expected}Expect: 100-continue\r\n"))
            .head();
        assert_eq!(server.ask_with(method, name, &[expected.trim()], "second").code, 200);
        assert_eq!(late.send("late").response().code, 412);
        assert_eq!(
            server.connect().start_with(method, name, Some(4), &expected).response().code,
            412
        );
    }
    root.await_change(|| root.names().len() == 2);
    root.assert_holds("put", "second");
    root.assert_holds("append", "firstsecond");
}

#[test]
fn no_update_is_lost_among_racing_conditional_puts() {
    let root = Scratch::new();
    root.write("count", "0");
    let servers = [(); 2].map(|()| Serve::start(&root, &["--write", "--no-sync"]));
    thread::scope(|scope| {
        for racer in 0..6 {
            let mut wire = servers[racer % 2].connect();
            let base = servers[racer % 2].base.clone();
            scope.spawn(move || {
                let increment = || {
                    let seen = wire.start("GET", "/count", Some(0)).response();
                    let next = (str::from_utf8(&seen.body).unwrap().parse::<u32>().unwrap() + 1)
                        .to_string();
                    let condition = format!("If-Match: {}\r\n", seen.header("ETag").unwrap());
                    gass_tests::Wire::connect(&base)
                        .start_with("PUT", "/count", Some(next.len()), &condition)
                        .send(next)
                        .response()
                        .code
                };
                assert_eq!(
                    std::iter::repeat_with(increment)
                        .take(10_000)
                        .filter(|&code| code == 200)
                        .take(20)
                        .count(),
                    20
                );
            });
        }
    });
    root.assert_holds("count", "120");
}

#[test]
fn the_type_comes_from_the_name_and_what_could_run_script_is_sandboxed() {
    let root = Scratch::new();
    let server = Serve::start(&root, &[]);
    for (name, media_type, is_sandboxed) in [
        ("a.HTML", "text/html", true),
        ("a.svg", "image/svg+xml", true),
        ("a.xhtml", "application/xhtml+xml", true),
        ("a.xml", "text/xml", true),
        ("a.png", "image/png", false),
        ("a.txt", "text/plain", false),
        ("a", "application/octet-stream", false),
    ] {
        root.write(name, "<script>alert(1)</script>");
        let response = server.ask("GET", &format!("/{name}"), "");
        assert_eq!(
            [response.header("Content-Type"), response.header("X-Content-Type-Options")],
            [Some(media_type), Some("nosniff")]
        );
        assert_eq!(
            response.header("Content-Security-Policy"),
            is_sandboxed.then_some("sandbox"),
            "{name}"
        );
    }
}

#[test]
fn the_library_asks_for_parts_and_makes_transfers_conditional() {
    let (root, local, client) = (Scratch::new(), Scratch::new(), blocking::Client::new());
    let server = Serve::start(&root, &["--write"]);
    let (url, source) = (server.url("file"), local.write("source", "0123456789"));
    let create = || {
        client.run(
            Transfer::put(&source, &url)
                .only_if(Conditions::new().with_if_none_match(EntityTags::Any)),
        )
    };
    let version = create().unwrap().version().clone();
    assert!(matches!(create().unwrap_err().error(), Error::Denied(denial) if denial.code() == 412));

    let mut part = client
        .get_if(&url, Conditions::new().with_range(ByteRange::Between(2, 4), Some(version.clone())))
        .unwrap();
    assert_eq!(part.description().unwrap().part(), Some(Part { start: 2, total: 10 }));
    assert_eq!(part.receive_to_end(9).unwrap(), "234");
    let again = Transfer::get(&url, local.write("copy", "mine"))
        .only_if(Conditions::changed_from(&version));
    assert!(client.run(again).unwrap().is_unchanged());
    local.assert_holds("copy", "mine");
}
