//! A file system in memory, whose users can be killed or interrupted between any two calls.

#![expect(missing_debug_implementations, reason = "a fault holds a closure")]

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashSet};
use std::io::ErrorKind::{self, *};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::Disk;
use crate::cache::error::Error;
use crate::cache::format::{Kind, Liveness, Owner, Stat};

/// A file system that several processes use.
pub type Shared = Rc<RefCell<Files>>;

/// The files, the clock and the process table.
#[derive(Debug)]
pub struct Files {
    names: BTreeMap<String, usize>,
    nodes: Vec<Node>,
    start: Instant,
    /// The time on its clock.
    pub elapsed: Duration,
    /// The ids of the processes that have died.
    pub dead: HashSet<u32>,
    /// Whether each process runs on its own machine, so that only heartbeats show it alive.
    pub is_cluster: bool,
    /// The id of the newest process.
    pub last_pid: u32,
}

#[derive(Clone, Debug)]
struct Node {
    /// `None` is a directory.
    content: Option<Vec<u8>>,
    record: Vec<u8>,
    links: u64,
    modified: SystemTime,
    changed: SystemTime,
}

/// A fault to inject before one of a process's calls.
pub enum Fault {
    /// The process dies. This call and all later ones fail.
    Crash,
    /// From now on, calls that need space fail.
    FullDisk,
    /// The closure runs first, as another process might.
    Interruption(Box<dyn FnOnce()>),
}

/// The [`Disk`] of one process.
pub struct Memory {
    /// The file system.
    pub world: Shared,
    pid: u32,
    /// A pending fault, and how many calls come before it.
    pub fault: RefCell<Option<(usize, Fault)>>,
    /// Whether calls that need space fail.
    pub is_full: Cell<bool>,
}

impl Files {
    /// An empty cache with this `config` file.
    pub fn with_config(config: impl AsRef<[u8]>) -> Shared {
        let mut files = Self {
            names: BTreeMap::new(),
            nodes: Vec::new(),
            start: Instant::now(),
            elapsed: Duration::ZERO,
            dead: HashSet::new(),
            is_cluster: false,
            last_pid: 0,
        };
        files.make("", None).unwrap();
        files.make("config", Some(config.as_ref().into())).unwrap();
        Rc::new(RefCell::new(files))
    }

    /// An empty cache of this kind.
    pub fn of(kind: Kind) -> Shared {
        Self::with_config(format!("type={kind}\nlevels=2\n"))
    }

    /// The present, for an entry's machine.
    pub fn instant(&self) -> Instant {
        self.start + self.elapsed
    }

    /// The content of a file, as text.
    pub fn content(&self, path: impl AsRef<Path>) -> Option<String> {
        String::from_utf8(self.bytes(path)?.clone()).ok()
    }

    /// The content of a file.
    pub fn bytes(&self, path: impl AsRef<Path>) -> Option<&Vec<u8>> {
        self.nodes[*self.names.get(path.as_ref().to_str()?)?].content.as_ref()
    }

    /// Advances its clock to that of a simulation.
    pub fn catch_up(&mut self, elapsed: Duration) {
        self.elapsed = self.elapsed.max(elapsed);
    }

    /// Writes in place, as a holder does.
    pub fn write(&mut self, path: impl AsRef<Path>, content: &str) {
        let now = self.tick();
        if let Ok(node) = self.node(path.as_ref().to_str().unwrap()) {
            (node.content, node.modified, node.changed) = (Some(content.into()), now, now);
        }
    }

    /// The paths of all content files outside the temporary folder. An empty cache has none.
    pub fn leftovers(&self) -> Vec<String> {
        let is_content = |name: &&String| name.contains("data") && !name.starts_with("tmp");
        self.names.keys().filter(is_content).cloned().collect()
    }

    /// The paths of all files and directories.
    pub fn names(&self) -> Vec<String> {
        self.names.keys().cloned().collect()
    }

    fn tick(&mut self) -> SystemTime {
        self.elapsed += Duration::from_nanos(1001);
        UNIX_EPOCH + Duration::from_secs(1_800_000_000) + self.elapsed
    }

    fn node(&mut self, path: &str) -> Result<&mut Node, ErrorKind> {
        Ok(&mut self.nodes[*self.names.get(path).ok_or(NotFound)?])
    }

    /// Reuses the inode numbers of removed files, as a real file system does.
    fn make(&mut self, path: &str, content: Option<Vec<u8>>) -> Result<(), ErrorKind> {
        let now = self.tick();
        let node = Node { content, record: Vec::new(), links: 0, modified: now, changed: now };
        let inode = self.nodes.iter().position(|node| node.links == 0).unwrap_or(self.nodes.len());
        self.nodes.resize(self.nodes.len().max(inode + 1), node.clone());
        self.nodes[inode] = node;
        self.add_link(inode, path)
    }

    fn add_link(&mut self, inode: usize, path: &str) -> Result<(), ErrorKind> {
        if self.names.contains_key(path) {
            return Err(AlreadyExists);
        }
        if !path.is_empty() {
            self.touch_parent(path)?;
        }
        self.names.insert(path.into(), inode);
        (self.nodes[inode].changed, self.nodes[inode].links) =
            (self.tick(), self.nodes[inode].links + 1);
        Ok(())
    }

    fn remove_link(&mut self, path: &str) -> Result<(), ErrorKind> {
        let inode = self.names.remove(path).ok_or(NotFound)?;
        self.nodes[inode].links -= 1;
        self.touch_parent(path)
    }

