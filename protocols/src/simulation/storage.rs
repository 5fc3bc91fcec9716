//! The file server's storage, in memory. It may fail when a file is closed, or crash in an append.

use std::cell::Cell;
use std::io;
use std::ops::Range;
use std::rc::Rc;
use std::time::UNIX_EPOCH;

use bytes::Bytes;
use gass_core::internal::transfer::append::{self, AppendFile};
use gass_core::internal::transfer::{
    EntryFilter, HeadExt, LogTarget, Opened, ReadAt, ServerRequest, SourceGuard, Storage,
};
use gass_core::transfer::{
    Algorithm, Checksum, Denial, Description, EntityTag, Error, Head, Operation, Part, SitePath,
    Version,
};

use super::context::Context;
use super::inode::Inode;
use super::oracle::checksum;
use super::scenario::{FILES, Quirk};
use super::server::Server;
use super::server_request::Request;
use crate::transfer::listing::Writer;

/// A server that cuts ranges short ends them at multiples of this.
const RANGE_BLOCK: u64 = 256;

/// One request's view of the files.
pub(super) struct Memory<'a> {
    pub(super) server: &'a Server,
    pub(super) context: &'a Context,
    /// After a crash, no call on a file has any effect.
    pub(super) has_crashed: &'a Cell<bool>,
}

pub(super) struct OpenLog {
    /// A handler stores only whole uploads, so lines for one of its files wait here for the end.
    held: Vec<u8>,
    /// The number of its request, among those of live logs.
    number: usize,
}

struct Appending<'a>(&'a Memory<'a>, Rc<Inode>);

impl<'a> Storage for Memory<'a> {
    type Request = Request<'a>;
    type File = OpenFile;
    type Staged = Vec<u8>;
    type Log = OpenLog;

    async fn stat(&self, request: &Request<'a>, _: &SitePath) -> Result<Option<Version>, Error> {
        Ok(self.current_version(request.head()))
    }

    async fn open(
        &self,
        request: &Request<'a>,
        _: &SitePath,
    ) -> Result<Option<Opened<Self::File>>, Error> {
        let Some(file) = file_of(request.head()) else { return self.open_log_file(request.head()) };
        let current = self.context.oracle.borrow().current(file);
        let (number, inode) = self.server.through_proxy(file, current, request.may_be_cached());
        let length = inode.length();
        let length = append::torn_at(&Appending(self, Rc::clone(&inode)), length).unwrap_or(length);
        let (guard, version) =
            (inode.guard(length).map_err(failed)?, self.version(file, number, length));
        Ok(Some(Opened { file: (inode, guard), length, version, media_type: "text/plain" }))
    }

    async fn file_checksum(
        &self,
        _: &Request<'a>,
        opened: &Opened<Self::File>,
        from: u64,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        Ok(checksum(algorithm, &opened.file.0.read_at(from..opened.length).map_err(failed)?))
    }

    async fn send(
        &self,
        request: Request<'a>,
        (mut inode, mut guard): Self::File,
        range: Option<Range<u64>>,
        mut description: Description,
    ) -> Result<(), Error> {
        let Context { world, oracle, .. } = self.context;
        if self.corrupts(request.head()) {
            inode = Inode::new(corrupted(inode.content().into()).into());
            guard = inode.guard(guard.unsent().end).map_err(failed)?;
        }
        match range {
            Some(Range { start, end }) if self.server.cuts_ranges() => {
                let end = end.min((start + 1).next_multiple_of(RANGE_BLOCK));
                let known = description.part().filter(|_| !self.server.has(Quirk::HidesTotals));
                let total = known.map_or(Part::UNKNOWN_TOTAL, |part| part.total);
                description = with_length(&description, Some(end - start))
                    .with_part(Some(Part { start, total }));
                guard = guard.part(start..end);
                world.count("short part");
            }
            Some(range) => guard = guard.part(range),
            None if self.server.has(Quirk::HidesLengths) || self.server.has(Quirk::HidesTotals) => {
                description = with_length(&description, None);
            }
            None => {}
        }
        // Either the next attempt finds another version, or this one does.
        let mut rewritten = file_of(request.head()).filter(|&file| self.server.rewrites(file));
        if let Some(file) = rewritten.take_if(|_| world.below(2) == 0) {
            oracle.borrow_mut().rewrite(file, None, false);
        }
        let rewrite = || {
            rewritten
                .take()
                .into_iter()
                .for_each(|file| oracle.borrow_mut().rewrite(file, None, true))
        };
        request.send(description, &inode, guard, rewrite).await
    }

