//! Files to work on.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use tempfile::TempDir;

use crate::PATIENCE;

/// Names that are easily mangled.
pub const ODD_NAMES: [&str; 7] = ["a b", "#1", "100%20", "x&amp;y", "<tag>", "été", "q?=+;'\""];

/// A temporary directory.
#[derive(Debug)]
pub struct Scratch(TempDir);

/// Bytes without a pattern, the same for the same length.
pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut bytes);
    bytes
}

impl Scratch {
    /// An empty directory in the usual place.
    #[expect(clippy::new_without_default)]
    pub fn new() -> Self {
        Self::within(std::env::temp_dir())
    }

    /// An empty directory in `parent`.
    pub fn within(parent: impl AsRef<Path>) -> Self {
        Self(TempDir::new_in(parent).unwrap())
    }

    /// The path of an entry, or for `""` of the directory.
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    /// Writes a file, with its parents, and returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    /// The content of a file.
    #[track_caller]
    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Checks a file's content, without printing megabytes if it is wrong.
    #[track_caller]
    pub fn assert_holds(&self, name: &str, expected: impl AsRef<[u8]>) {
        let (found, expected) = (self.read(name), expected.as_ref());
        let start = found[..found.len().min(200)].escape_ascii();
        assert!(
            found == expected,
            "{name} has {} bytes for {}: {start}",
            found.len(),
            expected.len()
        );
    }

    /// The names in the directory, sorted.
    pub fn names(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut names: Vec<PathBuf> =
            entries.map(|entry| entry.unwrap().file_name().into()).collect();
        names.sort();
        names
    }

    /// Checks that the directory has just these names, in this order.
    #[track_caller]
    pub fn assert_only(&self, names: &[&str]) {
        assert_eq!(self.names(), names.iter().map(PathBuf::from).collect::<Vec<_>>());
    }

    /// All that is below a directory, sorted: `NAME=CONTENT` for a file, `NAME/` for a directory and
    /// `NAME@` for a link.
    pub fn tree(&self, directory: &str) -> Vec<String> {
        let mut all = Vec::new();
        for entry in fs::read_dir(self.path(directory)).unwrap().map(Result::unwrap) {
            let (name, kind) =
                (entry.file_name().into_string().unwrap(), entry.file_type().unwrap());
            if kind.is_dir() {
                let below = self.tree(entry.path().to_str().unwrap());
                all.extend([String::new()].iter().chain(&below).map(|it| format!("{name}/{it}")));
            } else if kind.is_file() {
                all.push(format!("{name}={}", fs::read(entry.path()).unwrap().escape_ascii()));
            } else {
                all.push(format!("{name}@"));
            }
        }
        all.sort();
        all
    }

    /// Fills a directory with files and directories whose names need escaping in URLs, HTML and XML.
    pub fn plant_odd_names(&self, directory: &str) -> String {
        for name in ODD_NAMES {
            self.write(&format!("{directory}/{name}"), name);
            self.write(&format!("{directory}/in {name}/deep/{name}"), format!("deep {name}"));
        }
        fs::create_dir_all(self.path(&format!("{directory}/hollow/empty"))).unwrap();
        self.path(directory)
    }

    /// Waits until a file has the given content.
    #[track_caller]
    pub fn await_content(&self, name: &str, expected: impl AsRef<[u8]>) {
        self.await_change(|| {
            fs::read(self.path(name)).is_ok_and(|found| found == expected.as_ref())
        });
    }

    /// Looks at `done` whenever an entry of the directory changes, until it holds.
    #[track_caller]
    pub fn await_change(&self, done: impl FnMut() -> bool) {
        self.await_change_in("", done);
    }

    /// The same, for the entries of a directory below this one.
    #[track_caller]
    pub fn await_change_in(&self, directory: &str, mut done: impl FnMut() -> bool) {
        let (watch, started) = (inotify::init(CreateFlags::CLOEXEC).unwrap(), Instant::now());
        let changes =
            WatchFlags::MODIFY | WatchFlags::CREATE | WatchFlags::DELETE | WatchFlags::MOVE;
        inotify::add_watch(&watch, self.path(directory), changes).unwrap();
        while !done() {
            let left = Timespec::try_from(PATIENCE.saturating_sub(started.elapsed())).unwrap();
            let woken = poll(&mut [PollFd::new(&watch, PollFlags::IN)], Some(&left)).unwrap();
            assert!(woken > 0, "the change did not come; there is {:?}", self.names());
            rustix::io::read(&watch, &mut [0; 4096]).unwrap();
        }
    }
}
