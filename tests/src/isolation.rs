use std::process::Command;

use crate::{PATIENCE, Process, run};

const INSIDE: &str = "GASS_TEST_IS_ISOLATED";

/// Runs the calling test again, in network and mount namespaces of its own, and there runs `body`.
///
/// The original server listens on every interface and serves the whole file system, so it is never
/// started anywhere else. Fixed ports and mounts are safe here too.
pub fn isolated(body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        run(Command::new("ip").args(["link", "set", "lo", "up"])).succeeded();
        return body();
    }
    let mut unshare = Command::new("unshare");
    unshare.args(["--net", "--mount"]).env(INSIDE, "1").env("GLOBUS_HOSTNAME", "localhost");
    if !rustix::process::geteuid().is_root() {
        unshare.arg("--map-root-user");
    }
    unshare.arg(std::env::current_exe().unwrap()).args(["--include-ignored", "--exact"]);
    // Each wait in there has its own limit.
    let finished = Process::start(unshare.arg(std::thread::current().name().unwrap()))
        .finish_within(10 * PATIENCE);
    let report = String::from_utf8_lossy(&finished.stdout);
    assert!(report.contains("test result: ok. 1 passed"), "{report}{}", finished.stderr);
}
