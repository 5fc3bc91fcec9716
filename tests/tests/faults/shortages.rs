//! Too little disk, and too few descriptors.

use std::process::Command;

use gass_tests::{Scratch, Serve, isolated, noise, run, shell};

/// Each writes `$DIR/out`, or prints the path of what it has written, from `$URL` or `$SOURCE`.
const COMMANDS: [&str; 6] = [
    "get $URL $DIR/out",
    "put $SOURCE file://$DIR/out",
    "cache --dir $DIR/cache add $URL",
    "run --retries 0 --cache $DIR/cache --in a=$URL --out b=file://$DIR/out -- cp a b",
    "get -r ${URL%/*}/ $DIR",
    "packet edit $SOURCE --set udp.port=1 --write $DIR/out",
];

/// A capture, so that every command can read it.
fn content() -> Vec<u8> {
    let mut header = std::fs::read("../docs/transfer.pcap").unwrap()[..24].to_vec();
    let record =
        [&[0; 8][..], &200_000_u32.to_le_bytes(), &200_000_u32.to_le_bytes(), &noise(200_000)]
            .concat();
    header.extend(record.repeat(10));
    header
}

/// Returns whether it succeeded. If not, it has said why, and left the old file.
fn attempt(
    prefix: &str,
    command: &str,
    local: &Scratch,
    server: &Serve,
    source: &str,
    cause: &[&str],
) -> bool {
    local.write("out", "old");
    let mut script = shell(&format!("{prefix} exec $GASS {command}"));
    let finished = run(script
        .current_dir(local.path(""))
        .env("DIR", local.path(""))
        .env("URL", server.url("out"))
        .env("SOURCE", source));
    let (printed, content) =
        (String::from_utf8_lossy(&finished.stdout), std::fs::read(source).unwrap());
    let written =
        std::fs::read(if printed.is_empty() { local.path("out") } else { printed.trim().into() })
            .unwrap();
    let is_explained = cause.iter().any(|cause| finished.stderr.contains(cause))
        && !finished.stderr.contains("panicked");
    match finished.code {
        Some(0) => assert!(written == content, "{prefix} {command}"),
        _ => assert!(
            is_explained && (written == b"old" || written == content),
            "{prefix} {command}: {finished:?}"
        ),
    }
    finished.code == Some(0)
}

#[test]
#[ignore = "needs namespaces"]
fn on_a_full_disk_each_command_says_so_and_works_again_when_there_is_room() {
    isolated(|| {
        let root = Scratch::new();
        let (source, server) = (root.write("out", content()), Serve::start(&root, &["--quiet"]));
        for command in COMMANDS {
            let local = Scratch::new();
            let mount = |options| {
                run(Command::new("mount").args([
                    "-t",
                    "tmpfs",
                    "-o",
                    options,
                    "none",
                    &local.path(""),
                ]))
                .succeeded()
            };
            mount("size=1m");
            assert!(
                !attempt("", command, &local, &server, &source, &["No space left", "disk is full"]),
                "{command}"
            );
            mount("remount,size=20m");
            assert!(attempt("", command, &local, &server, &source, &[]));
            run(Command::new("umount").arg(local.path(""))).succeeded();
        }
    });
}

#[test]
#[ignore = "is slow"]
fn with_any_number_of_descriptors_each_command_works_or_says_why_not() {
    let root = Scratch::new();
    let (source, server) = (root.write("out", content()), Serve::start(&root, &["--quiet"]));
    for command in COMMANDS {
        let (local, command) = (
            Scratch::new(),
            command.replacen(" $URL", " --retries 0 $URL", 1).replace("-r $", "-r --retries 0 $"),
        );
        let causes = ["Too many open files", "too many files open"];
        let enough = (4..64).find(|limit| {
            attempt(&format!("ulimit -n {limit};"), &command, &local, &server, &source, &causes)
        });
        assert!(enough.is_some_and(|limit| limit > 4), "{command}: {enough:?}");
    }
}
