//! Secrets stay secret.

use std::fs;
use std::os::unix::fs::symlink;

use gass_actix::transfer::{FileServer, Listener, Site};
use gass_tests::{Scratch, Script, Serve, Wire, gass, run, shell};

#[track_caller]
fn assert_withheld(base: &str, token: &str, targets: &[&str]) {
    for (method, target) in
        ["GET", "PUT", "APPEND"].iter().flat_map(|it| targets.iter().map(move |to| (it, to)))
    {
        let fields = format!("Authorization: Bearer {token}\r\n");
        let answer = Wire::connect(base).start_with(method, target, Some(0), &fields).response();
        assert_eq!(
            (answer.code, &answer.body[..]),
            (403, &b"That file is not shared\n"[..]),
            "{method} {target}"
        );
    }
}

#[test]
fn the_servers_token_is_withheld_by_any_name_and_after_it_is_replaced() {
    let root = Scratch::new();
    let token = root.write("v1/token", "s3cret");
    root.write("v1/other", "shared");
    symlink("v1", root.path("current")).unwrap();
    symlink("v1/token", root.path("alias")).unwrap();
    fs::hard_link(&token, root.path("hard")).unwrap();
    let server = Serve::start(&root, &["--write", "--token-file", &root.path("current/token")]);
    let names = ["/v1/token", "/current/token", "/alias", "/hard"];
    assert_withheld(&server.base, "s3cret", &names);

    fs::rename(root.write("next", "s3cret\n"), &token).unwrap();
    assert_withheld(&server.base, "s3cret", &names);
    fs::remove_file(&token).unwrap();
    let put = server.ask_with("PUT", "/alias", &["Authorization: Bearer s3cret"], "mine");
    assert!(put.code == 403 && !fs::exists(&token).unwrap());

    root.write("v2/token", "s3cret");
    symlink("v2", root.path("next"))
        .and_then(|()| fs::rename(root.path("next"), root.path("current")))
        .unwrap();
    assert_withheld(&server.base, "s3cret", &["/v2/token", "/hard"]);
    let local = Scratch::new();
    let get = |path| {
        run(&mut gass(&[
            "get",
            "--token-file",
            &local.write("token", "s3cret"),
            &server.url(path),
            "-",
        ]))
        .printed()
    };
    assert_eq!(get("v1/other"), "shared");
    assert!(!get("v2/").contains("token") && !get("").contains("hard") && get("").contains("v2"));
}

#[test]
fn a_sites_withheld_directory_is_not_reached_through_links() {
    let root = Scratch::new();
    root.write("private/deep/key", "key");
    symlink("private/deep", root.path("door")).unwrap();
    symlink("private/deep/key", root.path("key")).unwrap();
    let site = Site::new().with_writes(true).with_withheld(b"private");
    let files = FileServer::new(root.path(""), site).unwrap();
    let server = Listener::builder().serve(move |request| files.handle(request)).unwrap();
    assert_withheld(server.base_url().as_str(), "none", &["/door/key", "/key", "/door/new/file"]);
    for (method, target) in [("GET", "/door/"), ("PUT", "/door/made/")] {
        assert_eq!(
            Wire::connect(server.base_url()).start(method, target, Some(0)).response().code,
            403
        );
    }
}

#[test]
fn no_output_shows_a_credential_from_a_url() {
    let root = Scratch::new();
    root.write("f", "content");
    let server = Serve::start(&root, &["--refer", "/away=http://127.0.0.1:1/x?authz=SECRET"]);
    let echo = Script::answering("HTTP/1.1 403 Not SECRET\r\nContent-Length: 0\r\n\r\n");
    for line in [
        "get --json $U/none?$Q out",
        "get --json $U/f?$Q out",
        "get -r $U/none?$Q out",
        "get --retries 0 --json $U/away out",
        "get $ECHO?$Q out",
        "put f $U/f?$Q",
        "put $U/f?$Q $U/f",
        "append f $U/f $U/f?$Q",
        "get $U/f $U/f?$Q .",
        "ls $U/none?$Q",
        "rm $U/none?$Q",
        "get http://me:SECRET@127.0.0.1:1/f?$Q",
        "cache --dir c add --json $U/f?$Q",
        "cache --dir c list",
        "cache --dir c list --json",
        "cache --dir c query http://me:SECRET@h/f?$Q",
        "cache --dir c delete -t other $U/f?$Q",
        "cache --dir c add --offline $U/none?$Q",
        "run --cache c --in in=$U/none?$Q -- true",
        "run --cache c --out out=$U/f?$Q -- touch out",
    ] {
        let mut command = shell(&format!("set -f; $GASS {line} 2>&1"));
        command
            .env("Q", "run=7&X-Amz-Signature=SECRET")
            .env("U", &server.base)
            .env("ECHO", &echo.url);
        let shown = String::from_utf8(run(command.current_dir(root.path(""))).stdout).unwrap();
        let masked = if line.contains("away") { "authz=***" } else { "run=7&X-Amz-Signature=***" };
        // An entry of the cache is named without the signature.
        let is_entry = line.starts_with("cache") && shown.contains("/f?run=7");
        assert!(
            !shown.contains("SECRET") && (shown.contains(masked) || is_entry),
            "{line}: {shown}"
        );
    }
    assert!(server.process.logged("referred").contains("authz=***"));
}

/// The server plays a proxy, so that no name is looked up.
#[test]
fn a_token_that_leaves_the_machine_in_the_clear_is_warned_of_once() {
    let root = Scratch::new();
    ["tree/a", "tree/b"].iter().for_each(|name| _ = root.write(name, ""));
    let (server, token) = (Serve::start(&root, &[]), root.write("token", "s3cret"));
    for (url, flags, warnings) in [
        ("http://store.invalid/tree", &["--token-file", &token][..], 1),
        ("http://store.invalid/tree?authz=s3cret", &[], 1),
        ("http://store.invalid/tree", &[], 0),
        ("http://localhost/tree", &["--token-file", &token], 0),
    ] {
        let finished =
            run(gass(&["get", "-r", "--proxy", &server.base, url, &root.path("copy")]).args(flags));
        assert_eq!(finished.stderr.matches("in the clear").count(), warnings, "{finished:?}");
        finished.succeeded();
    }
}
