//! The server's WebDAV, by raw requests.

use std::fs;
use std::os::unix::fs::symlink;

use gass_tests::{Response, Scratch, Serve, noise};

const ALL: &[&str] = &["--write", "--allow-delete"];

fn to(server: &Serve, method: &str, from: &str, to: &str, more: &[&str]) -> Response {
    let destination = format!("Destination: {to}");
    server.ask_with(method, from, &[more, &[&destination]].concat(), "")
}

fn propfind(server: &Serve, target: &str, depth: &str) -> String {
    let mut wire = server.connect();
    let head = wire.send(format!("PROPFIND {target} HTTP/1.0\r\nDepth: {depth}\r\n\r\n")).head();
    head + &String::from_utf8(wire.rest().unwrap()).unwrap()
}

#[test]
fn without_allow_delete_nothing_is_removed() {
    let root = Scratch::new();
    root.write("dir/inner", "kept");
    root.write("other/file", "1");
    root.write("file", "2");
    let before = root.tree("");
    for (flags, code) in [(&[][..], 405), (&["--write"], 403)] {
        let server = Serve::start(&root, flags);
        assert_eq!(server.ask("DELETE", "/file", "").code, code);
        assert_eq!(server.ask("DELETE", "/dir/", "").code, code);
        assert_eq!(to(&server, "MOVE", "/file", "/new", &[]).code, code);
        for (from, over) in [("/file", "/dir"), ("/other", "/dir"), ("/other", "/file")] {
            assert_eq!(to(&server, "COPY", from, over, &[]).code, code, "{from} over {over}");
        }
        let options = server.ask("OPTIONS", "*", "");
        assert!(options.header("DAV") == Some("1") && !options.head.contains("DELETE"));
        assert_eq!(root.tree(""), before);
    }
    let server = Serve::start(&root, &["--write"]);
    assert_eq!(to(&server, "COPY", "/other/file", "/file", &[]).code, 204);
    assert_eq!(to(&server, "COPY", "/dir", "/copy", &[]).code, 201);
    assert_eq!((root.read("file"), root.read("copy/inner")), (b"1".into(), b"kept".into()));
    assert_eq!(server.ask("PUT", "/made/by/a/put", "x").code, 200);
}

#[test]
fn neither_end_of_a_move_or_a_copy_leaves_the_root() {
    let outer = Scratch::new();
    outer.write("secret", "outside");
    let root = Scratch::within(outer.path(""));
    root.write("file", "inside");
    root.write("holder/plain", "x");
    symlink("..", root.path("up")).unwrap();
    symlink("holder", root.path("alias")).unwrap();
    symlink("../secret", root.path("leak")).unwrap();
    symlink(outer.path("secret"), root.path("holder/leak")).unwrap();
    let (server, before) = (Serve::start(&root, ALL), outer.tree(""));
    for method in ["MOVE", "COPY"] {
        for (from, destination, code) in [
            ("/file", "/up/new", 403),
            ("/file", "/leak", 403),
            ("/file", "/%2e%2e/new", 403),
            ("/file", "/..%2Fnew", 400),
            ("/up/secret", "/new", 403),
            ("/leak", "/new", 403),
            ("/file", "/.gass-part-x", 403),
            ("/file", "http://elsewhere.invalid/new", 502),
            ("/file", "//elsewhere.invalid/new", 502),
            ("/file", "/new?.txt", 400),
            ("/file", "/file", 403),
            ("/holder", "/holder/inner", 403),
            ("/holder/plain", "/holder", 403),
            ("/alias/plain", "/holder", 403),
            ("/holder", "/alias/inner", 403),
            ("/file", "/missing/new", 409),
            ("/", "/new", 403),
        ] {
            let answer = to(&server, method, from, destination, &[]);
            assert_eq!(answer.code, code, "{method} {from} to {destination}: {}", answer.head);
        }
    }
    assert_eq!(server.ask("DELETE", "/up/secret", "").code, 403);
    assert_eq!(server.ask("DELETE", "/", "").code, 403);
    assert_eq!(server.ask("MKCOL", "/up/new", "").code, 403);
    assert_eq!(outer.tree(""), before);

    assert_eq!(to(&server, "COPY", "/holder", "/copy", &[]).code, 201);
    assert_eq!(root.tree("copy"), ["plain=x"]);
    assert_eq!(server.ask("DELETE", "/holder", "").code, 204);
    outer.assert_holds("secret", "outside");
}

#[test]
fn a_withheld_file_stays_where_it_is_even_inside_a_directory() {
    let root = Scratch::new();
    let token = root.write("keys/deep/token", "secret");
    root.write("keys/plain", "x");
    root.write("other/file", "y");
    root.write("private/.gass-config", "reserved");
    symlink("keys", root.path("alias")).unwrap();
    let (server, before) =
        (Serve::start(&root, &[ALL, &["--token-file", &token]].concat()), root.tree(""));
    let admitted = ["Authorization: Bearer secret"];
    for (method, from, destination) in [
        ("DELETE", "/keys/deep/token", "/unused"),
        ("DELETE", "/keys", "/unused"),
        ("DELETE", "/alias/deep", "/unused"),
        ("DELETE", "/private", "/unused"),
        ("MOVE", "/keys", "/moved"),
        ("MOVE", "/keys/deep", "/moved"),
        ("MOVE", "/alias/deep/token", "/moved"),
        ("MOVE", "/other", "/keys"),
        ("MOVE", "/other/file", "/alias/deep/token"),
        ("COPY", "/keys/deep/token", "/copy"),
        ("COPY", "/other", "/keys/deep"),
        ("COPY", "/other/file", "/keys/deep/token"),
        ("PROPFIND", "/keys/deep/token", "/unused"),
    ] {
        let answer = to(&server, method, from, destination, &admitted);
        assert_eq!(answer.code, 403, "{method} {from} to {destination}: {}", answer.head);
    }
    assert_eq!(server.ask("DELETE", "/other/file", "").code, 401);
    assert_eq!(root.tree(""), before);
    assert_eq!(to(&server, "COPY", "/keys", "/copy", &admitted).code, 201);
    assert_eq!(to(&server, "COPY", "/private", "/copy/private", &admitted).code, 201);
    assert_eq!(root.tree("copy"), ["deep/", "plain=x", "private/"]);
}

