use std::fs::{self, File};
use std::thread;

use gass_tests::{Process, Scratch, Serve, Wire, gass, noise, run};
use rustix::process::Signal;
use xattr::FileExt;

#[test]
fn appends_of_known_length_never_mix_and_are_never_seen_in_part() {
    const SIZE: usize = 300_000;
    let root = Scratch::new();
    let servers = [(); 2].map(|()| Serve::start(&root, &["--write", "--no-sync"]));
    thread::scope(|scope| {
        for writer in 0..6u8 {
            let mut wire = servers[usize::from(writer % 2)].connect();
            scope.spawn(move || {
                for _ in 0..8 {
                    assert_eq!(
                        wire.start("APPEND", "/d/file", Some(SIZE))
                            .send([writer; SIZE])
                            .response()
                            .code,
                        200
                    );
                    let head = wire.start("HEAD", "/d/file", Some(0)).head();
                    let length =
                        head.lines().find_map(|line| line.strip_prefix("Content-Length: "));
                    assert_eq!(length.unwrap().parse::<usize>().unwrap() % SIZE, 0);
                }
            });
        }
    });
    let file = root.read("d/file");
    assert_eq!(file.len(), 48 * SIZE);
    assert!(file.chunks(SIZE).all(|piece| piece == [piece[0]; SIZE]));
}

#[test]
fn a_server_killed_while_it_commits_an_append_has_applied_none_of_it() {
    let (root, local, addition) = (Scratch::new(), Scratch::new(), noise(64 << 20));
    let more = local.write("more", &addition);
    // The kill can come too late, and then there is nothing to recover from.
    let is_torn = (0..20).any(|_| {
        let path = root.write("file", "old");
        let mut doomed = Serve::start(&root, &["--write"]);
        let _client = Process::start(&mut gass(&["append", &more, &doomed.url("file")]));
        root.await_change(|| fs::metadata(&path).unwrap().len() > 3);
        doomed.process.kill();
        fs::metadata(&path).unwrap().len() < 3 + addition.len() as u64
    });
    assert!(is_torn);
    assert_eq!(Serve::start(&root, &[]).ask("GET", "/file", "").body, b"old");
    let _writable = Serve::start(&root, &["--write"]);
    root.await_change(|| root.names().len() == 1);
    root.assert_holds("file", "old");
}

/// The note is a stored format: a later release has to understand this one.
#[test]
fn a_torn_append_is_hidden_from_readers_and_undone_by_the_next_writer() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    for (content, whole) in [("old to", "old"), ("old torn", "old torn")] {
        File::open(root.write("file", content))
            .unwrap()
            .set_xattr("user.gass.appending", b"3..8")
            .unwrap();
        assert_eq!(server.ask("GET", "/file", "").body, whole.as_bytes());
        assert_eq!(server.ask("APPEND", "/file", "!").code, 200);
        root.assert_holds("file", format!("{whole}!"));
    }
}

#[test]
fn an_append_waits_for_another_programs_lock() {
    let root = Scratch::new();
    let (server, lock) =
        (Serve::start(&root, &["--write"]), File::open(root.write("file", "old")).unwrap());
    lock.lock().unwrap();
    let mut wire = server.connect();
    wire.start("APPEND", "/file", Some(3)).send("new");
    assert_eq!(server.ask("PUT", "/meanwhile", "x").code, 200);
    root.assert_holds("file", "old");
    drop(lock);
    assert_eq!(wire.response().code, 200);
    root.assert_holds("file", "oldnew");
}

#[test]
fn an_append_whose_client_has_given_up_waiting_is_not_applied_later() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (server, lock) =
        (Serve::start(&root, &["--write"]), File::open(root.write("file", "old")).unwrap());
    lock.lock().unwrap();
    let append = ["append", "--timeout", "0.5", &local.write("more", "new"), &server.url("file")];
    run(&mut gass(&append)).failed_with(&["may have applied"]);
    server.process.logged("failed");
    drop(lock);
    assert_eq!(server.ask("APPEND", "/file", "!").code, 200);
    root.assert_holds("file", "old!");
}

