//! gass beside its peers, in turn and in one run: `cargo bench -p gass-tests --bench peers [-- WORD...]`.
//!
//! With words, only the rows that have one of them are run. It needs root, two cores and 10 GiB in `/dev/shm`.
//! On loopback, servers run on core 0, and all else on core 1.

#![expect(clippy::print_stdout)]

mod cache;
mod ceph;
mod far;
mod growth;
mod packets;
mod table;
mod traffic;
mod transfers;

use std::time::Instant;

use gass_tests::{Scratch, run, shell};

/// Debian's packages, each with a command that shows whether it is there.
const PEERS: [(&str, &str); 13] = [
    ("radosgw", "radosgw --version"),
    ("ceph-mon", "ceph-mon --version"),
    ("ceph-osd", "ceph-osd --version"),
    ("aria2", "aria2c --version"),
    ("rsync", "rsync --version"),
    ("rclone", "rclone version"),
    ("curl", "curl --version"),
    ("nginx-light", "/usr/sbin/nginx -v 2>&1"),
    ("wrk", "command -v wrk"),
    ("time", "command -v /usr/bin/time"),
    ("tcpdump", "tcpdump --version 2>&1"),
    ("tshark", "tshark --version"),
    ("libglobus-gass-cache-dev", "pkg-config --modversion globus-gass-cache"),
];

fn main() {
    if cache::serve_if_asked() || ceph::compare_if_isolated() {
        return;
    }
    for (package, command) in PEERS {
        let finished = run(&mut shell(command));
        assert_eq!(
            finished.code,
            Some(0),
            "install the peers: apt-get install {}",
            PEERS.map(|peer| peer.0).join(" ")
        );
        let version: String =
            finished.printed().lines().next().unwrap_or_default().chars().take(40).collect();
        println!("{package}: {version}");
    }
    println!("\n| Work | gass | Peer | Ratio | Goal |\n|---|---|---|---|---|");
    transfers::compare();
    far::compare();
    ceph::compare();
    cache::compare();
    packets::compare();
    println!("\n| Work | Figure |\n|---|---|");
    growth::measure();
}

fn in_memory() -> Scratch {
    Scratch::within("/dev/shm")
}

fn on_client_core(command: &str) -> String {
    let mut process =
        gass_tests::Process::start(&mut shell(&format!("exec taskset -c 1 {command}")));
    process.finish_within(10 * gass_tests::PATIENCE).printed()
}

fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}
