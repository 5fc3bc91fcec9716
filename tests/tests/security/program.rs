//! The program's security options.

use std::fs;

use gass_actix::transfer::{Client, Credentials, blocking};
use gass_tests::pki::oid::INHERIT_ALL;
use gass_tests::pki::{Draft, FAR_AHEAD};
use gass_tests::{Finished, Process, Scratch, Script, Serve, gass, run};
use rustix::process::Signal;

use crate::{Grid, USER, signing_policy};

/// A grid's files, and a directory to serve that holds `file`.
struct Bench {
    grid: Grid,
    files: Scratch,
    root: Scratch,
}

impl Bench {
    fn new() -> Self {
        let (grid, files, root) = (Grid::new(), Scratch::new(), Scratch::new());
        root.write("file", "content");
        files.write("ca", grid.ca.certificate());
        files.write("cas/0123abcd.0", grid.ca.certificate());
        files.write("server", grid.server.pem());
        files.write("proxy", grid.user.delegate(INHERIT_ALL).pem());
        files.write("user.crt", grid.user.certificate());
        files.write("user.key", grid.user.key.serialize_pem());
        files.write("other", grid.ca.issue(Draft::new("other")).pem());
        files.write("token", "s3cret\n");
        files.write("wrong", "wr0ng\n");
        Self { grid, files, root }
    }

    /// File names in `flags` and in the `environment` are those of the grid's files.
    fn serve(&self, environment: &str, flags: &str) -> Serve {
        let prefix = format!("cd {}; exec env {environment}", self.files.path(""));
        Serve::under(&prefix, &self.root, &flags.split_whitespace().collect::<Vec<_>>())
    }

    fn get_with(&self, environment: &[(&str, &str)], url: &str, flags: &str) -> Finished {
        let mut command = gass(&["get", url, "-"]);
        run(command
            .args(flags.split_whitespace())
            .envs(environment.iter().copied())
            .current_dir(self.files.path("")))
    }

    fn get(&self, server: &Serve, flags: &str) -> Finished {
        self.get_with(&[], &server.url("file"), flags)
    }

    /// Replaces a file at one stroke.
    fn replace(&self, name: &str, content: String) {
        fs::rename(self.files.write("next", content), self.files.path(name)).unwrap();
    }
}

#[test]
fn the_client_trusts_only_what_it_is_told_to_and_names_each_refusal() {
    let bench = Bench::new();
    let server = bench.serve("", "--cert server");
    assert!(server.base.starts_with("https://127.0.0.1:"));
    for flags in [
        "--ca ca",
        "--ca cas",
        "--ca ca --subject host@localhost",
        "--ca ca --subject /O=Grid/CN=server",
    ] {
        assert_eq!(bench.get(&server, flags).printed(), "content");
    }
    for variable in [("X509_CERT_DIR", "cas"), ("SSL_CERT_FILE", "ca")] {
        assert_eq!(bench.get_with(&[variable], &server.url("file"), "").printed(), "content");
    }
    bench.files.write("stranger", Draft::authority("Stranger").self_signed().certificate());
    bench
        .get_with(&[("SSL_CERT_FILE", "stranger")], &server.url("file"), "")
        .failed_with(&[&server.base, "unknown CA, /O=Grid/CN=CA"]);
    bench
        .get_with(&[("SSL_CERT_FILE", "ca")], &server.url("file"), "--ca stranger")
        .failed_with(&["unknown CA"]);
    bench
        .get(&server, "--ca ca --subject /O=Grid/CN=user")
        .failed_with(&["/O=Grid/CN=server is not allowed"]);
    bench.get(&server, "--ca .").failed_with(&["openssl rehash"]);
    bench
        .get(&bench.serve("", "--cert server --listen 127.0.0.2:0"), "--ca ca")
        .failed_with(&["wrong host", "not 127.0.0.2"]);

    bench.files.write("old", bench.grid.ca.issue(Draft::localhost().expired()).pem());
    let old = bench.serve("", "--cert old");
    old.process.logged("expired on");
    bench.get(&old, "--ca ca").failed_with(&["expired on Sat, 03 Feb 2001"]);
    bench.get(&server, "--ca ca --cert old").failed_with(&["old: ", "expired on Sat, 03 Feb 2001"]);

    bench
        .files
        .write("cas/0123abcd.signing_policy", signing_policy("/O=Grid/CN=CA", "/O=Elsewhere/*"));
    bench.get(&server, "--ca cas").failed_with(&["signing policy"]);
    bench.files.write("cas/0123abcd.r0", bench.grid.ca.revoke(&[&bench.grid.server], FAR_AHEAD));
    bench.get(&server, "--ca cas").failed_with(&["revoked"]);
}