#[test]
fn a_signal_leaves_time_for_a_jobs_last_words() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let mut job = Process::start(&mut gass(&["append", "-", &server.url("log")]));
    job.type_in("working\n");
    root.await_content("log", "working\n");
    job.signal(Signal::TERM);
    assert_eq!(job.type_in("saved\n").finish().code, None);
    root.assert_holds("log", "working\nsaved\n");
}

#[test]
fn a_live_log_shows_each_line_as_it_becomes_whole() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let (mut a, mut b, mut cut) = (server.connect(), server.connect(), server.connect());
    a.start("APPEND", "/log", None).chunk("a1\na2 be");
    root.await_content("log", "a1\n");
    b.start("APPEND", "/log", None).chunk("b1\n");
    root.await_content("log", "a1\nb1\n");
    assert_eq!(
        cut.start("APPEND", "/log", None).chunk("c1\nc2 unfin").half_close().response().code,
        400
    );
    assert_eq!(a.chunk("gun\nend").chunk("").response().code, 200);
    root.assert_holds("log", "a1\nb1\nc1\na2 begun\nend");

    assert_eq!(server.ask("PUT", "/log", "fresh\n").code, 200);
    assert_eq!(b.chunk("b2\n").chunk("").response().code, 200);
    root.assert_holds("log", "fresh\nb2\n");
}

#[test]
fn concurrent_live_logs_never_mix_within_a_line() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let lines = |writer: u8| {
        (0..60).map(move |number| {
            format!("{}\n", char::from(writer).to_string().repeat(1 + number * 1111))
        })
    };
    thread::scope(|scope| {
        for writer in *b"abcd" {
            let mut wire = Wire::connect(&server.base);
            scope.spawn(move || {
                wire.start("APPEND", "/log", None);
                lines(writer)
                    .collect::<String>()
                    .as_bytes()
                    .chunks(9973)
                    .for_each(|piece| _ = wire.chunk(piece));
                assert_eq!(wire.chunk("").response().code, 200);
            });
        }
    });
    let log = String::from_utf8(root.read("log")).unwrap();
    for writer in *b"abcd" {
        assert!(
            log.split_inclusive('\n').filter(|line| line.as_bytes()[0] == writer).eq(lines(writer))
        );
    }
}

#[test]
fn a_silent_live_log_outlasts_the_servers_time_out() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write", "--timeout", "0.5"]);
    let mut log = server.connect();
    log.begin_upload("APPEND", "/log", None);
    // A put that began later has timed out, so the log has been silent for longer than that.
    assert_eq!(server.connect().start("PUT", "/put", None).response().code, 408);
    assert_eq!(log.chunk("still here").chunk("").response().code, 200);
    root.assert_holds("log", "still here");
}

#[test]
fn append_from_silent_input_outlasts_even_a_restart_of_the_server() {
    let root = Scratch::new();
    let mut first = Serve::start(&root, &["--write", "--listen", "127.0.0.9:0"]);
    let mut job = Process::start(&mut gass(&["append", "--timeout", "4", "-", &first.url("log")]));
    job.type_in("one\ntw");
    root.await_content("log", "one\n");
    first.process.signal(Signal::TERM);
    assert!(first.process.finish().stderr.contains("done"));

    let _second = Serve::start(&root, &["--write", "--listen", &first.base["http://".len()..]]);
    job.type_in("o\nthree").finish().succeeded();
    root.assert_holds("log", "one\ntwo\nthree");
}

#[test]
fn append_from_silent_input_notices_that_its_server_has_died() {
    let root = Scratch::new();
    let mut server = Serve::start(&root, &["--write"]);
    let mut job = Process::start(&mut gass(&["append", "--retries", "0", "-", &server.url("log")]));
    let _still_open = job.type_in("one\n").take_input();
    root.await_content("log", "one\n");
    server.process.kill();
    job.finish().failed_with(&[&server.url("log"), "connection"]);
}
