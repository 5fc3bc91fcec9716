//! Linux implementations: `splice`, `O_TMPFILE`, non-blocking file reads and `/proc`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, IoSliceMut, Read};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{
    AtFlags, CWD, FallocateFlags, Mode, OFlags, RenameFlags, ResolveFlags, Stat, StatxAttributes,
    StatxFlags,
};
use rustix::io::{Errno, ReadWriteFlags};
use rustix::pipe::{PipeFlags, SpliceFlags, splice};
use socket2::Socket;

pub(crate) use super::sendfile::Sendfile;
pub(crate) use super::watch::{Watch, Watcher};
use super::{Fault, Process, portable};

/// `MSG_MORE`: delays the end of a send, so that it shares a packet with the close.
pub(crate) const MORE_FOLLOWS: i32 = rustix::net::SendFlags::MORE.bits().cast_signed();

/// The largest pipe that an unprivileged process gets by default.
pub(super) const PIPE_SIZE: usize = 1024 * 1024;

/// Enough to keep a fast link busy while the sender is woken.
const MAX_UNSENT: u32 = 256 * 1024;

/// Moves payload from a non-blocking socket to a file, by `splice`.
#[derive(Debug, Default)]
pub(crate) struct Splice {
    pipe: Option<Pipe>,
    copying: Option<portable::Splice>,
}

/// Non-blocking reads of a directory's files, which succeed only from memory.
#[derive(Clone, Copy, Debug)]
pub(crate) enum NonBlockingReader {
    /// The files are in memory. tmpfs has no use for the non-waiting flags, and refuses them.
    Always,
    /// The kernel is asked to fail rather than wait.
    IfCached,
}

#[derive(Debug)]
struct Pipe {
    output: File,
    input: OwnedFd,
}

impl Splice {
    /// Returns how much it moved, which is zero at the end of the connection.
    pub(crate) fn receive(
        &mut self,
        socket: &Socket,
        file: &File,
        offset: u64,
        max: usize,
    ) -> Result<usize, Fault> {
        if self.copying.is_none() && self.pipe.is_none() {
            self.pipe = Pipe::new().ok();
        }
        if let Some(pipe) = &mut self.pipe {
            match splice(socket, None, &pipe.input, None, max, SpliceFlags::NONBLOCK) {
                Ok(length) => {
                    pipe.empty_into(file, offset, length).map_err(Fault::File)?;
                    return Ok(length);
                }
                // Sandboxes and emulators lack the call, or forbid it.
                Err(Errno::NOSYS | Errno::INVAL | Errno::PERM | Errno::NOTSUP) => self.pipe = None,
                Err(errno) => return Err(Fault::Socket(errno.into())),
            }
        }
        self.copying.get_or_insert_default().receive(socket, file, offset, max)
    }
}

impl NonBlockingReader {
    /// Network and FUSE file systems are left out: even their `fstat` and `close` can wait.
    pub(crate) fn probe(directory: BorrowedFd<'_>) -> Option<Self> {
        const TMPFS: u32 = 0x0102_1994;
        const EXT4: u32 = 0xef53;
        const XFS: u32 = 0x5846_5342;
        const BTRFS: u32 = 0x9123_683e;
        const OVERLAY: u32 = 0x794c_7630;
        match rustix::fs::fstatfs(directory).ok()?.f_type as u32 {
            TMPFS => Some(Self::Always),
            EXT4 | XFS | BTRFS | OVERLAY => Some(Self::IfCached),
            _ => None,
        }
    }

    /// Opens a file below `directory`, and on the same file system.
    pub(crate) fn open(
        self,
        directory: BorrowedFd<'_>,
        path: &Path,
        follows_links: bool,
    ) -> io::Result<File> {
        self.open_as(
            directory,
            path,
            OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY,
            follows_links,
        )
    }

