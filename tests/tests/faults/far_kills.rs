//! `kill -9` of either end of a link that is long enough for many connections.

use std::fs;
use std::path::Path;
use std::time::Duration;

use gass_tests::{LongLink, Process, Scratch, Serve, noise, run, shell};

const KILLS: usize = 100;
const SIZE: usize = 160_000_000;

/// What a kill may waste: the bytes that were on their way, and those since the last record of them.
const MAX_WASTE_FOR_EACH_KILL: usize = SIZE / 4;

/// Runs a command until it succeeds, and kills it or the server whenever a seeded number of bytes have
/// crossed the link. `check` is told whether it has succeeded, and then has to undo the copy.
#[expect(clippy::print_stderr, reason = "`--nocapture` shows what was sent again")]
fn under_fire(root: &Scratch, size: usize, arguments: &str, check: impl Fn(bool)) {
    let link = LongLink::start(Duration::from_millis(12), 0.0);
    let flags =
        ["--listen", &format!("{}:8080", LongLink::FAR), "--write", "--anonymous", "--quiet"];
    let start = || Serve::under(&format!("exec {}", link.far), root, &flags);
    let (mut random, mut server, mut kills, mut copies) =
        (fastrand::Rng::with_seed(17), start(), 0, 0);
    let line =
        format!("exec {} $GASS {} --retries 0", link.near, arguments.replace("URL", &server.base));
    loop {
        let (moment, mut client) =
            (link.traffic() + random.usize(..size / 2), Process::start(&mut shell(&line)));
        while client.is_running() && (link.traffic() < moment || kills == KILLS) {
            // The kernel gives no notice of a device's traffic.
            std::thread::sleep(Duration::from_millis(1));
        }
        let is_killed = client.is_running();
        if is_killed && random.bool() {
            client.kill();
        } else if is_killed {
            server.process.kill();
            server = start();
        }
        let finished = client.finish();
        assert!(is_killed || finished.code == Some(0), "{finished:?}");
        (kills, copies) =
            (kills + usize::from(is_killed), copies + usize::from(finished.code == Some(0)));
        check(finished.code == Some(0));
        if kills == KILLS && finished.code == Some(0) {
            break;
        }
    }
    let waste = link.traffic().saturating_sub(copies * size) / KILLS;
    assert!(
        waste < MAX_WASTE_FOR_EACH_KILL * size / SIZE,
        "{waste} bytes a kill, with {copies} copies"
    );
    eprintln!("{waste} bytes a kill, with {copies} copies");
}

fn in_memory() -> Scratch {
    Scratch::within("/dev/shm")
}

/// A file that is there at all is right. It is removed once its command has succeeded.
fn check_file(directory: &Scratch, content: &[u8], has_succeeded: bool) {
    if has_succeeded || Path::new(&directory.path("file")).exists() {
        directory.assert_holds("file", content);
    }
    if has_succeeded {
        fs::remove_file(directory.path("file")).unwrap();
    }
}

#[test]
#[ignore = "is slow, and needs root"]
fn a_parallel_get_goes_on_with_what_it_lacks() {
    let (root, local, content) = (in_memory(), in_memory(), noise(SIZE));
    root.write("file", &content);
    under_fire(&root, SIZE, &format!("get URL/file {}", local.path("")), |it| {
        check_file(&local, &content, it)
    });
    local.assert_only(&[]);
}

#[test]
#[ignore = "is slow, and needs root"]
fn a_parallel_put_goes_on_with_what_the_server_lacks() {
    let (root, local, content) = (in_memory(), in_memory(), noise(SIZE));
    under_fire(&root, SIZE, &format!("put {} URL/", local.write("file", &content)), |it| {
        check_file(&root, &content, it)
    });
}

#[test]
#[ignore = "is slow, and needs root"]
fn a_sync_shows_only_whole_files_and_goes_on_with_the_rest() {
    let (root, local, content) = (in_memory(), in_memory(), noise(SIZE / 4));
    let sizes = [20_000; 2000].into_iter().chain([1_000_000; 80]).chain([SIZE / 4]);
    let files: Vec<_> = sizes
        .enumerate()
        .map(|(at, size)| {
            (format!("t/{}/{at}", at % 50), &content[at.min(SIZE / 4 - size)..][..size])
        })
        .collect();
    files.iter().for_each(|(name, content)| drop(local.write(name, content)));
    under_fire(&root, SIZE, &format!("sync {} URL/t", local.path("t")), |has_succeeded| {
        for (name, content) in &files {
            assert!(
                fs::read(root.path(name)).map_or(!has_succeeded, |found| found == *content),
                "{name}"
            );
        }
        if has_succeeded {
            run(&mut shell(&format!("rm -r {}", root.path("t")))).succeeded();
        }
    });
}
