//! Giving a file the access rights of the one that it replaces.

use std::fs::File;
use std::io;

use rustix::fs::{Gid, Mode, OFlags, Stat, Uid};
use rustix::io::Errno;
use xattr::FileExt;

use super::location::Location;

const POSIX_ACL: &str = "system.posix_acl_access";

/// These are copied if the system allows it.
const LABELS: [&str; 2] = ["system.nfs4_acl", "security.selinux"];

/// A file's mode, owner, group and ACL.
#[derive(Debug)]
pub(super) struct Permissions {
    stat: Stat,
    /// The file itself, if it can be opened, for its extended attributes.
    file: Option<File>,
}

impl Permissions {
    /// Those of the regular file at `location`, if there is one.
    pub(super) fn at(location: &Location) -> io::Result<Option<Self>> {
        let Some(stat) = location.stat()? else { return Ok(None) };
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let open = |access| {
            rustix::fs::openat(location.existing(), location.name(), flags | access, Mode::empty())
        };
        match open(OFlags::RDONLY).or_else(|_| open(OFlags::WRONLY)) {
            Err(errno @ (Errno::MFILE | Errno::NFILE)) => Err(errno.into()),
            opened => Ok(Some(Self { stat, file: opened.ok().map(File::from) })),
        }
    }

    /// The mode to create the replacement with. It is final on a system that cannot change modes.
    pub(super) fn initial_mode(&self) -> Mode {
        // Beside an ACL, the group's bits are its mask.
        let kept = if self.attribute(POSIX_ACL).is_some() { 0o707 } else { 0o777 };
        Mode::from_raw_mode(self.stat.st_mode & kept)
    }

    /// Copies the mode and the ACL, and the owner and group where that is allowed. The set-id bits
    /// are left out, as a write to the file would clear them too.
    pub(super) fn give_to(&self, file: &File) -> io::Result<()> {
        rustix::fs::fchown(file, None, Some(Gid::from_raw(self.stat.st_gid))).ok();
        let mut mode = self.stat.st_mode & 0o777;
        match self.attribute(POSIX_ACL) {
            Some(acl) => file.set_xattr(POSIX_ACL, &acl)?,
            None => {
                // It may have inherited its directory's default.
                file.remove_xattr(POSIX_ACL).ok();
                // If the group differs, limit its permissions to those of "other".
                if rustix::fs::fstat(file)?.st_gid != self.stat.st_gid {
                    mode &= 0o707 | mode << 3;
                }
            }
        }
        set_mode(file, Mode::from_raw_mode(mode))?;
        for name in LABELS {
            self.attribute(name).map(|value| file.set_xattr(name, &value));
        }
        rustix::fs::fchown(file, Some(Uid::from_raw(self.stat.st_uid)), None).ok();
        Ok(())
    }

    fn attribute(&self, name: &str) -> Option<Vec<u8>> {
        self.file.as_ref()?.get_xattr(name).ok()?
    }
}

/// Sets a file's mode, where that is supported. Some file systems have one fixed mode for all
/// files.
pub(crate) fn set_mode(file: &File, mode: Mode) -> io::Result<()> {
    match rustix::fs::fchmod(file, mode) {
        Err(Errno::NOSYS | Errno::INVAL) => Ok(_ = crate::sys::set_mode_by_name(file, mode)),
        Ok(()) | Err(Errno::PERM | Errno::NOTSUP) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}
