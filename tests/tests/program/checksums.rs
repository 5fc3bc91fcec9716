use gass_tests::{Fault, Harm, Process, Relay, Scratch, Script, Serve, gass, noise, run};

use crate::records;

const DIGITS: &str = "123456789";

#[test]
fn the_server_gives_each_checksum_in_both_spellings() {
    let root = Scratch::new();
    root.write("file", DIGITS);
    let server = Serve::start(&root, &[]);
    let sha = "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU=";
    for (want, newer, older) in [
        ("Want-Repr-Digest: sha-256=1", format!("sha-256=:{sha}:"), format!("sha-256={sha}")),
        (
            "Want-Digest: MD5",
            "md5=:JfnnlDI7RTiF9RgfG2JNCw==:".into(),
            "md5=JfnnlDI7RTiF9RgfG2JNCw==".into(),
        ),
        ("Want-Digest: crc32c", "crc32c=:4waSgw==:".into(), "crc32c=e3069283".into()),
        ("Want-Digest: ADLER32", "adler=:CR4B3g==:".into(), "adler32=091e01de".into()),
    ] {
        let part = server.ask_with("GET", "/file", &[want, "Range: bytes=0-0"], "");
        assert_eq!(
            [part.header("Repr-Digest"), part.header("Digest")],
            [Some(&*newer), Some(&*older)]
        );
        assert!(
            server
                .connect()
                .start_with("HEAD", "/file", Some(0), &format!("{want}\r\n"))
                .head()
                .contains(&older)
        );
    }
    assert_eq!(server.ask("GET", "/file", "").header("Digest"), None);
}

#[test]
fn the_server_refuses_an_upload_that_does_not_match_before_it_appears() {
    let root = Scratch::new();
    root.write("file", "old");
    let server = Serve::start(&root, &["--write"]);
    for method in ["PUT", "APPEND"] {
        assert_eq!(
            server.ask_with(method, "/file", &["Digest: adler32=091e01df"], DIGITS).code,
            422
        );
        let mut wire = server.connect();
        wire.start_with(method, "/file", None, "Want-Digest: crc32c\r\n").chunk("line\n");
        assert_eq!(wire.send("0\r\nRepr-Digest: crc32c=:4waSgw==:\r\n\r\n").response().code, 422);
    }
    root.assert_holds("file", "old");
    assert_eq!(server.ask_with("PUT", "/file", &["Digest: adler32=091e01de"], DIGITS).code, 200);
}

#[test]
fn every_operation_is_verified_with_each_algorithm_and_reports_the_same_value() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(1_000_000));
    let (server, source) = (Serve::start(&root, &["--write"]), local.write("source", &body));
    for algorithm in ["sha-256", "md5", "crc32c", "adler32"] {
        let verified = |arguments: &[&str], checksum: &str| {
            let mut process =
                Process::start(gass(arguments).args(["--json", "--checksum", checksum]));
            let input = if arguments[1] == "-" { &body[..] } else { b"" };
            records(&process.type_in(input).finish().succeeded())[0]["checksum"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        let url = server.url(algorithm);
        let known = verified(&["put", &source, &url], algorithm);
        assert!(known.starts_with(algorithm));
        for checksum in [algorithm, &known] {
            for arguments in [
                ["get", &url, &local.path("copy")],
                ["put", "-", &url],
                ["append", &source, &server.url("log")],
                ["append", "-", &server.url("log")],
            ] {
                assert_eq!(verified(&arguments, checksum), known);
            }
        }
    }
    root.assert_holds("log", body.repeat(16));
}

#[test]
fn corruption_on_the_way_fails_before_the_file_appears_on_either_side() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(500_000));
    let (server, source) = (Serve::start(&root, &["--write"]), root.write("source", &body));
    let relay = Relay::start(&server.base, [Fault::down(300_000, Harm::Corrupt)]);
    run(&mut gass(&["get", "--checksum", "adler32", &relay.url("source"), &local.path("")]))
        .failed_with(&["checksum mismatch"]);
    local.assert_only(&[]);
    for (command, from) in
        [("put", source.as_str()), ("append", &source), ("put", "-"), ("append", "-")]
    {
        let relay = Relay::start(&server.base, [Fault::up(3000, Harm::Corrupt)]);
        let mut upload =
            Process::start(&mut gass(&[command, "--checksum", "sha-256", from, &relay.url("new")]));
        upload
            .type_in(if from == "-" { &body[..] } else { b"" })
            .finish()
            .failed_with(&["422 Checksum mismatch"]);
    }
    root.await_change(|| root.names().len() == 1);
}

