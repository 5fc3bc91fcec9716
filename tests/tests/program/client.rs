//! `gass get`, `put` and `append`.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::path::Path;
use std::sync::mpsc;

use gass_tests::{Process, Scratch, Script, Serve, gass, noise, run, shell};
use rustix::io::ioctl_fionbio;
use rustix::process::Signal;

#[test]
fn files_and_streams_of_any_size_go_there_and_back_in_silence() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let url = server.url("file");
    for size in [0, 1, 65_536, 65_537, 12_345_678] {
        let body = noise(size);
        let put = run(&mut gass(&["put", &local.write("source", &body), &url]));
        assert_eq!((put.code, put.stdout.len(), put.stderr.len()), (Some(0), 0, 0));
        run(&mut gass(&["append", &local.path("source"), &url])).succeeded();
        run(&mut gass(&["get", &url, &local.path("copy")])).succeeded();
        local.assert_holds("copy", body.repeat(2));

        Process::start(&mut gass(&["put", "-", &url])).type_in(&body).finish().succeeded();
        Process::start(&mut gass(&["append", "-", &url])).type_in(&body).finish().succeeded();
        assert!(run(&mut gass(&["get", &url, "-"])).succeeded() == body.repeat(2));
    }
    root.await_change(|| root.names().len() == 1);
    local.assert_only(&["copy", "source"]);
}

