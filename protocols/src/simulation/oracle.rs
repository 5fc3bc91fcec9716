//! The true state of the files, against which both ends are checked.

use std::rc::Rc;

use bytes::Bytes;
use gass_core::internal::transfer::HeadExt;
use gass_core::transfer::{Algorithm, Checksum, Hasher, Head, Mode, Operation};

use super::handler::Files;
use super::inode::Inode;
use super::scenario::{FILES, Scenario, Work};

pub(super) struct Oracle {
    pub(super) files: Files,
    /// The file that live logs share. No handler sees it.
    pub(super) log: Rc<Inode>,
    pub(super) log_requests: usize,
    /// Whether a log's request has written after a later one began, which that one cannot know.
    pub(super) has_late_log_write: bool,
    inodes: [Rc<Inode>; FILES.len()],
    /// All that each file has been, oldest first.
    history: [Vec<Bytes>; FILES.len()],
    /// The files that the redirect has led to, oldest first.
    redirects: Vec<usize>,
    /// For each task.
    uploads: Vec<Option<Upload>>,
}

/// A point in the histories of the files and of the redirect. The default is their start.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    versions: [usize; FILES.len()],
    redirect: usize,
}

struct Upload {
    operation: Operation,
    file: usize,
    source: Bytes,
    /// What is to be stored: the source, converted if it goes as text.
    body: Bytes,
    /// Whether the client has said that it has no more to send.
    is_offered: bool,
    applied: usize,
    /// Whether its client has warned that it may be stored twice.
    may_repeat: bool,
}

