//! `gass sync`

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::time::{Duration, UNIX_EPOCH};

use gass_actix::transfer::{Change, TreeSync, blocking};
use gass_tests::{Finished, Scratch, Serve, gass, noise, run};

use crate::records;

/// A source and a destination, of which one is behind a server.
struct Pair {
    from: Scratch,
    to: Scratch,
    sides: [String; 2],
    _server: Serve,
}

impl Pair {
    fn both_ways() -> [Self; 2] {
        [true, false].map(|is_put| {
            let (from, to) = (Scratch::new(), Scratch::new());
            let server =
                Serve::start(if is_put { &to } else { &from }, &["--write", "--allow-delete"]);
            let sides = if is_put {
                [from.path("t"), server.url("t")]
            } else {
                [server.url("t"), to.path("t")]
            };
            Self { from, to, sides, _server: server }
        })
    }

    fn sync(&self, options: &[&str]) -> Finished {
        run(gass(&["sync"]).args(&self.sides).args(options))
    }

    /// The changes, sorted, and then the counts.
    fn changes(&self, options: &[&str]) -> Vec<String> {
        let printed = self.sync(&[options, &["-v"]].concat()).printed();
        let mut lines: Vec<_> = printed.lines().map(String::from).collect();
        let counts = lines.pop();
        lines.sort();
        lines.into_iter().chain(counts).collect()
    }
}

fn set_time(path: &str, nanoseconds: u64) {
    File::open(path).unwrap().set_modified(UNIX_EPOCH + Duration::from_nanos(nanoseconds)).unwrap();
}

#[test]
fn it_copies_what_differs_and_keeps_times_and_the_executable_bit() {
    for pair @ Pair { from, to, .. } in &Pair::both_ways() {
        from.plant_odd_names("t");
        let sizes = [("small", 10), ("medium", 300_000), ("large", 9_000_000)];
        for (name, size) in sizes {
            let path = from.write(&format!("t/{name}"), noise(size));
            fs::set_permissions(&path, Permissions::from_mode(0o755)).unwrap();
            set_time(&path, 1_000_000_000_123_456_789);
        }
        assert_eq!(
            pair.sync(&[]).printed(),
            "18 copied (8.87 MiB), 0 unchanged, 0 removed, 0 failed\n"
        );
        assert!(to.tree("t") == from.tree("t"));
        for name in ["t/small", "t/medium", "t/large", "t/a b"] {
            let [original, copy] = [from, to].map(|side| fs::metadata(side.path(name)).unwrap());
            let kept = |it: &fs::Metadata| (it.modified().unwrap(), it.mode() & 0o100);
            assert_eq!(kept(&copy), kept(&original), "{name}");
        }
        assert_eq!(pair.changes(&[]), ["0 copied (0 B), 17 unchanged, 0 removed, 0 failed"]);

        // The same size, within the same second, and older.
        set_time(&from.write("t/small", "other data"), 1_000_000_000_023_456_789);
        fs::set_permissions(from.path("t/medium"), Permissions::from_mode(0o644)).unwrap();
        to.write("t/extra", "");
        assert_eq!(pair.changes(&[])[..2], ["copy medium", "copy small"]);
        to.assert_holds("t/small", "other data");
        assert_eq!(fs::metadata(to.path("t/medium")).unwrap().mode() & 0o111, 0);
        to.assert_holds("t/extra", "");
    }
}

#[test]
fn with_a_checksum_content_decides() {
    for pair @ Pair { from, to, .. } in &Pair::both_ways() {
        for (name, size) in [("small", 10), ("medium", 300_000)] {
            for (side, byte) in [(from, 1), (to, 2)] {
                set_time(&side.write(&format!("t/{name}-edited"), vec![byte; size]), 5);
                set_time(&side.write(&format!("t/{name}-touched"), vec![0; size]), byte.into());
            }
        }
        assert_eq!(pair.changes(&["-n"])[..2], ["copy medium-touched", "copy small-touched"]);
        let changes = pair.changes(&["--checksum", "md5"]);
        assert!(
            changes[..2] == ["copy medium-edited", "copy small-edited"]
                && changes[2].contains("2 unchanged")
        );
        assert!(to.tree("t") == from.tree("t"));
    }
}