#[test]
fn a_known_value_that_is_wrong_stops_a_get_and_an_upload() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (server, source) = (Serve::start(&root, &["--write"]), root.write("source", DIGITS));
    for arguments in [
        ["get", &server.url("source"), &local.path("")],
        ["put", &source, &server.url("new")],
        ["put", "-", &server.url("new")],
    ] {
        let mut process = Process::start(gass(&arguments).arg("--checksum=crc32c:0"));
        process
            .type_in(if arguments[1] == "-" { DIGITS } else { "" })
            .finish()
            .failed_with(&["has crc32c:e3069283, not crc32c:00000000"]);
    }
    local.assert_only(&[]);
    root.await_change(|| root.names().len() == 1);
}

#[test]
fn a_damaged_partial_file_is_found_out_and_not_resumed_again() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(500_000));
    root.write("file", &body);
    let server = Serve::start(&root, &[]);
    let relay = Relay::start(&server.base, [Fault::down(300_000, Harm::Cut)]);
    let get = || {
        run(&mut gass(&[
            "get",
            "--retries",
            "0",
            "--checksum",
            "md5",
            &relay.url("file"),
            &local.path(""),
        ]))
    };
    get().failed_with(&["rest of the body"]);
    local.write(".gass-part-file", vec![0; 200_000]);
    get().failed_with(&["mismatch"]);
    get().succeeded();
    local.assert_holds("file", body);
}

#[test]
fn grid_storage_is_asked_for_the_checksum_after_a_put() {
    let local = Scratch::new();
    for (digest, complaint) in [
        ("Digest: adler32=91e01de\r\n", None),
        ("Digest: adler32=1\r\n", Some("mismatch: the upload was stored")),
        ("", Some("cannot be verified")),
    ] {
        let script = Script::start(move |wire, _| {
            wire.take(DIGITS.len());
            let inquiry = wire.send("HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n").head();
            wire.send(format!("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n{digest}\r\n"));
            inquiry
        });
        let finished = run(&mut gass(&[
            "put",
            "--checksum",
            "adler32",
            &local.write("source", DIGITS),
            &script.url,
        ]));
        match complaint {
            Some(complaint) => finished.failed_with(&[complaint]),
            None => _ = finished.succeeded(),
        }
        assert!(script.finish().starts_with("HEAD /file "));
    }
}

#[test]
fn a_client_is_kept_waiting_while_a_huge_file_is_summed() {
    let root = Scratch::new();
    std::fs::File::create(root.path("huge")).unwrap().set_len(1 << 40).unwrap();
    let server = Serve::start(&root, &[]);
    let mut wire = server.connect();
    wire.start_with("GET", "/huge", Some(0), "Want-Digest: md5\r\nConnection: processing\r\n");
    assert_eq!([wire.head(), wire.head()], ["HTTP/1.1 102 Processing\r\n\r\n"; 2]);
    drop(wire);
    server.process.logged("failed");
}

#[test]
fn the_known_checksum_of_a_stream_goes_ahead_of_it() {
    let script = Script::start(|wire, head| {
        wire.send("HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n");
        head
    });
    let mut put = gass(&["put", "--checksum", "adler32:091e01de", "-", &script.url]);
    gass_tests::Process::start(&mut put).finish().failed_with(&[]);
    assert!(script.finish().contains("Digest: adler32=091e01de"));
}
