//! Path resolution, confined to a root directory.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt};
use cap_std::ambient_authority;
use cap_std::fs::{Dir, Metadata, OpenOptions, OpenOptionsExt as _};
use gass_core::internal::transfer::{BatchedFile, SourceGuard};
use gass_core::transfer::{Entry, EntryKind, Version};
use rustix::fs::{Access, AtFlags, OFlags};
use rustix::io::Errno;

use super::append::whole_stat;
use super::descriptor::Special;
use super::local_file::{LocalFile, modified, version};
use super::location::Location;
use super::manage::refusal;
use super::small_file_cache::SmallFileCache;
use super::source::{Content, SourceFile, is_unchanged, true_length};
use super::withheld::{Exclusions, Withheld};
use crate::sys::NonBlockingReader;

/// Symbolic links followed at the end of a path: as many as Linux follows.
pub(super) const MAX_LINKS: usize = 40;

/// A file that misstates its length, as those in `/proc` do, is read into memory up to this size.
const MAX_UNMEASURED: usize = 16 * 1024 * 1024;

#[derive(Debug)]
pub(crate) enum Root {
    /// Paths are resolved beneath the directory, so that neither `..` nor a link can leave it, even
    /// if the tree is changed meanwhile.
    Confined(Dir, Option<(NonBlockingReader, SmallFileCache)>, Links),
    /// Paths come from the local user, and are resolved without confinement.
    Anywhere,
}

/// What becomes of a symbolic link that stays beneath the root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Links {
    Followed,
    /// Only [`Root::metadata`] follows one.
    Refused,
}

impl Root {
    pub(crate) fn confined(directory: &Path) -> io::Result<Self> {
        Ok(Self::with_links(
            Dir::open_ambient_dir(directory, ambient_authority())?,
            Links::Followed,
        ))
    }

    /// The same directory, for paths whose links have been followed and checked already.
    pub(crate) fn without_links(&self) -> io::Result<Self> {
        Ok(Self::with_links(self.open_directory("".as_ref())?, Links::Refused))
    }

    /// The names of the path without links that leads where this one does. One that does not exist
    /// stands for itself.
    pub(crate) fn real_names(&self, path: &Path) -> io::Result<Vec<OsString>> {
        let Self::Confined(root, ..) = self else {
            return Ok(path.iter().map(Into::into).collect());
        };
        let reversed = |path: &Path| path.iter().rev().map(OsString::from).collect::<Vec<_>>();
        let (mut real, mut ahead, mut links) = (PathBuf::new(), reversed(path), 0);
        while let Some(name) = ahead.pop() {
            match name.as_encoded_bytes() {
                b"." => {}
                b".." if real.pop() => {}
                b".." | b"/" => return Err(io::ErrorKind::PermissionDenied.into()),
                _ => match root.read_link_contents(real.join(&name)) {
                    Ok(_) if links == MAX_LINKS => return Err(Errno::LOOP.into()),
                    Ok(target) => {
                        ahead.extend(reversed(&target));
                        links += 1;
                    }
                    Err(_) => real.push(name),
                },
            }
        }
        Ok(real.iter().map(Into::into).collect())
    }

    fn with_links(directory: Dir, links: Links) -> Self {
        let non_blocking = NonBlockingReader::probe(directory.as_fd())
            .map(|non_blocking| (non_blocking, SmallFileCache::new()));
        Self::Confined(directory, non_blocking, links)
    }

    pub(super) fn refuses_links(&self) -> bool {
        matches!(self, Self::Confined(.., Links::Refused))
    }

