//! The listing of a tree, and small files in batches.

use std::os::unix::fs::symlink;

use gass_tests::{Fault, Harm, Relay, Scratch, Serve, gass, run};
use rustix::process::Signal;

use crate::records;

fn operations(mut server: Serve) -> Vec<String> {
    server.process.signal(Signal::TERM);
    let log = server.process.finish().stderr;
    let operation =
        |line: &str| Some(line.split_once("operation=")?.1.split(' ').next()?.to_owned());
    log.lines().filter_map(operation).collect()
}

#[test]
fn a_tree_of_small_files_takes_a_few_requests_and_each_file_has_its_record() {
    let (root, local) = (Scratch::new(), Scratch::new());
    (0..400).for_each(|number| {
        drop(local.write(&format!("tree/{}/{number}", number % 40), number.to_string()))
    });
    let (tree, server) = (local.plant_odd_names("tree"), Serve::start(&root, &["--write"]));
    let relay = Relay::start(&server.base, [Fault::up(1000, Harm::Cut)]);
    let options = ["-r", "--json", "--checksum", "crc32c"];
    for command in
        [["put", &tree, &relay.url("tree")], ["get", &server.url("tree"), &local.path("back")]]
    {
        let done = records(&run(gass(&command).args(options)).succeeded());
        assert!(
            done.len() == 414
                && done.iter().all(|it| it["outcome"] == "done" && it["checksum"].is_string())
        );
        let seven =
            done.iter().find(|it| it["url"].as_str().unwrap().ends_with("/tree/7/7")).unwrap();
        assert_eq!(seven["bytes"], 1);
    }
    assert!(root.tree("tree") == local.tree("tree") && local.tree("back") == local.tree("tree"));
    let operations = operations(server);
    let count = |name| operations.iter().filter(|it| *it == name).count();
    assert!(
        operations.len() < 40 && count("list-tree") == 1 && count("get-batch") > 0,
        "{operations:?}"
    );
}

#[test]
fn a_batch_is_held_to_the_rules_of_each_file() {
    let (outer, elsewhere) = (Scratch::new(), Scratch::new());
    let root = Scratch::within(outer.path(""));
    outer.write("secret", "outside");
    let token = root.write("token", "key");
    root.write("moved/file", "stale");
    root.write("plain", "1");
    elsewhere.write("file", "fresh");
    symlink("..", root.path("up")).unwrap();
    symlink("token", root.path("alias")).unwrap();
    let other = Serve::start(&elsewhere, &[]);
    let refer = format!("/moved={}", other.base);
    let server = Serve::start(
        &root,
        &["--write", "--max-upload", "2", "--token-file", &token, "--refer", &refer],
    );
    let ask = |method, what: &str, body: &str| {
        server.ask_with(
            method,
            "/",
            &["Authorization: Bearer key", &format!("Gass-Request: 1 {what}")],
            body,
        )
    };
    let (forbidden, before) =
        (["token", "alias", "up/secret", "moved/file", ".gass-x", "dev/stdout"], outer.tree(""));

    let got =
        String::from_utf8(ask("REPORT", "get-batch", &(forbidden.join("\n") + "\nplain\n")).body)
            .unwrap();
    assert!(
        got.starts_with("F plain 1 ") && got.ends_with("\n1.\n") && got.lines().count() == 2,
        "{got}"
    );
    let files = forbidden.map(|path| format!("f {path} 1\nx")).concat()
        + "f large 3\nabcf bad 1 - adler32:00000001\nx";
    assert_eq!(
        ask("PATCH", "put-batch", &format!("{files}.\n")).header("Gass-Stored"),
        Some("00000000")
    );
    for body in ["f new 1\nx", "f ../new 1\nx.\n", "f new 9\nx.\n"] {
        assert_eq!(ask("PATCH", "put-batch", body).code, 400);
    }
    assert_eq!(ask("REPORT", "get-batch", "../secret\n").code, 400);
    assert_eq!(outer.tree(""), before);

    let local = Scratch::new();
    run(&mut gass(&["get", "-r", "--token-file", &token, &server.base, &local.path("")]))
        .failed_with(&["up: it is neither"]);
    assert_eq!(local.tree(""), ["moved/", "moved/file=fresh", "plain=1"]);
}