    fn touch_parent(&mut self, path: &str) -> Result<(), ErrorKind> {
        let now = self.tick();
        self.node(path.rsplit_once('/').map_or("", |(parent, _)| parent))?.modified = now;
        Ok(())
    }

    fn children(&self, directory: &str) -> Vec<String> {
        let prefix = if directory.is_empty() { String::new() } else { format!("{directory}/") };
        let below =
            self.names.range(prefix.clone()..).map_while(|(path, _)| path.strip_prefix(&prefix));
        below.filter(|name| !name.is_empty() && !name.contains('/')).map(String::from).collect()
    }
}

impl Memory {
    /// Starts a new process.
    pub fn new(world: &Shared) -> (Self, Owner) {
        let pid = world.borrow().last_pid + 1;
        world.borrow_mut().last_pid = pid;
        let owner = Owner {
            host: "node".into(),
            pid,
            started: 0,
            machine: 0,
            namespace: 0,
            token: pid.into(),
            is_locking: false,
        };
        (
            Self { world: Rc::clone(world), pid, fault: RefCell::new(None), is_full: false.into() },
            owner,
        )
    }

    fn call<T>(
        &self,
        path: &str,
        work: impl FnOnce(&mut Files) -> Result<T, ErrorKind>,
    ) -> Result<T, Error> {
        match self.fault.take() {
            Some((0, Fault::Crash)) => _ = self.world.borrow_mut().dead.insert(self.pid),
            Some((0, Fault::FullDisk)) => self.is_full.set(true),
            Some((0, Fault::Interruption(other))) => other(),
            fault => _ = self.fault.replace(fault.map(|(calls, fault)| (calls - 1, fault))),
        }
        let mut files = self.world.borrow_mut();
        let result =
            if files.dead.contains(&self.pid) { Err(Interrupted) } else { work(&mut files) };
        result.map_err(|kind| Error::file(path, kind))
    }

    fn room(&self) -> Result<(), ErrorKind> {
        if self.is_full.get() { Err(StorageFull) } else { Ok(()) }
    }

    fn liveness(&self, pid: u32) -> Liveness {
        match &*self.world.borrow() {
            files if files.is_cluster => Liveness::Unknown,
            files if files.dead.contains(&pid) => Liveness::Dead,
            _ => Liveness::Alive,
        }
    }
}

impl Disk for Memory {
    fn root(&self) -> &Path {
        Path::new("")
    }

    fn stat(&self, path: &str) -> Result<Stat, Error> {
        self.call(path, |files| {
            let &mut Node { ref content, links, modified, changed, .. } = files.node(path)?;
            let length = content.as_ref().map_or(0, Vec::len) as u64;
            Ok(Stat { inode: files.names[path] as u64, links, length, modified, changed })
        })
    }

    fn list(&self, directory: &str, prefix: &str) -> Result<Vec<String>, Error> {
        self.call(directory, |files| match files.node(directory)?.content {
            Some(_) => Err(NotADirectory),
            None => Ok(files
                .children(directory)
                .into_iter()
                .filter(|it| it.starts_with(prefix))
                .collect()),
        })
    }

    fn read(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.call(path, |files| files.node(path)?.content.clone().ok_or(IsADirectory))
    }

    fn create(&self, path: &str, content: &[u8], _: u32) -> Result<(), Error> {
        self.call(path, |files| self.room().and_then(|()| files.make(path, Some(content.into()))))
    }

    fn link(&self, from: &str, to: &str) -> Result<(), Error> {
        self.call(to, |files| files.add_link(*files.names.get(from).ok_or(NotFound)?, to))
    }

    fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        self.call(to, |files| {
            files.add_link(*files.names.get(from).ok_or(NotFound)?, to)?;
            for child in files.children(from) {
                let inode = files.names.remove(&format!("{from}/{child}")).unwrap();
                files.names.insert(format!("{to}/{child}"), inode);
            }
            files.remove_link(from)
        })
    }

    fn remove(&self, path: &str) -> Result<(), Error> {
        self.call(path, |files| files.remove_link(path))
    }

    fn make_directory(&self, path: &str) -> Result<(), Error> {
        self.call(path, |files| self.room().and_then(|()| files.make(path, None)))
    }

    fn remove_directory(&self, path: &str) -> Result<(), Error> {
        self.call(path, |files| match files.children(path)[..] {
            [] => files.remove_link(path),
            _ => Err(DirectoryNotEmpty),
        })
    }

    fn set_modified(&self, path: &str, time: Option<SystemTime>) -> Result<(), Error> {
        self.call(path, |files| {
            let now = files.tick();
            files.node(path).map(|node| (node.modified, node.changed) = (time.unwrap_or(now), now))
        })
    }

    fn sync(&self, path: &str) -> Result<(), Error> {
        self.stat(path).map(drop)
    }

    fn record(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.call(path, |files| Ok(files.node(path)?.record.clone()))
    }

    fn set_record(&self, path: &str, record: &[u8]) -> Result<(), Error> {
        self.call(path, |files| {
            self.room().or_else(|full| if record.is_empty() { Ok(()) } else { Err(full) })?;
            files.node(path).map(|node| node.record = record.into())
        })
    }

    fn now(&self) -> SystemTime {
        self.world.borrow_mut().tick()
    }

    fn probe(&self, owner: &Owner) -> Liveness {
        self.liveness(owner.pid)
    }

    fn probe_foreign(&self, _: &str, pid: u32, _: SystemTime) -> Liveness {
        self.liveness(pid)
    }
}
