//! Whatever the link or the server does, the destination ends up right or untouched.

use std::fs;
use std::sync::mpsc;

use gass_tests::{Fault, Harm, Process, Relay, Scratch, Script, Serve, gass, noise, run};
use rustix::process::Signal;

use crate::records;

const SIZE: usize = 3_000_000;

/// A server that has `file`, and a directory in which that name holds "old".
fn scene() -> (Scratch, Serve, Scratch, Vec<u8>) {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(SIZE));
    root.write("file", &body);
    local.write("file", "old");
    let server = Serve::start(&root, &["--write"]);
    (root, server, local, body)
}

fn await_partial(local: &Scratch, length: u64) {
    local.await_change(|| {
        fs::metadata(local.path(".gass-part-file")).is_ok_and(|part| part.len() >= length)
    });
}

#[test]
fn a_get_goes_on_through_more_faults_than_it_has_retries_and_fetches_nothing_twice() {
    let (_root, server, local, body) = scene();
    let faults =
        [Harm::Cut, Harm::Stall, Harm::Cut, Harm::Cut].map(|harm| Fault::down(600_000, harm));
    let relay = Relay::start(&server.base, faults);
    let output = run(&mut gass(&[
        "get",
        "--json",
        "--retries",
        "1",
        "--timeout",
        "1",
        &relay.url("file"),
        &local.path(""),
    ]));
    let [record] = &records(&output.succeeded())[..] else { panic!() };
    assert_eq!([&record["attempts"], &record["bytes"]], [5, SIZE]);
    assert!(
        record["outcome"] == "done"
            && record["url"] == relay.url("file")
            && record["seconds"].as_f64() > Some(1.0)
    );
    assert!(relay.downloaded() < SIZE + 5000);
    local.assert_only(&["file"]);
    local.assert_holds("file", &body);

    let relay =
        Relay::start(&server.base, [Fault::down(600_000, Harm::Reset), Fault::down(7, Harm::Cut)]);
    assert!(
        run(&mut gass(&["get", "--checksum", "md5", &relay.url("file"), "-"])).succeeded() == body
    );
}

#[test]
fn the_next_run_goes_on_from_a_get_that_failed_was_interrupted_or_was_killed() {
    for signal in [None, Some(Signal::INT), Some(Signal::KILL)] {
        let (_root, server, local, body) = scene();
        let relay = Relay::start(
            &server.base,
            [Fault::down(2_000_000, signal.map_or(Harm::Cut, |_| Harm::Stall))],
        );
        let get = || {
            Process::start(&mut gass(&[
                "get",
                "--retries",
                "0",
                &relay.url("file"),
                &local.path("file"),
            ]))
        };
        let mut first = get();
        await_partial(&local, 1_999_000);
        signal.inspect(|signal| first.signal(*signal));
        assert_ne!(first.finish().code, Some(0));
        local.assert_only(&[".gass-note-file", ".gass-part-file", "file"]);
        local.assert_holds("file", "old");

        get().finish().succeeded();
        assert!(relay.downloaded() < SIZE + 5000);
        local.assert_only(&["file"]);
        local.assert_holds("file", &body);
    }
}

#[test]
fn a_partial_file_that_cannot_be_trusted_is_started_afresh() {
    let spoilers: [fn(&Scratch, &Scratch); 5] = [
        |root, _| _ = root.write("file", vec![7; SIZE]),
        |root, _| _ = root.write("file", "shorter now"),
        |_, local| _ = local.write(".gass-note-file", b"\xff\x00 damaged"),
        |_, local| fs::remove_file(local.path(".gass-note-file")).unwrap(),
        |_, local| _ = local.write(".gass-part-file", vec![0; SIZE + 1]),
    ];
    for spoil in spoilers {
        let (root, server, local, _) = scene();
        let relay = Relay::start(&server.base, [Fault::down(2_000_000, Harm::Cut)]);
        let get =
            || run(&mut gass(&["get", "--retries", "0", &relay.url("file"), &local.path("")]));
        get().failed_with(&["rest of the body"]);
        spoil(&root, &local);
        get().succeeded();
        local.assert_only(&["file"]);
        local.assert_holds("file", root.read("file"));
    }
}

#[test]
fn a_link_in_the_partial_files_place_is_not_written_through() {
    let (_root, server, local, body) = scene();
    std::os::unix::fs::symlink(local.write("victim", "mine"), local.path(".gass-part-file"))
        .unwrap();
    run(&mut gass(&["get", &server.url("file"), &local.path("")])).succeeded();
    local.assert_holds("victim", "mine");
    local.assert_holds("file", body);
}