    /// For a path that has just been opened, and so is in the kernel's cache.
    pub(crate) fn stat(
        self,
        directory: BorrowedFd<'_>,
        path: &Path,
        follows_links: bool,
    ) -> io::Result<Stat> {
        // A bare name has no way to lead outside, unless it is a link.
        if path.file_name() == Some(path.as_os_str()) {
            return Ok(rustix::fs::statat(directory, path, AtFlags::SYMLINK_NOFOLLOW)?);
        }
        Ok(rustix::fs::fstat(self.open_as(directory, path, OFlags::PATH, follows_links)?)?)
    }

    pub(crate) fn is_in_memory(self) -> bool {
        matches!(self, Self::Always)
    }

    fn open_as(
        self,
        directory: BorrowedFd<'_>,
        path: &Path,
        flags: OFlags,
        follows_links: bool,
    ) -> io::Result<File> {
        let mut resolve =
            ResolveFlags::BENEATH | ResolveFlags::NO_MAGICLINKS | ResolveFlags::NO_XDEV;
        resolve.set(ResolveFlags::NO_SYMLINKS, !follows_links);
        resolve.set(ResolveFlags::CACHED, matches!(self, Self::IfCached));
        Ok(rustix::fs::openat2(directory, path, flags | OFlags::CLOEXEC, Mode::empty(), resolve)?
            .into())
    }

    /// Reads from the start of the file.
    pub(crate) fn read(self, file: &File, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Always => file.read_at(buffer, 0),
            Self::IfCached => Ok(rustix::io::preadv2(
                file,
                &mut [IoSliceMut::new(buffer)],
                0,
                ReadWriteFlags::NOWAIT,
            )?),
        }
    }
}

impl Pipe {
    fn new() -> io::Result<Self> {
        let (output, input) = rustix::pipe::pipe_with(PipeFlags::CLOEXEC)?;
        // A user's pipes have a quota. Past it, the default size still works.
        rustix::pipe::fcntl_setpipe_size(&input, PIPE_SIZE).ok();
        Ok(Self { output: output.into(), input })
    }

    fn empty_into(&mut self, file: &File, mut offset: u64, mut length: usize) -> io::Result<()> {
        while length > 0 {
            match splice(&self.output, None, file, Some(&mut offset), length, SpliceFlags::empty())
            {
                Ok(moved @ 1..) => length -= moved,
                // Either the file system cannot splice or it has failed. A write tells which.
                Ok(0) | Err(_) => {
                    let mut rest = vec![0; length];
                    self.output.read_exact(&mut rest)?;
                    return file.write_all_at(&rest, offset);
                }
            }
        }
        Ok(())
    }
}

/// Limits the unsent bytes in the socket buffer. While megabytes drained to a slow peer, a transfer
/// would seem to make no progress, and time out.
pub(crate) fn limit_unsent(socket: &Socket) {
    socket.set_tcp_notsent_lowat(MAX_UNSENT).ok();
}

/// Creates an unnamed file (`O_TMPFILE`), which vanishes if the process dies, where that is
/// supported.
pub(crate) fn create_unnamed(directory: BorrowedFd<'_>, mode: Mode) -> Option<File> {
    // Without /proc, linking the file may be impossible.
    open_unnamed(directory, mode).filter(|file| Path::new(&proc_path(file)).exists())
}

/// The same, for a caller that has a fallback if the file cannot be linked.
pub(crate) fn open_unnamed(directory: BorrowedFd<'_>, mode: Mode) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    rustix::fs::openat(directory, ".", flags, mode).ok().map(File::from)
}

/// Names a file from [`create_unnamed`].
pub(crate) fn link_unnamed(file: &File, directory: BorrowedFd<'_>, name: &OsStr) -> io::Result<()> {
    match rustix::fs::linkat(file, "", directory, name, AtFlags::EMPTY_PATH) {
        // Before Linux 6.10, that takes a privilege.
        Err(Errno::NOENT | Errno::PERM) => {
            Ok(rustix::fs::linkat(CWD, proc_path(file), directory, name, AtFlags::SYMLINK_FOLLOW)?)
        }
        linked => Ok(linked?),
    }
}

