//! Many jobs at once, and jobs with many inputs.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use gass_tests::{PATIENCE, Process, Scratch, Script, noise, run, shell};

use crate::jobs::{start, tags};
use crate::{Scene, text};

#[test]
fn jobs_in_one_directory_share_an_input_and_the_last_removes_it() {
    let scene = Scene::new();
    scene.root.write("big", noise(2_000_000));
    scene.root.write("tree/a/b", "b");
    for link in ["", "--link"] {
        let (directory, flags) =
            (Scratch::new(), format!("{link} --in data/big=@big --in data/t/=@tree/"));
        let script =
            format!("echo; read go; cmp data/big {} && cat data/t/a/b", scene.root.path("big"));
        let mut jobs = [(); 6].map(|()| start(&scene, &directory, &flags, &script));
        jobs.iter().for_each(|job| _ = job.line());
        jobs.iter_mut().for_each(|job| assert_eq!(job.type_in("\n").finish().printed(), "b"));
        directory.assert_only(&[]);
    }
    assert!(scene.relay.downloaded() < 2_100_000);
    assert!(tags(&scene).iter().all(|tag| tag == "gass:kept"));
}

#[test]
fn jobs_that_come_and_go_in_one_directory_all_find_their_input() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "content");
    std::thread::scope(|scope| {
        for _ in 0..4 {
            let (url, cache, directory) =
                (scene.url("input"), scene.local.path("cache"), &directory);
            scope.spawn(move || {
                let sweep = format!("for n in 1 2 3 4 5 6 7 8; do $GASS run --cache {cache} --in d/in={url} cat d/in || exit; done");
                assert_eq!(run(shell(&sweep).current_dir(directory.path(""))).printed(), "content".repeat(8));
            });
        }
    });
    directory.assert_only(&[]);
}

#[test]
fn a_job_with_more_inputs_than_descriptors_runs_under_its_own_limit() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    (0..300).for_each(|number| _ = scene.root.write(&format!("t/{number}"), "x"));
    let (cache, url) = (scene.local.path("cache"), scene.url("t/"));
    let script = format!(
        "ulimit -Sn 200; $GASS run --no-sync --cache {cache} --in t/={url} sh -c 'ulimit -Sn; cat t/* | wc -c'"
    );
    assert_eq!(run(shell(&script).current_dir(directory.path(""))).printed(), "200\n300\n");
}

#[test]
fn a_kill_while_inputs_are_copied_leaves_nothing_after_the_next_job() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    (0..8).for_each(|number| _ = scene.root.write(&format!("t/{number}"), noise(4_000_000)));
    let mut killed = start(&scene, &directory, "--no-sync --in t/=@t/", "cat");
    directory.await_change(|| std::path::Path::new(&directory.path("t")).exists());
    directory.await_change_in("t", || !directory.tree("t").is_empty());
    killed.kill();
    let rerun = || start(&scene, &directory, "--in other=@t/0", "true").finish().succeeded();
    assert!((0..100).any(|_| rerun().is_empty() && directory.names().is_empty()));
}

#[test]
fn waiters_share_the_failure_of_an_origin_that_hangs_and_readers_pass() {
    let (scene, requests, (asked, is_asked)) =
        (Scene::new(), Arc::new(AtomicUsize::new(0)), mpsc::channel());
    let ((go, gate), count) = (mpsc::channel::<()>(), Arc::clone(&requests));
    let origin = Script::until(move |wire, _| {
        if count.fetch_add(1, Ordering::SeqCst) == 0 {
            wire.send("HTTP/1.1 200 OK\r\nContent-Length: 3\r\nETag: \"1\"\r\nConnection: close\r\n\r\nold");
            return None;
        }
        asked.send(()).unwrap();
        gate.recv().ok();
        wire.half_close();
        None::<()>
    });
    let add = |flags: &[&str]| {
        Process::start(scene.command(&["cache", "add", &origin.url, "--retries", "0"]).args(flags))
    };
    add(&["--keep"]).finish().succeeded();
    let mut holder = add(&[]);
    is_asked.recv_timeout(PATIENCE).unwrap();
    let mut waiters = [add(&[]), add(&[]), add(&["--stale-ok"])];
    assert_eq!(text(add(&["--offline"]).finish().printed().trim_end()), "old");
    waiters.iter().for_each(|waiter| _ = waiter.logged("waiting for"));

    drop(go);
    holder.finish().failed_with(&["hung up"]);
    waiters[..2]
        .iter_mut()
        .for_each(|it| it.finish().failed_with(&["waited for has failed", "hung up"]));
    assert_eq!(text(str::from_utf8(&waiters[2].finish().stdout).unwrap().trim_end()), "old");
    assert_eq!(requests.load(Ordering::SeqCst), 2);
}
