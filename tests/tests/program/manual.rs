//! What the README, the manual and `--help` show.

use gass_tests::{Scratch, Serve, blocks, gass, isolated, run, script};

/// In a `console` block, `$` starts a command, `>` goes on with it, and the rest is what it prints.
#[test]
fn the_manuals_commands_print_what_it_shows() {
    for block in ["README.md", "docs/packets.md", "docs/wireshark.md"]
        .into_iter()
        .flat_map(|it| blocks(it, "console"))
    {
        for example in block.split("\n$ ").skip(1) {
            let example = example.replace("\n> ", "\0");
            let (command, shown) = example.split_once('\n').unwrap();
            let printed = run(script(&command.replace('\0', "\n")).current_dir("..")).printed();
            assert_eq!(printed.trim_end(), shown.trim_end());
        }
    }
}

#[test]
#[ignore = "needs namespaces"]
fn the_readmes_tour_works() {
    isolated(|| {
        let (home, mut tour) = (Scratch::new(), blocks("README.md", "sh"));
        tour.retain(|block| !block.contains("cargo "));
        run(script(&tour.concat()).current_dir(home.path("")).env("HOME", home.path("")))
            .succeeded();
        home.assert_holds("copy.dat", home.read("results.dat"));
        home.assert_holds("run-1/job.log", "started\n");
        home.assert_holds("store/run-2/sorted", "1\n2\n3\n");
        home.assert_holds("store/results/7/sorted", "1\n2\n3\n");
    });
}

#[test]
#[ignore = "needs namespaces"]
fn the_manuals_jobs_work() {
    isolated(|| {
        let home = Scratch::new();
        home.write("slurm", blocks("docs/jobs.md", "bash").concat());
        let slurm = "cp count store/count.sh; S=$S TMPDIR=$PWD SLURM_ARRAY_TASK_ID=7 sh slurm";
        let all = blocks("docs/jobs.md", "sh").concat() + slurm;
        let printed =
            run(script(&all).current_dir(home.path("")).env("HOME", home.path(""))).printed();
        assert!(printed.contains("stopped with status 3"), "{printed}");
        home.assert_holds("store/sweep/top-2", "1\n2\n");
        home.assert_holds("store/report/lines", "5 survey/2024/a\n");
        assert_eq!(home.tree("store/parts").len(), 3);
        for run in ["count", "runs/7"] {
            home.assert_holds(
                &format!("store/{run}/log"),
                String::from_iter((1..=20).map(|n| format!("{n}\n"))),
            );
            home.assert_holds(&format!("store/{run}/result"), "20\n");
        }
    });
}

#[test]
fn every_help_has_an_example_that_is_good_usage() {
    fn check(command: &clap::Command, path: &[&str]) {
        let help = run(gass(path).arg("--help")).printed();
        assert!(help.contains("Example:") && !help.contains('\x1b'), "{path:?}: {help}");
        // The shell takes the example apart, and this `gass` only prints its arguments.
        let example = command.get_after_help().unwrap().to_string().replace("Example:", "");
        let calls = r#"gass() { printf '%s\0' gass "$@"; printf '\1'; }; set +o pipefail"#;
        let calls = run(&mut script(&format!("{calls}\n{}", example.replace(" &", "")))).printed();
        assert!(calls.contains(&path.join("\0")), "{path:?}: {calls}");
        for call in calls.split_terminator('\x01') {
            gass_cli::internal::command()
                .try_get_matches_from(call.split_terminator('\0'))
                .unwrap();
        }
        for below in command.get_subcommands() {
            check(below, &[path, &[below.get_name()]].concat());
        }
    }
    check(&gass_cli::internal::command(), &[]);
}

#[test]
fn a_common_mistake_is_told_what_to_do_next() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("d/file", local.write("file", "x"));
    let (closed, open) = (Serve::start(&root, &[]), Serve::start(&root, &["--write"]));
    for (mistake, advice) in [
        ("gass serve --listen ${OPEN#http://}", "--listen"),
        ("gass get --retries 0 http://127.0.0.1:1/a", "server is running"),
        ("gass put . $OPEN/e", "with -r"),
        ("gass put file $CLOSED/", "--write"),
        ("gass put file $OPEN/d", "end the URL with /"),
        ("gass put $OPEN/ file", "right order"),
        ("gass cache --dir typo query a", "no cache at typo"),
        (
            "gass cache --dir c add $OPEN/d/file -t a; gass cache --dir c delete $OPEN/d/file",
            "--tag",
        ),
    ] {
        let mut command = script(mistake);
        command.current_dir(local.path("")).env("OPEN", &open.base).env("CLOSED", &closed.base);
        let finished = run(&mut command);
        assert!(
            finished.code > Some(0) && finished.stderr.contains(advice),
            "{mistake}: {finished:?}"
        );
    }
}
