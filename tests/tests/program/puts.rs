//! A put appears whole or not at all.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use gass_tests::{Scratch, Serve, gass, noise, run};

#[test]
fn a_put_makes_its_directories_and_keeps_a_replaced_files_mode() {
    let root = Scratch::new();
    let server = Serve::under("umask 027; exec", &root, &["--write"]);
    let mode = || fs::metadata(root.path("a/b/file")).unwrap().permissions().mode() & 0o7777;
    assert_eq!(server.ask("PUT", "/a/b/file", "one").code, 200);
    assert_eq!(mode(), 0o640);
    fs::set_permissions(root.path("a/b/file"), Permissions::from_mode(0o4715)).unwrap();
    assert_eq!(server.ask("PUT", "/a/b/file", "two").code, 200);
    assert_eq!(mode(), 0o715);
    root.assert_holds("a/b/file", "two");
}

#[test]
fn an_unfinished_upload_is_not_seen_and_a_cut_one_leaves_nothing() {
    let root = Scratch::new();
    root.write("file", "old");
    let server = Serve::start(&root, &["--write"]);
    for (method, target, length) in [
        ("PUT", "/file", Some(2_000_000)),
        ("PUT", "/file", None),
        ("PUT", "/new/file", Some(2_000_000)),
        ("APPEND", "/file", Some(2_000_000)),
        ("APPEND", "/new/file", Some(2_000_000)),
    ] {
        let mut wire = server.connect();
        wire.begin_upload(method, target, length).chunk(noise(1_000_000));
        assert_eq!(server.ask("GET", "/file", "").body, b"old");
        assert_eq!(wire.half_close().response().code, 400);
        root.await_change(|| root.names().len() == 1);
        root.assert_holds("file", "old");
    }
}

#[test]
fn what_a_killed_server_leaves_is_cleared_by_the_next_but_a_live_ones_is_not() {
    let root = Scratch::new();
    root.write("file", "old");
    let (mut doomed, live) = (Serve::start(&root, &["--write"]), Serve::start(&root, &["--write"]));
    let (mut cut, mut running) = (doomed.connect(), live.connect());
    cut.begin_upload("PUT", "/file", Some(2_000_000)).send(noise(1_000_000));
    running.begin_upload("PUT", "/other", Some(4)).send("ne");
    doomed.process.kill();
    root.assert_holds("file", "old");

    // Where files can be nameless, one is left only by a kill between two system calls.
    let leftover = root.write(".gass-tmp-left", "half");
    let _next = Serve::start(&root, &["--write"]);
    root.await_change(|| !fs::exists(&leftover).unwrap());
    assert_eq!(running.send("w!").response().code, 200);
    root.await_change(|| root.names().len() == 2);
    root.assert_holds("other", "new!");
}

#[test]
fn a_write_that_fails_leaves_the_old_file_and_is_reported() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let old = noise(400_000);
    root.write("file", &old);
    // In blocks of 512 bytes.
    let server = Serve::under("ulimit -f 1000; exec", &root, &["--write"]);
    for (command, size) in [("put", 30_000_000), ("append", 30_000_000), ("append", 400_000)] {
        run(&mut gass(&[command, &local.write("big", noise(size)), &server.url("file")]))
            .failed_with(&["413", "too large"]);
        root.await_change(|| root.names().len() == 1);
        root.assert_holds("file", &old);
    }
}

#[test]
fn an_upload_past_the_limit_is_refused_before_its_body() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write", "--max-upload", "1K"]);
    assert_eq!(server.connect().start("PUT", "/large", Some(1025)).response().code, 413);
    assert_eq!(
        server
            .connect()
            .start("PUT", "/large", None)
            .chunk([0; 1000])
            .send("19\r\n")
            .response()
            .code,
        413
    );
    assert_eq!(
        server.connect().start("APPEND", "/large", None).send("401\r\n").response().code,
        413
    );
    assert_eq!(server.ask("PUT", "/fits", [0; 1024]).code, 200);
    root.await_change(|| root.names() == [std::path::Path::new("fits")]);
}

#[test]
fn readers_of_a_contested_file_see_only_whole_versions() {
    let root = Scratch::new();
    root.write("file", [0; 200_000]);
    let server = Serve::start(&root, &["--write", "--no-sync"]);
    std::thread::scope(|scope| {
        for writer in 1..5u8 {
            let base = &server.base;
            scope.spawn(move || {
                let mut wire = gass_tests::Wire::connect(base);
                for _ in 0..20 {
                    assert_eq!(
                        wire.start("PUT", "/file", Some(200_000))
                            .send([writer; 200_000])
                            .response()
                            .code,
                        200
                    );
                    let body = wire.start("GET", "/file", Some(0)).response().body;
                    assert!(body == [body[0]; 200_000]);
                }
            });
        }
    });
    root.assert_only(&["file"]);
}