#[test]
fn a_server_that_mishandles_a_range_never_gets_two_versions_joined() {
    let answer = |status: &str, fields: &str, body: &str| {
        format!(
            "HTTP/1.1 {status}\r\nConnection: close\r\n{fields}Content-Length: {}\r\n\r\n{body}",
            body.len()
        )
        .into_bytes()
    };
    let part = |tag: &str, range: &str, body| {
        answer("206 Part", &format!("{tag}Content-Range: bytes {range}\r\n"), body)
    };
    let (old, new) = ("ETag: \"1\"\r\n", "ETag: \"2\"\r\n");
    let mut cut = answer("200 OK", old, "aaaaaaaa");
    cut.truncate(cut.len() - 4);
    let whole = answer("200 OK", new, "bbbbbbbb");
    for (later, expected) in [
        (vec![part(old, "3-7/8", "aaaaa")], "aaaaaaaa"),
        (vec![whole.clone()], "bbbbbbbb"),
        (vec![part(new, "3-7/8", "abbbb"), whole.clone()], "bbbbbbbb"),
        (vec![part("", "3-7/8", "abbbb"), whole.clone()], "bbbbbbbb"),
        (vec![part(old, "3-7/8", "bbbbb"), whole.clone()], "bbbbbbbb"),
        (vec![part(old, "2-7/8", "xxxxxx"), whole.clone()], "bbbbbbbb"),
        (vec![part(old, "3-5/8", "axx"), whole.clone()], "bbbbbbbb"),
        (vec![part(old, "3-8/9", "axxxxx"), whole.clone()], "bbbbbbbb"),
        (vec![answer("206 Part", old, "xxxx"), whole.clone()], "bbbbbbbb"),
        (vec![answer("416 No", "", ""), whole.clone()], "bbbbbbbb"),
    ] {
        let (local, script) =
            (Scratch::new(), Script::answering_each([vec![cut.clone()], later].concat()));
        run(&mut gass(&["get", "--retries", "1", &script.url, &local.path("")])).succeeded();
        local.assert_holds("file", expected);
        assert!(script.finish()[1].contains("Range: bytes=3-\r\nIf-Range: \"1\"\r\n"));
    }
    let script = Script::answering_each(vec![cut, whole]);
    let stream = run(&mut gass(&["get", &script.url, "-"]));
    assert_eq!(stream.stdout, b"aaaa");
    stream.failed_with(&["has changed"]);
}

#[test]
fn two_gets_to_one_destination_each_bring_a_whole_file() {
    let (root, server, local, body) = scene();
    root.write("other", noise(SIZE - 1));
    let relay = Relay::start(&server.base, [Fault::down(1_000_000, Harm::Stall)]);
    let get = |url: String| {
        Process::start(&mut gass(&["get", "--timeout", "3", &url, &local.path("file")]))
    };
    let mut slow = get(relay.url("file"));
    await_partial(&local, 999_000);
    get(server.url("other")).finish().succeeded();
    local.assert_holds("file", noise(SIZE - 1));
    slow.finish().succeeded();
    local.assert_holds("file", &body);

    let racers: Vec<_> =
        (0..8).map(|racer| get(server.url(["file", "other"][racer % 2]))).collect();
    racers.into_iter().for_each(|mut racer| _ = racer.finish().succeeded());
    assert!([body, noise(SIZE - 1)].contains(&local.read("file")));
    local.assert_only(&["file"]);
}

#[test]
fn a_get_finishes_from_the_other_server_when_the_one_in_use_is_killed() {
    let (root, mut first, local, body) = scene();
    let second = Serve::start(&root, &[]);
    let (held, spare) = (
        Relay::start(&first.base, [Fault::down(1_000_000, Harm::Hold)]),
        Relay::start(&second.base, []),
    );
    let front = Serve::start(
        &Scratch::new(),
        &["--refer", &format!("/={},{}", held.url(""), spare.url(""))],
    );
    let mut get =
        Process::start(&mut gass(&["get", "--retries", "0", &front.url("file"), &local.path("")]));
    await_partial(&local, 999_000);
    first.process.kill();
    get.finish().succeeded();
    local.assert_holds("file", body);
    assert!((1..2_005_000).contains(&spare.downloaded()));
}

