//! One cache directory, used by gass and by the original at the same time.

use std::fs;
use std::process::Command;
use std::thread;
use std::time::Duration;

use gass_actix::cache::blocking::Cache;
use gass_actix::cache::{Error, Timestamp};
use gass_tests::{CachePeer, Process, Scratch, Serve, gass, run, shell};

/// Makes a call, and returns its code, timestamp and path.
fn call(peer: &mut Process, line: &str) -> (i32, u64, String) {
    peer.type_in(format!("{line}\n"));
    answer(peer)
}

fn answer(peer: &Process) -> (i32, u64, String) {
    let line = peer.line();
    let [code, timestamp, path] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
        panic!("{line}")
    };
    (code.parse().unwrap(), timestamp.parse().unwrap(), path.into())
}

fn text(path: impl AsRef<std::path::Path>) -> String {
    fs::read_to_string(path).unwrap()
}

fn assert_no_entries(root: &Scratch) {
    let find = "find . -path '*md5[/_]*'";
    assert_eq!(run(shell(find).current_dir(root.path(""))).printed(), "");
}

#[test]
#[ignore = "needs libglobus-gass-cache-dev"]
fn each_side_reads_tags_and_cleans_up_the_others_entries_in_every_layout() {
    let peer = CachePeer::build();
    for (kind, levels) in
        ["normal", "flat"].into_iter().flat_map(|it| (0..=4).map(move |n| (it, n)))
    {
        let root = Scratch::new();
        root.write("config", format!("type={kind}\nlevels={levels}\n"));
        let mut original = peer.start(&root.path(""));
        let (code, _, theirs) = call(&mut original, "add theirs C");
        fs::write(&theirs, "from C").unwrap();
        assert_eq!((code, call(&mut original, "done theirs C 1000").0), (1, 0));

        let cache = Cache::open(root.path("")).unwrap();
        assert_eq!(
            cache.query("theirs", "C").unwrap().unwrap().path().to_str(),
            Some(&*theirs.replace("//", "/"))
        );
        let lock = cache.add("theirs", "R").unwrap();
        assert_eq!(
            (lock.is_new(), lock.timestamp().0, &*text(lock.path())),
            (false, 1000, "from C")
        );
        lock.done(Timestamp(2000)).unwrap().persist();
        assert_eq!(call(&mut original, "query theirs R").1, 2000);

        let lock = cache.add("ours", "R").unwrap();
        fs::write(lock.path(), "from Rust").unwrap();
        lock.done(Timestamp(3000)).unwrap().persist();
        let (code, timestamp, path) = call(&mut original, "add ours C");
        assert_eq!((code, timestamp, &*text(path)), (3, 3000, "from Rust"));
        call(&mut original, "done ours C 4000");
        assert_eq!(cache.query("ours", "R").unwrap().unwrap().timestamp().0, 4000);
        assert!(cache.verify().unwrap().is_empty() && cache.list().unwrap().len() == 2);

        cache.delete("theirs", "C", None).unwrap();
        assert_eq!(call(&mut original, "cleanup - R").0, 0);
        assert_eq!(cache.cleanup_tag_all("C").unwrap(), 1);
        assert_no_entries(&root);
    }
}

#[test]
#[ignore = "needs libglobus-gass-cache-dev"]
fn each_side_waits_for_the_other_and_a_dead_original_holds_up_nobody() {
    let peer = CachePeer::build();
    for kind in ["normal", "flat"] {
        let root = Scratch::new();
        root.write("config", format!("type={kind}\nlevels=2\n"));
        let (cache, mut original) =
            (Cache::open(root.path("")).unwrap(), peer.start(&root.path("")));
        let lock = cache.add("key", "R").unwrap();
        original.type_in("add key C\n");
        // Work elsewhere gives the original ample time to find the lock.
        call(&mut peer.start(&root.path("")), "each-add other X 20");
        fs::write(lock.path(), "whole").unwrap();
        lock.done(Timestamp(5)).unwrap().persist();
        let (code, timestamp, path) = answer(&original);
        assert_eq!((code, timestamp, &*text(path)), (3, 5, "whole"));

        let impatient = cache.with_wait_limit(Some(Duration::from_millis(300)));
        let Err(Error::Locked { holder: Some(holder), .. }) = impatient.query("key", "R") else {
            panic!()
        };
        assert_eq!(holder.pid(), Some(original.id()));
        thread::scope(|scope| {
            let waiter = scope.spawn(|| cache.query("key", "R").unwrap().unwrap().timestamp());
            call(&mut original, "done key C 6");
            assert_eq!(waiter.join().unwrap(), Timestamp(6));
        });

        call(&mut original, "add key D");
        fs::write(call(&mut original, "add unfinished C").2, "hal").unwrap();
        original.kill();
        assert_eq!(text(impatient.query("key", "R").unwrap().unwrap().path()), "whole");
        assert!(impatient.query("unfinished", "C").unwrap().is_none());
        assert_eq!(call(&mut peer.start(&root.path("")), "add unfinished C").0, 1);
    }
}

