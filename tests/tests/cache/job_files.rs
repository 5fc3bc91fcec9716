//! A job gets its own inputs, and keeps its work.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use gass_actix::cache::Cache;
use gass_actix::job::{Fault, Job};
use gass_tests::Scratch;

use crate::Scene;
use crate::jobs::start;

#[test]
fn outputs_that_cannot_all_be_stored_are_bad_usage() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    for (flags, complaint) in [
        ("--out a/r=@c/ --out b/r=@c/", "would be stored at"),
        ("--out a=@c/r --out r=@/%63/", "would be stored at"),
        ("--out a=@c --out b=@c/r", "would be stored at"),
        ("--out a=@r?authz=1 --out b=@r?authz=2", "would be stored at"),
        ("--out a=@r?Expires=1&Signature=a --out b=@r?Expires=2&Signature=b", "would be stored at"),
        ("--out a=@log --stdout @log", "would be stored at"),
        ("--out x=htp://h/", "'htp' is not supported"),
        ("--stderr file://h/log", "three slashes"),
    ] {
        let finished = start(&scene, &directory, flags, "touch ran").finish();
        assert!(finished.code == Some(2) && finished.stderr.contains(complaint), "{finished:?}");
    }
    directory.assert_only(&[]);
    let flags = "--out a=@c/ --out a=@c/a --out a=@c/b --stdout @log --stderr @log";
    start(&scene, &directory, flags, "touch a").finish().succeeded();
    // An upload ticket may choose the file. This server then refuses the query.
    let flags = "--out a=@up?token=1 --out b=@up?token=2";
    start(&scene, &directory, flags, "touch a b").finish().failed_with(&["takes no query"]);

    let job =
        Job::new(Command::new("true")).output("a/r", scene.url("")).output("b/r", scene.url(""));
    let ended = actix::System::new().block_on(async {
        job.run(&Cache::open(scene.local.path("cache")).await.unwrap(), futures::stream::pending())
            .await
    });
    assert!(matches!((ended.status(), ended.faults()), (None, [Fault::SharedDestination { .. }])));
}

#[test]
fn a_command_whose_runner_was_killed_keeps_its_input_whatever_the_cache() {
    let scene = Scene::new();
    ["a", "b"].iter().for_each(|name| _ = scene.root.write(name, name));
    let other = format!("--cache {}", scene.local.path("other"));
    for (link, cache) in [("", ""), ("", &other), ("--link", ""), ("--link", &other)] {
        let directory = Scratch::new();
        let mut first =
            start(&scene, &directory, &format!("{link} --in in=@a"), "echo; read go; cat in");
        let input = first.take_input();
        first.line();
        // Without /proc, only the pid file that gass writes next shows that the command runs.
        if cfg!(feature = "portable") {
            scene.await_running_command();
        }
        first.kill();
        let second =
            || start(&scene, &directory, &format!("{link} {cache} --in in=@b"), "cat in").finish();
        second().failed_with(&["there already"]);
        drop(input);
        assert_eq!(first.finish().stdout, b"a");
        assert!((0..30).any(|_| second().stdout == b"b"));
        directory.assert_only(&[]);
        scene.cache(&["gc"]).succeeded();
    }
}

/// Each node has its own cache at the same path, so to one, the other's link seems to dangle.
#[test]
fn a_link_into_a_cache_that_cannot_be_seen_is_left_alone() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("a", "a");
    let (cache, away) = (scene.local.path("cache"), scene.local.path("away"));
    let mut first = start(&scene, &directory, "--link --in in=@a", "echo; read go; cat in");
    first.line();
    fs::rename(&cache, &away).unwrap();
    start(&scene, &directory, "--link --in in=@a", "true").finish().failed_with(&["there already"]);
    fs::remove_dir_all(&cache).and_then(|()| fs::rename(&away, &cache)).unwrap();
    assert_eq!(first.type_in("\n").finish().printed(), "a");
    directory.assert_only(&[]);
}

#[test]
fn an_output_that_was_not_stored_outlives_the_inputs() {
    let scene = Scene::new();
    scene.root.write("s", "1");
    for (flags, script, output) in [
        ("--link --in s=@s --out s=@cannot/r", "printf 2 >>s", "s"),
        ("--link --in s=@s --out r=@cannot/r", "printf 2 >>s; mv s r", "r"),
        ("--in s=@s --out r=@cannot/r", "printf 2 >>s; ln -s s r", "r"),
    ] {
        let directory = Scratch::new();
        // The destination turns out to be below a file only once the job has started.
        let script = format!("{script}; touch {}", scene.root.path("cannot"));
        start(&scene, &directory, flags, &script).finish().failed_with(&["is kept in"]);
        fs::remove_file(scene.root.path("cannot")).unwrap();
        assert_eq!(crate::text(scene.add("s", "next")), "1");
        directory.assert_only(&[output]);
        directory.assert_holds(output, "12");
    }
}

/// This is a stored format.
#[test]
fn what_a_killed_run_of_the_first_release_left_is_replaced() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("a", "a");
    for (mark, is_replaced) in [("1 FILE", true), ("1 FILE0", false)] {
        fs::remove_file(directory.path("in")).ok();
        let path = directory.write("in", "left");
        let file = fs::metadata(&path).unwrap();
        let file = format!("{} 4 {}.{}", file.ino(), file.mtime(), file.mtime_nsec());
        xattr::set(&path, "user.gass.input", mark.replace("FILE", &file).as_bytes()).unwrap();
        let finished = start(&scene, &directory, "--in in=@a", "cat in").finish();
        assert_eq!(finished.stdout == b"a", is_replaced, "{mark}: {finished:?}");
    }
}
