//! The cache and `gass run`, with real files, processes and servers.

mod crowds;
mod fetch;
mod job_files;
mod job_outages;
mod job_trees;
mod jobs;
mod library;
mod program;
mod staleness;
mod upkeep;

use std::fs;
use std::process::Command;
use std::sync::mpsc;

use gass_actix::cache::blocking::Cache;
use gass_tests::{Finished, Process, Relay, Scratch, Script, Serve, gass, run};

/// A server behind a relay that counts, and a cache.
struct Scene {
    root: Scratch,
    server: Serve,
    relay: Relay,
    local: Scratch,
}

impl Scene {
    fn new() -> Self {
        Self::with_layout("normal")
    }

    fn with_layout(kind: &str) -> Self {
        let (root, local) = (Scratch::new(), Scratch::new());
        local.write("cache/config", format!("type={kind}\nlevels=2\n"));
        let server = Serve::start(&root, &["--write"]);
        Self { relay: Relay::start(&server.base, []), root, server, local }
    }

    fn url(&self, name: &str) -> String {
        self.relay.url(name)
    }

    fn open(&self) -> Cache {
        Cache::open(self.local.path("cache")).unwrap()
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = gass(arguments);
        command.env("GLOBUS_GASS_CACHE_DEFAULT", self.local.path("cache"));
        command
    }

    fn cache(&self, arguments: &[&str]) -> Finished {
        run(self.command(&["cache"]).args(arguments))
    }

    /// Adds a file of the server's, and returns its path.
    fn add(&self, name: &str, tag: &str) -> String {
        self.cache(&["add", &self.url(name), "--tag", tag]).printed().trim_end().into()
    }

    /// Starts an add that stays in the middle of its download until the sender is dropped.
    fn hold(&self, tag: &str) -> (Process, String, mpsc::Sender<()>) {
        let ((go, gate), (asked, is_asked)) = (mpsc::channel::<()>(), mpsc::channel());
        let script = Script::start(move |wire, _| {
            wire.send("HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwh");
            asked.send(()).unwrap();
            gate.recv().ok();
            wire.send("ole");
        });
        let holder = Process::start(&mut self.command(&["cache", "add", &script.url, "-t", tag]));
        is_asked.recv_timeout(gass_tests::PATIENCE).unwrap();
        (holder, script.url, go)
    }

    /// Waits until a `gass run` has written its command's pid file.
    fn await_running_command(&self) {
        self.local.await_change_in("cache/gass-1/live", || {
            let files = fs::read_dir(self.local.path("cache/gass-1/live")).unwrap().flatten();
            files.flat_map(|file| file.metadata()).any(|file| file.len() > 0)
        });
    }

    #[track_caller]
    fn assert_empty(&self) {
        let find = "find . -type f ! -name config ! -name global ! -name local ! -name tmp";
        assert_eq!(
            run(gass_tests::shell(find).current_dir(self.local.path("cache"))).printed(),
            ""
        );
    }
}

fn text(path: impl AsRef<std::path::Path>) -> String {
    fs::read_to_string(path).unwrap()
}
