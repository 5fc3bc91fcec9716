use std::process::Command;
use std::time::Duration;

use crate::{Process, Scratch, run, shell};

/// Two network namespaces that are joined by a link with delay and loss, and by nothing else.
#[derive(Debug)]
pub struct LongLink {
    /// A shell prefix that runs a program at the client's end.
    pub near: String,
    /// The same for the server's end, whose address is [`FAR`](Self::FAR).
    pub far: String,
    link: Process,
}

impl LongLink {
    /// It is reserved for documentation.
    pub const FAR: &str = "192.0.2.2";

    /// Needs root and a C compiler. `loss` is the share of packets that each direction drops.
    pub fn start(round_trip: Duration, loss: f64) -> Self {
        let scratch = Scratch::new();
        scratch.write("link.c", include_str!("long_link.c"));
        run(shell("cc -O2 -pthread link.c -o link").current_dir(scratch.path(""))).succeeded();
        let arguments = [(round_trip / 2).as_micros().to_string(), loss.to_string()];
        let link = Process::start(Command::new(scratch.path("link")).args(arguments));
        let [near, far] =
            [link.line(), link.id().to_string()].map(|id| format!("nsenter -n -t {id}"));
        for (end, address) in [(&near, "192.0.2.1"), (&far, Self::FAR)] {
            let set_up = format!(
                "{end} ip link set lo up && {end} ip address add {address}/30 dev wire && \
                 {end} ip link set dev wire mtu 9000 txqueuelen 8192 up"
            );
            run(&mut shell(&set_up)).succeeded();
        }
        Self { near, far, link }
    }

    /// The bytes that have crossed it, either way.
    pub fn traffic(&self) -> usize {
        let devices = std::fs::read_to_string(format!("/proc/{}/net/dev", self.link.id())).unwrap();
        let line = devices.lines().find_map(|line| line.trim().strip_prefix("wire:")).unwrap();
        line.split_whitespace().step_by(8).map(|bytes| bytes.parse::<usize>().unwrap()).sum()
    }
}
