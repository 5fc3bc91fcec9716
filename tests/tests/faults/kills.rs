//! `kill -9` of either side, at seeded moments.

use std::time::{Duration, Instant};

use gass_tests::{Process, Scratch, Serve, gass, noise, run};

const KILLS: usize = 100;
const SIZE: usize = 3_000_000;

/// Runs a client's `command` for a URL again and again, and kills it or the server on the way. Then
/// `check` gets a working server, and whether the client had reported success.
fn under_fire(
    root: &Scratch,
    mut command: impl FnMut(&str) -> Vec<String>,
    mut check: impl FnMut(&Serve, bool),
) {
    let start = || Serve::start(root, &["--write", "--quiet", "--workers", "1"]);
    let (mut random, mut server, mut kills, mut interrupted) =
        (fastrand::Rng::with_seed(9), start(), 0, 0);
    let mut usual = None::<Duration>;
    while kills < KILLS {
        let (started, mut client) = (
            Instant::now(),
            Process::start(gass(&[]).args(command(&server.url("file"))).args(["--retries", "0"])),
        );
        let moment = usual.map(|usual| usual.mul_f64(random.f64()));
        moment.into_iter().for_each(std::thread::sleep);
        let is_in_time = moment.is_some() && client.is_running();
        match (is_in_time, random.bool()) {
            (true, true) => client.kill(),
            (true, false) => {
                server = {
                    server.process.kill();
                    start()
                }
            }
            // The next moments are spread over the time that this one took.
            (false, _) => usual = moment,
        }
        let finished = client.finish();
        assert!(
            matches!(finished.code, None | Some(0)) || is_in_time && finished.code == Some(1),
            "{finished:?}"
        );
        if moment.is_none() {
            usual = Some(started.elapsed());
        }
        (kills, interrupted) =
            (kills + usize::from(is_in_time), interrupted + usize::from(finished.code != Some(0)));
        check(&server, finished.code == Some(0));
    }
    assert!(interrupted > KILLS / 2, "{interrupted}");
}

fn words(words: &[&str]) -> Vec<String> {
    words.iter().map(|&word| word.into()).collect()
}

#[test]
#[ignore = "is slow"]
fn a_put_is_whole_or_has_not_happened() {
    let (root, local, old, new) = (Scratch::new(), Scratch::new(), noise(SIZE - 1), noise(SIZE));
    let source = local.write("new", &new);
    root.write("file", &old);
    under_fire(
        &root,
        |url| words(&["put", &source, url]),
        |server, is_acknowledged| {
            let found = server.ask("GET", "/file", "").body;
            assert!(found == new || found == old && !is_acknowledged, "{} bytes", found.len());
            assert!(
                root.names()
                    .iter()
                    .all(|name| name == "file" || name.to_string_lossy().starts_with(".gass-"))
            );
            // Through the server, so that it comes after any put that is still being committed.
            server.ask("PUT", "/file", &old);
        },
    );
}

#[test]
#[ignore = "is slow"]
fn an_append_is_whole_and_once_or_has_not_happened() {
    let (root, local, added) = (Scratch::new(), Scratch::new(), noise(SIZE));
    let (source, round) = (local.write("added", &added), std::cell::Cell::new(0));
    let command = |url: &str| {
        root.write(&format!("file{}", round.get()), "old");
        words(&["append", &source, &format!("{url}{}", round.get())])
    };
    under_fire(&root, command, |server, is_acknowledged| {
        let name = format!("file{}", round.replace(round.get() + 1));
        let found = server.ask("GET", &format!("/{name}"), "").body;
        let rest = found.strip_prefix(b"old").unwrap();
        assert!(rest == added || rest.is_empty() && !is_acknowledged, "{} bytes", rest.len());
        std::fs::remove_file(root.path(&name)).unwrap();
    });
}

#[test]
#[ignore = "is slow"]
fn a_cache_entry_is_whole_or_absent_and_can_be_filled_again() {
    let (root, local, content) = (Scratch::new(), Scratch::new(), noise(SIZE));
    let (directory, url) = (local.path("cache"), std::cell::RefCell::new(String::new()));
    root.write("file", &content);
    let cache = |arguments: &[&str]| run(gass(&["cache", "--dir", &directory]).args(arguments));
    let is_whole = |path: String| std::fs::read(path.trim_end()).unwrap() == content;
    let command = |new: &str| {
        url.replace(new.into());
        words(&["cache", "--dir", &directory, "add", new, "--tag", "victim"])
    };
    under_fire(&root, command, |server, is_acknowledged| {
        let found = cache(&["query", &url.borrow(), "--tag", "victim"]);
        assert!(if found.code == Some(0) { is_whole(found.printed()) } else { !is_acknowledged });
        assert!(is_whole(cache(&["add", &server.url("file"), "--tag", "victim"]).printed()));
        cache(&["cleanup-tag", "--tag", "victim"]).succeeded();
        cache(&["gc", "--max-size", "0"]).succeeded();
    });
    cache(&["verify"]).succeeded();
}
