use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;

use gass_actix::transfer::{Tree, blocking};
use gass_tests::{Fault, Harm, Relay, Scratch, Script, Serve, gass, noise, run, shell};

use crate::records;

/// Writes 64 files below `tree`, and an empty directory.
fn plant(scratch: &Scratch) {
    for number in 0..60 {
        scratch.write(&format!("tree/d{}/e/{number}", number % 4), noise(number * 3000));
    }
    for name in ["a #?%41+é", ".hidden", "<b>\"&\n"] {
        scratch.write(&format!("tree/odd dir/{name}"), name);
    }
    fs::write(Path::new(&scratch.path("tree")).join(OsStr::from_bytes(b"latin\xe9")), "x").unwrap();
    fs::create_dir_all(scratch.path("tree/hollow/empty")).unwrap();
}

fn assert_same(a: &str, b: &str) {
    run(&mut shell(&format!("diff -r {a} {b}"))).succeeded();
}

fn listing(json: &str) -> Vec<u8> {
    format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{json}", json.len())
        .into()
}

#[test]
fn a_tree_goes_there_and_back_over_a_few_connections_and_through_faults() {
    let (root, local, back) = (Scratch::new(), Scratch::new(), Scratch::new());
    plant(&local);
    let server = Serve::start(&root, &["--write"]);
    let relay = Relay::start(&server.base, [Fault::up(50_000, Harm::Cut)]);
    let put = run(&mut gass(&[
        "put",
        "-r",
        "--json",
        "--checksum",
        "md5",
        &local.path("tree"),
        &relay.url("kept/copy"),
    ]));
    let records = records(&put.succeeded());
    assert!(
        records.len() == 64
            && records
                .iter()
                .all(|record| record["outcome"] == "done" && record["checksum"].is_string())
    );
    assert_same(&local.path("tree"), &root.path("kept/copy"));
    // Sixteen files are under way, and one may start before the last has given its connection back.
    assert!(relay.connections() <= 32, "{}", relay.connections());

    let relay =
        Relay::start(&server.base, [Fault::down(100, Harm::Cut), Fault::down(50_000, Harm::Reset)]);
    for _twice in 0..2 {
        run(gass(&["get", "-r", &relay.url("kept/copy/")]).current_dir(back.path(""))).succeeded();
        assert_same(&local.path("tree"), &back.path("copy"));
    }
    assert!(relay.connections() <= 2 * 32 + 2, "{}", relay.connections());

    let (from, to) = (format!("file://{}", local.path("tree")), back.path("new/local"));
    assert_eq!(
        blocking::Client::new().run_tree(Tree::get(from, &to)).map(Result::unwrap).count(),
        64
    );
    assert_same(&local.path("tree"), &to);
}

#[test]
fn what_failed_is_listed_at_the_end_and_spoils_nothing_else() {
    let (root, local) = (Scratch::new(), Scratch::new());
    local.write("tree/small", "fits");
    local.write("tree/large", noise(2000));
    local.write("tree/.gass-part-unfinished", "half");
    for (link, target) in [("circle", "."), ("dangling", "nowhere"), ("alias", "small")] {
        symlink(target, local.path(&format!("tree/{link}"))).unwrap();
    }
    let server = Serve::start(&root, &["--write", "--max-upload", "1K"]);
    let put = run(&mut gass(&["put", "-r", &local.path("tree"), &server.base]));
    put.failed_with(&[
        "large: denied: 413",
        "circle: a link to a directory",
        "dangling: it is neither",
        "2 copied, 3 failed",
    ]);
    root.assert_only(&["alias", "small"]);

    run(&mut gass(&["get", "-r", &server.url("none"), &local.path("out")])).failed_with(&["404"]);
    run(&mut gass(&["get", "-r", &server.url("small"), &local.path("out")]))
        .failed_with(&["not a directory"]);
    root.write("directory/file", "");
    run(&mut gass(&["get", &server.url("directory"), &local.path("")]))
        .failed_with(&["a directory", "-r"]);
    local.assert_only(&["tree"]);
}

#[test]
fn a_copy_gives_up_on_a_server_that_has_gone() {
    let local = Scratch::new();
    plant(&local);
    let mut gone = Serve::start(&local, &["--listen", "127.0.0.5:0"]);
    gone.process.kill();
    run(&mut gass(&["put", "-r", "--retries", "0", &local.path("tree"), &gone.base]))
        .failed_with(&["the rest were not tried", "13 failed"]);
}

