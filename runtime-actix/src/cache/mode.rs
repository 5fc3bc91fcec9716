//! The permissions of what is made in a cache. Everything here blocks.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{CWD, Mode};

use crate::files::{fresh_name, set_mode};
use crate::sys;

/// The mode of a cache that its group may write. New files and directories take it, whatever the
/// umask, so that no member shuts the others out. In any other cache the umask decides.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct GroupMode(Option<u32>);

impl GroupMode {
    pub(super) fn of(root: &File) -> io::Result<Self> {
        let mode = root.metadata()?.permissions().mode() & 0o7777;
        // With the sticky bit, nobody could lock another's entry anyway.
        Ok(Self((mode & 0o1020 == 0o020).then_some(mode)))
    }

    pub(super) fn is_set(self) -> bool {
        self.0.is_some()
    }

    /// Gives a new file those of the `wanted` permissions that the cache has.
    pub(super) fn give_to(self, file: &File, wanted: u32) -> io::Result<()> {
        self.0.map_or(Ok(()), |mode| set_mode(file, Mode::from_raw_mode((mode & wanted) as _)))
    }

    /// Makes a directory, which nobody sees before it has the mode.
    pub(super) fn make_directory(self, path: &Path) -> io::Result<()> {
        let Some(mode) = self.0.filter(|_| !path.exists()) else { return fs::create_dir(path) };
        let hidden = path.with_file_name(fresh_name());
        fs::create_dir(&hidden)?;
        fs::set_permissions(&hidden, fs::Permissions::from_mode(mode)).ok();
        let renamed = sys::rename_to_new(CWD, hidden.as_os_str(), CWD, path.as_os_str());
        Ok(renamed.inspect_err(|_| _ = fs::remove_dir(&hidden))?)
    }

    /// The same with any directories above it, unless it exists.
    pub(super) fn make_directories(self, path: &Path) -> io::Result<()> {
        if let Some(parent) = path.parent().filter(|parent| !parent.exists()) {
            self.make_directories(parent)?;
        }
        self.make_directory(path).or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })
    }
}
