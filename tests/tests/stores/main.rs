//! The file server on each of its stores, and `s3://` URLs. `.ci/run` installs Ceph and runs those
//! tests that need it, each in a network namespace of its own.

mod fleet;
mod keys;
mod monitoring;
mod rights;
mod s3_client;
mod s3_server;
mod suite;

use std::time::{Duration, Instant};

use gass_tests::{PATIENCE, Wire};

/// More than two parts of a multipart upload.
const LARGE: usize = 20_000_000;

/// A store tells nobody of a change, so it has to be asked.
#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < 2 * PATIENCE, "it did not happen that {what}");
        std::thread::sleep(Duration::from_millis(250));
    }
}

/// The value of a counter at a server's `/metrics`.
fn counter(server: &str, name: &str) -> u64 {
    let answer = Wire::connect(server).start("GET", "/metrics", Some(0)).response();
    let text = String::from_utf8(answer.body).unwrap();
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    value.map_or(0, |it| it.parse().unwrap())
}
