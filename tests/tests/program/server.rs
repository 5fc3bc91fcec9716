//! `gass serve` as a process: its output, its signals and its resources.

use std::net::TcpStream;

use gass_tests::{Process, Scratch, Serve, gass, noise, run};
use rustix::process::Signal;

#[test]
fn by_default_it_shares_the_current_directory_and_prints_only_its_url() {
    let root = Scratch::new();
    root.write("file", "here");
    let mut process =
        Process::start(gass(&["serve", "--listen", "127.0.0.1:0"]).current_dir(root.path("")));
    let base = process.line();
    base.strip_prefix("http://127.0.0.1:").unwrap().parse::<u16>().unwrap();
    assert_eq!(run(&mut gass(&["get", &format!("{base}/file"), "-"])).printed(), "here");
    process.signal(Signal::INT);
    assert_eq!(process.finish().printed(), "");
}

#[test]
fn it_says_why_it_cannot_start() {
    let root = Scratch::new();
    run(&mut gass(&["serve", &root.path("none"), "--listen", "127.0.0.1:0"]))
        .failed_with(&["none", "No such file"]);
    let taken = Serve::start(&root, &[]);
    let address = &taken.base["http://".len()..];
    run(&mut gass(&["serve", &root.path(""), "--listen", address]))
        .failed_with(&[address, "in use"]);
}

#[test]
fn each_request_is_one_line_of_the_log_unless_it_is_quiet() {
    let root = Scratch::new();
    for (flags, expected) in [(&["--write"][..], 3), (&["--write", "--quiet"], 0)] {
        let mut server = Serve::start(&root, flags);
        drop(server.connect());
        server.ask("PUT", "/file", "12345");
        server.ask("GET", "/a%0Ab%1B?secret", "");
        server.connect().send("\x01").response();
        server.process.signal(Signal::TERM);
        let log = server.process.finish().stderr;
        let lines: Vec<_> = log.lines().filter(|line| !line.contains("shutting down")).collect();
        assert_eq!(lines.len(), expected, "{log}");
        for phrases in [
            ["done", "put path=/file bytes=5"],
            ["404", "path=/a%0Ab%1B "],
            ["failed", "not an HTTP"],
        ]
        .iter()
        .take(expected)
        {
            assert!(
                lines.iter().any(|line| phrases.iter().all(|phrase| line.contains(phrase))),
                "{log}"
            );
        }
    }
}

#[test]
fn a_signal_lets_running_transfers_finish() {
    for signal in [Signal::INT, Signal::TERM] {
        let (root, body) = (Scratch::new(), noise(30_000_000));
        root.write("large", &body);
        let mut server = Serve::start(&root, &["--write", "--listen", "127.0.0.7:0"]);
        let (mut idle, mut put, mut get) = (server.connect(), server.connect(), server.connect());
        put.begin_upload("PUT", "/file", Some(4)).send("ab");
        get.start("GET", "/large", Some(0)).head();
        server.process.signal(signal);
        assert_eq!(idle.rest().unwrap(), b"");
        assert!(TcpStream::connect(&server.base["http://".len()..]).is_err());

        assert!(put.send("cd").response().head.contains("200 OK\r\n"));
        assert!(get.rest().unwrap() == body);
        drop((put, get));
        server.process.finish().succeeded();
        root.assert_holds("file", "abcd");
    }
}

#[test]
fn the_grace_has_a_limit_and_a_second_signal_ends_it() {
    for grace in ["0.1", "3600"] {
        let root = Scratch::new();
        let mut server = Serve::start(&root, &["--write", "--grace", grace]);
        let mut stuck = server.connect();
        stuck.begin_upload("PUT", "/file", Some(4));
        server.process.signal(Signal::TERM);
        server.process.logged("shutting down");
        if grace == "3600" {
            server.process.signal(Signal::INT);
        }
        server.process.finish().succeeded();
        root.assert_only(&[]);
    }
}

#[test]
fn stdio_reaches_the_servers_streams_line_by_line() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--stdio"]);
    let mut slow = server.connect();
    slow.start("APPEND", "/dev/stdout", None).chunk("first\nsec");
    assert_eq!(server.process.line(), "first");
    assert_eq!(server.ask("PUT", "/dev/stdout", "between\n").code, 200);
    slow.chunk("ond\n");
    assert_eq!([server.process.line(), server.process.line()], ["between", "second"]);
    assert_eq!(server.ask("APPEND", "/dev/stderr", "trouble\n").code, 200);
    assert_eq!(server.process.logged("trouble"), "trouble\n");
    root.assert_only(&[]);
}

#[test]
fn a_client_can_shut_it_down_only_if_allowed() {
    const PATH: &str = "/dev/globus_gass_client_shutdown";
    let root = Scratch::new();
    assert_eq!(Serve::start(&root, &["--write"]).ask("PUT", PATH, "x").code, 403);
    let mut server = Serve::start(&root, &["--allow-shutdown"]);
    assert_eq!(server.ask("PUT", PATH, "x").code, 200);
    server.process.finish().succeeded();
    root.assert_only(&[]);
}

#[test]
fn running_out_of_descriptors_is_outlived() {
    let root = Scratch::new();
    root.write("file", "here");
    let server = Serve::under("ulimit -n 64; exec", &root, &["--write", "--workers", "1"]);
    // An upload holds three descriptors, so these leave fewer than the connection limit counts on.
    let mut uploads: Vec<_> = (0..12).map(|_| server.connect()).collect();
    uploads.iter_mut().for_each(|wire| _ = wire.begin_upload("PUT", "/new", Some(1)));
    let mut crowd: Vec<_> = (0..60).map(|_| server.connect()).collect();
    server.process.logged("cannot take a connection");
    assert_eq!(crowd[0].start("GET", "/file", Some(0)).response().code, 503);

    let mut last = crowd.pop().unwrap();
    drop(crowd);
    assert_eq!(last.start("GET", "/.gass-tmp-needs-no-descriptor", Some(0)).response().code, 403);
    drop(uploads);
    (0..12).for_each(|_| _ = server.process.logged("path=/new"));
    assert_eq!(last.start("GET", "/file", Some(0)).response().body, b"here");
}
