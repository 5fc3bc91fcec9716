use std::process::Command;

use gass_tests::{Finished, Process, Scratch, Serve, noise, run};

use crate::SIZES;

fn command(arguments: &[&str]) -> Command {
    let mut curl = Command::new("curl");
    // With this wait for `100 Continue`, a server that sent none would hang the test.
    curl.args(["--silent", "--show-error", "--fail", "--expect100-timeout", "600"]).args(arguments);
    curl
}

fn curl(arguments: &[&str]) -> Finished {
    run(&mut command(arguments))
}

#[test]
#[ignore = "needs curl"]
fn curl_puts_appends_and_gets() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let (url, append) = (server.url("a%20b"), server.url("globus-bins/GASSappend?/a%20b"));
    for size in SIZES {
        let body = noise(size);
        Process::start(&mut command(&["-T", "-", &url])).type_in(&body).finish().succeeded();
        root.assert_holds("a b", &body);
        curl(&["-T", &local.write("file", &body), &url]).succeeded();
        curl(&["--data-binary", &format!("@{}", local.path("file")), &append]).succeeded();
        assert!(curl(&[&url]).succeeded() == body.repeat(2));
        assert!(curl(&["--http1.0", &url]).succeeded() == body.repeat(2));
        assert!(
            curl(&["--head", &url])
                .printed()
                .contains(&format!("Content-Length: {}\r\n", 2 * size))
        );
    }
    let missing = curl(&[&server.url("missing")]);
    assert!(missing.code == Some(22) && missing.stderr.contains("404"), "{missing:?}");
    assert_eq!(
        curl(&["-o", "/dev/null", "-o", "/dev/null", "-w", "%{num_connects}", &url, &url])
            .printed(),
        "10"
    );
}

#[test]
#[ignore = "needs curl"]
fn curl_follows_referrals_of_every_operation() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(2_000_000));
    let store = Serve::start(&root, &["--write"]);
    let front = Serve::start(&local, &["--refer", &format!("/={}", store.base)]);
    curl(&["-L", "-T", &local.write("file", &body), &front.url("file")]).succeeded();
    curl(&["-L", "--data-binary", "!", &front.url("globus-bins/GASSappend?/file")]).succeeded();
    assert!(curl(&["-L", &front.url("file")]).succeeded() == [&body[..], b"!"].concat());
}
