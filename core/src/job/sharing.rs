//! An input's name in a directory where several jobs may run.
//!
//! Each name has a record, which its users change under a lock. `docs/jobs.md` specifies it.

use std::fmt::Write;
use std::path::Path;

use percent_encoding::percent_decode_str;

use crate::transfer::types::encode_name;

const FIRST_LINE: &str = "gass input 1";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InputRecord {
    /// The path from the jobs' directory.
    pub name: Vec<u8>,
    /// Whether it is an output too. A file that a job writes is not shared.
    pub is_output: bool,
    pub placed: Option<Placed>,
    pub users: Vec<User>,
}

/// What gass has put under the name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placed {
    pub file: FileId,
    /// The checksum of its download, or empty.
    pub checksum: String,
}

/// It changes when a file or a link is written or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId {
    pub inode: u64,
    pub length: u64,
    /// In nanoseconds.
    pub modified: i128,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub job: String,
    /// If the input is a link: this job's path in the cache, which lasts as long as the job.
    pub target: Vec<u8>,
}

/// What a job has to do about what is under the name that it wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    /// There is nothing, or there is the input of running jobs, which it may share if that is the same.
    Granted,
    /// Remove the input of a job that was killed.
    RemoveFirst,
    /// Move away what an earlier try of the job has written, and could not store.
    MoveFirst,
    /// It is the user's file.
    InTheWay,
    /// A running job writes to it, or this one would.
    InUse,
}

/// What has become of an input's file as an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    NoOutput,
    Stored,
    /// If it has been written, it may be the only copy of the job's work.
    NotStored,
}

impl InputRecord {
    /// Adds a user, unless the claim is refused. The record must have only users that are running.
    pub fn claim(&mut self, job: &str, is_output: bool, found: Option<FileId>) -> Claim {
        let is_intact = found.is_some() && self.is_intact(found);
        let claim = match (found, self.users.is_empty()) {
            (_, false) if self.is_output || is_output => return Claim::InUse,
            (Some(_), false) if !is_intact => return Claim::InUse,
            (None, _) | (_, false) => Claim::Granted,
            _ if is_intact => Claim::RemoveFirst,
            _ if is_output => Claim::MoveFirst,
            _ => return Claim::InTheWay,
        };
        self.placed.take_if(|_| claim != Claim::Granted || found.is_none());
        self.users.push(User { job: job.into(), target: Vec::new() });
        self.is_output = is_output;
        claim
    }

    /// Whether what is there is just what was placed.
    pub fn is_intact(&self, found: Option<FileId>) -> bool {
        self.placed.as_ref().map(|placed| placed.file) == found
    }

    /// Whether what is there goes with the last user. `is_same_file` says that it is the copy that was
    /// placed, even if it has been written to.
    pub fn is_removed(&self, found: FileId, is_same_file: bool, fate: Fate) -> bool {
        match fate {
            _ if self.is_intact(Some(found)) => true,
            Fate::Stored => self.is_output,
            Fate::NotStored => false,
            Fate::NoOutput => is_same_file,
        }
    }

    /// Where a link has to lead now, if its target is no user's any longer.
    pub fn new_target(&self, target: &[u8]) -> Option<&[u8]> {
        let mut targets = self.users.iter().map(|it| &it.target[..]).filter(|it| !it.is_empty());
        targets.clone().next().filter(|_| targets.all(|it| it != target))
    }

    pub fn encode(&self) -> String {
        let mut text = format!("{FIRST_LINE}\nname {}\n", encode_name(&self.name));
        if self.is_output {
            text += "output\n";
        }
        if let Some(Placed { file: FileId { inode, length, modified }, checksum }) = &self.placed {
            _ = writeln!(text, "placed {inode} {length} {modified} {checksum}");
        }
        for User { job, target } in &self.users {
            _ = writeln!(text, "user {job} {}", encode_name(target));
        }
        text + ".\n"
    }

    /// It ignores lines that it does not know, and whatever follows the end.
    pub fn decode(text: &str) -> Option<Self> {
        let (mut this, mut lines) = (Self::default(), text.lines());
        lines.next().filter(|&line| line == FIRST_LINE)?;
        let bytes = |word| percent_decode_str(word).collect();
        loop {
            match lines.next()?.split(' ').collect::<Vec<_>>()[..] {
                ["."] => return Some(this),
                ["name", name] => this.name = bytes(name),
                ["output"] => this.is_output = true,
                ["placed", inode, length, modified, checksum] => {
                    let (inode, length) = (inode.parse().ok()?, length.parse().ok()?);
                    let file = FileId { inode, length, modified: modified.parse().ok()? };
                    this.placed = Some(Placed { file, checksum: checksum.into() });
                }
                ["user", job, target] => {
                    this.users.push(User { job: job.into(), target: bytes(target) })
                }
                _ => {}
            }
        }
    }
}

/// One of the files that has the name of another, or is below it.
pub fn find_overlap<'a>(files: impl IntoIterator<Item = &'a Path>) -> Option<&'a Path> {
    let mut names: Vec<_> = files.into_iter().collect();
    names.sort_unstable();
    names.windows(2).find(|pair| pair[1].starts_with(pair[0])).map(|pair| pair[1])
}