    async fn list(
        &self,
        request: Request<'a>,
        path: &SitePath,
        filter: EntryFilter<'_>,
    ) -> Result<(), Error> {
        let mut writer = Writer::new(path.as_bytes(), true);
        self.listed(filter).await.iter().for_each(|entry| writer.push(&entry.into()));
        request.send_text(writer.finish()).await
    }

    async fn stage(&self, _: &Request<'a>, _: &SitePath) -> Result<Vec<u8>, Error> {
        Ok(Vec::new())
    }

    async fn receive(&self, request: &mut Request<'a>, staged: &mut Vec<u8>) -> Result<(), Error> {
        loop {
            let block = request.next_block().await?;
            staged.extend(block.data);
            if block.last {
                break;
            }
        }
        if self.corrupts(request.head()) {
            *staged = corrupted(std::mem::take(staged));
        }
        Ok(())
    }

    async fn staged_checksum(
        &self,
        _: &Request<'a>,
        staged: &Vec<u8>,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        Ok(checksum(algorithm, staged))
    }

    async fn commit(&self, request: &Request<'a>, body: Vec<u8>) -> Result<Version, Error> {
        let head = request.head();
        head.conditions().check(head.operation(), self.current_version(head).as_ref())?;
        request.note(format_args!("stores {} bytes", body.len()));
        if head.operation() == Operation::Put {
            self.close().and_then(|()| self.store(head, body)).map_err(failed)?;
            return Ok(Version::default());
        }
        let file = Appending(self, self.inode(head));
        let old = append::recover(&file).map_err(failed)?;
        let lengths = old..old + body.len() as u64;
        let store = || self.store(head, file.1.tail.take());
        append::append_atomically(&file, lengths, || file.write_or_crash(&body), store)
            .map_err(failed)?;
        Ok(Version::default())
    }

    async fn open_log(&self, request: &Request<'a>, _: LogTarget<'_>) -> Result<OpenLog, Error> {
        if request.head().resumes_log() {
            self.context.world.count("resumed log");
        }
        let mut oracle = self.context.oracle.borrow_mut();
        oracle.log_requests += 1;
        Ok(OpenLog { held: Vec::new(), number: oracle.log_requests })
    }

    async fn append_lines(
        &self,
        request: &Request<'a>,
        log: &mut OpenLog,
        lines: Bytes,
    ) -> Result<(), Error> {
        if file_of(request.head()).is_some() {
            log.held.extend(lines);
            return Ok(());
        }
        self.context.oracle.borrow_mut().handle_log_write(log.number);
        let file = Appending(self, self.inode(request.head()));
        let write = || {
            file.1.tail.borrow_mut().extend(lines);
            Ok(())
        };
        append::recover(&file)
            .and_then(|old| append::append_lines(&file, old, write))
            .map_err(failed)?;
        self.store(request.head(), file.1.tail.take()).map_err(failed)
    }

    async fn close_log(&self, request: &Request<'a>, log: OpenLog) -> Result<(), Error> {
        match file_of(request.head()) {
            Some(_) => {
                self.context.oracle.borrow_mut().handle_log_write(log.number);
                self.commit(request, log.held).await.map(drop)
            }
            None => Ok(()),
        }
    }

    async fn make_directory(&self, _: &Request<'a>, _: &SitePath) -> Result<(), Error> {
        Err(Denial::new(403, "There is only one directory").into())
    }
}

type OpenFile = (Rc<Inode>, SourceGuard);

