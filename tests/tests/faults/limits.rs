//! Each stated limit, passed by as much as the other end will take, with little memory to spare.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use gass_tests::{Scratch, Serve, run, shell};

/// On the data of the process, which includes its threads' stacks.
const CAP: &str = "ulimit -d 65536;";

/// Sends `start`, and then `filler` until the peer hangs up, which has to be within twice the cap.
fn flood(mut stream: &TcpStream, start: &str, filler: &str) {
    let block = filler.repeat(65_536 / filler.len() + 1);
    let is_cut = stream.write_all(start.as_bytes()).is_err()
        || (0..4096).any(|_| stream.write_all(block.as_bytes()).is_err());
    assert!(is_cut, "{start}{filler}... was taken without end");
}

#[test]
#[ignore = "is slow"]
fn a_server_refuses_what_has_no_end() {
    const CHUNKED: &str = "PUT /a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";
    let root = Scratch::new();
    let server = Serve::under(
        &format!("{CAP} exec"),
        &root,
        &["--write", "--max-upload", "100MiB", "--workers", "1"],
    );
    for (start, filler, refusal) in [
        ("GET /", "a", "414"),
        ("GET / HTTP/1.1\r\nA: ", "a", "431"),
        ("GET / HTTP/1.1\r\n", "A: b\r\n", "431"),
        ("", "\r\n", "414"),
        (&format!("{CHUNKED}1;"), "a", "400"),
        (&format!("{CHUNKED}0\r\n"), "A: b\r\n", "431"),
        (CHUNKED, &format!("8000\r\n{}\r\n", "a".repeat(0x8000)), "413"),
        (
            &CHUNKED.replace("PUT /a", "POST /globus-bins/GASSappend?/log"),
            &format!("8000\r\n{}\r\n", "a".repeat(0x8000)),
            "413",
        ),
    ] {
        let mut stream = TcpStream::connect(&server.base["http://".len()..]).unwrap();
        let (writer, mut answer) = (stream.try_clone().unwrap(), [0; 12]);
        thread::scope(|scope| {
            scope.spawn(|| flood(&writer, start, filler));
            stream.read_exact(&mut answer).unwrap();
            stream.shutdown(std::net::Shutdown::Both).unwrap();
        });
        assert!(answer[9..].starts_with(refusal.as_bytes()), "{start}: {}", answer.escape_ascii());
    }
    assert_eq!(server.ask("GET", "/a", "").code, 404);
}

#[test]
#[ignore = "is slow"]
fn so_does_a_client() {
    let local = Scratch::new();
    let referral = "HTTP/1.1 302 Found\r\nContent-Type: text/html\r\nLocation: /a\r\n\r\n";
    for (options, start, filler, message) in [
        ("", "HTTP/1.1 200 ", "a", "status line is longer"),
        ("", "HTTP/1.1 200 OK\r\n", "A: b\r\n", "more than 200 headers"),
        (
            "",
            "",
            "HTTP/1.1 102 Processing\r\nA: b\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\n",
            "More than 32 interim responses",
        ),
        (
            "",
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1;",
            "a",
            "size line is longer than 4096 bytes",
        ),
        (
            "",
            referral,
            "<a href=\"http://127.0.0.1:1/\">mirror</a>",
            "referral is larger than 4194304 bytes",
        ),
        (
            "-r",
            "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n[",
            "{\"name\":\"a\"},",
            "more than 134217728 bytes",
        ),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/a/", listener.local_addr().unwrap());
        let server = thread::spawn(move || flood(&listener.accept().unwrap().0, start, filler));
        // A listing may be large.
        let cap = if options.is_empty() { CAP } else { "ulimit -d 400000;" };
        run(&mut shell(&format!(
            "{cap} $GASS get {options} --retries 0 {url} {}",
            local.path("a")
        )))
        .failed_with(&[message]);
        server.join().unwrap();
    }
}

#[test]
#[ignore = "is slow"]
fn and_so_does_each_reader_of_files() {
    let local = Scratch::new();
    let nested = |open: &str, close: &str| format!("{}1{}", open.repeat(200), close.repeat(200));
    local.write("deep.pro", format!("mapper a = {{ size = '{}' }}", nested("(", ")")));
    local.write("endless.pro", "#include endless.pro\n");
    for (command, message) in [
        (
            "ulimit -d 600000; $GASS serve --listen 127.0.0.1:0 --token-file /dev/zero",
            "larger than 67108864 bytes",
        ),
        (
            "ulimit -d 600000; $GASS serve --listen 127.0.0.1:0 --cert /dev/zero",
            "larger than 67108864 bytes",
        ),
        (
            "ulimit -d 600000; $GASS get --ca /dev/zero https://127.0.0.1:1/a a",
            "larger than 67108864 bytes",
        ),
        ("$GASS cache --dir . query $(printf %020000d 0)", "limit of 16384 bytes"),
        ("$GASS packet mappers --load /dev/zero", "4194304"),
        ("$GASS packet mappers --load deep.pro", "128"),
        ("$GASS packet mappers --load endless.pro", "includes itself"),
        ("$GASS packet decode /dev/zero --from ip", "16777216"),
        ("$GASS packet decode $SAMPLE --filter $(printf %070000d 0)", "65536"),
        (&format!("$GASS packet decode $SAMPLE --filter '{}'", nested("(", ")")), "128"),
        (&format!("$GASS packet build ip{}", "/ip".repeat(64)), "64 layers"),
        ("(head -c 24 $SAMPLE; yes) | gzip -1 | $GASS packet decode -", "16777216"),
        ("ulimit -d 500000; $GASS packet shell /dev/zero", "a line may have"),
    ] {
        let cap = if command.starts_with("ulimit") { "" } else { CAP };
        let mut script = shell(&format!("{cap} {command}"));
        let sample = std::fs::canonicalize("../docs/transfer.pcap").unwrap();
        run(script.current_dir(local.path("")).env("SAMPLE", sample)).failed_with(&[message]);
    }
}