/// Starts writing a file's dirty pages, and does not wait. Linux does that for `POSIX_FADV_DONTNEED`,
/// and drops only pages that are clean.
pub(crate) fn start_writeback(file: &File) {
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).ok();
}

/// Sets a mode without `fchmod`, which some sandboxes lack.
pub(crate) fn set_mode_by_name(file: &File, mode: Mode) -> io::Result<()> {
    Ok(rustix::fs::chmod(proc_path(file), mode)?)
}

/// Preallocates disk space up to `length`, if the file system supports that.
pub(crate) fn reserve(file: &File, length: u64) -> io::Result<()> {
    match rustix::fs::fallocate(file, FallocateFlags::KEEP_SIZE, 0, length) {
        Err(errno @ (Errno::NOSPC | Errno::DQUOT | Errno::FBIG)) => Err(errno.into()),
        _ => Ok(()),
    }
}

pub(crate) fn is_mount_point(directory: BorrowedFd<'_>, name: &OsStr) -> bool {
    let found = rustix::fs::statx(directory, name, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty());
    found.is_ok_and(|found| found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

/// Stats a path, if the kernel can do so from its caches.
pub(crate) fn stat_if_cached(path: &Path) -> Option<Stat> {
    let flags = OFlags::PATH | OFlags::CLOEXEC;
    let file = rustix::fs::openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED).ok()?;
    rustix::fs::fstat(file).ok()
}

fn proc_path(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// Renames, unless `to` exists.
pub(crate) fn rename_to_new(
    from_directory: BorrowedFd<'_>,
    from: &OsStr,
    to_directory: BorrowedFd<'_>,
    to: &OsStr,
) -> Result<(), Errno> {
    match rustix::fs::renameat_with(from_directory, from, to_directory, to, RenameFlags::NOREPLACE)
    {
        Err(Errno::INVAL | Errno::NOSYS) => {
            portable::rename_to_new(from_directory, from, to_directory, to)
        }
        renamed => renamed,
    }
}

/// Identifiers of this boot and of the namespaces in which process ids and start times are
/// comparable.
pub(crate) fn process_space() -> Option<(String, String)> {
    let namespace = |kind| fs::read_link(format!("/proc/self/ns/{kind}")).ok();
    let namespaces = format!("{:?}{:?}", namespace("pid")?, namespace("time"));
    Some((fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?, namespaces))
}

/// What `/proc` says of a process, if that is the `/proc` of this process's namespace.
pub(crate) fn process(pid: u32) -> Option<Process> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let own_pid = std::process::id().to_string();
    fs::read_link("/proc/self").ok().filter(|link| link.as_os_str() == own_pid.as_str())?;
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The program's name, in brackets, may hold anything.
    let fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
    let fields: Vec<_> = fields.split_whitespace().collect();
    let (state, threads, started) =
        (fields.first()?, fields.get(17)?, fields.get(19)?.parse().ok()?);
    let uptime: f64 = fs::read_to_string("/proc/uptime").ok()?.split(' ').next()?.parse().ok()?;
    Some(Process {
        started,
        age: Duration::try_from_secs_f64(uptime - started as f64 / TICKS_PER_SECOND)
            .unwrap_or_default(),
        has_ended: ["Z", "X"].contains(state) && *threads == "1",
    })
}

/// Whether any process that can be seen was started with `NAME=VALUE` in its environment.
pub(crate) fn any_process_has(variable: &str) -> bool {
    let has_it = |environment: Vec<u8>| {
        environment.split(|&byte| byte == 0).any(|it| it == variable.as_bytes())
    };
    let mut processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    processes.any(|process| fs::read(process.path().join("environ")).is_ok_and(has_it))
}
