//! What a job can say: trees, patterns, optional inputs, argument files, a scratch directory, a record.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, UNIX_EPOCH};

use gass_tests::{Process, Scratch, run};
use serde_json::{Value, json};

use crate::Scene;
use crate::jobs::start;

fn record(directory: &Scratch) -> Value {
    serde_json::from_slice(&directory.read("record")).unwrap()
}

/// The values of some fields, for each transfer.
fn transfers(directory: &Scratch, fields: &[&str]) -> Value {
    let record = record(directory);
    let fields = |transfer: &Value| Value::from_iter(fields.iter().map(|&it| transfer[it].clone()));
    record["transfers"].as_array().unwrap().iter().map(fields).collect()
}

#[test]
fn a_tree_comes_with_its_times_and_modes_and_then_costs_one_listing() {
    let (mut scene, directory) = (Scene::new(), Scratch::new());
    let original = scene.root.plant_odd_names("tree");
    let (tool, data) =
        (scene.root.write("tree/tool", "#!/bin/sh\n"), scene.root.write("tree/data", "one"));
    fs::set_permissions(&tool, fs::Permissions::from_mode(0o755)).unwrap();
    let set_time = || {
        File::open(&data).unwrap().set_modified(UNIX_EPOCH + Duration::new(1_000_000, 5)).unwrap()
    };
    set_time();
    let same = format!(
        "set -e; diff -r in {original}; in/tool; test ! -x in/data; stat -c %.9Y in/data one"
    );
    let run = |scene: &Scene, flags: &str| {
        let flags = format!("--in in/=@tree/ --in one=@tree/data --json record {flags}");
        assert_eq!(
            start(scene, &directory, &flags, &same).finish().printed(),
            "1000000.000000005\n".repeat(2)
        );
        directory.assert_only(&["record"]);
        let asked = transfers(&directory, &["name", "attempts"]);
        let names = asked.as_array().unwrap().iter().filter(|it| it[1] != 0 && it[0] != "one");
        names.map(|it| it[0].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert!(run(&scene, "").len() > 10);
    assert_eq!(run(&scene, ""), [""; 0]);

    // Only the ETag shows this change.
    fs::rename(scene.root.write("new", "two"), &data).unwrap();
    set_time();
    assert!(run(&scene, "").len() <= 1);
    fs::remove_file(scene.root.write("tree/gone", "")).unwrap();
    scene.server.process.kill();
    assert_eq!(run(&scene, "--offline"), [""; 0]);
    run(&scene, "--stale-ok --retries 0");
    assert!(
        transfers(&directory, &["outcome"]).as_array().unwrap().iter().all(|it| it[0] == "stale")
    );
}

#[test]
fn trees_and_what_the_job_wrote_that_matches_are_stored() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("frame", "an input");
    directory.write("frame-old.png", "from before");
    let flags = "--in frame-0.png=@frame --out frame-*.png=@r/ --out logs/=@r/logs --out year=2024/a=@r/ \
        --out plots/**/*.svg=@r/plots/ --out [a].txt=@r/ --stdout @r/log";
    let script = "mkdir -p logs/empty plots/a/b year=2024; touch a.txt plots/skip
        for f in frame-1.png logs/1 year=2024/a plots/top.svg plots/a/b/c.svg '[a].txt'; do echo $f >$f; done";
    start(&scene, &directory, flags, script).finish().succeeded();
    let found = run(gass_tests::shell("find . -mindepth 1 -type f -o -empty | sort | xargs")
        .current_dir(scene.root.path("r")));
    let expected = "./[a].txt ./a ./frame-1.png ./log ./logs/1 ./logs/empty ./plots/a/b/c.svg ./plots/top.svg\n";
    assert_eq!(
        found.printed().split_whitespace().collect::<std::collections::BTreeSet<_>>(),
        expected.split_whitespace().collect()
    );
    scene.root.assert_holds("r/a", "year=2024/a\n");

    for flags in ["--out frame-*.png=@r/", "--out logs/=@r/logs/"] {
        start(&scene, &directory, flags, "true")
            .finish()
            .failed_with(&["did not write its output"]);
    }
    let flags = "--out x/=@both/ --out y/=@both/";
    start(&scene, &directory, flags, "mkdir x y; touch x/f y/f")
        .finish()
        .failed_with(&["would be stored at"]);
}

#[test]
fn an_optional_input_is_skipped_only_if_it_does_not_exist() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("there", "1");
    let flags =
        "--in-optional a=@there --in-optional b=@missing --in-optional c/=@missing/ --json record";
    assert_eq!(start(&scene, &directory, flags, "ls").finish().printed(), "a\nrecord\n");
    assert_eq!(transfers(&directory, &["outcome"]), json!([["done"], ["missing"], ["missing"]]));
    for flags in [
        "--in-optional a=@.gass-tmp-a",
        "--offline --in-optional a=@missing",
        "--retries 0 --in-optional a=http://127.0.0.1:1/a",
    ] {
        start(&scene, &directory, flags, "true").finish().failed_with(&["input a"]);
    }
}

