//! A destination gets exactly the file, or there is an error.

use std::fs;

use gass_tests::{Finished, Scratch, Script, Serve, gass, run, shell};

/// Runs a shell's line in `root`, with `$U` the URL of a server of that directory.
fn in_served(root: &Scratch, line: &str) -> Finished {
    let server = Serve::start(root, &["--write"]);
    run(shell(line).env("U", &server.base).current_dir(root.path("")))
}

#[test]
fn a_descriptor_is_written_at_its_position_by_whatever_name() {
    let root = Scratch::new();
    root.write("h", "hello\n");
    std::os::unix::fs::symlink("/dev/stdout", root.path("link")).unwrap();
    for name in ["-", "/dev/stdout", "/dev/fd/7", "/proc/self/fd/7", "link", "/dev/./stderr"] {
        let line = format!("{{ echo before; $GASS get $U/h {name}; echo after; }} >log 2>&1 7>&1");
        in_served(&root, &line).succeeded();
        root.assert_holds("log", "before\nhello\nafter\n");
    }
    in_served(&root, "$GASS get $U/h /dev/fd/77").failed_with(&["/dev/fd/77: No such file"]);
    in_served(&root, "$GASS put h file:///dev/fd/1 >>log").failed_with(&["not a regular file"]);
    root.assert_holds("log", "before\nhello\nafter\n");
}

#[test]
fn a_file_that_is_reached_through_proc_is_replaced() {
    let root = Scratch::new();
    root.write("f", "new");
    root.write("out", "old");
    in_served(&root, "$GASS get $U/f /proc/self/cwd/out").succeeded();
    root.assert_holds("out", "new");
}

#[test]
fn standard_input_that_is_a_file_is_sent_from_its_position() {
    let root = Scratch::new();
    root.write("f", "head\nrest\n");
    let left = in_served(&root, "{ read head; $GASS put - $U/copy; cat; } <f").printed();
    assert_eq!((left.as_str(), root.read("copy")), ("", b"rest\n".into()));
}

#[test]
fn no_content_is_not_an_empty_file() {
    let (local, server) = (Scratch::new(), Script::answering("HTTP/1.1 204 No Content\r\n\r\n"));
    run(&mut gass(&["get", &server.url, &local.write("file", "old")])).failed_with(&["204"]);
    local.assert_holds("file", "old");
}

#[test]
fn a_listing_goes_only_to_a_stream() {
    let root = Scratch::new();
    root.write("d/entry", "");
    for line in [
        "get $U/d out",
        "get $U/d/ out",
        "get file://$PWD/d out",
        "cache --dir cache add $U/d",
        "run --cache cache --in in=$U/d -- touch out",
        "run --cache cache --in in=$U/d/ -- touch out",
    ] {
        in_served(&root, &format!("$GASS {line}")).failed_with(&["is a directory"]);
        assert!(!fs::exists(root.path("out")).unwrap());
    }
    for stream in ["-", "/dev/stdout"] {
        assert!(
            in_served(&root, &format!("$GASS get $U/d/ {stream}")).printed().contains(">entry<")
        );
    }
    let download =
        "HTTP/1.1 200 OK\r\nContent-Type: application/zip\r\nContent-Length: 2\r\n\r\nPK";
    let url = format!("{}/", Script::answering(download).url);
    run(&mut gass(&["get", &url, &root.path("out")])).succeeded();
    root.assert_holds("out", "PK");
}

#[test]
fn of_two_conditional_streams_one_is_appended() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let mut wires = [server.connect(), server.connect()];
    for wire in &mut wires {
        let fields = "If-None-Match: *\r\nExpect: 100-continue\r\n";
        assert!(wire.start_with("APPEND", "/log", None, fields).head().contains(" 100 "));
    }
    assert_eq!(wires.map(|mut wire| wire.chunk("line\n").chunk("").response().code), [200, 412]);
    root.assert_holds("log", "line\n");
}

#[test]
fn an_upload_is_held_to_every_checksum_and_may_have_no_coding() {
    const MD5: &str = "XUFAKrxLKna5cZ2REBfFkg==";
    const SHA: &str = "sha-256=:LPJNul+wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ=:";
    let (wrong_md5, wrong_sha) = (MD5.replace('X', "Y"), SHA.replace("LP", "PL"));
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    for (fields, code) in [
        (format!("Content-MD5: {wrong_md5}"), 422),
        (format!("Content-Digest: {wrong_sha}"), 422),
        (format!("Content-Digest: {SHA}\r\nContent-MD5: {wrong_md5}"), 422),
        (format!("Repr-Digest: {SHA}\r\nContent-Digest: {wrong_sha}"), 422),
        ("Content-Encoding: gzip".into(), 415),
        (format!("Content-Digest: {SHA}\r\nContent-MD5: {MD5}\r\nContent-Encoding: identity"), 200),
    ] {
        for method in ["PUT", "APPEND"] {
            root.write("f", "");
            assert_eq!(server.ask_with(method, "/f", &[&fields], "hello").code, code, "{fields}");
            let mut stream = server.connect();
            stream.start_with(method, "/f", None, &format!("{fields}\r\n")).chunk("hello");
            assert_eq!(stream.chunk("").response().code, code, "{fields}");
            assert_eq!(root.read("f").is_empty(), code != 200);
        }
    }
    let mut stream = server.connect();
    stream.start_with("APPEND", "/g", None, "Trailer: Content-Digest\r\n").chunk("hello");
    assert_eq!(
        stream.send(format!("0\r\nContent-Digest: {wrong_sha}\r\n\r\n")).response().code,
        422
    );
    // A refused upload is removed after its answer.
    root.await_change(|| root.names().len() == 1);
    root.assert_only(&["f"]);
}

#[test]
fn a_tree_that_is_copied_into_itself_is_copied_once() {
    for copy in ["put -r p $U/p/x/backup", "get -r $U/p p/x/backup"] {
        let root = Scratch::new();
        let names = ["p/a", "p/x", "p/z"].map(|at| (0..30).map(move |it| format!("{at}/{it}")));
        names.into_iter().flatten().for_each(|name| _ = root.write(&name, &name));
        let line = format!("cp -r p was && $GASS {copy} && diff -r was p/x/backup");
        in_served(&root, &line).succeeded();
    }
}

#[test]
fn a_local_name_is_not_reserved() {
    let root = Scratch::new();
    root.write("x/.gass-work/f", "mine");
    let line =
        "$GASS put x/.gass-work/f file://$PWD/x/.gass-work/g && $GASS get -r file://$PWD/x y";
    in_served(&root, line).succeeded();
    root.assert_holds("y/.gass-work/g", "mine");
    in_served(&root, "$GASS get $U/x/.gass-work/f -").failed_with(&["reserved"]);
}

#[test]
fn a_named_pipe_keeps_its_name_and_a_nameless_stream_is_told_to_take_one() {
    let root = Scratch::new();
    in_served(&root, "mkfifo pipe; echo data >pipe & $GASS put pipe $U/d/").succeeded();
    root.assert_holds("d/pipe", "data\n");
    in_served(&root, "echo data | $GASS put - $U/d/").failed_with(&["a stream has no name"]);
}
