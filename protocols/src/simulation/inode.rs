//! A file in memory, which may be rewritten while it is read, or torn by a crash.

use std::cell::{Cell, RefCell};
use std::io;
use std::ops::Range;
use std::rc::Rc;

use bytes::Bytes;
use gass_core::internal::transfer::{Changed, ReadAt, SourceGuard, SourceStat};

#[derive(Default)]
pub(super) struct Inode {
    content: RefCell<Bytes>,
    /// It stands for the file's times.
    writes: Cell<i128>,
    /// Bytes after the content, of an append that has not been completed.
    pub(super) tail: RefCell<Vec<u8>>,
    pub(super) mark: RefCell<Option<Range<u64>>>,
}

impl Inode {
    pub(super) fn new(content: Bytes) -> Rc<Self> {
        Rc::new(Self { content: content.into(), ..Self::default() })
    }

    pub(super) fn content(&self) -> Bytes {
        self.content.borrow().clone()
    }

    /// With the tail.
    pub(super) fn length(&self) -> u64 {
        (self.content.borrow().len() + self.tail.borrow().len()) as u64
    }

    /// Changes it in place, under any readers.
    pub(super) fn write(&self, content: Bytes) {
        if self.content.replace(content.clone()) != content {
            self.writes.update(|writes| writes + 1);
        }
    }

    /// Opens the first `length` bytes for sending.
    pub(super) fn guard(&self, length: u64) -> io::Result<SourceGuard> {
        let start = self.read_at(0..length.min(SourceGuard::SAMPLE))?;
        Ok(SourceGuard::new(self.stat()?, start, 0..length))
    }
}

impl ReadAt for Inode {
    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes> {
        let (range, mut bytes) = (range.start as usize..range.end as usize, self.content());
        if range.end > bytes.len() {
            bytes = [&bytes[..], &self.tail.borrow()].concat().into();
        }
        if range.end > bytes.len() { Err(Changed::Shorter.into()) } else { Ok(bytes.slice(range)) }
    }

    /// A tail does not count, so that a torn append does not disturb readers.
    fn stat(&self) -> io::Result<SourceStat> {
        let (length, time) = (self.content.borrow().len() as u64, self.writes.get());
        Ok(SourceStat { length, modified: time, changed: time, links: 1, attributes: [0; 5] })
    }
}
