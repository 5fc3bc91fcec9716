//! A cache that looks after itself: its limit, its disk, its signed URLs and its users.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use gass_actix::cache::Key;
use gass_tests::{Finished, Scratch, Script, isolated, noise, run, shell};

use crate::jobs::{start, tags};
use crate::{Scene, text};

fn names(scene: &Scene) -> Vec<String> {
    let entries = scene.open().list().unwrap();
    entries.iter().map(|it| it.url().unwrap().rsplit('/').next().unwrap().into()).collect()
}

fn sh(scene: &Scene, script: &str) -> Finished {
    let mut command = shell(&format!("set -e; {script}"));
    command
        .env("GLOBUS_GASS_CACHE_DEFAULT", scene.local.path("cache"))
        .env("URL", &scene.server.base);
    run(command.current_dir(scene.local.path("")))
}

#[test]
fn jobs_keep_the_cache_under_its_limit() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    ["a", "b", "c"].iter().for_each(|name| _ = scene.root.write(name, noise(1_000_000)));
    scene.root.write("huge", noise(3_000_000));
    assert_eq!(scene.cache(&["limit"]).printed(), "none\n");
    scene.cache(&["limit", "2.5MB"]).succeeded();
    let job = |name: &str| {
        start(&scene, &directory, &format!("--in in=@{name}"), "test -s in").finish().succeeded();
        names(&scene)
    };
    assert_eq!(["a", "b", "a", "c"].map(job)[3], ["a", "c"]);
    assert_eq!(job("huge"), [""; 0]);

    // This is a stored format.
    scene.local.write("cache/gass-1/limit", include_str!("../../fixtures/0.2/cache-limit"));
    assert_eq!(scene.cache(&["limit"]).printed(), "50000000000\n");
    scene.local.write("cache/gass-1/limit", "junk");
    scene.cache(&["gc"]).failed_with(&["gass-1/limit", "gass cache limit"]);
    scene.cache(&["limit", "none"]).succeeded();
    assert_eq!(job("huge"), ["huge"]);
}

#[test]
fn the_size_is_what_du_finds() {
    let scene = Scene::new();
    (0..200).for_each(|number| _ = scene.root.write(&format!("t/{number}"), "x"));
    let measured =
        sh(&scene, "$GASS run --no-sync --in t/=$URL/t/ true; du -sB1 cache | cut -f1").printed();
    let (measured, counted): (u64, _) =
        (measured.trim().parse().unwrap(), scene.open().collect_garbage(None).unwrap().remaining);
    assert!((measured * 9 / 10..=measured).contains(&counted), "{counted} of {measured}");
}

#[test]
fn what_is_only_kept_is_evicted_once_it_is_old() {
    let scene = Scene::new();
    let add = |name: &str, more: &[&str]| {
        scene.root.write(name, name);
        let path =
            run(scene.command(&["cache", "add", "--keep", &scene.url(name)]).args(more)).printed();
        assert_eq!(text(path.trim_end()), name);
    };
    [("old", &[][..]), ("old", &[]), ("new", &[]), ("tagged", &["-t", "mine"])]
        .iter()
        .for_each(|it| add(it.0, it.1));
    assert_eq!(tags(&scene), ["gass:kept", "gass:kept", "gass:kept", "mine"]);
    for name in ["old", "tagged"] {
        let entry = File::open(scene.open().directories(scene.url(name), "").global).unwrap();
        entry.set_modified(SystemTime::now() - Duration::from_secs(3 * 24 * 3600)).unwrap();
    }
    assert!(scene.cache(&["gc", "--older-than", "2d"]).printed().contains("evicted: 1,"));
    assert_eq!(names(&scene), ["new", "tagged"]);
}