#[test]
fn a_self_signed_certificate_can_be_its_own_authority() {
    let bench = Bench::new();
    bench.files.write("own", Draft::localhost().ca().self_signed().pem());
    bench.files.write("twin", Draft::localhost().ca().self_signed().pem());
    let server = bench.serve("", "--cert own");
    assert_eq!(bench.get(&server, "--ca own").printed(), "content");
    bench.get(&server, "--ca twin").failed_with(&["unknown CA"]);
}

#[test]
fn a_subject_or_a_token_suffices() {
    let bench = Bench::new();
    bench.files.write("stranger", Grid::new().user.pem());
    let clients = [
        "--cert proxy",
        "--cert user.crt --key user.key",
        "--cert other",
        "",
        "--token-file token",
        "--token-file wrong",
        "--cert stranger",
        "--cert stranger --token-file token",
    ];
    for (flags, expected) in [
        ("--ca ca".into(), [0, 0, 0, 401, 401, 401, 401, 401]),
        (format!("--ca cas --allow /CN=x --allow {USER}"), [0, 0, 403, 401, 401, 401, 401, 401]),
        ("--token-file token".into(), [401, 401, 401, 401, 0, 401, 401, 0]),
        (format!("--ca ca --allow {USER} --token-file token"), [0, 0, 403, 401, 0, 401, 401, 0]),
    ] {
        let mut server = bench.serve("", &format!("--cert server {flags}"));
        for (client, code) in clients.iter().zip(expected) {
            match (bench.get(&server, &format!("--ca ca {client}")), code) {
                (finished, 0) => assert_eq!(finished.printed(), "content"),
                (finished, code) => finished.failed_with(&[&format!("denied: {code} ")]),
            }
        }
        server.process.signal(Signal::TERM);
        let log = server.process.finish().stderr;
        assert!(!log.contains("s3cret") && !log.contains("wr0ng"), "{log}");
        assert_eq!(log.contains(USER), flags.contains("--ca"), "{log}");
    }
}

#[test]
fn a_token_guards_everything_and_is_asked_for_properly() {
    let bench = Bench::new();
    let server = bench.serve(
        "",
        "--token-file token --write --stdio --allow-shutdown --refer /far=http://elsewhere/",
    );
    for (method, target) in [
        ("GET", "/none"),
        ("GET", "/far"),
        ("PUT", "/file"),
        ("APPEND", "/dev/stdout"),
        ("PUT", "/dev/globus_gass_client_shutdown"),
    ] {
        let response = server.ask(method, target, "");
        assert!(
            response.code == 401 && response.head.contains("WWW-Authenticate: Bearer"),
            "{response:?}"
        );
    }
    let mut wire = server.connect();
    assert_eq!(
        wire.send("GET /file HTTP/1.1\r\nHost: h\r\nauthorization: bearer  s3cret\r\n\r\n")
            .response()
            .body,
        b"content"
    );
    assert_eq!(wire.start("GET", "/file", Some(0)).response().code, 401);
}

#[test]
fn the_grid_variables_fill_gaps_on_both_sides() {
    let bench = Bench::new();
    let grid = "X509_CERT_DIR=cas X509_USER_PROXY=proxy";
    let (plain, job) = (bench.serve(grid, ""), bench.serve(grid, "--allow self"));
    let (directory, url) = (("X509_CERT_DIR", "cas"), job.url("file"));
    let pair = [directory, ("X509_USER_CERT", "user.crt"), ("X509_USER_KEY", "user.key")];
    assert_eq!(bench.get_with(&pair, &url, "--subject self").printed(), "content");
    let proxy_first = [directory, ("X509_USER_PROXY", "proxy"), ("X509_USER_CERT", "other")];
    assert_eq!(bench.get_with(&proxy_first, &url, "--subject self").printed(), "content");
    bench
        .get_with(&proxy_first, &url, &format!("--cert other --subject {USER}"))
        .failed_with(&["403"]);

    let broken = [("X509_USER_PROXY", "missing"), ("X509_CERT_DIR", "missing")];
    assert_eq!(bench.get_with(&broken, &plain.url("file"), "").printed(), "content");
    bench.get_with(&broken, &url, "").failed_with(&["missing: No such file"]);
}