#[test]
#[ignore = "needs libglobus-gass-cache-dev"]
fn locked_increments_by_both_sides_are_never_lost() {
    let (peer, root) = (CachePeer::build(), Scratch::new());
    let (cache, mut original) = (Cache::open(root.path("")).unwrap(), peer.start(&root.path("")));
    let increment = |path: &std::path::Path| fs::write(path, text(path) + "1").unwrap();
    let ours = || {
        let lock = cache.add("counter", "R").unwrap();
        increment(lock.path());
        lock.done(Timestamp(1)).unwrap()
    };
    let first = ours();
    thread::scope(|scope| {
        scope.spawn(|| (0..200).for_each(|_| drop(ours())));
        for _ in 0..200 {
            increment(call(&mut original, "add counter C").2.as_ref());
            assert_eq!(call(&mut original, "done counter C 1").0, 0);
        }
    });
    assert_eq!(text(first.path()).len(), 401);
}

#[test]
#[ignore = "needs globus-gass-cache-program"]
fn the_two_programs_share_a_cache_even_through_a_refresh() {
    let (served, root) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&served, &[]);
    let url = server.url("input");
    let within = |mut command: Command, arguments: &[&str]| {
        let command = command.args(arguments).env("GLOBUS_GASS_CACHE_DEFAULT", root.path(""));
        run(command).printed().trim_end().to_owned()
    };
    let original = |arguments: &[&str]| within(Command::new("globus-gass-cache"), arguments);
    let ours = |arguments: &[&str]| within(gass(&["cache"]), arguments);

    served.write("input", "old");
    original(&["-add", "-t", "C", &url]);
    assert_eq!(text(ours(&["add", "--offline", "-t", "R", &url])), "old");
    assert_eq!(text(original(&["-query", "-t", "R", &url])), "old");
    assert!(original(&["-mangle", &url]).contains(&ours(&["mangle", &url])));
    assert!(original(&["-list"]).contains("Tag:R") && ours(&["list"]).contains("C, R"));

    served.write("input", "new!");
    let new = ours(&["add", "-t", "S", &url]);
    original(&["-add", "-t", "D", &url]);
    assert_eq!(["C", "D"].map(|tag| text(ours(&["query", "-t", tag, &url]))), ["old", "new!"]);
    for tag in ["C", "R"] {
        original(&["-cleanup-tag", "-t", tag]);
    }
    assert_eq!(text(ours(&["add", "--offline", "-t", "S", &url])), "new!");

    // It exits with the entry still locked.
    original(&["-delete", "-t", "D", &url]);
    assert_eq!(ours(&["--wait", "1", "query", "-t", "S", &url]), new);
    original(&["-cleanup-tag", "-t", "S"]);
    assert_no_entries(&root);
}

#[test]
#[ignore = "needs libglobus-gass-cache-dev, zip and unzip"]
fn an_archive_keeps_the_originals_entries_and_not_the_trust_in_downloads() {
    let peer = CachePeer::build();
    for archive in [
        "tar -cf all old; rm -r old; tar -xf all",
        "zip -qr all.zip old; rm -r old; unzip -q all.zip",
    ] {
        let (root, local) = (Scratch::new(), Scratch::new());
        let server = Serve::start(&root, &[]);
        root.write("ours", "sound");
        let (url, mut original) = (server.url("theirs"), peer.start(&local.path("old")));
        fs::write(call(&mut original, &format!("add {url} C")).2, "from C").unwrap();
        call(&mut original, &format!("done {url} C 1000"));
        let sh = |line: &str| run(shell(line).env("U", &server.base).current_dir(local.path("")));
        sh(&format!(
            "$GASS run --cache old --link --in in=$U/ours -- sh -c 'printf SOUND >in'; {archive}"
        ))
        .succeeded();
        assert_eq!(sh("$GASS cache --dir old verify").code, Some(1));
        assert_eq!(
            sh("$GASS run --cache old --offline --in in=$U/theirs -- cat in").printed(),
            "from C"
        );
        assert_eq!(
            sh("$GASS run --cache old --no-revalidate --in in=$U/ours -- cat in").printed(),
            "sound"
        );
    }
}
