use std::fs;

use gass_tests::{Fault, Harm, Process, Relay, Scratch, noise};
use rustix::process::Signal;

use crate::Scene;

pub(crate) fn start(scene: &Scene, directory: &Scratch, flags: &str, script: &str) -> Process {
    let flags = flags.replace('@', &scene.url(""));
    let mut command = scene.command(&["run"]);
    command.args(flags.split_whitespace()).args(["--", "sh", "-c", script]);
    Process::start(command.current_dir(directory.path("")))
}

pub(crate) fn tags(scene: &Scene) -> Vec<String> {
    let entries = scene.open().list().unwrap();
    entries.iter().flat_map(|entry| entry.tags()).map(|it| it.tag().to_string()).collect()
}

#[test]
fn a_job_gets_its_inputs_streams_its_output_and_sends_its_results() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("big", noise(1_000_000));
    scene.root.write("tool", "#!/bin/sh\necho from the tool");
    let flags =
        "--in data/big=@big --in tool=@tool --out result=@out/ --stdout @log --stderr @errors";
    let script =
        "./tool; echo oops >&2; read go; cp data/big result; echo spoiled >data/big; printf end";
    for round in 1..=2 {
        let mut job = start(&scene, &directory, flags, script);
        scene.root.await_content("errors", "oops\n".repeat(round));
        scene.root.await_content("log", "from the tool\nend".repeat(round).trim_end_matches("end"));
        job.type_in("\n").finish().succeeded();
        scene.root.assert_holds("log", "from the tool\nend".repeat(round));
        scene.root.assert_holds("out/result", noise(1_000_000));
        directory.assert_only(&["result"]);
        assert_eq!(tags(&scene), ["gass:kept"; 2]);
    }
    assert!(scene.relay.downloaded() < 1_100_000);
}

#[test]
fn a_job_that_writes_through_a_link_does_not_spoil_the_next() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "sound");
    for _ in 0..2 {
        let mut job = start(
            &scene,
            &directory,
            "--link --in in=@input",
            "test -L in && cat in; printf SOUND >in",
        );
        assert_eq!(job.finish().printed(), "sound");
    }
    directory.assert_only(&[]);
    assert_eq!(scene.open().list().unwrap()[0].size_on_disk(), 5);
}

#[test]
fn the_exit_status_is_the_commands_and_only_success_is_uploaded() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "");
    for (script, code) in [("touch out; exit 7", 7), ("touch out; kill -9 $$", 137)] {
        assert_eq!(
            start(&scene, &directory, "--in in=@input --out out=@out", script).finish().code,
            Some(code)
        );
    }
    let missing = gass_tests::run(&mut scene.command(&["run", "--", "/no/such/program"]));
    assert!(missing.code == Some(127) && missing.stderr.contains("cannot run /no/such/program"));
    start(&scene, &directory, "--out out=@out", "true")
        .finish()
        .failed_with(&["did not write its output out"]);
    for flags in ["--in ../in=@input", "--in @input", "--in a=@input --in ./a=@input"] {
        assert_eq!(start(&scene, &directory, flags, "true").finish().code, Some(2));
    }
    scene.root.assert_only(&["input"]);
    assert_eq!(tags(&scene), ["gass:kept"]);
}

#[test]
fn a_job_does_not_start_unless_it_is_staged_and_overwrites_nothing() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "the server's");
    directory.write("mine", "the user's");
    for (flags, complaint) in [
        ("--in a=@input --in mine=@input", "mine is there already"),
        ("--in a=@input --in b=@missing", "input b: get http"),
        ("--in a=@input --stdout @input/log", "append http"),
    ] {
        start(&scene, &directory, flags, "touch ran").finish().failed_with(&[complaint]);
        directory.assert_only(&["mine"]);
    }
    directory.assert_holds("mine", "the user's");
    assert!(tags(&scene).iter().all(|tag| tag == "gass:kept"));
}

