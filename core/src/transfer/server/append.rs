//! Appends that are all or nothing, and recovery from one that was cut short.
//!
//! A write that fails is truncated away. Against a crash, an append of known length first marks the
//! file with its old and new lengths. A file whose length lies between them is torn: readers see the
//! old length, and the next writer truncates it. The caller keeps other writers out.

use std::io;
use std::ops::Range;

/// A file that is open for appending.
pub trait AppendFile {
    fn length(&self) -> io::Result<u64>;

    fn truncate(&self, length: u64) -> io::Result<()>;

    /// Reports the errors that closing the file would. NFS and quotas report a failed write only then.
    fn flush(&self) -> io::Result<()>;

    /// The old and new lengths of an append that has not been seen to end.
    fn mark(&self) -> Option<Range<u64>>;

    fn set_mark(&self, lengths: Range<u64>) -> io::Result<()>;

    fn clear_mark(&self) -> io::Result<()>;
}

/// The old length, if a file of this length is in the middle of an append. Readers stop there.
pub fn torn_at(file: &impl AppendFile, length: u64) -> Option<u64> {
    file.mark().filter(|mark| mark.contains(&length)).map(|mark| mark.start)
}

/// Truncates a torn file, and returns its length. A writer does this first.
pub fn recover(file: &impl AppendFile) -> io::Result<u64> {
    let mut length = file.length()?;
    if let Some(mark) = file.mark() {
        if mark.contains(&length) {
            length = mark.start;
            file.truncate(length)?;
        }
        file.clear_mark()?;
    }
    Ok(length)
}

/// Grows the file from one length to the other, so that not even a crash leaves a part. `write` adds
/// the bytes, and `sync` makes them durable.
pub fn append_atomically(
    file: &impl AppendFile,
    lengths: Range<u64>,
    write: impl FnOnce() -> io::Result<()>,
    sync: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    // Where files cannot be marked, a write that fails is still undone.
    let is_marked = file.set_mark(lengths.clone()).is_ok();
    let written = write().and_then(|()| file.flush()).and_then(|()| sync());
    written.inspect_err(|_| undo(file, lengths.start))?;
    if is_marked {
        // The file has the new length, so a mark that stays does not call it torn.
        file.clear_mark().ok();
    }
    Ok(())
}

/// Adds lines to a live log of this length, or none of them if that fails.
pub fn append_lines(
    file: &impl AppendFile,
    length: u64,
    write: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    write().and_then(|()| file.flush()).inspect_err(|_| undo(file, length))
}

fn undo(file: &impl AppendFile, length: u64) {
    // A mark that stayed would make other programs' later appends look torn.
    if file.truncate(length).is_ok() {
        file.clear_mark().ok();
    }
}
