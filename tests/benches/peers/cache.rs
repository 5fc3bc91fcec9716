//! Beside the C library. Each side is a process that takes calls on its input: `cache_peer.c`, or this
//! program again. They may use both cores.

use std::process::Command;
use std::time::Duration;
use std::{env, io, thread};

use gass_actix::cache::Timestamp;
use gass_actix::cache::blocking::Cache;
use gass_tests::{CachePeer, Process};

use crate::table::{is_wanted, row};
use crate::{in_memory, seconds};

const AS_PEER: &str = "GASS_BENCH_CACHE";
const CROWD: usize = 16;
const HOLD: Duration = Duration::from_millis(5);

/// Each with a verb and a tag. One without a name only prepares for the next.
const STEPS: [(&str, &str); 7] = [
    ("add, new", "each-add first"),
    ("add, existing", "each-add second"),
    ("query", "each-query first"),
    ("delete, shared", "each-delete second"),
    ("delete, last", "each-delete first"),
    ("", "each-add first"),
    ("clean-up", "cleanup first"),
];

pub(crate) fn compare() {
    let original = CachePeer::build();
    let theirs = |directory: &str| original.start(directory);
    if is_wanted("Cache operations") {
        let rounds: Vec<_> =
            (0..5).map(|_| [steps(&ours, 10_000).0, steps(&theirs, 10_000).0]).collect();
        for (step, (name, _)) in STEPS.iter().enumerate().filter(|(_, step)| !step.0.is_empty()) {
            let [ours, theirs] =
                [0, 1].map(|side| rounds.iter().map(|round| round[side][step]).collect());
            row(&format!("Cache {name}, entries a second"), 1.3).print(ours, theirs);
        }
    }
    row("16 processes on one URL, 5 ms each, rounds a minute", 50.0)
        .slow()
        .compare(|| crowd(&ours), || crowd(&theirs));
}

pub(crate) fn ours(directory: &str) -> Process {
    Process::start(Command::new(env::current_exe().unwrap()).env(AS_PEER, directory))
}

/// Entries a second, for each of the steps, and the peak of memory in KiB.
pub(crate) fn steps(start: &dyn Fn(&str) -> Process, entries: usize) -> ([f64; STEPS.len()], u64) {
    let root = in_memory();
    let mut peer = start(&root.path(""));
    call(&mut peer, "cleanup - none");
    let rates = STEPS.map(|(_, step)| {
        let line = step.replace(' ', " http://example.org/file/ ") + &format!(" {entries}");
        entries as f64 / seconds(|| _ = call(&mut peer, &line))
    });
    assert!(Cache::open(root.path("")).unwrap().list().unwrap().is_empty());
    (rates, peer.memory("VmHWM"))
}

/// Returns whether this process was started to take calls, and has done so.
pub(crate) fn serve_if_asked() -> bool {
    let Ok(directory) = env::var(AS_PEER) else { return false };
    let (cache, mut lock) = (Cache::open(directory).unwrap(), None);
    for line in io::stdin().lines().map(Result::unwrap) {
        let words: Vec<_> = line.split(' ').collect();
        let (url, tag, count) =
            (words[1], words[2], words.get(3).map_or(0, |count| count.parse().unwrap()));
        let urls = (0..count).map(|number: usize| format!("{url}{number}"));
        match words[0] {
            "add" => lock = Some(cache.add(url, tag).unwrap()),
            "done" => _ = lock.take().unwrap().done(Timestamp(1)).unwrap().persist(),
            "each-add" => urls.for_each(|url| {
                _ = cache.add(url, tag).unwrap().done(Timestamp(1)).unwrap().persist()
            }),
            "each-query" => urls.for_each(|url| _ = cache.query(url, tag).unwrap().unwrap()),
            "each-delete" => {
                urls.for_each(|url| cache.delete(url, tag, Some(Timestamp(1))).unwrap())
            }
            "cleanup" => assert_eq!(cache.cleanup_tag_all(tag).unwrap(), count),
            _ => panic!("{line}"),
        }
        println!("0");
    }
    true
}

fn crowd(start: &dyn Fn(&str) -> Process) -> f64 {
    let root = in_memory();
    let mut crowd: Vec<_> = (0..CROWD)
        .map(|_| start(&root.path("")))
        .map(|mut peer| (call(&mut peer, "cleanup - none"), peer).1)
        .collect();
    let take_turn = |tag, peer: &mut Process| {
        call(peer, &format!("add url {tag}"));
        thread::sleep(HOLD);
        call(peer, &format!("done url {tag} 1"));
    };
    60.0 / seconds(|| {
        thread::scope(|scope| {
            (0..)
                .zip(&mut crowd)
                .for_each(|(tag, peer)| _ = scope.spawn(move || take_turn(tag, peer)))
        })
    })
}

fn call(peer: &mut Process, line: &str) -> String {
    let answer = peer.type_in(format!("{line}\n")).line();
    assert!(!answer.starts_with('-') || line.ends_with("none"), "{line}: {answer}");
    answer
}
