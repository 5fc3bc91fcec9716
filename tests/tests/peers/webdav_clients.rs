//! litmus, rclone and davix, as clients of `gass serve`.

use gass_tests::{ODD_NAMES, Scratch, Serve, noise, run, shell};

fn start(root: &Scratch) -> Serve {
    Serve::start(root, &["--write", "--allow-delete", "--quiet"])
}

#[test]
#[ignore = "needs litmus"]
fn litmus_passes() {
    let (root, logs) = (Scratch::new(), Scratch::new());
    let server = start(&root);
    let mut litmus = shell(&format!("litmus -k {}/", server.base));
    let report =
        run(litmus.env("TESTS", "basic copymove http").current_dir(logs.path(""))).printed();
    let summaries: Vec<_> = report.lines().filter(|line| line.contains("summary for")).collect();
    assert!(
        summaries.len() == 3 && summaries.iter().all(|it| it.contains(" 0 failed")),
        "{report}"
    );
}

#[test]
#[ignore = "needs rclone"]
fn rclone_syncs_moves_and_purges() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (server, tree) = (start(&root), local.plant_odd_names("tree"));
    local.write("tree/large", noise(3_000_000));
    let rclone = |arguments: &str| {
        let line =
            format!("rclone --config '' --retries 1 --webdav-url {} {arguments}", server.base);
        run(shell(&line).env("HOME", local.path(""))).printed()
    };
    let sync = |from: &str, to: &str| rclone(&format!("sync --create-empty-src-dirs {from} {to}"));
    sync(&tree, ":webdav:copy");
    assert_eq!(root.tree("copy"), local.tree("tree"));

    local.write("tree/a b", "changed");
    std::fs::remove_dir_all(local.path("tree/in #1")).unwrap();
    sync(&tree, ":webdav:copy");
    assert_eq!(root.tree("copy"), local.tree("tree"));

    rclone("move :webdav:copy ':webdav:new/mov #ed'");
    sync("':webdav:new/mov #ed'", &local.path("back"));
    assert_eq!(local.tree("back"), local.tree("tree"));
    rclone("copyto ':webdav:new/mov #ed/<tag>' ':webdav:100%20'");
    rclone("moveto ':webdav:100%20' ':webdav:é&'");
    rclone("purge :webdav:new");
    assert_eq!(root.tree(""), ["é&=<tag>"]);
}

#[test]
#[ignore = "needs davix"]
fn davix_lists_and_manages() {
    let root = Scratch::new();
    ODD_NAMES.iter().for_each(|name| drop(root.write(&format!("d/{name}"), "123")));
    let server = start(&root);
    let davix = |command: &str| {
        run(&mut shell(&format!("davix-{}", command.replace("URL", &server.base)))).printed()
    };
    let listing = davix("ls -l URL/d/");
    assert_eq!(listing.lines().count(), ODD_NAMES.len());
    for name in ODD_NAMES {
        // It prints each name as the URL has it.
        let name = gass_actix::internal::encode_name(name.as_bytes());
        let is_it = |line: &str| line.ends_with(&format!(" {name}")) && line.contains(" 3 ");
        assert!(listing.lines().any(is_it), "{name} in {listing}");
    }
    davix("mkdir URL/new");
    // Version 0.8.4 exits with 255 after a move, on any server.
    assert_eq!(davix("mv URL/d/a%20b URL/new/%23 2>&1 || true"), "");
    davix("rm URL/d/");
    assert_eq!(root.tree(""), ["new/", "new/#=123"]);
}