impl Oracle {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let uploads = scenario.tasks.iter().enumerate().map(|(index, task)| {
            let operation =
                if matches!(task.work, Work::Put(_)) { Operation::Put } else { Operation::Append };
            let upload = task.work.upload()?;
            let source = noise(index as u8, upload.size);
            let is_text = upload.payload.mode() == Mode::Text;
            let body = if is_text { as_text(&source).into() } else { source.clone() };
            Some(Upload {
                operation,
                file: task.file,
                source,
                body,
                is_offered: false,
                applied: 0,
                may_repeat: false,
            })
        });
        let (files, log, log_requests, has_late_log_write, inodes, history) = Default::default();
        let (redirects, uploads) = (vec![0], uploads.collect());
        let mut oracle = Self {
            files,
            log,
            log_requests,
            has_late_log_write,
            inodes,
            history,
            redirects,
            uploads,
        };
        (0..FILES.len()).for_each(|file| oracle.rewrite(file, Some(scenario.sizes[file]), false));
        oracle
    }

    /// Changes a file as another program would: in place, or by a rename. Without a size, it keeps
    /// the one that it has.
    pub(super) fn rewrite(&mut self, file: usize, size: Option<usize>, is_in_place: bool) {
        let size = size.unwrap_or_else(|| self.inodes[file].content().len());
        let content = noise(100 + (2 * self.history[file].len() + file) as u8, size);
        self.files.insert(FILES[file].into(), content.clone());
        if is_in_place {
            self.inodes[file].tail.take();
            self.inodes[file].mark.take();
        }
        self.add_version(file, content, is_in_place);
    }

    /// The number of a file's version, and the file.
    pub(super) fn current(&self, file: usize) -> (usize, Rc<Inode>) {
        (self.history[file].len() - 1, Rc::clone(&self.inodes[file]))
    }

    /// The file that the redirect leads to.
    pub(super) fn redirect(&self) -> usize {
        self.redirects[self.redirects.len() - 1]
    }

    pub(super) fn move_redirect(&mut self) {
        self.redirects.push((self.redirect() + 1) % FILES.len());
    }

    pub(super) fn now(&self) -> Moment {
        let versions = std::array::from_fn(|file| self.current(file).0);
        Moment { versions, redirect: self.redirects.len() - 1 }
    }

    /// Whether a get of the path could have brought just these bytes, at that moment or later.
    pub(super) fn has_been(&self, path: usize, since: Moment, bytes: &[u8], mode: Mode) -> bool {
        let files =
            if path < FILES.len() { &[path][..] } else { &self.redirects[since.redirect..] };
        let mut contents =
            files.iter().flat_map(|&file| &self.history[file][since.versions[file]..]);
        contents.any(|it| if mode == Mode::Text { as_text(it) == bytes } else { it == bytes })
    }

    pub(super) fn handle_log_write(&mut self, request: usize) {
        self.has_late_log_write |= request < self.log_requests;
    }

    pub(super) fn source(&self, task: usize) -> Bytes {
        self.uploads[task].as_ref().map(|upload| upload.source.clone()).unwrap_or_default()
    }

    pub(super) fn offer(&mut self, task: usize) {
        self.uploads
            .get_mut(task)
            .into_iter()
            .flatten()
            .for_each(|upload| upload.is_offered = true);
    }

    pub(super) fn allow_repeat(&mut self, task: usize) {
        self.uploads.get_mut(task).into_iter().flatten().for_each(|it| it.may_repeat = true);
    }

    /// How often a task's upload has been stored. Empty ones cannot be told apart.
    pub(super) fn applied(&self, task: usize) -> Option<usize> {
        self.uploads
            .get(task)?
            .as_ref()
            .filter(|upload| !upload.body.is_empty())
            .map(|upload| upload.applied)
    }

    /// Checks what a handler has made of the files, when it has stored an upload or refused to.
    pub(super) fn audit(&mut self, head: &Head, is_stored: bool) -> Result<(), String> {
        for (file, path) in FILES.into_iter().enumerate() {
            let (old, new) =
                (self.inodes[file].content(), self.files.get(path).cloned().unwrap_or_default());
            if !is_stored || path != head.url().path() {
                (old == new)
                    .then_some(())
                    .ok_or(format!("{path} has changed, though no upload to it was stored"))?;
                continue;
            }
            let added = if head.operation() == Operation::Put {
                Some(&new[..])
            } else {
                new.strip_prefix(&old[..])
            };
            // A stream has gone on, and found that the server had all of it.
            if head.resumes_log() && added == Some(&[]) {
                continue;
            }
            let is_source = |it: &&mut Upload| {
                (it.operation, it.file, Some(&it.body[..])) == (head.operation(), file, added)
            };
            let upload = self.uploads.iter_mut().flatten().find(is_source);
            let upload = upload.ok_or_else(|| {
                format!("{path} has changed by something other than one whole upload")
            })?;
            upload.applied += 1;
            match upload.operation {
                _ if upload.body.is_empty() => {}
                _ if !upload.is_offered => {
                    return Err(format!(
                        "an upload to {path} was stored that its client never finished"
                    ));
                }
                Operation::Append
                    if upload.applied > 1 && !upload.may_repeat && !self.has_late_log_write =>
                {
                    return Err(format!("an append to {path} was applied twice"));
                }
                _ => {}
            }
            self.add_version(file, new, head.operation() == Operation::Append);
        }
        Ok(())
    }

    fn add_version(&mut self, file: usize, content: Bytes, is_in_place: bool) {
        match is_in_place {
            true => self.inodes[file].write(content.clone()),
            false => self.inodes[file] = Inode::new(content.clone()),
        }
        self.history[file].push(content);
    }
}

/// Text mode's conversion, written apart from the machines' own.
pub(super) fn as_text(bytes: &[u8]) -> Vec<u8> {
    let is_kept = |&at: &usize| at == 0 || bytes[at - 1..=at] != *b"\r\n";
    (0..bytes.len())
        .filter(is_kept)
        .map(|at| if bytes[at] == b'\r' { b'\n' } else { bytes[at] })
        .collect()
}

pub(super) fn checksum(algorithm: Algorithm, bytes: &[u8]) -> Checksum {
    let mut hasher = Hasher::new(algorithm);
    hasher.update(bytes);
    hasher.finish()
}

/// Bytes without a pattern, of which the first says whose they are.
fn noise(mark: u8, size: usize) -> Bytes {
    let mut bytes = vec![mark; size];
    fastrand::Rng::with_seed(mark.into()).fill(bytes.get_mut(1..).unwrap_or_default());
    bytes.into()
}
