use std::process::Command;

use gass_tests::pki::Draft;
use gass_tests::{Process, Scratch, Serve, gass, isolated, noise, run};

use crate::SIZES;

const PROXY: &str = "http://me:pass.word@127.0.0.1:3128";

/// Runs tinyproxy, and the test with a directory that holds a certificate, `server.pem`.
fn with_tinyproxy(test: impl FnOnce(&Process, &Scratch)) {
    isolated(|| {
        let local = Scratch::new();
        local.write("server.pem", Draft::localhost().self_signed().pem());
        let settings = "Port 3128\nListen 127.0.0.1\nTimeout 60\nMaxClients 50\nBasicAuth me pass.word\nConnectPort 443\n";
        let mut command = Command::new("stdbuf");
        let proxy = Process::start(command.args([
            "-oL",
            "tinyproxy",
            "-d",
            "-c",
            &local.write("settings", settings),
        ]));
        while !proxy.line().contains("Accepting connections") {}
        test(&proxy, &local);
    });
}

#[test]
#[ignore = "needs tinyproxy and namespaces"]
fn every_operation_goes_through_the_proxy_plain_or_tunnelled() {
    with_tinyproxy(|proxy, local| {
        let (root, certificate) = (Scratch::new(), local.path("server.pem"));
        let plain = Serve::start(&root, &["--write"]);
        let secure =
            Serve::start(&root, &["--write", "--listen", "127.0.0.1:443", "--cert", &certificate]);
        for (server, variable, request) in [
            (&plain, "http_proxy", " http://127.0.0.1"),
            (&secure, "HTTPS_PROXY", "CONNECT 127.0.0.1:443"),
        ] {
            let through = |arguments: &[&str], input: &[u8]| {
                let mut process = Process::start(
                    gass(arguments)
                        .args(["--ca", &certificate, "--retries", "0"])
                        .env(variable, PROXY),
                );
                let output = process.type_in(input).finish().succeeded();
                while !proxy.line().contains(request) {}
                output
            };
            let url = server.url("a b#é");
            for size in SIZES {
                let (body, source) = (noise(size), local.write("source", noise(size)));
                through(&["put", "-", &url], &body);
                root.assert_holds("a b#é", &body);
                through(&["put", &source, &url, "--checksum", "md5"], b"");
                through(&["append", &source, &url], b"");
                through(&["append", "-", &url], &body);
                assert!(through(&["get", &url, "-", "--checksum", "md5"], b"") == body.repeat(3));
            }
            through(&["get", "-r", &server.base, &local.path("tree")], b"");
            local.assert_holds("tree/a b#é", root.read("a b#é"));
        }
    });
}

#[test]
#[ignore = "needs tinyproxy and namespaces"]
fn an_error_says_whether_the_proxy_is_at_fault() {
    with_tinyproxy(|_, local| {
        let server = Serve::start(local, &[]);
        let get = |url: &str, proxy: &str| {
            run(gass(&[
                "get",
                "--retries",
                "0",
                url,
                "-",
                "--proxy",
                proxy,
                "--ca",
                &local.path("server.pem"),
            ])
            .env("http_proxy", "socks5://unused"))
        };
        let url = server.url("settings");
        for (url, proxy, phrases) in [
            (url.as_str(), "127.0.0.1:3128", ["the proxy 127.0.0.1:3128 failed", "407"]),
            (&url, "me:wrong@127.0.0.1:3128", ["the proxy 127.0.0.1:3128 failed", "401"]),
            (&url, "me:wrong@127.0.0.1:1", ["the proxy 127.0.0.1:1 failed", "refused"]),
            (
                "http://127.0.0.1:1/x",
                PROXY,
                ["the proxy 127.0.0.1:3128 failed", "Unable to connect"],
            ),
            ("https://127.0.0.1:444/x", PROXY, ["the proxy 127.0.0.1:3128 failed", "403"]),
            (&server.url("none"), PROXY, ["/none: denied", "404"]),
        ] {
            let finished = get(url, proxy);
            assert!(!finished.stderr.contains("wrong") && !finished.stderr.contains("pass.word"));
            finished.failed_with(&phrases);
        }
        get(&url, "").succeeded();
        run(gass(&["get", &url, "-"])
            .env("http_proxy", "127.0.0.1:1")
            .env("no_proxy", "127.0.0.0/8"))
        .succeeded();
    });
}
