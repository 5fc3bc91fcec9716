//! The cache under strace: killed at each call, and counted.

use std::fs;

use gass_actix::cache::blocking::Cache;
use gass_actix::cache::{Fetch, Freshness};
use gass_tests::{Scratch, Serve, noise, run, shell};

/// Every call by which the cache changes the disk.
const CALLS: [&str; 8] =
    ["mkdirat", "write", "linkat", "renameat", "renameat2", "lsetxattr", "utimensat", "unlinkat"];

#[test]
#[ignore = "needs strace"]
fn a_holder_that_is_killed_at_any_call_leaves_a_cache_that_works() {
    let served = Scratch::new();
    let server = Serve::start(&served, &["--quiet"]);
    let (url, old, new) = (server.url("input"), noise(30_000), noise(30_001));
    for (kind, operation) in ["normal", "flat"]
        .into_iter()
        .flat_map(|it| ["add", "refresh", "delete"].map(|op| (it, op)))
    {
        let survives = |call: &str, count: usize| {
            let root = Scratch::new();
            root.write("config", format!("type={kind}\nlevels=2\n"));
            let cache =
                Cache::builder().directory(root.path("")).sync(false).open_blocking().unwrap();
            served.write("input", &old);
            let earlier =
                (operation != "add").then(|| cache.fetch(&url, "earlier").unwrap().persist());
            served.write("input", &new);

            let command =
                if operation == "delete" { "delete -t earlier" } else { "add --no-sync -t victim" };
            let strace = format!(
                "strace -fqq -o /dev/null -e trace={call} -e inject={call}:signal=KILL:when={count}"
            );
            let victim = run(&mut shell(&format!(
                r#"{strace} "$GASS" cache --dir {} {command} {url}"#,
                root.path("")
            )));

            let case = format!("{kind} {operation}, at {call} {count}");
            if let Some(file) = cache.query(&url, "victim").unwrap() {
                assert!(fs::read(file.path()).unwrap() == new, "{case}");
            }
            if let Some(earlier) = earlier.filter(|_| operation == "refresh") {
                assert!(fs::read(earlier.path()).unwrap() == old, "{case}");
                let offline =
                    cache.fetch_with(Fetch::new(&url, "next").freshness(Freshness::Offline));
                assert!(
                    [&old, &new]
                        .contains(&&fs::read(offline.expect(&case).persist().path()).unwrap()),
                    "{case}"
                );
            }
            assert!(
                fs::read(cache.fetch(&url, "victim").unwrap().persist().path()).unwrap() == new,
                "{case}"
            );
            for tag in ["earlier", "victim", "next"] {
                cache.cleanup_tag_all(tag).unwrap();
            }
            cache.collect_garbage(Some(0)).unwrap();
            let left = (cache.verify().unwrap(), cache.list().unwrap());
            assert!(left.0.is_empty() && left.1.is_empty(), "{case}: {left:?}");
            victim.code == Some(0)
        };
        let kills: usize = CALLS
            .map(|call| (1..100).position(|count| survives(call, count)).unwrap())
            .iter()
            .sum();
        assert!(kills >= 6, "{kind} {operation}: {kills}");
    }
}

#[test]
#[ignore = "needs strace"]
fn an_operation_does_no_more_among_100_000_entries_than_among_1000() {
    let work = |entries: usize| {
        let (root, log) = (Scratch::within("/dev/shm"), Scratch::new());
        let cache = Cache::open(root.path("")).unwrap();
        for number in 0..entries {
            let paths = cache.directories(number.to_string(), format!("tag {}", number % 500));
            [&paths.global, &paths.local].iter().for_each(|it| fs::create_dir_all(it).unwrap());
            fs::write(paths.global.join("data"), "").unwrap();
            for name in ["data", "data.host_1_0"] {
                fs::hard_link(paths.global.join("data"), paths.local.join(name)).unwrap();
            }
        }
        assert!(cache.query("999", "tag 499").unwrap().is_some());
        let url = format!("file://{}", log.write("input", "content"));
        let commands =
            ["add", "add", "query", "delete", "cleanup-tag", "add"].map(|it| format!("{it} {url}"));
        let count = |command: &String| {
            let strace = format!("strace -fqq -o {} -e trace=%file,getdents64", log.path("trace"));
            let gass = format!(r#""$GASS" cache --dir {}"#, root.path(""));
            run(&mut shell(&format!("{strace} {gass} {command} --tag mine"))).succeeded();
            String::from_utf8_lossy(&log.read("trace"))
                .lines()
                .filter(|it| !it.contains("resumed>"))
                .count()
        };
        commands.iter().chain([&"cleanup-tag".into()]).map(count).collect::<Vec<_>>()
    };
    let (few, many) = (work(1000), work(100_000));
    assert!(few.iter().zip(&many).all(|(few, many)| *many <= few + 10), "{few:?} {many:?}");
}
