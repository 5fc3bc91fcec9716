//! The cache beside the C library, in turn and in one run: `cargo bench -p gass-tests --bench cache`.
//!
//! It needs libglobus-gass-cache-dev, and 1 GiB in `/dev/shm`. Each side is a process that takes calls
//! on its input: `cache_peer.c`, or this program again.

#![expect(clippy::print_stdout)]

use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use gass_actix::cache::Timestamp;
use gass_actix::cache::blocking::Cache;
use gass_tests::{CachePeer, Process, Scratch, compare, summarize};

const AS_PEER: &str = "GASS_BENCH_CACHE";
const CYCLE: usize = 2000;

fn main() {
    if let Ok(directory) = env::var(AS_PEER) {
        return serve(&Cache::open(directory).unwrap());
    }
    let (root, original) = (Scratch::within("/dev/shm"), CachePeer::build());
    let ours =
        || Process::start(Command::new(env::current_exe().unwrap()).env(AS_PEER, root.path("")));
    let theirs = || original.start(&root.path(""));

    println!("| Work | gass | C library | Ratio |\n|---|---|---|---|");
    let unlock = |holder: &mut Process| call(holder, "done key holder 1");
    compare("Waking after an unlock, µs", [&|| wake(&ours, unlock), &|| wake(&theirs, unlock)]);
    let rounds = (0..7).map(|_| wake(&ours, Process::kill) / 1000.0).collect();
    println!(
        "| Taking over from a killed holder, ms | {} | not run: 5 minutes | |",
        summarize(rounds).1
    );

    compare("Add, query and delete, entries a second", [&|| cycle(ours()), &|| cycle(theirs())]);
    let cache = Cache::open(root.path("")).unwrap();
    for number in 0..100_000 {
        cache.add(number.to_string(), "ballast").unwrap().done(Timestamp(1)).unwrap().persist();
    }
    compare("The same among 100,000 entries", [&|| cycle(ours()), &|| cycle(theirs())]);
}

/// Microseconds from `release` until a waiter in another process has the lock.
fn wake(start: &dyn Fn() -> Process, release: impl Fn(&mut Process)) -> f64 {
    let (mut holder, mut waiter) = (start(), start());
    call(&mut holder, "add key holder");
    waiter.type_in("add key waiter\n");
    // A waiter that polls is met at any point of its period.
    thread::sleep(Duration::from_millis(fastrand::u64(300..1300)));
    let released = Instant::now();
    release(&mut holder);
    waiter.line();
    let waited = released.elapsed();
    call(&mut waiter, "done key waiter 1");
    waited.as_secs_f64() * 1e6
}

fn cycle(mut peer: Process) -> f64 {
    call(&mut peer, "cycle warm tag 1");
    let started = Instant::now();
    call(&mut peer, &format!("cycle url tag {CYCLE}"));
    CYCLE as f64 / started.elapsed().as_secs_f64()
}

fn call(peer: &mut Process, line: &str) {
    let answer = peer.type_in(format!("{line}\n")).line();
    assert!(!answer.starts_with('-'), "{line}: {answer}");
}

fn serve(cache: &Cache) {
    let mut lock = None;
    for line in io::stdin().lines().map(Result::unwrap) {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["add", url, tag] => lock = Some(cache.add(url, tag).unwrap()),
            ["done", ..] => _ = lock.take().unwrap().done(Timestamp(1)).unwrap().persist(),
            ["cycle", prefix, tag, count] => {
                let urls =
                    || (0..count.parse().unwrap()).map(|number: usize| format!("{prefix}{number}"));
                urls().for_each(|url| {
                    _ = cache.add(url, tag).unwrap().done(Timestamp(1)).unwrap().persist()
                });
                urls().for_each(|url| _ = cache.query(url, tag).unwrap().unwrap());
                urls().for_each(|url| cache.delete(url, tag, Some(Timestamp(1))).unwrap());
            }
            _ => panic!("{line}"),
        }
        println!("0");
    }
}
