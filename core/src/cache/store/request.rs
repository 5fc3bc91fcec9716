//! The requests that an entry takes, and their replies.

use std::path::PathBuf;

use crate::cache::format::{Holder, Key, Origin, Tag, Ticket, Timestamp};

/// An operation on one entry. It waits for the lock, unless it says otherwise.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Request {
    /// Locks the entry, making it if it is absent, and adds an instance of the tag.
    Add(Tag),
    /// As `Add`, but does not create an absent entry.
    AddExisting(Tag),
    /// As `Add` or `AddExisting`, for a caller that may replace the content but does not write in
    /// place.
    Fetch {
        /// The tag.
        tag: Tag,
        /// Whether to make an entry that is absent.
        create: bool,
    },
    /// Finds the tag's file.
    Query(Tag),
    /// Finds the tag's file and the lock's holder, without waiting.
    QueryNow(Tag),
    /// Locks an entry that has the tag.
    StartDelete(Tag),
    /// Removes one instance of the tag, and sets the timestamp if one is given.
    Delete(Tag, Option<Timestamp>),
    /// Removes the instance of the tag that the request with this ticket added.
    Release(Key, Ticket),
    /// Removes every instance of the tag, and a lock taken under it, without waiting.
    Cleanup(Key),
    /// Removes the entry if it is free and has no tag but the cache's own, without waiting.
    Evict,
    /// Removes what crashes have left in the entry, and under these tags.
    Repair(Vec<Key>),
    /// Removes the corrupt content with this inode from the entry and from these tags.
    Discard(u64, Vec<Key>),
    /// Adds an instance of the tag without the lock, if that is held by one who leaves the complete
    /// content as it is. It does not wait.
    Share(Tag),
    /// Finds the complete content, and writes nothing. It does not wait.
    Peek,
}

/// How a holder releases its lock.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias("unlock", "commit", "rollback"))]
pub enum Ending {
    /// Commit: the content is complete.
    Done(Box<Completion>),
    /// Remove one instance of the tag, and set the timestamp if one is given.
    Delete(Option<Timestamp>),
    /// Roll back, as if the lock had not been taken. Content that was written to is removed.
    Abandon,
}

/// What is stored when an add is done.
#[derive(Clone, Debug, Default)]
#[doc(alias = "commit")]
pub struct Completion {
    /// The entry's new timestamp. `None` leaves it.
    pub timestamp: Option<Timestamp>,
    /// A whole file in the cache's temporary folder that becomes the content.
    pub replacement: Option<String>,
    /// Whether to add the cache's own tag.
    pub keep: bool,
}

/// An [`Ending`], with the metadata that only a fetch supplies.
#[derive(Clone, Debug)]
pub struct Unlock {
    /// What to do with the entry.
    pub ending: Ending,
    /// Where the content came from, if it has just been downloaded or checked.
    pub origin: Option<Box<Origin>>,
}

/// The reply to a request or an [`Ending`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reply {
    /// The tag's file. If the request [locks](Request::locks), a file means that the caller has the
    /// lock.
    pub file: Option<File>,
    /// Who has the lock, for a query that did not wait.
    pub holder: Option<Holder>,
    /// Whether a clean-up or an eviction found anything to remove.
    pub has_removed: bool,
}

/// A file that a tag holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct File {
    /// Where it is.
    pub path: PathBuf,
    /// Whether it is empty, and for the caller to fill.
    pub is_new: bool,
    /// Its timestamp.
    pub timestamp: Timestamp,
    pub(crate) length: u64,
    /// Where it came from, if gass downloaded it.
    pub(crate) origin: Option<Origin>,
    /// Whether it has been touched or written since it was completed.
    #[doc(alias("dirty", "modified"))]
    pub is_doubtful: bool,
    /// Whether a caller set its timestamp. Otherwise that is only the file's mtime.
    pub is_dated: bool,
    /// Whether it is a download that has lost its record.
    pub(crate) is_unrecorded: bool,
}

impl From<Ending> for Unlock {
    fn from(ending: Ending) -> Self {
        Self { ending, origin: None }
    }
}

impl Request {
    /// Whether a reply with a file means that the caller has the lock.
    pub fn locks(&self) -> bool {
        matches!(
            self,
            Self::Add(_) | Self::AddExisting(_) | Self::Fetch { .. } | Self::StartDelete(_)
        )
    }

    pub(crate) fn waits(&self) -> bool {
        !matches!(
            self,
            Self::QueryNow(_) | Self::Cleanup(_) | Self::Evict | Self::Share(_) | Self::Peek
        )
    }
}
