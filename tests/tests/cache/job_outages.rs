//! A job's work outlasts trouble with its servers, and signals.

use gass_tests::{Fault, Harm, Process, Relay, Scratch, Serve, gass, run, script};
use rustix::process::Signal;

use crate::Scene;
use crate::jobs::start;

/// A server on an address of its own, so that no other test takes its port while it is down.
fn restartable(root: &Scratch, host: u8) -> Serve {
    Serve::start(root, &["--write", "--listen", &format!("127.0.1.{host}:0")])
}

fn restart(root: &Scratch, old: &Serve) -> Serve {
    Serve::start(root, &["--write", "--listen", &old.base["http://".len()..]])
}

fn lines(prefix: &str, numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("{prefix} {number}\n")).collect()
}

#[test]
fn a_job_does_not_start_if_an_output_is_sure_to_be_refused() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("d/file", "old");
    let read_only = Serve::start(&scene.root, &[]);
    let locked = Serve::start(
        &scene.root,
        &["--write", "--token-file", &scene.local.write("token", "a-long-enough-secret")],
    );
    for (output, complaint) in [
        (format!("a={}", read_only.url("")), "--write"),
        (format!("a/={}", read_only.url("r/")), "read-only"),
        (format!("a={}", locked.url("")), "401"),
        ("a=@d".into(), "409"),
        ("*=@d/file/".into(), "409"),
        ("a=http://127.0.0.1:1/".into(), "refused"),
        (format!("a=file://{}", scene.root.path("d/file/a")), "irectory"),
    ] {
        let finished =
            start(&scene, &directory, &format!("--retries 0 --out {output}"), "touch ran").finish();
        finished.failed_with(&["was not started", complaint]);
    }
    start(&scene, &directory, "--out a=@d/file --out b/=@new/b/", "exit 1")
        .finish()
        .failed_with(&[]);
    directory.assert_only(&[]);
    assert_eq!(scene.root.tree("").len(), 2);
    scene.root.assert_holds("d/file", "old");
}

#[test]
fn logs_and_outputs_outlast_a_restart_and_no_line_is_doubled() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("log", "tick\n");
    let mut first = restartable(&scene.root, 1);
    let (log, out) = (first.url("log"), first.url("r/"));
    let flags = format!("--stdout {log} --stderr {log} --out a={out} --out d/={out}");
    let mut job = start(&scene, &directory, &flags, "cat; mkdir d; touch a d/b");
    let mut appender = Process::start(&mut gass(&["append", "-", &first.url("other")]));
    for (writer, file, before) in [(&mut job, "log", 11), (&mut appender, "other", 10)] {
        writer.type_in("tick\n".repeat(10));
        scene.root.await_content(file, "tick\n".repeat(before));
    }
    first.process.kill();
    for writer in [&mut job, &mut appender] {
        drop(writer.type_in("tick\n".repeat(20)).take_input());
        writer.logged("trying again for up to 10m");
    }
    job.logged("/r/");
    job.signal(Signal::USR1);

    let _second = restart(&scene.root, &first);
    job.finish().succeeded();
    appender.finish().succeeded();
    scene.root.assert_holds("log", "tick\n".repeat(31));
    scene.root.assert_holds("other", "tick\n".repeat(30));
    assert_eq!(scene.root.tree("r").len(), 2);
}

#[test]
fn a_log_with_another_writer_loses_no_line() {
    let root = Scratch::new();
    let mut first = restartable(&root, 2);
    let relay = Relay::start(&first.base, [Fault::up(1000, Harm::Hold)]);
    let mut writer = Process::start(&mut gass(&["append", "-", &first.url("log")]));
    let mut held =
        Process::start(&mut gass(&["append", "--timeout", "1", "-", &relay.url("held")]));
    held.type_in(lines("mine", 0..500)).finish().succeeded();
    root.assert_holds("held", lines("mine", 0..500));

    writer.type_in(lines("mine", 0..3));
    root.await_content("log", lines("mine", 0..3));
    first.process.kill();
    writer.type_in(lines("mine", 3..6)).logged("trying again");
    // Its length is just what the writer's own next lines would have made it.
    root.write("log", lines("mine", 0..1) + &lines("them", 1..3));
    let _second = restart(&root, &first);
    writer.logged("may be stored twice");
    writer.finish().succeeded();
    root.assert_holds("log", lines("mine", 0..1) + &lines("them", 1..3) + &lines("mine", 0..6));
}