#[test]
fn a_token_and_encryption_are_not_lost_in_a_referral() {
    let bench = Bench::new();
    let overhearing = Script::start(|wire, head| {
        (wire.send("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"), head).1
    });
    let front = bench.serve("", &format!("--token-file token --refer /file={}", overhearing.url));
    bench.get(&front, "--token-file token").succeeded();
    assert!(!overhearing.finish().contains("s3cret"));

    let home = Script::start(|wire, _| {
        let head =
            wire.send("HTTP/1.1 302 Near\r\nLocation: /near\r\nContent-Length: 0\r\n\r\n").head();
        (wire.send("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"), head).1
    });
    bench.get_with(&[], &home.url, "--token-file token").succeeded();
    assert!(home.finish().contains("Authorization: Bearer s3cret\r\n"));

    let plain = bench.serve("", "");
    for (target, reason) in [
        (plain.base.clone(), "to a plain one"),
        (format!("file://{}", bench.root.path("")), "this machine's files"),
    ] {
        bench
            .get(&bench.serve("", &format!("--cert server --refer /={target}")), "--ca ca")
            .failed_with(&[reason]);
    }
}

#[test]
fn the_wrong_scheme_for_a_port_is_named() {
    let bench = Bench::new();
    let (plain, secure) =
        (bench.serve("", ""), bench.serve("", "--cert server --token-file token"));
    let swapped = secure.url("file").replace("https", "http");
    bench.get_with(&[], &swapped, "--token-file token").failed_with(&["400", "use https://"]);
    bench
        .get_with(&[], &plain.url("file").replace("http", "https"), "--ca ca")
        .failed_with(&["use http://"]);
    plain.process.logged("not HTTPS");
    bench
        .get_with(&[], &Script::answering(b"\x15\x03\x03\x00\x02\x02\x32").url, "")
        .failed_with(&["use https://"]);
}

#[test]
fn tokens_certificates_and_lists_are_reloaded_and_a_bad_file_changes_nothing() {
    let bench = Bench::new();
    let server = bench.serve("", "--cert server --ca cas --token-file token");
    let credentials =
        Credentials::new().identity_files(bench.files.path("proxy"), bench.files.path("proxy"));
    let kept: blocking::Client = Client::builder()
        .credentials(credentials.trust_path(bench.files.path("ca")))
        .build()
        .into();
    let get_again = || kept.get(server.url("file")).and_then(|mut body| body.receive_to_end(99));
    get_again().unwrap();
    server.process.signal(Signal::HUP);

    bench.replace("cas/0123abcd.r0", bench.grid.ca.revoke(&[&bench.grid.user], FAR_AHEAD));
    server.process.logged(" reloaded files");
    assert!(get_again().unwrap_err().to_string().contains("revoked"));

    bench.files.write("former", "s3cret");
    bench.replace("token", "fresh".into());
    server.process.logged(" reloaded files");
    bench.get(&server, "--ca ca --token-file former").failed_with(&["401 The token is wrong"]);

    bench.replace("server", "half a file".into());
    server.process.logged("not reloaded");
    bench.get(&server, "--ca ca --token-file token").succeeded();
    bench.replace("server", bench.grid.ca.issue(Draft::new("renewed")).pem());
    server.process.logged(" reloaded files");
    bench.get(&server, "--ca ca --token-file token --subject /O=Grid/CN=renewed").succeeded();
}

#[test]
fn an_emptied_ca_directory_trusts_nobody() {
    let bench = Bench::new();
    let server = bench.serve("", "--cert server --ca cas");
    fs::remove_file(bench.files.path("cas/0123abcd.0")).unwrap();
    server.process.logged(" reloaded files");
    bench.get(&server, "--ca ca --cert proxy").failed_with(&["401", "unknown CA"]);
}