    /// Does [`read`](Self::read) if that can be done without blocking. Any failure is left for
    /// `read` to repeat and explain.
    pub(crate) fn try_read(
        &self,
        path: &Path,
        withheld: &Arc<Withheld>,
    ) -> Option<(Content, Version)> {
        let Self::Confined(directory, Some((non_blocking, small_file_cache)), links) = self else {
            return None;
        };
        let stat = || non_blocking.stat(directory.as_fd(), path, *links == Links::Followed).ok();
        if let Some((bytes, version)) = small_file_cache.get((path, withheld), stat) {
            return Some((Content::Bytes(bytes), version));
        }
        let file = non_blocking.open(directory.as_fd(), path, *links == Links::Followed).ok()?;
        let (length, stat) = whole_stat(&file).ok().filter(|(_, it)| withheld.is_surely_not(it))?;
        let version = version(&stat, length);
        let is_small = length <= Content::SMALL;
        let mut bytes = vec![0; if is_small { length } else { SourceGuard::SAMPLE } as usize];
        let bytes: Bytes =
            (non_blocking.read(&file, &mut bytes).ok()? == bytes.len()).then(|| bytes.into())?;
        if !is_small {
            let file = LocalFile::new(file, path.display());
            let source = SourceFile::with_start(file, &stat, 0..length, bytes);
            return Some((Content::File(source.into()), version));
        }
        is_unchanged(&stat, &rustix::fs::fstat(&file).ok()?).then_some(())?;
        small_file_cache.put((path, withheld), &stat, &bytes, &version);
        Some((Content::Bytes(bytes), version))
    }

    pub(super) fn is_confined(&self) -> bool {
        matches!(self, Self::Confined(..))
    }

    /// Whether no call on its files can wait for a disk.
    pub(crate) fn is_in_memory(&self) -> bool {
        matches!(self, Self::Confined(_, Some((non_blocking, _)), _) if non_blocking.is_in_memory())
    }

    pub(crate) fn read(
        &self,
        path: &Path,
        withheld: &Exclusions,
    ) -> io::Result<(Content, Version)> {
        if withheld.has_directories() && path.file_name().is_some() {
            withheld.check_location(&self.resolve(path)?)?;
        }
        let file = self.open(path)?;
        let (length, stat) = whole_stat(&file)?;
        withheld.check_file(&stat)?;
        if length > Content::SMALL || true_length(&file, &stat)?.is_some() {
            let source = SourceFile::new(LocalFile::new(file, path.display()), &stat, 0..length)?;
            return Ok((Content::new(source)?, version(&stat, length)));
        }
        let mut bytes = Vec::new();
        match file.take(MAX_UNMEASURED as u64 + 1).read_to_end(&mut bytes)? {
            ..=MAX_UNMEASURED => Ok((Content::Bytes(bytes.into()), Version::default())),
            _ => Err(io::ErrorKind::FileTooLarge.into()),
        }
    }

    /// A file for a batch, if it has no more than `limit` bytes. Its entry has no name.
    pub(crate) fn read_small(
        &self,
        path: &Path,
        withheld: &Exclusions,
        limit: u64,
    ) -> Option<BatchedFile> {
        if withheld.has_directories() {
            withheld.check_location(&self.resolve(path).ok()?).ok()?;
        }
        let file = self.open(path).ok()?;
        let (length, stat) = whole_stat(&file).ok().filter(|(length, _)| *length <= limit)?;
        withheld.check_file(&stat).ok()?;
        // One byte more shows a file that misstates its length.
        let mut content = vec![0; length as usize + 1];
        let read = file.read_at(&mut content, 0).ok()?;
        (read as u64 == length && is_unchanged(&stat, &rustix::fs::fstat(&file).ok()?))
            .then_some(())?;
        content.truncate(read);
        let mut entry = Entry::new(Vec::new(), EntryKind::File);
        (entry.size, entry.modified) = (Some(length), Some(modified(&stat)));
        entry.tag = self.is_confined().then(|| version(&stat, length).tag().cloned()).flatten();
        Some(BatchedFile { entry, content: content.into() })
    }

    /// Makes a directory and those above it, unless they exist.
    pub(crate) fn make_directory(&self, path: &Path, sync: bool) -> io::Result<()> {
        let (existing, missing) = self.deepest_directory(path)?;
        Location::new(existing.into(), missing, OsString::new())?.directory(sync).map(drop)
    }

    pub(super) fn open_directory(&self, path: &Path) -> io::Result<Dir> {
        match self {
            Self::Confined(root, _, Links::Refused) => path
                .iter()
                .try_fold(root.open_dir(".")?, |above, name| above.open_dir_nofollow(name)),
            Self::Confined(root, ..) => root.open_dir(or_dot(path)),
            Self::Anywhere => Dir::open_ambient_dir(or_dot(path), ambient_authority()),
        }
    }

