use std::process::Command;

use crate::{Process, Scratch, run, shell};

/// `cache_peer.c`, built on the original cache library.
#[derive(Debug)]
pub struct CachePeer(Scratch);

impl CachePeer {
    /// Compiles it.
    pub fn build() -> Self {
        let scratch = Scratch::new();
        scratch.write("peer.c", include_str!("cache_peer.c"));
        let compile =
            "cc -O2 peer.c -o peer $(pkg-config --cflags --libs globus-gass-cache globus-common)";
        run(shell(compile).current_dir(scratch.path(""))).succeeded();
        Self(scratch)
    }

    /// Opens the cache in `directory`. It takes calls on its input, and answers each with a line.
    pub fn start(&self, directory: &str) -> Process {
        Process::start(Command::new(self.0.path("peer")).arg(directory))
    }
}