#[test]
fn what_could_not_be_sent_is_kept_and_named() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("state", "1");
    let flags = "--in state=@state --out state=@cannot/state --out good=@good";
    let script = format!("printf 2 >>state; touch good {}", scene.root.path("cannot"));
    let mut job = start(&scene, &directory, flags, &script);
    job.finish().failed_with(&[&format!("is kept in {}", directory.path("state"))]);
    directory.assert_holds("state", "12");
    scene.root.assert_holds("good", "");

    let (directory, relay) =
        (Scratch::new(), Relay::start(&scene.server.base, [Fault::up(3000, Harm::Reset)]));
    let mut job = start(
        &scene,
        &directory,
        &format!("--retries 0 --stdout {}", relay.url("log")),
        "seq 200000",
    );
    job.finish().failed_with(&["all of that stream is kept in"]);
    let kept = fs::read_to_string(directory.path(directory.names()[0].to_str().unwrap())).unwrap();
    assert_eq!(kept.lines().count(), 200_000);
}

#[test]
fn signals_reach_the_job_and_its_last_words_get_home() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "");
    for (signal, name) in [(Signal::TERM, "TERM"), (Signal::HUP, "HUP"), (Signal::USR1, "USR1")] {
        // The reader that stays in the background holds the job's output open.
        let script =
            format!("trap 'echo bye; exit 3' {name}; exec 3<&0; cat <&3 2>&1 & echo ready; wait");
        let mut job =
            start(&scene, &directory, &format!("--in in=@input --stdout @{name}"), &script);
        let _input = job.take_input();
        scene.root.await_content(name, "ready\n");
        job.signal(signal);
        assert_eq!(job.finish().code, Some(3));
        scene.root.assert_holds(name, "ready\nbye\n");
    }
    let (_holder, url, _go) = scene.hold("other");
    let mut job = start(&scene, &directory, &format!("--in a={url} --in b=@input"), "touch ran");
    directory.await_content("b", "");
    job.signal(Signal::TERM);
    assert_eq!(job.finish().code, Some(143));
    directory.assert_only(&[]);
    assert!(tags(&scene).iter().all(|tag| !tag.contains("job")));
}

#[test]
fn the_input_of_a_killed_run_is_replaced_but_not_that_of_a_live_one() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "content");
    let mut first = start(&scene, &directory, "--in in=@input", "echo started; cat");
    first.line();
    scene.root.write("input", "changed");
    start(&scene, &directory, "--in in=@input", "true").finish().failed_with(&["there already"]);
    first.kill();
    // The input is the command's until that has ended, and where there is no /proc, been reaped.
    let mut reruns =
        (0..30).map(|_| start(&scene, &directory, "--in in=@input", "cat in").finish());
    let rerun = reruns.find(|rerun| !rerun.stderr.contains("there already"));
    assert_eq!(rerun.unwrap().printed(), "changed");
    directory.assert_only(&[]);
}

#[test]
fn a_command_that_outlives_its_runner_keeps_its_inputs_until_it_ends() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "content");
    let mut job =
        start(&scene, &directory, "--link --in in=@input", "echo started; read go; cat in");
    let input = job.take_input();
    job.line();
    scene.await_running_command();
    job.kill();
    assert!(
        scene.cache(&["gc", "--max-size", "0"]).printed().starts_with("dead jobs: 0, evicted: 0")
    );
    drop(input);
    assert_eq!(job.finish().stdout, b"content");
    // Its output closes just before it ends, and where there is no /proc it has to be reaped too.
    let rerun = || start(&scene, &directory, "--link --in in=@input", "true").finish().succeeded();
    assert!((0..1000).any(|_| rerun().is_empty() && directory.names().is_empty()));
}

#[test]
fn a_result_under_an_inputs_name_stays_and_so_does_a_log_that_was_interrupted() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "");
    for script in ["printf result >r; mv r x", "rm x; printf result >x"] {
        start(&scene, &directory, "--in x=@input", script).finish().succeeded();
        directory.assert_holds("x", "result");
        fs::remove_file(directory.path("x")).unwrap();
    }

    let (directory, relay) =
        (Scratch::new(), Relay::start(&scene.server.base, [Fault::up(3000, Harm::Stall)]));
    let mut job = start(
        &scene,
        &directory,
        &format!("--stdout {}", relay.url("log")),
        "seq 2000; echo $$ >&2",
    );
    let command = format!("/proc/{}", job.logged("").trim());
    while std::path::Path::new(&command).exists() {
        std::thread::yield_now();
    }
    job.signal(Signal::TERM);
    let finished = job.finish();
    assert!(finished.code == Some(143) && finished.stderr.contains("is kept in"), "{finished:?}");
    assert!(directory.read(directory.names()[0].to_str().unwrap()).ends_with(b"\n2000\n"));
}