#[test]
fn names_arrive_unchanged() {
    let (root, local, back) = (Scratch::new(), Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    for name in
        ["a b.txt", "a#b", "100%", "a+b", "Ünï 日本語 файл", "a\\b", "-dash", &"n".repeat(255)]
    {
        let source = local.write(name, name);
        run(&mut gass(&["put", &source, &server.url("kept/")])).succeeded();
        run(&mut gass(&["append", &source, &server.url(&format!("kept/{name}"))])).succeeded();
        root.assert_holds(&format!("kept/{name}"), name.repeat(2));
        run(gass(&["get", &server.url(&format!("kept/{name}"))]).current_dir(back.path("")))
            .succeeded();
        back.assert_holds(name, name.repeat(2));
    }
    for (name, escaped) in [(&b"%41?\n"[..], "%2541%3F%0A"), (b"latin\xe9", "latin%E9")] {
        let within =
            |directory: &Scratch| Path::new(&directory.path("")).join(OsStr::from_bytes(name));
        fs::write(within(&local), name).unwrap();
        run(gass(&["put"]).arg(within(&local)).arg(&server.base)).succeeded();
        run(&mut gass(&["get", &server.url(escaped), &back.path("")])).succeeded();
        assert_eq!([fs::read(within(&root)).unwrap(), fs::read(within(&back)).unwrap()], [name; 2]);
    }
}

#[test]
fn a_failed_get_leaves_the_destination_as_it_was() {
    let local = Scratch::new();
    local.write("old", "old");
    let large =
        [&b"HTTP/1.1 200 OK\r\nContent-Length: 3000000\r\n\r\n"[..], &noise(2_000_000)].concat();
    for (answer, cause) in [
        (&b"HTTP/1.1 404 Gone away\r\nContent-Length: 4\r\n\r\npage"[..], "404 Gone away"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nshort", "rest of the body"),
        (
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nshort\r\n",
            "rest of the body",
        ),
        (b"HTTP/1.1 206 Partial Content\r\nContent-Length: 4\r\n\r\npart", "206"),
        (b"220 FTP ready\r\n", "not HTTP"),
        (b"", "without answering"),
        (&large, "rest of the body"),
    ] {
        for name in ["old", "new"] {
            let script = Script::answering(answer.to_vec());
            run(&mut gass(&["get", "--retries", "0", &script.url, &local.path(name)]))
                .failed_with(&[&script.url, cause]);
        }
        local.assert_only(&["old"]);
        local.assert_holds("old", "old");
    }
}

#[test]
fn a_get_that_stalls_is_interrupted_or_cannot_be_written_leaves_nothing() {
    let local = Scratch::new();
    let stalling = |started: mpsc::Sender<()>| {
        Script::start(move |wire, _| {
            wire.send("HTTP/1.1 200 OK\r\nContent-Length: 3000000\r\n\r\n").send(noise(20_000));
            started.send(()).ok();
            wire.rest()
        })
    };
    let (started, start) = mpsc::channel();
    let mut get =
        Process::start(&mut gass(&["get", &stalling(started.clone()).url, &local.path("")]));
    start.recv().unwrap();
    get.signal(Signal::INT);
    let interrupted = get.finish();
    // It dies of the signal, so that a shell's loop stops too.
    assert!(
        interrupted.code.is_none() && interrupted.stderr.contains("interrupted"),
        "{interrupted:?}"
    );

    run(&mut gass(&[
        "get",
        "--retries",
        "0",
        "--timeout",
        "0.2",
        &stalling(started.clone()).url,
        &local.path(""),
    ]))
    .failed_with(&["timed out after 200ms"]);
    let script =
        format!(r#"ulimit -f 1; exec "$GASS" get {} {}"#, stalling(started).url, local.path(""));
    run(&mut shell(&script)).failed_with(&[&local.path("file"), "File too large"]);
    local.assert_only(&[]);
}

#[test]
fn a_put_whose_producer_died_of_the_same_signal_is_not_taken_for_whole() {
    let root = Scratch::new();
    root.write("file", "old");
    let server = Serve::start(&root, &["--write"]);
    for _ in 0..10 {
        let mut put = Process::start(&mut gass(&["put", "-", &server.url("file")]));
        // More than a pipe holds, so the program is under way when this returns.
        put.type_in(noise(300_000)).signal(Signal::TERM);
        assert_eq!(put.finish().code, None);
        assert!(server.process.logged("path=/file").contains("failed"));
    }
    root.assert_holds("file", "old");
}

#[test]
fn standard_streams_that_do_not_block_are_waited_for() {
    let (root, body) = (Scratch::new(), noise(3_000_000));
    let server = Serve::start(&root, &["--write"]);
    let (reader, mut writer) = io::pipe().unwrap();
    ioctl_fionbio(&reader, true).unwrap();
    let mut append = gass(&["append", "-", &server.url("file")]).stdin(reader).spawn().unwrap();
    writer.write_all(b"first\n").unwrap();
    root.await_content("file", "first\n");
    writer.write_all(&body).map(|()| drop(writer)).unwrap();
    assert!(append.wait().unwrap().success());

    let ((mut reader, writer), mut read) = (io::pipe().unwrap(), Vec::new());
    ioctl_fionbio(&writer, true).unwrap();
    let mut get = gass(&["get", &server.url("file"), "-"]).stdout(writer).spawn().unwrap();
    reader.read_to_end(&mut read).unwrap();
    assert!(get.wait().unwrap().success() && read == [b"first\n", &body[..]].concat());
}

#[test]
fn a_file_that_misstates_its_length_is_got_whole() {
    assert_eq!(
        run(&mut gass(&["get", "file:///proc/version", "-"])).succeeded(),
        fs::read("/proc/version").unwrap()
    );
}

#[test]
fn a_get_keeps_the_destinations_mode_and_link() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("file", "new");
    fs::set_permissions(local.write("target", "old"), Permissions::from_mode(0o700)).unwrap();
    symlink(local.path("target"), local.path("link")).unwrap();
    let server = Serve::start(&root, &[]);
    run(&mut gass(&["get", &server.url("file"), &local.path("link")])).succeeded();
    local.assert_holds("target", "new");
    assert_eq!(fs::metadata(local.path("target")).unwrap().permissions().mode() & 0o777, 0o700);
    assert!(fs::symlink_metadata(local.path("link")).unwrap().is_symlink());
}

#[test]
fn what_is_not_a_regular_file_is_written_to_or_read_from() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(300_000));
    root.write("file", &body);
    let server = Serve::start(&root, &["--write"]);
    let script = r#"mkfifo pipe; "$GASS" get $URL/file pipe & "$GASS" put pipe $URL/copy && wait $! &&
        printf before > log && "$GASS" get $URL/file /dev/stdout >> log && "$GASS" put /proc/version $URL/"#;
    run(shell(script).env("URL", &server.base).current_dir(local.path(""))).succeeded();
    root.assert_holds("copy", &body);
    root.assert_holds("version", fs::read("/proc/version").unwrap());
    local.assert_holds("log", [b"before", &body[..]].concat());
    assert!(fs::metadata(local.path("pipe")).unwrap().file_type().is_fifo());

    // Only now, when it has been seen not to replace a pipe.
    run(&mut gass(&["get", &server.url("file"), "/dev/null"])).succeeded();
    assert!(fs::metadata("/dev/null").unwrap().file_type().is_char_device());
}