#[test]
fn a_log_server_that_has_stopped_reading_does_not_hold_the_job_up() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    let relay = Relay::start(&scene.server.base, [Fault::up(3000, Harm::Pause)]);
    let script = "yes 123456789 | head -c 40000000; touch done";
    let mut job = start(&scene, &directory, &format!("--stdout {}", relay.url("log")), script);
    relay.during_pause(|| directory.await_content("done", ""));
    job.finish().succeeded();
    scene.root.assert_holds("log", "123456789\n".repeat(4_000_000));
}

#[test]
fn the_commands_that_it_prints_when_it_gives_up_send_what_is_kept() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    let token = scene.local.write("token", "a-long-enough-secret");
    let serve = |address: &str| {
        Serve::start(&scene.root, &["--write", "--token-file", &token, "--listen", address])
    };
    let mut first = serve("127.0.1.3:0");
    let base = &first.base.clone();
    let flags = format!(
        "--patience 0.3 --token-file {token} --out it's={base}/ --out d/={base}/d --stdout {base}/log"
    );
    let mut job = start(
        &scene,
        &directory,
        &flags,
        r#"echo >&2 ready; read go; echo 1; mkdir d; echo 2 >d/a; echo 3 >"it's""#,
    );
    job.logged("ready");
    first.process.kill();
    let finished = job.type_in("\n").finish();
    assert_eq!(finished.code, Some(1));

    let _second = serve(&base["http://".len()..]);
    run(&mut script(finished.stderr.split_once("run:\n").unwrap().1)).succeeded();
    [("log", "1\n"), ("d/a", "2\n"), ("it's", "3\n")]
        .iter()
        .for_each(|(name, text)| scene.root.assert_holds(name, text));
}

#[test]
fn after_term_the_command_ends_and_then_its_checkpoint_is_stored() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    let flags = "--in-optional state=@state --out-always state=@state --out-always none=@none --out result=@result";
    let script = "trap 'echo saved >>state; touch result; exit 9' TERM; echo ready; exec 3<&0; cat <&3 >/dev/null 2>&1 & wait";
    for round in 1..=2 {
        let mut job = start(&scene, &directory, flags, script);
        let _input = job.take_input();
        job.line();
        job.signal(Signal::TERM);
        assert_eq!(job.finish().code, Some(9));
        scene.root.assert_holds("state", "saved\n".repeat(round));
        scene.root.assert_only(&["state"]);
        directory.assert_only(&["result"]);
    }
}

#[test]
fn a_failed_job_whose_input_is_its_output_can_be_tried_again() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("state", "1");
    let job = |script: &str| {
        start(&scene, &directory, "--in state=@state --out state=@state", script).finish()
    };
    job("false").failed_with(&[]);
    directory.assert_only(&[]);
    job("printf x >>state; false").failed_with(&[]);
    directory.assert_holds("state", "1x");
    let retry = job("printf 2 >>state");
    assert!(retry.code == Some(0) && retry.stderr.contains("moved to"), "{retry:?}");
    scene.root.assert_holds("state", "12");
    directory.assert_holds(&format!("{}/state", directory.names()[0].display()), "1x");
}

#[test]
fn a_stale_copy_is_taken_if_the_origin_is_down_but_not_if_it_denies() {
    let (mut scene, directory) = (Scene::new(), Scratch::new());
    ["a", "b"].iter().for_each(|name| _ = scene.root.write(name, name));
    let job = |scene: &Scene, name: &str| {
        start(scene, &directory, &format!("--stale-ok --retries 0 --in in=@{name}"), "cat in")
            .finish()
    };
    assert_eq!(job(&scene, "a").printed() + &job(&scene, "b").printed(), "ab");
    std::fs::remove_file(scene.root.path("b")).unwrap();
    job(&scene, "b").failed_with(&["404"]);
    scene.server.process.kill();
    let stale = job(&scene, "a");
    assert!(
        stale.code == Some(0) && stale.stdout == b"a" && stale.stderr.contains("warning"),
        "{stale:?}"
    );
    job(&scene, "never").failed_with(&["input in"]);
}
