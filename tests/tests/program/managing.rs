//! `ls`, `stat`, `mkdir`, `mv` and `rm`, and copies with several sources.

use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use gass_tests::{Finished, Scratch, Script, Serve, gass, run};

use crate::records;

fn start(root: &Scratch) -> Serve {
    Serve::start(root, &["--write", "--allow-delete"])
}

/// Runs a command, in which a word that starts with `/` is a path on the server.
fn on(server: &Serve, command: &str) -> Finished {
    let word = |it: &str| it.strip_prefix('/').map_or(it.into(), |path| server.url(path));
    run(gass(&[]).args(command.split(' ').map(word)))
}

fn answer(status: &str, more: &str, body: &str) -> Vec<u8> {
    let length = body.len();
    format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\n{more}Content-Length: {length}\r\n\r\n{body}"
    )
    .into()
}

fn described(href: &str) -> Vec<u8> {
    let response =
        format!("<response><href>{href}</href><status>HTTP/1.1 200 OK</status></response>");
    answer("207 Multi-Status", "", &format!("<multistatus xmlns='DAV:'>{response}</multistatus>"))
}

#[test]
fn ls_and_stat_show_names_sizes_and_times() {
    let root = Scratch::new();
    let file = fs::File::open(root.write("d/b #1", "12345")).unwrap();
    file.set_modified(UNIX_EPOCH + Duration::from_secs(1_000_000_000)).unwrap();
    root.write("d/c/two\nlines\x1b", "");
    root.write("d/a", "");
    let server = start(&root);
    assert_eq!(on(&server, "ls /d").printed(), "a\nb #1\nc/\n");
    assert_eq!(on(&server, "ls -r /d/").printed(), "a\nb #1\nc/\nc/two\\nlines\\u{1b}\n");
    let line = "file                  5 2001-09-09T01:46:40Z b #1\n";
    assert_eq!(on(&server, "stat /d/b%20%231").printed(), line);
    assert_eq!(on(&server, "ls -l /d/b%20%231").printed(), line);

    let expected = serde_json::json!(
        {"name": "b #1", "type": "file", "size": 5, "mtime": "2001-09-09T01:46:40Z", "href": "b%20%231"}
    );
    let listed = records(&on(&server, "ls -r --json /d").succeeded());
    assert_eq!((&listed[1], &listed[3]["name"]), (&expected, &"c/two\nlines\x1b".into()));
    assert_eq!(records(&on(&server, "stat --json /d/b%20%231").succeeded()), [expected]);
    assert_eq!(records(&on(&server, "stat --json /d").succeeded())[0]["type"], "directory");
    on(&server, "ls /none").failed_with(&["list http", "404"]);
    on(&server, "stat /none").failed_with(&["stat http", "404"]);
    on(&server, "ls /d/a/").failed_with(&["not a directory"]);
}

#[test]
fn mkdir_makes_parents_and_minds_only_a_file_in_the_way() {
    let root = Scratch::new();
    root.write("file", "");
    let server = start(&root);
    for _twice in 0..2 {
        on(&server, "mkdir /a/b/c /d/ /").succeeded();
    }
    on(&server, "mkdir /file").failed_with(&["a file of that name"]);
    on(&server, "mkdir /file/below").failed_with(&["409"]);
    assert_eq!(root.tree(""), ["a/", "a/b/", "a/b/c/", "d/", "file="]);
    on(&Serve::start(&root, &[]), "mkdir /new").failed_with(&["read-only", "--write"]);
}

#[test]
fn rm_refuses_a_directory_without_r_and_the_root_always() {
    let root = Scratch::new();
    for name in ["dir/inner", "one", "two", "what"] {
        root.write(name, "");
    }
    let (server, before) = (start(&root), root.tree(""));
    on(&server, "rm /dir").failed_with(&["a directory", "-r"]);
    on(&server, "rm /one/").failed_with(&["not a directory"]);
    on(&server, "rm /what?.txt").failed_with(&["%3F"]);
    for top in ["/", "//", "/dir/..", "/dir/%2e%2e/", "/dir%2F..", "/?x"] {
        on(&server, &format!("rm -r {top}")).failed_with(&["top directory"]);
    }
    on(&Serve::start(&root, &["--write"]), "rm /one").failed_with(&["--allow-delete"]);
    assert_eq!(root.tree(""), before);
    on(&server, "rm /one /none /two").failed_with(&["none: denied: 404"]);
    std::os::unix::fs::symlink("nowhere", root.path("dangling")).unwrap();
    on(&server, "rm -r /dir /what /dangling").succeeded();
    root.assert_only(&[]);
}

