//! Whether a job lives. Its command may outlast the process that staged its inputs.

use std::fs;
use std::path::{Path, PathBuf};

use gass_core::cache::{Disk, Owner, Store, Tag};

use super::directory::Directory;
use super::handle::Cache;

impl Cache {
    /// Has a job's tag last as long as the process `pid` too. `None` takes that back.
    pub(crate) async fn entrust(&self, tag: Tag, pid: Option<u32>) {
        let note = move |store: &Store<Directory>| {
            let (presence, path) = (&store.disk().presence, note_of(store, &tag));
            match pid {
                Some(pid) => fs::write(path, presence.of_child(pid).to_string()),
                None => fs::remove_file(path),
            }
        };
        self.session.offload(note).await.ok();
    }

    /// Whether `path` is one that the cache gave to a job which has since died.
    pub(crate) async fn is_dead_jobs(&self, path: PathBuf) -> bool {
        let check = move |store: &Store<Directory>| {
            let relative = path.strip_prefix(store.disk().root()).ok().and_then(Path::to_str);
            let Some((folder, _)) = relative.and_then(|it| it.rsplit_once("data")) else {
                return false;
            };
            match store.disk().read(&format!("{folder}tag")) {
                Ok(tag) => has_ended(store, &String::from_utf8_lossy(&tag).as_ref().into()),
                Err(_) => !path.exists(),
            }
        };
        self.session.offload(check).await
    }
}

/// Whether the tag is a job's, and that has ended. This blocks.
pub(super) fn has_ended(store: &Store<Directory>, tag: &Tag) -> bool {
    let command = fs::read_to_string(note_of(store, tag)).ok().and_then(|it| Owner::parse(&it));
    tag.job_owner().is_some_and(|owner| has_died(store, &owner))
        && !command.is_some_and(|command| store.disk().presence.is_running(&command))
}

/// This blocks.
pub(super) fn has_died(store: &Store<Directory>, owner: &Owner) -> bool {
    store.has_died(owner, store.disk().presence.last_beat(owner))
}

fn note_of(store: &Store<Directory>, tag: &Tag) -> PathBuf {
    store.disk().presence.directory.join(format!("job.{}", tag.key()))
}
