//! The `gass` program, as real processes.

mod appends;
mod batches;
mod changing_sources;
mod checksums;
mod client;
mod conditions;
mod confinement;
mod destinations;
mod fixtures;
mod headers;
mod managing;
mod manual;
mod other_servers;
mod parts;
mod puts;
mod referrals;
mod released_flags;
mod resume;
mod retries;
mod server;
mod sync;
mod trees;
mod webdav;
mod webdav_model;

/// The records that `--json` printed.
fn records(output: &[u8]) -> Vec<serde_json::Value> {
    str::from_utf8(output)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
