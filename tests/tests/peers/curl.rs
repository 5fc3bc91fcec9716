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
fn curl_resumes_and_asks_for_ranges_and_newer_files() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(3_000_000));
    let server = Serve::start(&root, &["--write"]);
    let (url, source) = (server.url("file"), root.write("file", &body));
    curl(&["-C", "-", "-o", &local.write("copy", &body[..1_234_567]), &url]).succeeded();
    local.assert_holds("copy", &body);
    assert!(curl(&["-r", "100000-2099999", &url]).succeeded() == body[100_000..2_100_000]);
    assert_eq!(curl(&["-r", "-5", &url]).succeeded(), body[body.len() - 5..]);

    let status = |flags: &[&str]| {
        curl(&[&["-o", "/dev/null", "-w", "%{http_code}", &url], flags].concat()).printed()
    };
    assert_eq!([status(&["-z", &source]), status(&["-z", "1 Jan 2001"])], ["304", "200"]);
    let tag = local.path("tag");
    assert_eq!([status(&["--etag-save", &tag]), status(&["--etag-compare", &tag])], ["200", "304"]);
    assert_eq!(curl(&["-C", "6", "-T", &local.path("copy"), &url]).code, Some(22));
    root.assert_holds("file", &body);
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
