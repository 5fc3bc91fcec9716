//! Checking whether a job is still running. Its command may outlive the process that staged its
//! inputs.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use gass_core::cache::{Liveness, Owner, Store, Tag};
use gass_core::internal::cache::{self as internal, job_owner};

use super::directory::Directory;
use super::handle::Cache;
use super::liveness::LivenessMonitor;
use crate::sys;

/// The environment variable that holds the job's tag for its command.
pub(crate) const JOB_VARIABLE: &str = "GASS_JOB_TAG";

/// How long to wait for a killed job's command to exit, before its inputs count as in use.
const EXIT_GRACE: Duration = Duration::from_secs(1);

impl Cache {
    /// Records the job's command, so that its tag also lasts while process `pid` runs. `None`
    /// removes the record.
    pub(crate) async fn set_job_process(&self, tag: Tag, pid: Option<u32>) {
        let update = move |store: &Store<Directory>| {
            let (liveness, path) = (&store.disk().liveness, pid_file(&store.disk().liveness, &tag));
            match pid {
                Some(pid) => fs::File::create(path).and_then(|mut file| {
                    store.disk().mode.give_to(&file, 0o666)?;
                    file.write_all(liveness.of_child(pid).to_string().as_bytes())
                }),
                None => fs::remove_file(path),
            }
        };
        self.session.offload(update).await.ok();
    }

    /// Whether the job with this tag, in the cache at `root`, is known to have ended. That may be
    /// another cache than this, or one that cannot be reached from here.
    ///
    /// This blocks.
    pub(crate) fn has_job_ended(&self, tag: &Tag, root: &Path) -> bool {
        let store = self.session.store();
        let liveness = store.disk().liveness.for_directory(Directory::heartbeat_directory(root));
        let Some(owner) = job_owner(tag).filter(|owner| liveness.can_see(owner)) else {
            return false;
        };
        let has_died = match liveness.probe(&owner) {
            Liveness::Alive => false,
            Liveness::Dead => true,
            Liveness::Unknown => internal::has_died(store, &owner, liveness.last_heartbeat(&owner)),
        };
        // The command usually exits soon after `gass` is killed, but it may keep running.
        let started = Instant::now();
        while has_died && is_command_running(&liveness, tag) {
            if started.elapsed() > EXIT_GRACE {
                return false;
            }
            thread::sleep(EXIT_GRACE / 20);
        }
        has_died
    }
}

/// Whether the tag belongs to a job that has ended. This blocks.
pub(super) fn has_ended(store: &Store<Directory>, tag: &Tag) -> bool {
    job_owner(tag).is_some_and(|owner| has_died(store, &owner))
        && !is_command_running(&store.disk().liveness, tag)
}

/// This blocks.
pub(super) fn has_died(store: &Store<Directory>, owner: &Owner) -> bool {
    internal::has_died(store, owner, store.disk().liveness.last_heartbeat(owner))
}

/// The pid file is written only after the command starts, and does not cover its children. So this
/// also searches the environments of all processes.
fn is_command_running(liveness: &LivenessMonitor, tag: &Tag) -> bool {
    let command = fs::read_to_string(pid_file(liveness, tag)).ok().and_then(|it| Owner::parse(&it));
    command.is_some_and(|command| liveness.is_running(&command))
        || sys::any_process_has(&format!("{JOB_VARIABLE}={}", tag.as_str()))
}

fn pid_file(liveness: &LivenessMonitor, tag: &Tag) -> PathBuf {
    liveness.directory.join(format!("job.{}", tag.key()))
}
