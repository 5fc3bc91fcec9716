//! The truth about the files, against which both ends are checked.

use bytes::Bytes;
use gass_core::transfer::{Head, Operation};

use super::handler::Files;
use super::scenario::{FILES, Scenario, Work};

pub(super) struct Ledger {
    pub(super) files: Files,
    /// All that each file has been, oldest first.
    history: [Vec<Bytes>; FILES.len()],
    /// For each errand.
    uploads: Vec<Option<Upload>>,
}

struct Upload {
    operation: Operation,
    file: usize,
    body: Bytes,
    /// Whether the client has said that it has no more to send.
    is_offered: bool,
    applied: usize,
}

impl Ledger {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let uploads = scenario.errands.iter().enumerate().map(|(index, errand)| {
            let operation = if matches!(errand.work, Work::Put(_)) {
                Operation::Put
            } else {
                Operation::Append
            };
            let body = noise(index as u8, errand.work.upload()?.size);
            Some(Upload { operation, file: errand.file, body, is_offered: false, applied: 0 })
        });
        let mut ledger =
            Self { files: Files::new(), history: Default::default(), uploads: uploads.collect() };
        (0..FILES.len()).for_each(|file| ledger.rewrite(file, Some(scenario.sizes[file])));
        ledger
    }

    /// Changes a file behind the servers' backs. Without a size, it keeps the one that it has.
    pub(super) fn rewrite(&mut self, file: usize, size: Option<usize>) {
        let size = size.unwrap_or_else(|| self.current(file).1.len());
        let content = noise(100 + (2 * self.history[file].len() + file) as u8, size);
        self.files.insert(FILES[file].into(), content.clone());
        self.history[file].push(content);
    }

    /// The number of a file's version, and its content.
    pub(super) fn current(&self, file: usize) -> (usize, Bytes) {
        let version = self.history[file].len() - 1;
        (version, self.history[file][version].clone())
    }

    /// Whether the file has been just these bytes, in that version or a later one.
    pub(super) fn has_been(&self, file: usize, since: usize, bytes: &[u8]) -> bool {
        self.history[file][since..].iter().any(|content| content == bytes)
    }

    pub(super) fn body(&self, errand: usize) -> Bytes {
        self.uploads[errand].as_ref().map(|upload| upload.body.clone()).unwrap_or_default()
    }

    pub(super) fn offer(&mut self, errand: usize) {
        self.uploads[errand].iter_mut().for_each(|upload| upload.is_offered = true);
    }

    /// How often an errand's upload has been stored. Empty ones cannot be told apart.
    pub(super) fn applied(&self, errand: usize) -> Option<usize> {
        self.uploads[errand]
            .as_ref()
            .filter(|upload| !upload.body.is_empty())
            .map(|upload| upload.applied)
    }

    /// Checks what a handler has made of the files, when it has stored an upload or refused to.
    pub(super) fn audit(&mut self, head: &Head, is_stored: bool) -> Result<(), String> {
        for (file, path) in FILES.into_iter().enumerate() {
            let (old, new) =
                (self.current(file).1, self.files.get(path).cloned().unwrap_or_default());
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
                Operation::Append if upload.applied > 1 => {
                    return Err(format!("an append to {path} was applied twice"));
                }
                _ => {}
            }
            self.history[file].push(new);
        }
        Ok(())
    }
}

/// Bytes without a pattern, of which the first says whose they are.
fn noise(mark: u8, size: usize) -> Bytes {
    let mut bytes = vec![mark; size];
    fastrand::Rng::with_seed(mark.into()).fill(bytes.get_mut(1..).unwrap_or_default());
    bytes.into()
}