#[test]
fn signed_urls_share_an_entry_and_each_is_checked() {
    let scene = Scene::new();
    let origin = Script::until(|wire, head| {
        wire.send(match () {
            () if head.contains("Signature=expired") => "HTTP/1.1 403 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
            () if head.contains("If-None-Match") => "HTTP/1.1 304 Same\r\nETag: \"1\"\r\nConnection: close\r\n\r\n",
            () => "HTTP/1.1 200 OK\r\nContent-Length: 4\r\nETag: \"1\"\r\nConnection: close\r\n\r\ndata",
        });
        None::<()>
    });
    let signed = |signature: &str| {
        format!("{}?v=2&X-Amz-Date={signature}&X-Amz-Signature={signature}", origin.url)
    };
    let add = |signature: &str| scene.cache(&["add", "--json", &signed(signature)]);
    assert!(add("hunter1").printed().contains(r#""bytes":4"#));
    assert!(add("hunter2").printed().contains(r#""bytes":0"#));
    add("expired").failed_with(&["403"]);
    assert_eq!(text(scene.cache(&["query", &signed("hunter3")]).printed().trim_end()), "data");
    assert_eq!(sh(&scene, "grep -rl hunter cache || true").printed(), "");
    assert_eq!(scene.open().list().unwrap()[0].url(), Some(&*format!("{}?v=2", origin.url)));

    // The first release named an entry by the whole URL.
    let (cache, whole) = (scene.open(), signed("released"));
    cache.add("a stand-in", "t").unwrap().done(Default::default()).unwrap().persist();
    let (from, to) = (cache.directories("a stand-in", "t"), cache.directories(&whole, "t"));
    for (from, to) in [(from.global, to.global), (from.local, to.local)] {
        fs::create_dir_all(to.parent().unwrap()).and_then(|()| fs::rename(from, to)).unwrap();
    }
    assert_eq!(text(cache.query(&whole, "t").unwrap().unwrap().path()), "");
    cache.delete(&whole, "t", None).unwrap();
    assert_eq!(cache.list().unwrap().len(), 1);
}

/// This is a stored format.
#[test]
fn the_note_of_a_failure_counts_only_for_those_that_were_waiting() {
    let scene = Scene::new();
    let (holder, url, _go) = scene.hold("first");
    let mut waiter = gass_tests::Process::start(&mut scene.command(&["cache", "add", &url]));
    waiter.logged("waiting for");
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos().to_string();
    let note = include_str!("../../fixtures/0.2/cache-failure").replace("TIME", &now);
    let note = scene.local.write(&format!("cache/gass-1/failures/{}", Key::of(&url)), note);
    drop(holder);
    waiter.finish().failed_with(&["no answer came"]);
    scene.cache(&["gc"]).succeeded();
    assert!(!std::fs::exists(note).unwrap());
}

#[test]
#[ignore = "needs namespaces"]
fn a_job_makes_room_on_a_full_disk_and_reads_a_read_only_cache() {
    isolated(|| {
        let scene = Scene::new();
        (0..40).for_each(|number| _ = scene.root.write(&format!("t/{number}"), noise(200_000)));
        for limit in ["size=2m", "nr_inodes=80"] {
            let jobs = "for n in $(seq 0 39); do (cd cache/work; $GASS run --in in=$URL/t/$n test -s in); done";
            sh(&scene, &format!("mount -t tmpfs -o {limit} none cache; mkdir cache/work; {jobs}"))
                .succeeded();
            assert!((3..20).contains(&names(&scene).len()), "{limit}");
            if limit == "size=2m" {
                scene.root.write("huge", noise(3_000_000));
                sh(&scene, "$GASS run --in in=$URL/huge true").failed_with(&["No space"]);
                assert!(names(&scene).len() >= 3, "it has evicted in vain");
            }
        }
        let fill =
            "mount -t tmpfs none cache; $GASS run --in t/=$URL/t/ true; mount -o remount,ro cache";
        sh(&scene, fill).succeeded();
        for flags in ["--offline", "--offline --link", "--no-revalidate"] {
            let job = sh(
                &scene,
                &format!(
                    "$GASS run {flags} --in t/=$URL/t/ --in a=$URL/t/0 sh -c 'cat a t/* | wc -c'"
                ),
            );
            assert_eq!((&*job.stderr.clone(), job.printed()), ("", "8200000\n".into()));
        }
        sh(&scene, "$GASS run --offline --in a=$URL/other true").failed_with(&["not in the cache"]);
        sh(&scene, "$GASS run --in a=$URL/t/0 true").failed_with(&["Read-only"]);
    });
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_members_umask_shuts_nobody_out_of_a_groups_cache() {
    let scene = Scene::new();
    ["a", "b", "c"].iter().for_each(|name| _ = scene.root.write(name, name));
    sh(&scene, "chmod 777 .; rm cache/config; chgrp 4000 cache; chmod 2775 cache").succeeded();
    // The program may be where these users cannot reach it.
    let by = |user: u32, arguments: &str| {
        let setpriv = format!("setpriv --reuid {user} --regid {user} --groups 4000");
        sh(&scene, &format!("umask 077; {setpriv} /proc/self/fd/3 {arguments} 3<$GASS"))
    };
    for (user, name) in [(4001, "a"), (4002, "a"), (4002, "b"), (4001, "b"), (4001, "c")] {
        assert_eq!(by(user, &format!("run --in in=$URL/{name} cat in")).printed(), name);
    }
    scene.root.write("a", "new");
    assert_eq!(by(4002, "run --in in=$URL/a cat in").printed(), "new");

    let shut = scene.open().directories(scene.server.url("c"), "").global;
    sh(&scene, &format!("chmod 700 {}", shut.display())).succeeded();
    for (command, shown) in [("list", "/b"), ("gc --max-size 0", "evicted: 2")] {
        let finished = by(4002, &format!("cache {command}"));
        assert!(
            finished.stderr.contains("skipped") && finished.printed().contains(shown),
            "{command}"
        );
    }
}
