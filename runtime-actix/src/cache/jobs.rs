//! Whether a job lives. Its command may outlast the process that staged its inputs.

use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, thread};

use gass_core::cache::{Liveness, Owner, Store, Tag};
use gass_core::internal::cache::{self as internal, job_owner};

use super::directory::Directory;
use super::handle::Cache;
use super::presence::Presence;
use crate::sys;

/// Holds the job's tag in the environment of its command.
pub(crate) const JOB_VARIABLE: &str = "GASS_JOB_TAG";

/// How long a killed job's command gets to end, before its inputs count as in use.
const COMMAND_LAG: Duration = Duration::from_secs(1);

impl Cache {
    /// Has a job's tag last as long as the process `pid` too. `None` takes that back.
    pub(crate) async fn entrust(&self, tag: Tag, pid: Option<u32>) {
        let note = move |store: &Store<Directory>| {
            let (presence, path) = (&store.disk().presence, note_of(&store.disk().presence, &tag));
            match pid {
                Some(pid) => fs::write(path, presence.of_child(pid).to_string()),
                None => fs::remove_file(path),
            }
        };
        self.session.offload(note).await.ok();
    }

    /// Whether the job with this tag, in the cache at `root`, is known to have ended. That may be
    /// another cache than this, or one that cannot be reached from here.
    pub(crate) async fn has_job_ended(&self, tag: Tag, root: PathBuf) -> bool {
        let check = move |store: &Store<Directory>| {
            let presence = store.disk().presence.elsewhere(Directory::presence_in(&root));
            let Some(owner) = job_owner(&tag).filter(|owner| presence.can_see(owner)) else {
                return false;
            };
            let has_died = match presence.probe(&owner) {
                Liveness::Alive => false,
                Liveness::Dead => true,
                Liveness::Unknown => internal::has_died(store, &owner, presence.last_beat(&owner)),
            };
            // Its command may run on after `gass` is killed, but more often ends with it.
            let started = Instant::now();
            while has_died && is_command_running(&presence, &tag) {
                if started.elapsed() > COMMAND_LAG {
                    return false;
                }
                thread::sleep(COMMAND_LAG / 20);
            }
            has_died
        };
        self.session.offload(check).await
    }
}

/// Whether the tag is a job's, and that has ended. This blocks.
pub(super) fn has_ended(store: &Store<Directory>, tag: &Tag) -> bool {
    job_owner(tag).is_some_and(|owner| has_died(store, &owner))
        && !is_command_running(&store.disk().presence, tag)
}

/// This blocks.
pub(super) fn has_died(store: &Store<Directory>, owner: &Owner) -> bool {
    internal::has_died(store, owner, store.disk().presence.last_beat(owner))
}

/// The note is written only once the command has started, and says nothing of its children.
fn is_command_running(presence: &Presence, tag: &Tag) -> bool {
    let command = fs::read_to_string(note_of(presence, tag)).ok().and_then(|it| Owner::parse(&it));
    command.is_some_and(|command| presence.is_running(&command))
        || sys::any_process_has(&format!("{JOB_VARIABLE}={}", tag.as_str()))
}

fn note_of(presence: &Presence, tag: &Tag) -> PathBuf {
    presence.directory.join(format!("job.{}", tag.key()))
}
