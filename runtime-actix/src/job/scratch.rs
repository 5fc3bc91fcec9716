//! A directory of its own for a job. Everything here blocks.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::fault::{Fault, show};

/// It is removed when this is dropped. The command gets a directory within it, beside gass's records.
#[derive(Debug)]
pub(super) struct Scratch(Option<PathBuf>);

impl Scratch {
    pub(super) fn new() -> Result<Self, Fault> {
        let parent = std::env::temp_dir();
        let make = || {
            let mut builder = tempfile::Builder::new();
            let builder =
                builder.prefix("gass-job-").permissions(fs::Permissions::from_mode(0o700));
            let this = Self(Some(builder.tempdir_in(parent.canonicalize()?)?.keep()));
            fs::create_dir(this.work()).map(|()| this)
        };
        make().map_err(|cause| Fault::Scratch { parent: parent.clone(), cause })
    }

    pub(super) fn home(&self) -> &Path {
        self.0.as_deref().expect("it is taken only at the end")
    }

    pub(super) fn work(&self) -> PathBuf {
        self.home().join("work")
    }

    /// Returns the command's directory.
    pub(super) fn keep(mut self) -> PathBuf {
        let work = self.work();
        self.0 = None;
        work
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let Some(home) = self.0.as_ref().filter(|home| fs::remove_dir_all(home).is_err()) else {
            return;
        };
        // Some build tools make their directories read-only.
        let mut ahead = vec![home.clone()];
        while let Some(directory) = ahead.pop() {
            fs::set_permissions(&directory, fs::Permissions::from_mode(0o700)).ok();
            let entries = fs::read_dir(directory).into_iter().flatten().flatten();
            let directories = entries.filter(|it| it.file_type().is_ok_and(|kind| kind.is_dir()));
            ahead.extend(directories.map(|it| it.path()));
        }
        if let Err(error) = fs::remove_dir_all(home) {
            tracing::warn!("cannot remove {}: {error}", show(home));
        }
    }
}