#[test]
fn a_checksum_is_expected_of_one_input() {
    const MD5: &str = "md5:c4ca4238a0b923820dcc509a6f75849b";
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("d/one", "1");
    scene.root.write("d/two", "2");
    let expect = |name: &str| {
        start(
            &scene,
            &directory,
            &format!("--in a=1=@d/one --in d/=@d/ --expect {name}={MD5}"),
            "true",
        )
        .finish()
    };
    expect("a=1").succeeded();
    expect("./d/one").succeeded();
    expect("d/two").failed_with(&["input d/two", "mismatch"]);
    expect("d/three").failed_with(&["not an input"]);
    assert_eq!(expect("b").code, Some(2));
    directory.assert_only(&[]);
}

#[test]
fn arguments_come_from_a_file_however_it_was_saved() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("it's", "1");
    let url = scene.url("it's");
    let text = format!(
        "# inputs\n--in a={url}  # one\n\n  --in\nb c={url} \n--in \"d e={url}\" \\\n--in=f={url} -q\n"
    );
    let utf16 =
        [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let job = |content: Vec<u8>| {
        directory.write("files", content);
        run(scene
            .command(&["run", "@files", "sh", "-c", "cat a b* d* f; echo $0", "@files"])
            .current_dir(directory.path("")))
    };
    for saved in
        [text.clone().into(), format!("\u{feff}{}", text.replace('\n', "\r\n")).into(), utf16]
    {
        assert_eq!(job(saved).printed(), "1111@files\n");
    }
    for (content, complaint) in [
        (&b"-q\n--in 'a"[..], "line 2: a quote"),
        (b"stray", "line 1: an option"),
        (b"--in \xe9", "UTF-8"),
    ] {
        let finished = job(content.into());
        assert!(finished.code == Some(2) && finished.stderr.contains(complaint), "{finished:?}");
    }
}

#[test]
fn a_scratch_directory_goes_unless_an_output_is_left_in_it() {
    let (scene, directory, temporary) = (Scene::new(), Scratch::new(), Scratch::new());
    scene.root.write("input", "1");
    let tool = directory.write(
        "tool",
        "#!/bin/sh\nls -A; cp in out; mkdir locked; touch locked/a; chmod 500 locked; eval $1",
    );
    fs::set_permissions(tool, fs::Permissions::from_mode(0o755)).unwrap();
    let job = |output: &str, last: &str| {
        let (input, output) =
            (format!("in={}", scene.url("input")), format!("out={}", scene.url(output)));
        let mut command =
            scene.command(&["run", "--scratch", "--in", &input, "--out", &output, "./tool", last]);
        Process::start(command.current_dir(directory.path("")).env("TMPDIR", temporary.path("")))
            .finish()
    };
    assert_eq!(job("out", "true").printed(), "in\n");
    scene.root.assert_holds("out", "1");
    assert_eq!(job("out", "exit 3").code, Some(3));
    temporary.assert_only(&[]);

    job("d/out", &format!("touch {}", scene.root.path("d")))
        .failed_with(&["directory is kept", "gass put "]);
    temporary.assert_holds(&format!("{}/work/out", temporary.names()[0].display()), "1");
    directory.assert_only(&["tool"]);
}

