//! What only the system can show: its calls, a full disk and a terminal.

use std::os::unix::fs::PermissionsExt;
use std::sync::mpsc;

use gass_actix::transfer::Listener;
use gass_tests::{Process, Scratch, Script, Serve, gass, isolated, noise, run, shell};

/// Runs a put, an append and a get, and returns the server's calls and the client's.
fn trace(calls: &str, flag: &str, size: usize) -> [String; 2] {
    let (root, local) = (Scratch::new(), Scratch::new());
    let strace = |log| {
        format!("strace -f -qq -s 12 -e signal=none -e trace={calls} -A -o {}", local.path(log))
    };
    let flags = ["--write", "--allow-shutdown", "--quiet", flag];
    let mut server = Serve::under(
        &format!("exec {}", strace("server")),
        &root,
        &flags[..4 - usize::from(flag.is_empty())],
    );
    local.write("file", noise(size));
    let url = server.url("file");
    for arguments in
        [format!("put file {url}"), format!("append file {url}"), format!("get {url} copy")]
    {
        run(shell(&format!(r#"{} "$GASS" {arguments} {flag}"#, strace("client")))
            .current_dir(local.path("")))
        .succeeded();
    }
    server.ask("PUT", "/dev/globus_gass_client_shutdown", "");
    server.process.finish().succeeded();
    ["server", "client"].map(|log| String::from_utf8(local.read(log)).unwrap())
}

#[test]
#[ignore = "needs strace"]
fn a_file_is_synced_before_it_has_its_name_and_its_name_before_it_is_acknowledged() {
    let steps = |trace: String| {
        let steps = [("fsync(", "sync"), (" renameat", "rename"), ("HTTP/1.1 200", "ok")];
        let begun = trace.lines().filter(|line| !line.contains("resumed>"));
        let found = begun.filter_map(|line| steps.iter().find(|(call, _)| line.contains(call)));
        found.map(|(_, step)| *step).collect::<Vec<_>>().join(" ")
    };
    let calls = "fsync,renameat,renameat2,sendmsg";
    assert_eq!(
        trace(calls, "", 4_000_000).map(steps),
        ["sync rename sync ok sync sync ok ok ok", "sync rename sync"]
    );
    assert_eq!(trace(calls, "--no-sync", 4_000_000).map(steps), ["rename ok ok ok ok", "rename"]);

    // In parts, each is acknowledged, and the upload is then renamed out of their reach.
    let [server, client] = trace(calls, "", 20_000_000).map(steps);
    assert!(server.contains("ok rename sync rename sync ok sync sync ok"), "{server}");
    assert!(client.ends_with("sync rename sync"), "{client}");
}

#[test]
#[ignore = "needs strace"]
fn file_bodies_go_by_sendfile_and_splice_unless_the_build_is_portable() {
    for calls in trace("sendfile,splice", "--no-sync", 20_000_000) {
        let moved = |call: &str| -> u64 {
            let lines = calls.lines().filter(|line| line.contains(call));
            lines.filter_map(|line| line.rsplit_once(" = ")?.1.parse::<u64>().ok()).sum()
        };
        // Each end sends 40 MB and receives 40 MB, which is spliced into a pipe and out again. The
        // end of each file is copied.
        let zero_copy = moved("sendfile") > 36_000_000 && moved("splice") > 79_000_000;
        assert_eq!(
            zero_copy,
            !cfg!(feature = "portable"),
            "{} {}",
            moved("sendfile"),
            moved("splice")
        );
    }
}

#[test]
#[ignore = "needs namespaces"]
fn a_full_disk_loses_nothing() {
    isolated(|| {
        let (small, local, old) = (Scratch::new(), Scratch::new(), noise(300_000));
        run(&mut shell(&format!("mount -t tmpfs -o size=1m small {}", small.path("")))).succeeded();
        small.write("file", &old);
        let (server, source) = (Serve::start(&small, &["--write"]), Serve::start(&local, &[]));
        // The last fits on the way in, but not a second time at the end of the file.
        for (command, size) in [("put", 9_000_000), ("append", 9_000_000), ("append", 500_000)] {
            run(&mut gass(&[command, &local.write("large", noise(size)), &server.url("file")]))
                .failed_with(&["507", "No space"]);
        }
        local.write("large", noise(9_000_000));
        run(&mut gass(&["get", &source.url("large"), &small.path("file")]))
            .failed_with(&["No space"]);
        small.await_change(|| small.names().len() == 1);
        small.assert_holds("file", &old);

        let line = "x".repeat(999) + "\n";
        let log = format!(r#"yes {} | "$GASS" append - {}"#, line.trim(), server.url("log"));
        run(&mut shell(&log)).failed_with(&["507"]);
        assert!(small.read("log").chunks(1000).all(|written| written == line.as_bytes()));
        drop(server);
        run(&mut shell(&format!("umount {}", small.path("")))).succeeded();
    });
}

#[test]
#[ignore = "needs setpriv, from util-linux"]
fn a_write_protected_file_is_not_replaced() {
    let root = Scratch::new();
    std::fs::set_permissions(root.write("file", "old"), PermissionsExt::from_mode(0o444)).unwrap();
    let is_root = rustix::process::geteuid().is_root();
    let server = Serve::under(
        if is_root { "exec setpriv --bounding-set -dac_override" } else { "exec" },
        &root,
        &["--write"],
    );
    assert_eq!(
        [server.ask("PUT", "/file", "x").code, server.ask("APPEND", "/file", "x").code],
        [403; 2]
    );
    root.assert_holds("file", "old");
}

#[test]
#[ignore = "needs namespaces"]
fn each_address_of_a_host_is_tried_and_ipv6_works() {
    isolated(|| {
        let root = Scratch::new();
        root.write("file", "content");
        let hosts =
            root.write("hosts", "127.0.0.2 many\n127.0.0.3 many\n127.0.0.4 many\n::1 many six\n");
        run(&mut shell(&format!("mount --bind {hosts} /etc/hosts"))).succeeded();
        // Its backlog is full, so it is silent. The other two refuse.
        let silent = Listener::builder().address("127.0.0.2").port(80).backlog(0).bind().unwrap();
        let _filler = std::net::TcpStream::connect(silent.local_address()).unwrap();
        let four = Serve::start(&root, &["--listen", "127.0.0.4:80"]);
        let six = Serve::start(&root, &["--listen", "[::1]:81", "--write"]);
        assert_eq!(
            (four.base.as_str(), six.base.as_str()),
            ("http://127.0.0.4", "http://[::1]:81")
        );
        run(&mut gass(&["put", &root.path("file"), &six.url("copy")])).succeeded();
        for url in ["http://many/file", "http://many:81/copy", "http://six:81/copy"] {
            assert_eq!(run(&mut gass(&["get", "--retries", "0", url, "-"])).printed(), "content");
        }
    });
}

#[test]
#[ignore = "needs script, from util-linux"]
fn a_terminal_shows_a_progress_bar() {
    let (go_on, wait) = mpsc::channel::<()>();
    let script = Script::start(move |wire, _| {
        wire.send("HTTP/1.1 200 OK\r\nContent-Length: 4096\r\n\r\n").send([0; 1024]);
        wait.recv().ok();
        wire.send([0; 3072]);
    });
    let local = Scratch::new();
    let record = format!(r#"script -qefc '"$GASS" get {}' screen"#, script.url);
    let mut terminal =
        Process::start(shell(&record).env("TERM", "xterm").current_dir(local.path("")));
    let screen = || std::fs::read_to_string(local.path("screen")).unwrap_or_default();
    local.await_change(|| screen().contains("1.00 KiB of 4.00 KiB"));
    drop(go_on);
    terminal.finish().succeeded();
    local.assert_holds("file", [0; 4096]);
}