#[test]
fn a_listing_cannot_make_the_client_write_outside_its_destination() {
    let outside = Scratch::new();
    let names = [
        "..",
        ".",
        "",
        "../escaped",
        &outside.path("escaped"),
        "a/b",
        "nul\\u0000",
        ".gass-part-x",
    ];
    let by_name = names.iter().flat_map(|name| {
        ["file", "directory"].map(|kind| format!(r#"{{"name":"{name}","type":"{kind}"}}"#))
    });
    let by_href = ["../", "%2e%2e", "..%2Fescaped", "/escaped", "http://localhost/x"]
        .map(|href| format!(r#"{{"name":"x","type":"file","href":"{href}"}}"#));
    let script = Script::answering_each(vec![listing(&format!(
        "[{}]",
        by_name.chain(by_href).collect::<Vec<_>>().join(",")
    ))]);
    run(&mut gass(&["get", "-r", &script.url, &outside.path("inside")]))
        .failed_with(&["unsafe name '..'", "0 copied, 21 failed"]);
    assert_eq!(fs::read_dir(outside.path("inside")).unwrap().count(), 0);

    let root = Scratch::new();
    root.write("up/escaped", "x");
    root.write("file", "x");
    symlink("..", outside.path("inside/up")).unwrap();
    symlink("../escaped", outside.path("inside/file")).unwrap();
    let server = Serve::start(&root, &[]);
    run(&mut gass(&["get", "-r", &server.base, &outside.path("inside")]))
        .failed_with(&["outside", "2 failed"]);
    outside.assert_only(&["inside"]);
}

#[test]
fn a_server_that_lists_for_ever_or_not_at_all_is_given_up_on() {
    let local = Scratch::new();
    let endless =
        Script::answering_each(vec![listing(r#"[{"name":"d","type":"directory"}]"#); 129]);
    run(&mut gass(&["get", "-r", &endless.url, &local.path("deep")]))
        .failed_with(&["more than 128 directories deep"]);
    let pages = Script::answering_each(vec![listing("<html><a href='file'></html>"); 2]);
    run(&mut gass(&["get", "-r", &pages.url, &local.path("page")]))
        .failed_with(&["not a directory index"]);
}

#[test]
fn a_listing_is_a_page_with_its_names_escaped_or_json_on_request() {
    let root = Scratch::new();
    root.write("<i>/z/file", "");
    root.write("<i>/<script>&\"\x1b", noise(2048));
    root.write("<i>/.gass-part-x", "");
    symlink("/etc", root.path("<i>/escape")).unwrap();
    let server = Serve::start(&root, &[]);
    assert_eq!(server.ask("GET", "//%3Ci%3E", "").header("Location"), Some("/%3Ci%3E/"));
    let page = run(&mut gass(&["get", &server.url("<i>"), "-"])).printed();
    let rows: Vec<_> = page.lines().filter(|line| line.starts_with("<tr><td>")).collect();
    assert!(page.contains("<h1>/&lt;i&gt;/</h1>") && rows.len() == 3, "{page}");
    assert!(rows[1].starts_with(r#"<tr><td><a href="z/">z/</a>"#));
    assert!(rows[2].starts_with(r#"<tr><td><a href="%3Cscript%3E%26%22%1B">&lt;script&gt;&amp;&quot;\u{1b}</a><td>2.0 KiB<td>"#));

    let mut wire = server.connect();
    let head = wire.send("GET /%3Ci%3E/ HTTP/1.0\r\nAccept: application/json;q=1\r\n\r\n").head();
    let json: serde_json::Value = serde_json::from_slice(&wire.rest().unwrap()).unwrap();
    assert!(
        head.contains("application/json")
            && json[0]["type"] == "directory"
            && json[1]["size"] == 2048,
        "{json}"
    );
}

#[test]
fn a_directory_of_100_000_files_is_copied() {
    let memory = || {
        Scratch::within(
            Some("/dev/shm".into())
                .filter(|it: &std::path::PathBuf| it.is_dir())
                .unwrap_or_else(std::env::temp_dir),
        )
    };
    let (root, local) = (memory(), memory());
    for number in 0..100_000 {
        fs::write(root.path(&number.to_string()), "").unwrap();
    }
    let server = Serve::start(&root, &["--quiet"]);
    let client: blocking::Client =
        gass_actix::transfer::Client::builder().sync(false).build().into();
    assert_eq!(
        client.run_tree(Tree::get(&server.base, local.path(""))).map(Result::unwrap).count(),
        100_000
    );
    assert_eq!(local.names(), root.names());
}

#[test]
fn nothing_is_left_out_of_a_tree_without_a_word() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let token = root.write("tree/token", "secret");
    root.write("tree/file", "x");
    symlink("nowhere", root.path("tree/dangling")).unwrap();
    let server = Serve::start(&root, &["--write", "--token-file", &token]);
    run(&mut gass(&["get", "-r", "--token-file", &token, &server.url("tree"), &local.path("")]))
        .failed_with(&["dangling: it is neither", "1 copied, 1 failed"]);

    local.write(".gass-config", "the user's");
    local.write(".gass-part-file", "ours");
    run(&mut gass(&["put", "-r", "--token-file", &token, &local.path(""), &server.url("back")]))
        .failed_with(&[".gass-config: denied", "1 copied, 1 failed"]);
}

#[test]
fn directories_that_fork_and_lead_in_a_circle_are_given_up_on() {
    let fork = r#"[{"name":"a","type":"directory"},{"name":"b","type":"directory"}]"#;
    let (local, script) = (Scratch::new(), Script::answering_each(vec![listing(fork); 25 * 8]));
    run(&mut gass(&["get", "-r", &script.url, &local.path("")]))
        .failed_with(&["in a circle", "1 failed"]);
}

#[test]
fn a_file_that_has_outgrown_its_listing_comes_whole() {
    let body = "x".repeat(100_000);
    let answers = [r#"[{"name":"a","type":"file","size":1}]"#, &body, &body].map(listing);
    let (local, script) = (Scratch::new(), Script::answering_each(answers.into()));
    run(&mut gass(&["get", "-r", &script.url, &local.path("")])).succeeded();
    local.assert_only(&["a"]);
    local.assert_holds("a", body);
}

#[test]
fn a_small_file_takes_the_place_of_what_an_earlier_get_left() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("a", "new");
    local.write(".gass-part-a", noise(900_000));
    local.write(".gass-note-a", "gass-resume 1\n");
    let server = Serve::start(&root, &[]);
    run(&mut gass(&["get", "-r", &server.url(""), &local.path("")])).succeeded();
    local.assert_only(&["a"]);
    local.assert_holds("a", "new");
}
