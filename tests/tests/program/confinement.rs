use std::fs;
use std::os::unix::fs::symlink;

use gass_tests::{Scratch, Serve};
use rustix::fs::{CWD, FileType, Mode, mknodat};

#[test]
fn nothing_outside_the_directory_is_read_or_written() {
    let outside = Scratch::new();
    let root = Scratch::within(outside.path(""));
    let secret = outside.write("secret", "hidden");
    root.write("sub/file", "");
    symlink(&secret, root.path("absolute")).unwrap();
    symlink("../secret", root.path("relative")).unwrap();
    symlink("../..", root.path("sub/up")).unwrap();
    symlink("../new", root.path("dangling")).unwrap();
    symlink("relative", root.path("indirect")).unwrap();
    let (server, before) = (Serve::start(&root, &["--write"]), outside.names());
    for (target, code) in [
        ("/../secret", 403),
        ("/sub/../../secret", 403),
        ("/%2e%2e/secret", 403),
        ("/..%2fsecret", 400),
        ("/sub/file%00", 400),
        ("/absolute", 403),
        ("/relative", 403),
        ("/indirect", 403),
        ("/dangling", 403),
        ("/dangling/below", 403),
        ("/sub/up/secret", 403),
        ("/sub/up/new/deep", 403),
    ] {
        assert_eq!(server.ask("GET", target, "").code, code, "get {target}");
        assert_eq!(server.ask("PUT", target, "x").code, code, "put {target}");
        assert_eq!(server.ask("APPEND", target, "x").code, code, "append {target}");
        assert_eq!(
            server.connect().start("APPEND", target, None).response().code,
            code,
            "log {target}"
        );
    }
    for target in [format!("/{secret}"), "/..\\secret".into(), "/%252e%252e/secret".into()] {
        assert_eq!(server.ask("GET", &target, "").code, 404, "{target}");
    }
    outside.assert_holds("secret", "hidden");
    assert_eq!(outside.names(), before);
}

#[test]
fn a_link_within_the_directory_is_followed_and_kept() {
    let root = Scratch::new();
    root.write("real/file", "old");
    symlink("real", root.path("directory")).unwrap();
    symlink("../directory/file", root.path("real/link")).unwrap();
    let server = Serve::start(&root, &["--write"]);
    assert_eq!(server.ask("PUT", "/directory/link", "new").code, 200);
    assert_eq!(server.ask("APPEND", "/real/link", "er").code, 200);
    assert_eq!(server.ask("GET", "/directory/link", "").body, b"newer");
    root.assert_holds("real/file", "newer");
    assert!(fs::symlink_metadata(root.path("real/link")).unwrap().is_symlink());
}

#[test]
fn without_write_nothing_is_written() {
    let root = Scratch::new();
    root.write("file", "old");
    let server = Serve::start(&root, &["--stdio", "--allow-shutdown"]);
    for (method, target) in [("PUT", "/file"), ("APPEND", "/file"), ("PUT", "/new/file")] {
        let response = server.ask(method, target, "x");
        assert!(response.code == 405 && response.head.contains("Allow: GET, HEAD"), "{response:?}");
    }
    root.assert_only(&["file"]);
    root.assert_holds("file", "old");
}

#[test]
fn each_refusal_has_its_status_and_a_reason() {
    let root = Scratch::new();
    root.write("directory/file", "");
    mknodat(CWD, root.path("fifo"), FileType::Fifo, Mode::from(0o666), 0).unwrap();
    symlink("loop", root.path("loop")).unwrap();
    let server = Serve::start(&root, &["--write", "--max-upload", "4"]);
    let (long, long_below) = (format!("/{}", "n".repeat(300)), format!("/new/{}", "n".repeat(300)));
    for (method, target, body, code, reason) in [
        ("GET", "/missing", "", 404, "No such file"),
        ("GET", "/directory/file/below", "", 404, "No such file"),
        ("GET", "/directory/file/", "", 404, "not a directory"),
        ("GET", "/fifo", "", 409, "not a regular file"),
        ("GET", "/loop", "", 409, "loop of symbolic links"),
        ("GET", "/.gass-tmp-1", "", 403, "reserved"),
        ("PUT", "/directory", "x", 409, "a directory"),
        ("PUT", "/directory/file/below", "x", 409, "is a file"),
        ("PUT", "/fifo", "x", 409, "not a regular file"),
        ("APPEND", "/fifo", "x", 409, "not a regular file"),
        ("PUT", "/loop", "x", 409, "loop of symbolic links"),
        ("PUT", "/large", "12345", 413, "limit of 4 bytes"),
        ("PUT", &long, "x", 414, "name is too long"),
        ("PUT", &long_below, "x", 414, "name is too long"),
        ("DELETE", "/directory/file", "", 403, "does not let clients remove"),
        ("PATCH", "/directory/file", "", 501, "Only GET"),
    ] {
        let response = server.ask(method, target, body);
        assert_eq!(response.code, code, "{method} {target}");
        assert!(
            response.head.contains(reason)
                && str::from_utf8(&response.body).unwrap().contains(reason)
        );
    }
    root.assert_only(&["directory", "fifo", "loop"]);
}