impl Memory<'_> {
    fn open_log_file(&self, head: &Head) -> Result<Option<Opened<OpenFile>>, Error> {
        if head.operation() != Operation::Append {
            return Err(Denial::new(404, "No such file").into());
        }
        let (inode, version) = (Inode::new(self.inode(head).content()), Version::default());
        let (length, guard) = (inode.length(), inode.guard(inode.length()).map_err(failed)?);
        Ok(Some(Opened { file: (inode, guard), length, version, media_type: "text/plain" }))
    }

    fn current_version(&self, head: &Head) -> Option<Version> {
        let file = file_of(head)?;
        let (number, inode) = self.context.oracle.borrow().current(file);
        Some(self.version(file, number, inode.content().len() as u64))
    }

    fn version(&self, file: usize, number: usize, length: u64) -> Version {
        match self.server.behaviour.quirk {
            Some(Quirk::HidesVersions) => Version::default(),
            Some(Quirk::PlainTags | Quirk::CutsRanges | Quirk::HidesTotals) => {
                Version::new(EntityTag::parse(&format!("\"{number}\"")), None)
            }
            _ => Version::of_file(file as u64, length, UNIX_EPOCH, number as u64),
        }
    }

    /// That of one of the handler's files, or else the log's.
    fn inode(&self, head: &Head) -> Rc<Inode> {
        let oracle = self.context.oracle.borrow();
        file_of(head).map_or_else(|| Rc::clone(&oracle.log), |file| oracle.current(file).1)
    }

    /// Makes bytes a part of their file for good.
    pub(super) fn store(&self, head: &Head, body: Vec<u8>) -> io::Result<()> {
        let Context { world, handler, oracle, has_refused, .. } = self.context;
        let mut oracle = oracle.borrow_mut();
        if file_of(head).is_none() {
            oracle.log.write([oracle.log.content().into(), body].concat().into());
            return Ok(());
        }
        let stored = handler.store(head, body.into(), &mut oracle.files);
        oracle.audit(head, stored.is_ok()).unwrap_or_else(|breach| world.breach(breach));
        stored.inspect_err(|_| has_refused.set(true)).map_err(io::Error::other)
    }

    pub(super) fn close(&self) -> io::Result<()> {
        if self.server.has(Quirk::FailsAtClose) && self.context.world.below(2) == 0 {
            self.context.world.count("error at close");
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        Ok(())
    }

    pub(super) fn corrupts(&self, head: &Head) -> bool {
        // An upload's checksum in a trailer is checked before the commit too.
        let corrupts = self.server.has(Quirk::Corrupts) && head.wanted_checksum().is_some();
        if corrupts {
            self.context.world.count("corruption");
        }
        corrupts
    }
}

impl Appending<'_> {
    fn write_or_crash(&self, bytes: &[u8]) -> io::Result<()> {
        let (Memory { server, context, has_crashed }, mut length) = (self.0, bytes.len());
        if server.has(Quirk::CrashesInAppend) && length > 0 && context.world.below(2) == 0 {
            context.world.count("torn append");
            has_crashed.set(true);
            length = context.world.below(length);
        }
        self.1.tail.borrow_mut().extend(&bytes[..length]);
        self.check_alive()
    }

    fn check_alive(&self) -> io::Result<()> {
        if self.0.has_crashed.get() { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

impl AppendFile for Appending<'_> {
    fn length(&self) -> io::Result<u64> {
        Ok(self.1.length())
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        let kept = (length as usize).saturating_sub(self.1.content().len());
        self.check_alive().map(|()| self.1.tail.borrow_mut().truncate(kept))
    }

    /// A write that fails this late has lost some of its bytes.
    fn flush(&self) -> io::Result<()> {
        self.0.close().inspect_err(|_| {
            let mut tail = self.1.tail.borrow_mut();
            let kept = self.0.context.world.below(tail.len());
            tail.truncate(kept);
        })
    }

    fn mark(&self) -> Option<Range<u64>> {
        self.1.mark.borrow().clone()
    }

    fn set_mark(&self, lengths: Range<u64>) -> io::Result<()> {
        self.check_alive().map(|()| _ = self.1.mark.replace(Some(lengths)))
    }

    fn clear_mark(&self) -> io::Result<()> {
        self.check_alive().map(|()| _ = self.1.mark.take())
    }
}

/// Which of the handler's files a request is about.
pub(super) fn file_of(head: &Head) -> Option<usize> {
    FILES.iter().position(|&path| path == head.url().path())
}

fn with_length(file: &Description, length: Option<u64>) -> Description {
    Description::from(length)
        .with_version(file.version().clone())
        .with_checksum(file.checksum().cloned())
}

pub(super) fn corrupted(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.last_mut().into_iter().for_each(|byte| *byte ^= 1);
    bytes
}

pub(super) fn failed(error: io::Error) -> Error {
    Denial::from(&error).into()
}