#[test]
fn text_converts_line_ends_and_nothing_else() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    for times in [1, 200_000] {
        let (dos, unix) = ("é\r\nb\rc\n".repeat(times), "é\nb\nc\n".repeat(times));
        run(&mut gass(&["put", "--text", &local.write("dos", &dos), &server.url("up")]))
            .succeeded();
        run(&mut gass(&["append", "--text", &local.path("dos"), &server.url("up")])).succeeded();
        Process::start(&mut gass(&["append", "--text", "-", &server.url("up")]))
            .type_in(&dos)
            .finish()
            .succeeded();
        root.assert_holds("up", unix.repeat(3));
        root.write("down", &dos);
        run(&mut gass(&["get", "--text", &server.url("down"), &local.path("")])).succeeded();
        local.assert_holds("down", unix);
    }
    root.write("down", b"\xff\xfe\r\x01");
    run(&mut gass(&["get", "--text", &server.url("down"), "-"])).failed_with(&["UTF-16"]);
    for command in ["put", "append"] {
        run(&mut gass(&[command, "--text", &root.path("down"), &server.url("new")]))
            .failed_with(&["UTF-16"]);
    }
}

#[test]
fn errors_name_the_url_and_the_cause() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &[]);
    let (url, large) = (server.url("file"), local.write("large", noise(20_000_000)));
    run(&mut gass(&["put", &large, &url])).failed_with(&[&url, "405", "read-only"]);
    run(&mut gass(&["put", &local.path("none"), &url])).failed_with(&[
        &url,
        &local.path("none"),
        "No such file",
    ]);
    run(&mut gass(&["put", &local.path(""), &url])).failed_with(&[&url, "directory"]);
    run(&mut gass(&["get", &url, &local.path("no/such")])).failed_with(&[
        &url,
        "no/such",
        "No such file",
    ]);
    run(&mut gass(&["get", &server.base, &local.path("")]))
        .failed_with(&[&server.base, "name the destination"]);
    run(&mut gass(&["get", "gopher://localhost/x", "-"]))
        .failed_with(&["gopher://localhost/x", "not supported"]);

    let eager =
        Script::start(|wire, _| wire.send("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n").rest());
    run(&mut gass(&["put", &large, &eager.url])).failed_with(&[&eager.url, "before it had all"]);
    let abrupt = Script::start(|wire, _| {
        wire.send("HTTP/1.1 100 Continue\r\n\r\n").take(1000);
        wire.send("HTTP/1.1 507 Full\r\nContent-Length: 0\r\n\r\n");
    });
    run(&mut gass(&["put", &large, &abrupt.url])).failed_with(&[&abrupt.url, "507 Full"]);
}

#[test]
fn bad_usage_exits_with_2_and_says_what_to_give() {
    for (arguments, advice) in [
        (&["get"][..], "<URL>"),
        (&["put", "http://localhost/x", "file"], "such as http://"),
        (&["get", "http://me:secret@localhost/x"], "password"),
        (&["get", "http://localhost/x", "--timeout", "0"], "more than 0"),
        (&["get", "http://localhost/x", "--proxy", "socks5://me:secret@h"], "only http://"),
        (&["get", "http://localhost/x", "--checksum", "sha-1"], "sha-256"),
        (&["get", "http://localhost/x", "--checksum", "md5", "--text"], "--text"),
        (&["get", "http://localhost/x", "-r", "--checksum", "crc32c:1"], "no value"),
        (&["get", "http://localhost/x", "-", "--json"], "name a destination"),
        (&["get", "http://localhost/x", "--subject", "self"], "https://"),
        (&["put", "-r", "-", "http://localhost/x"], "cannot take -"),
        (&["serve", "--listen", "8080"], "127.0.0.1:8080"),
        (&["serve", "--max-upload", "lots"], "2GiB"),
        (&["serve", "--refer", "/data"], "/data=http://"),
        (&["serve", "--workers", "0"], "--workers"),
    ] {
        let finished = run(&mut gass(arguments));
        assert_eq!(finished.code, Some(2), "{arguments:?}");
        assert!(
            finished.stderr.contains(advice) && !finished.stderr.contains("secret"),
            "{}",
            finished.stderr
        );
    }
}