#[test]
fn a_server_does_not_share_its_own_credentials() {
    let bench = Bench::new();
    let flags = ["--write", "--cert", "user.crt", "--key", "./cas/../user.key", "--ca", "cas"];
    let server = Serve::under(&format!("cd {}; exec", bench.files.path("")), &bench.files, &flags);
    let run_as_user = |arguments: &[&str]| {
        let mut command = gass(arguments);
        run(command
            .args(["--ca", "ca", "--cert", "proxy", "--subject", "self"])
            .current_dir(bench.files.path("")))
    };
    run_as_user(&["get", &server.url("user.key"), "-"]).failed_with(&["403", "not shared"]);
    run_as_user(&["put", "other", &server.url("cas/0123abcd.1")])
        .failed_with(&["403", "not shared"]);
    run_as_user(&["get", &server.url("wrong"), "-"]).succeeded();
}

#[test]
fn a_long_lived_client_takes_up_a_renewed_token() {
    let bench = Bench::new();
    let server = bench.serve("", "--write --token-file token");
    let mut append = gass(&["append", "--token-file", "own", "-", &server.url("log")]);
    bench.files.write("own", "s3cret");
    // The log's request ends after a quarter of the time-out, and the next line starts another.
    let mut job = Process::start(append.args(["--timeout", "8"]).current_dir(bench.files.path("")));
    job.type_in("one\n");
    server.process.logged("done");
    bench.replace("token", "renewed".into());
    server.process.logged("reloaded");
    bench.replace("own", "renewed".into());
    job.type_in("two\n").finish().succeeded();
    bench.root.assert_holds("log", "one\ntwo\n");
}

#[test]
fn a_server_that_is_set_up_wrongly_says_what_to_do() {
    let bench = Bench::new();
    bench.files.write(
        "locked",
        bench.grid.user.key.serialize_pem().replace("PRIVATE", "ENCRYPTED PRIVATE"),
    );
    bench.files.write("empty", "\n");
    for (flags, code, advice) in [
        ("--cert user.crt", 1, "user.crt: it holds no PEM private key"),
        (
            "--cert server --key user.key",
            1,
            "user.key: the private key does not match the certificate of /O=Grid/CN=server",
        ),
        (
            "--cert user.crt --key locked",
            1,
            "locked: the private key's encryption is not supported",
        ),
        ("--cert server --ca token", 1, "token: it holds no PEM certificate"),
        ("--token-file empty", 1, "empty: it holds no token"),
        ("--token-file /dev/zero", 1, "larger than"),
        ("--ca ca", 2, "give --cert"),
        ("--cert server --allow /CN=x", 2, "give --ca"),
        ("--cert server --ca ca --allow worker", 2, "/O=Grid/CN=name"),
        ("--cert server --ca ca --allow self --allow /CN=x", 2, "stands alone"),
    ] {
        let mut serve = gass(&["serve", "--listen", "127.0.0.1:0"]);
        let finished = run(serve.args(flags.split(' ')).current_dir(bench.files.path("")));
        assert!(
            finished.code == Some(code) && finished.stderr.contains(advice),
            "{flags}: {finished:?}"
        );
    }
}

/// No interface has this address, so a server that gets past the rule fails to bind, and never listens.
#[test]
fn anonymous_writes_from_a_network_have_to_be_asked_for() {
    let bench = Bench::new();
    for (flags, is_refused) in [
        ("--write", true),
        ("--stdio", true),
        ("--allow-shutdown", true),
        ("--write --cert server", true),
        ("--quiet", false),
        ("--write --anonymous", false),
        ("--write --token-file token", false),
        ("--write --cert server --ca ca", false),
    ] {
        let mut serve = gass(&["serve", "--listen", "[100::1]:0"]);
        let finished = run(serve.args(flags.split(' ')).current_dir(bench.files.path("")));
        let (code, phrase) = if is_refused { (2, "--anonymous") } else { (1, "cannot listen") };
        assert!(
            finished.code == Some(code) && finished.stderr.contains(phrase),
            "{flags}: {finished:?}"
        );
    }
}