#[test]
fn a_removal_is_not_referred_to_more_than_was_named_nor_sent_twice() {
    for (href, flags, next, cause) in [
        ("/file/", &["-r"][..], answer("307 There", "Location: /\r\n", ""), "top directory"),
        ("/file", &[], answer("301 There", "Location: /file/\r\n", ""), "to a directory"),
        ("/file/", &["-r"], described("/file/locked"), "failed for some of the files"),
        ("/file", &[], answer("202 Accepted", "", ""), "does not say"),
        ("/file", &[], answer("503 Busy", "", ""), "503"),
        ("/file", &[], Vec::new(), "hung up"),
        ("/file", &[], answer("302 Found", "Location: /not-found.html\r\n", ""), "another name"),
        ("/file", &[], answer("200 OK", "Content-Type: text/html\r\n", "Log in"), "does not say"),
    ] {
        let script = Script::answering_each(vec![described(href), next]);
        let removed = run(gass(&["rm", &script.url]).args(flags));
        assert!(!removed.stderr.contains("attempts"), "{}", removed.stderr);
        removed.failed_with(&[cause]);
        assert!(script.finish()[1].starts_with(&format!("DELETE {href} ")));
    }
}

#[test]
fn mv_renames_or_moves_into_a_directory_and_never_replaces_one() {
    let root = Scratch::new();
    for name in ["a", "b", "dir/a/kept", "other/file", "done/x"] {
        root.write(name, name);
    }
    let (server, before) = (start(&root), root.tree(""));
    on(&server, "mv /a /dir").failed_with(&["has a directory of that name"]);
    on(&server, "mv /other /a").failed_with(&["cannot replace a file"]);
    on(&server, "mv /a /missing/").failed_with(&["not a directory"]);
    on(&server, "mv /none /new").failed_with(&["move http", "404"]);
    on(&server, "mv /dir /dir/a/below").failed_with(&["overlap"]);
    on(&server, "mv /a /a").failed_with(&["overlap"]);
    on(&server, "mv / /new").failed_with(&["top directory"]);
    assert_eq!(on(&server, "mv /a http://localhost:1/a").code, Some(2));
    assert_eq!(root.tree(""), before);
    for command in ["mv /a /b", "mv /other /done", "mv /dir/ /new%20name", "mv /done/x /"] {
        on(&server, command).succeeded();
    }
    let after = ["b=a", "done/", "done/other/", "done/other/file=other/file", "new name/"];
    assert_eq!(root.tree("")[..5], after);
    root.assert_holds("x", "done/x");
}

#[test]
fn several_sources_go_into_a_directory_under_their_own_names() {
    let (root, local, back) = (Scratch::new(), Scratch::new(), Scratch::new());
    let [a, b, other_a] = ["a", "b #", "tree/a"].map(|name| local.write(name, name));
    let (server, tree) = (start(&root), local.path("tree"));
    let ([file_a, file_b], into) = (["in/a", "in/b #"].map(|it| server.url(it)), server.url("in/"));
    for (arguments, cause) in [
        (&["put", &a, &b, &server.url("in")][..], "end it with /"),
        (&["put", &a, &other_a, &into], "same name"),
        (&["put", &a, "-", &into], "no name"),
        (&["put", "--checksum", "adler32:00000001", &a, &b, &into], "no value"),
        (&["get", &file_a, &file_b], "add a directory"),
        (&["get", &file_a, &file_b, &a], "a directory that exists"),
        (&["get", &file_a, &server.url("in/tree/a"), &back.path("")], "same name"),
    ] {
        let refused = run(&mut gass(arguments));
        assert!(refused.code == Some(2) && refused.stderr.contains(cause), "{}", refused.stderr);
    }
    run(&mut gass(&["put", &a, &tree, &b, &into])).failed_with(&["tree", "2 copied, 1 failed"]);
    run(&mut gass(&["put", "-r", &a, &tree, &into])).succeeded();
    assert_eq!(root.tree("in"), local.tree(""));

    let got = run(&mut gass(&["get", "--json", &file_a, &file_b, &back.path("")]));
    assert_eq!(records(&got.succeeded()).len(), 2);
    run(&mut gass(&["get", "-r", &server.url("in/tree"), &into, &back.path("")])).succeeded();
    assert_eq!(back.tree("in"), local.tree(""));
    back.assert_only(&["a", "b #", "in", "tree"]);
}

#[test]
fn a_foreign_listing_leads_only_to_direct_children() {
    let links = ["../up", "/abs", "http://localhost:1/x", "a/b", "?C=N;O=D", "./", "ok%20"];
    let links = links.map(|href| format!("<a href=\"{href}\">x</a>")).concat();
    let page = format!(
        "<html><title>Index of /file</title><h1>Index of /file</h1><pre>{links}</pre></html>"
    );
    let answers =
        [answer("200 OK", "", &page), answer("405 No", "", ""), answer("200 OK", "", "body")];
    let (local, script) = (Scratch::new(), Script::answering_each(answers.into()));
    run(&mut gass(&["get", "-r", &script.url, &local.path("in")])).succeeded();
    assert_eq!(local.tree(""), ["in/", "in/ok =body"]);
    assert!(script.finish()[2].starts_with("GET /file/ok%20 "));
}