#[test]
fn the_record_has_each_transfer_and_how_the_job_ended() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("input", "12345");
    let flags = "--json record --in in=@input?authz=hunter2 --out-always out=@r/ --stdout @log";
    for (is_hit, bytes) in [(false, 5), (true, 0)] {
        assert_eq!(
            start(&scene, &directory, flags, "echo 12 | tee out; exit 3").finish().code,
            Some(3)
        );
        let expected = json!([
            ["input", "in", is_hit, bytes],
            ["output", "out", null, 3],
            ["stdout", null, null, 3]
        ]);
        assert_eq!(transfers(&directory, &["role", "name", "cache_hit", "bytes"]), expected);
        let record = record(&directory);
        assert_eq!((&record["status"], &record["command"]["code"]), (&json!(3), &json!(3)));
        assert!(record["command"]["started"].as_str() >= record["started"].as_str());
        assert!(!record.to_string().contains("hunter2"));
    }
    start(&scene, &directory, "--json record --in in=@missing", "true")
        .finish()
        .failed_with(&["404"]);
    assert_eq!(
        (&record(&directory)["command"], transfers(&directory, &["outcome"])),
        (&Value::Null, json!([["failed"]]))
    );
    start(&scene, &directory, "--json no/record", "touch ran").finish().failed_with(&["no/record"]);
    directory.assert_only(&["out", "record"]);
}

#[test]
fn two_jobs_in_one_directory_cannot_have_the_same_pattern() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    let flags = "--out frame-*=@r/";
    let mut first =
        start(&scene, &directory, flags, "printf 1 >frame-1; mkfifo frame-x; echo; cat");
    first.line();
    start(&scene, &directory, flags, "echo 2 >frame-2").finish().failed_with(&["--scratch"]);
    first.finish().succeeded();
    start(&scene, &directory, flags, "printf 3 >frame-3").finish().succeeded();
    assert_eq!(scene.root.tree("r"), ["frame-1=1", "frame-3=3"]);
    directory.assert_only(&["frame-1", "frame-3", "frame-x"]);
}

#[test]
fn checkpoints_in_a_directory_resume_and_leave_no_copies() {
    for output in ["ck/", "ck/*.pt"] {
        let (scene, directory) = (Scene::new(), Scratch::new());
        let flags = format!("--link --in-optional ck/=@ck/ --out-always {output}=@ck/");
        for step in 1..=3 {
            let script = format!("mkdir -p ck; test ! -L ck/1.pt && printf {step} >ck/{step}.pt");
            let job = start(&scene, &directory, &flags, &script).finish();
            assert_eq!((job.code, &*job.stderr), (Some(0), ""), "{output}");
        }
        assert_eq!(scene.root.tree("ck"), ["1.pt=1", "2.pt=2", "3.pt=3"]);
        directory.assert_only(&["ck"]);
    }
}

#[test]
fn an_unchanged_checkpoint_does_not_replace_a_newer_one() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    scene.root.write("state", "1");
    let flags = "--no-revalidate --in-optional state=@state --out-always state=@";
    for script in ["printf 500 >state", "true"] {
        start(&scene, &directory, flags, script).finish().succeeded();
        scene.root.assert_holds("state", "500");
    }
}

#[test]
fn a_record_on_standard_output_follows_what_the_job_printed() {
    let directory = Scratch::new();
    let script = "echo earlier >o; $GASS run --cache c --json /dev/stdout -- echo hi >>o; cat o";
    let printed = run(gass_tests::shell(script).current_dir(directory.path(""))).printed();
    assert!(printed.starts_with("earlier\nhi\n{"), "{printed}");
}