#[test]
fn conditions_and_limits_hold_for_changes() {
    let root = Scratch::new();
    root.write("a", "1");
    root.write("b", "2");
    root.write("large/one", noise(700));
    root.write("large/two", noise(700));
    let (server, before) =
        (Serve::start(&root, &[ALL, &["--max-upload", "1K"]].concat()), root.tree(""));
    for method in ["DELETE", "MOVE", "COPY"] {
        assert_eq!(to(&server, method, "/a", "/c", &["If-Match: \"other\""]).code, 412);
        assert_eq!(to(&server, method, "/a", "/c", &["If: (<urn:lock>)"]).code, 501);
    }
    assert_eq!(to(&server, "MOVE", "/a", "/b", &["Overwrite: F"]).code, 412);
    assert_eq!(to(&server, "COPY", "/large", "/c", &[]).code, 413);
    assert_eq!(server.ask_with("DELETE", "/large", &["Depth: 0"], "").code, 400);
    assert_eq!(server.ask("LOCK", "/a", "").code, 501);
    assert_eq!(root.tree(""), before);
    let current = format!("If-Match: {}", server.ask("GET", "/a", "").header("ETag").unwrap());
    assert_eq!(to(&server, "MOVE", "/a", "/b", &[&current]).code, 204);
    root.assert_holds("b", "1");
}

#[test]
fn a_propfind_escapes_names_and_refuses_what_has_no_bound() {
    let root = Scratch::new();
    root.write("d/<a>&\x01 é", "12345");
    root.write("d/.gass-part-x", "");
    fs::create_dir(root.path("d/sub")).unwrap();
    let server = Serve::start(&root, &[]);
    let listing = propfind(&server, "/d", "1");
    assert!(listing.starts_with("HTTP/1.1 207 ") && listing.matches("<D:response>").count() == 3);
    for part in ["<D:href>/d/%3Ca%3E%26%01%20%C3%A9<", "length>5<", "<D:href>/d/sub/<"] {
        assert!(listing.contains(part) && !listing.contains('\x01'), "{part} in {listing}");
    }
    assert_eq!(propfind(&server, "/d", "0").matches("<D:response>").count(), 1);
    assert!(propfind(&server, "/d", "infinity").contains("propfind-finite-depth"));

    let entity = r#"<!DOCTYPE p [<!ENTITY e "x">]><propfind xmlns="DAV:"><allprop/></propfind>"#;
    let deep = format!("<propfind xmlns='DAV:'><prop>{}", "<a>".repeat(5000));
    for body in [entity, &deep] {
        assert_eq!(server.ask_with("PROPFIND", "/d", &["Depth: 0"], body).code, 400);
    }
    assert_eq!(server.connect().start("PROPFIND", "/d", Some(1 << 20)).response().code, 413);
}

#[test]
fn a_proppatch_is_refused_property_by_property() {
    let root = Scratch::new();
    root.write("file", "");
    let body =
        "<propertyupdate xmlns='DAV:'><set><prop><a xmlns='x'>1</a></prop></set></propertyupdate>";
    let answer = Serve::start(&root, &["--write"]).ask("PROPPATCH", "/file", body);
    let xml = String::from_utf8(answer.body).unwrap();
    assert!(
        answer.code == 207 && xml.contains("<a xmlns=\"x\"/>") && xml.contains(" 403 "),
        "{xml}"
    );
}

#[test]
fn a_reader_sees_a_copied_or_moved_file_whole() {
    let root = Scratch::new();
    let versions = [noise(300_000), noise(400_000)];
    root.write("0", &versions[0]);
    root.write("1", &versions[1]);
    root.write("target", &versions[0]);
    let server = Serve::start(&root, &[ALL, &["--no-sync", "--quiet"]].concat());
    let base = server.base.clone();
    let writer = std::thread::spawn(move || {
        let mut wire = gass_tests::Wire::connect(base);
        for round in 0..40 {
            let steps = [
                ("COPY", round % 2, "target"),
                ("COPY", 1 - round % 2, "2"),
                ("MOVE", 2, "target"),
            ];
            for (method, from, to) in steps {
                let to = format!("Destination: /{to}\r\n");
                assert!(
                    wire.start_with(method, &format!("/{from}"), Some(0), &to).response().code
                        < 300
                );
            }
        }
    });
    while !writer.is_finished() {
        assert!(versions.contains(&root.read("target")));
    }
    writer.join().unwrap();
    root.assert_only(&["0", "1", "target"]);
}