    /// What a path leads to, through any links.
    pub(crate) fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        match self {
            Self::Confined(root, ..) => root.metadata(or_dot(path)),
            Self::Anywhere => std::fs::metadata(path).map(Metadata::from_just_metadata),
        }
    }

    /// Finds where a file is to be written. What is there has to be a writable regular file.
    pub(crate) fn locate(&self, path: &Path) -> io::Result<Location> {
        // Replacing the file behind a descriptor would leave its holders writing to an unlinked
        // file.
        if matches!(self, Self::Anywhere) && Special::of(path).is_some() {
            return Err(Errno::NXIO.into());
        }
        let location = self.resolve(path)?;
        if location.stat()?.is_some() {
            // `rename` ignores the file's own permissions, so check that it is writable.
            rustix::fs::accessat(
                location.existing(),
                location.name(),
                Access::WRITE_OK,
                AtFlags::EACCESS,
            )?;
        }
        Ok(location)
    }

    /// Finds where a path leads. A link at the end is followed, so that a file is replaced and the
    /// link stays.
    pub(crate) fn resolve(&self, path: &Path) -> io::Result<Location> {
        let mut path = path.to_owned();
        for _ in 0..MAX_LINKS {
            let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
                return Err(Errno::ISDIR.into());
            };
            let (directory, missing) = self.deepest_directory(parent)?;
            match missing.is_empty().then(|| rustix::fs::readlinkat(&directory, name, Vec::new())) {
                Some(Ok(_)) if self.refuses_links() => {
                    return Err(link_in_the_way());
                }
                Some(Ok(target)) => path = parent.join(OsString::from_vec(target.into_bytes())),
                None | Some(Err(Errno::INVAL | Errno::NOENT)) => {
                    return Location::new(directory.into(), missing, name.to_owned());
                }
                Some(Err(errno)) => return Err(errno.into()),
            }
        }
        Err(Errno::LOOP.into())
    }

    /// Finds a name in a directory that exists. A link at the end is not followed.
    pub(super) fn entry(&self, path: &Path) -> io::Result<Location> {
        let (parent, name) = path.parent().zip(path.file_name()).ok_or(Errno::ISDIR)?;
        Location::new(self.open_directory(parent)?.into(), Vec::new(), name.to_owned())
    }

    pub(super) fn open(&self, path: &Path) -> io::Result<File> {
        // Opening a FIFO would otherwise wait for a writer.
        let flags = (OFlags::NONBLOCK | OFlags::NOCTTY).bits().cast_signed();
        let mut options = OpenOptions::new();
        options.read(true).custom_flags(flags);
        match self {
            Self::Confined(.., Links::Refused) => {
                let (parent, name) = path.parent().zip(path.file_name()).ok_or(Errno::ISDIR)?;
                match self
                    .open_directory(parent)?
                    .open_with(name, options.follow(FollowSymlinks::No))
                {
                    Err(error) if Errno::from_io_error(&error) == Some(Errno::LOOP) => {
                        Err(link_in_the_way())
                    }
                    opened => Ok(opened?.into_std()),
                }
            }
            Self::Confined(root, ..) => Ok(root.open_with(or_dot(path), &options)?.into_std()),
            Self::Anywhere => File::options().read(true).custom_flags(flags).open(path),
        }
    }

    /// The last directory of `path` that exists, and the names after it.
    fn deepest_directory(&self, mut path: &Path) -> io::Result<(Dir, Vec<OsString>)> {
        let mut missing = Vec::new();
        loop {
            match (self.open_directory(path), path.parent().zip(path.file_name())) {
                (Err(error), Some((parent, name))) if error.kind() == io::ErrorKind::NotFound => {
                    missing.insert(0, name.to_owned());
                    path = parent;
                }
                (opened, _) => return Ok((opened?, missing)),
            }
        }
    }

    /// The path that a site's path stands for.
    pub(crate) fn path(&self, relative: &[u8]) -> PathBuf {
        let prefix: &[u8] = if matches!(self, Self::Anywhere) { b"/" } else { b"" };
        OsString::from_vec([prefix, relative].concat()).into()
    }
}

fn link_in_the_way() -> io::Error {
    refusal(409, "With rights by path, a symbolic link is not copied, moved or replaced")
}

fn or_dot(path: &Path) -> &Path {
    if path.as_os_str().is_empty() { Path::new(".") } else { path }
}