#[test]
fn delete_spares_what_is_excluded_and_a_dry_run_changes_nothing() {
    for pair @ Pair { from, to, .. } in &Pair::both_ways() {
        for name in ["new", "skipped.tmp", "build/out", "was-file/inner", "was-directory"] {
            from.write(&format!("t/{name}"), "");
        }
        for name in [
            "old",
            "gone/deep/file",
            "half/file",
            "half/kept.tmp",
            "was-file",
            "was-directory/inner",
        ] {
            to.write(&format!("t/{name}"), "");
        }
        to.write("outside/file", "");
        symlink("../outside", to.path("t/link")).unwrap();
        symlink("nowhere", to.path("t/dangling")).unwrap();
        let (options, before) =
            (["--delete", "--exclude", "*.tmp", "--exclude", "/build/"], to.tree(""));
        let planned = pair.changes(&[&options[..], &["--dry-run"]].concat());
        let removed =
            ["dangling", "gone/", "half/file", "link/", "old", "was-directory/", "was-file"];
        assert_eq!(planned[1..8], removed.map(|name| format!("remove {name}")));
        assert!(
            planned[0] == "copy new" && planned[8].ends_with("(dry run)") && to.tree("") == before
        );
        pair.sync(&[&options[1..], &["-n"]].concat())
            .failed_with(&["'was-file' is of another kind", "2 failed"]);

        let done = records(&pair.sync(&[&options[..], &["--json"]].concat()).succeeded());
        let counts = &done[10]["counts"];
        assert!(
            counts["copied"] == 3 && counts["removed"] == 7 && done[0]["name"] == "new",
            "{done:?}"
        );
        let left =
            ["half/", "half/kept.tmp=", "new=", "was-directory=", "was-file/", "was-file/inner="];
        assert_eq!(
            (to.tree("t"), to.tree("outside")),
            (left.map(String::from).into(), vec!["file=".into()])
        );
    }
}

#[test]
fn nothing_is_written_through_a_link_in_the_destination() {
    for pair @ Pair { from, to, .. } in &Pair::both_ways() {
        from.write("t/v1", "first");
        pair.sync(&[]).succeeded();
        to.write("t/old", "old");
        for (link, target) in [("t/latest", "v1"), ("t/previous", "old")] {
            from.write(link, "new");
            symlink(target, to.path(link)).unwrap();
        }
        pair.sync(&[]).failed_with(&["'latest' is a link in the destination; --delete"]);
        to.assert_holds("t/v1", "first");
        to.assert_holds("t/old", "old");
        pair.sync(&["--delete"]).succeeded();
        assert_eq!(to.tree("t"), from.tree("t"));
        assert_eq!(
            pair.changes(&["--delete"]),
            ["0 copied (0 B), 3 unchanged, 0 removed, 0 failed"]
        );
    }
}

#[test]
fn nothing_is_removed_after_a_failure_or_without_a_source() {
    for pair @ Pair { from, to, .. } in &Pair::both_ways() {
        to.write("t/precious", "");
        pair.sync(&["--delete"]).failed_with(&["0 removed, 1 failed"]);
        from.write("t", "a file");
        pair.sync(&["--delete"]).failed_with(&["ot a directory"]);
        fs::remove_file(from.path("t")).unwrap();
        from.write("t/fine", "");
        symlink("nowhere", from.path("t/dangling")).unwrap();
        pair.sync(&["--delete"]).failed_with(&[
            "dangling: it is neither",
            "nothing was removed",
            "1 copied",
        ]);
        assert_eq!(to.tree("t"), ["fine=", "precious="]);
    }
}

#[test]
fn a_server_that_allows_no_deletion_says_so_and_one_side_has_to_be_local() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("old", "");
    let server = Serve::start(&root, &["--write"]);
    run(&mut gass(&["sync", "--delete", &local.path(""), &server.base]))
        .failed_with(&["remove http", "--allow-delete"]);
    for arguments in [[&server.base, &server.base], [&local.path(""), &root.path("")]] {
        assert_eq!(run(gass(&["sync"]).args(arguments)).code, Some(2));
    }
    assert_eq!(run(&mut gass(&["sync", "--exclude", "[", ".", &server.base])).code, Some(2));
}

#[test]
fn the_library_syncs_with_a_file_url_and_knows_the_total() {
    let local = Scratch::new();
    let (tree, url) = (local.plant_odd_names("tree"), format!("file://{}", local.path("copy")));
    let client = blocking::Client::new();
    let sync = TreeSync::put(&tree, &url);
    let progress = sync.progress();
    assert_eq!(client.sync_tree(sync).map(Result::unwrap).count(), 15);
    assert!(progress.length() == Some(progress.transferred()) && progress.transferred() > 0);
    assert_eq!(local.tree("copy"), local.tree("tree"));
    let again = client.sync_tree(TreeSync::get(&url, &tree)).map(Result::unwrap);
    assert_eq!(
        again.map(|it| if let Change::Unchanged(files) = it { files } else { 100 }).sum::<u64>(),
        14
    );
}