#[test]
fn whatever_the_link_does_each_end_is_right_or_untouched() {
    const SIZE: usize = 200_000;
    let scenario = |seed| {
        let (root, local, mut random) =
            (Scratch::new(), Scratch::new(), fastrand::Rng::with_seed(seed));
        let (body, operation) = (noise(SIZE), ["get", "put", "append"][seed as usize % 3]);
        let (source, destination) =
            if operation == "get" { (&root, &local) } else { (&local, &root) };
        source.write("file", &body);
        destination.write("file", "old");
        let is_verified = random.bool();
        let faults: Vec<_> = (0..random.usize(1..4))
            .map(|_| {
                let harm = [Harm::Cut, Harm::Reset, Harm::Stall, Harm::Corrupt]
                    [random.usize(..3 + usize::from(is_verified))];
                let is_with_the_body = random.usize(..4) > 0;
                let at = if is_with_the_body && random.bool() {
                    random.usize(..SIZE)
                } else {
                    random.usize(..300)
                };
                if is_with_the_body == (operation == "get") {
                    Fault::down(at, harm)
                } else {
                    Fault::up(at, harm)
                }
            })
            .collect();
        let mut server = Serve::start(&root, &["--write", "--grace", "0"]);
        let relay = Relay::start(&server.base, faults.clone());
        let mut ends = [local.path("file"), relay.url("file")];
        ends.rotate_left(usize::from(operation == "get"));
        let mut command = gass(&[operation, &ends[0], &ends[1], "--timeout", "1"]);
        let finished = run(command.args(is_verified.then_some("--checksum=crc32c")));
        server.process.signal(Signal::TERM);
        server.process.finish().succeeded();

        let right = if operation == "append" { [b"old", &body[..]].concat() } else { body };
        let (found, is_done) = (destination.read("file"), finished.code == Some(0));
        let is_corrupted = format!("{faults:?}").contains("Corrupt");
        let context = format!("seed {seed}: {operation} through {faults:?}: {}", finished.stderr);
        assert!(found == right || (found == b"old" && !is_done), "{context}");
        assert!(is_done || operation == "append" || is_corrupted, "{context}");
        is_done
    };
    let outcomes: Vec<bool> = std::thread::scope(|scope| {
        let lanes: Vec<_> = (0..9)
            .map(|lane| {
                scope
                    .spawn(move || (0..8).map(|turn| scenario(lane * 8 + turn)).collect::<Vec<_>>())
            })
            .collect();
        lanes.into_iter().flat_map(|lane| lane.join().unwrap()).collect()
    });
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

#[test]
fn deleting_the_partial_file_of_a_running_get_loses_nothing() {
    let (local, body) = (Scratch::new(), noise(100_000));
    let start = |sent: usize| {
        let ((go, gate), body) = (mpsc::channel::<()>(), body.clone());
        let script = Script::start(move |wire, _| {
            wire.send("HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: 100000\r\n\r\n");
            wire.send(&body[..sent]);
            gate.recv().ok();
            wire.send(&body[sent..]);
        });
        let get = Process::start(&mut gass(&["get", &script.url, &local.path("file")]));
        await_partial(&local, sent as u64);
        (get, go)
    };
    let (mut first, go_first) = start(60_000);
    local.await_change(|| local.names().len() == 2);
    local
        .names()
        .iter()
        .for_each(|name| fs::remove_file(local.path("") + name.to_str().unwrap()).unwrap());
    let (mut second, go_second) = start(30_000);

    drop(go_first);
    first.finish().succeeded();
    local.assert_holds("file", &body);
    local.assert_holds(".gass-part-file", &body[..30_000]);
    drop(go_second);
    second.finish().succeeded();
    local.assert_only(&["file"]);
}

#[test]
fn a_get_stays_with_a_mirror_that_is_getting_somewhere() {
    let (_root, first, local, body) = scene();
    let (_other_root, second, ..) = scene();
    for destination in [local.path("file"), "-".into()] {
        let [first, second] = [&first, &second]
            .map(|server| Relay::start(&server.base, [Fault::down(700_000, Harm::Cut); 4]));
        let mirrors = format!("/={},{}", first.url(""), second.url(""));
        let front = Serve::start(&Scratch::new(), &["--refer", &mirrors]);
        let printed = run(&mut gass(&["get", "--retries", "1", &front.url("file"), &destination]));
        assert!(printed.succeeded() == if destination == "-" { &body[..] } else { &[] });
        assert_eq!((first.connections(), second.connections()), (5, 0));
    }
    local.assert_holds("file", &body);
}

#[test]
fn a_200_that_is_plainly_not_the_whole_file_is_not_taken_for_it() {
    let answer = |rest: &str| format!("HTTP/1.1 200 OK\r\nETag: \"1\"\r\n{rest}").into_bytes();
    for wrong in [
        "Content-Range: bytes 3-7/8\r\nContent-Length: 5\r\n\r\nabbbb",
        "Content-Length: 5\r\n\r\nabbbb",
        "\r\na",
    ] {
        let answers = ["Content-Length: 8\r\n\r\naaaa", wrong, "Content-Length: 8\r\n\r\naaaabbbb"];
        let (local, script) = (Scratch::new(), Script::answering_each(answers.map(answer).into()));
        run(&mut gass(&["get", &script.url, &local.path("file")])).succeeded();
        local.assert_holds("file", "aaaabbbb");
    }
}

#[test]
fn a_text_get_that_gets_no_answer_leaves_the_partial_file_of_another() {
    let local = Scratch::new();
    let cut = b"HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: 8\r\n\r\naaaa";
    let script = Script::answering_each(vec![cut.into(), Vec::new()]);
    for mode in ["--quiet", "--text"] {
        let mut get = gass(&["get", mode, "--retries", "0", &script.url, &local.path("file")]);
        run(&mut get).failed_with(&[]);
        local.assert_only(&[".gass-note-file", ".gass-part-file"]);
    }
}
