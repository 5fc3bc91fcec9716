//! The work on files and servers that each action of a tree comes to.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use bytes::Bytes;
use futures::future::{self, OptionFuture};
use gass_core::internal::transfer::{
    BatchedFile, Completed, Directories, Directory, Known, Listing, ListingFormat, Listings, Plan,
    Preserved, as_directory, batch, manage, url_below, with_verb,
};
use gass_core::transfer::limits::MAX_BATCHED_FILE;
use gass_core::transfer::{Conditions, Entry, Error, Operation, TransferError};
use tokio::sync::Semaphore;

use super::connector::Connector;
use super::destination::Destination;
use super::driver::Driver;
use super::transfer::{Report, Transfer};
use super::tree::Tree;
use crate::files::{BATCH_WRITERS, Entries, LocalFile, Manager, Root, WholeFile, write_all};
use crate::offload::offload;

/// Entries here are named by their paths from the top of the tree.
pub(super) struct TreeWork {
    tree: Tree,
    plan: Plan,
    is_sync: bool,
    connector: Arc<Connector>,
    /// For a get, the root that confines writes to the directory, once that exists.
    root: OnceLock<Arc<Root>>,
    batch_writers: Semaphore,
}

/// What came of a batch.
pub(super) struct Batch {
    /// A directory has no report.
    pub(super) done: Vec<(Entry, Option<Box<Report>>)>,
    pub(super) left: Vec<Entry>,
    pub(super) failure: Option<TransferError>,
}

impl TreeWork {
    pub(super) fn new(tree: Tree, plan: Plan, is_sync: bool, connector: Arc<Connector>) -> Self {
        let batch_writers = Semaphore::new(BATCH_WRITERS);
        Self { tree, plan, is_sync, connector, root: OnceLock::new(), batch_writers }
    }

    pub(super) fn show_length(&self, length: Option<u64>) {
        self.tree.progress.note_length(length.filter(|_| self.is_sync));
    }

    pub(super) async fn list(&self, directory: &Directory, known: Known) -> Listings {
        let mut plan = self.plan.at(directory.url.clone());
        // Only a sync has a use for checksums in a listing.
        plan.verification.take_if(|_| !self.is_sync);
        let (plan, driver) = (&plan, self.driver());
        let remote = self.watch(&driver, manage::list(&driver, plan, known));
        let local = self.on_disk(&directory.path, read_directory);
        let (remote, local) = future::join(
            OptionFuture::from(directory.sides.is_remote.then_some(remote)),
            OptionFuture::from(directory.sides.is_local.then_some(local)),
        )
        .await;
        Listings { remote, local }
    }

    pub(super) async fn prepare(&self, directory: Directory) -> Result<Directories, TransferError> {
        if !self.is_get() {
            let (plan, driver) = (self.plan.at(directory.url), self.driver());
            return self
                .watch(&driver, async { Ok(manage::prepare_directory(&driver, &plan).await) })
                .await;
        }
        let (root, sync, path) =
            (self.root.get().cloned(), self.connector.sync, relative(&directory.path));
        let make = move |whole: &Path| match root {
            Some(root) => root.make_directory(&path, sync).map(|()| root),
            None => Root::Anywhere
                .make_directory(whole, sync)
                .and_then(|()| Root::confined(whole).map(Arc::new)),
        };
        self.root.set(self.on_disk(&directory.path, make).await?).ok();
        Ok(Directories::MadeFirst)
    }

    pub(super) async fn copy(
        &self,
        entry: &Entry,
        connections: usize,
    ) -> Result<Option<Box<Report>>, TransferError> {
        let (plan, whole) = (self.plan_for(&entry.name), self.local_path(&entry.name));
        if entry.is_directory() {
            let driver = self.driver();
            return self
                .watch(&driver, manage::make_directory(&driver, &plan))
                .await
                .map(|()| None);
        }
        let mut preserved = self.preserved(entry);
        let transfer = match self.root.get().cloned() {
            None => Transfer::put(whole, plan.url),
            Some(root) => {
                // An HTML index has no times. The time is taken first, so that a later change shows.
                if self.is_sync && preserved.modified.is_none() {
                    let described = manage::complete(&self.driver(), &plan, entry.clone()).await;
                    preserved.modified = described.ok().and_then(|it| it.modified);
                }
                Transfer::get(
                    plan.url,
                    Destination::within(root, relative(&entry.name), whole, entry.size),
                )
            }
        };
        let transfer = transfer
            .with_raw_query(plan.raw_query)
            .preserving(preserved)
            .max_connections(connections);
        let transfer = plan.verification.into_iter().fold(transfer, Transfer::verify);
        let copying = (transfer.progress(), transfer.run(Arc::clone(&self.connector)));
        self.tree.progress.including(copying.0, copying.1).await.map(|report| Some(report.into()))
    }

    pub(super) async fn copy_batch(&self, entries: Vec<Entry>) -> Batch {
        let (plan, driver, started) =
            (self.plan.at(as_directory(&self.plan.url)), self.driver(), Instant::now());
        let copied = match self.root.get() {
            Some(root) => self.get_batch(&driver, &plan, root, &entries).await,
            None => self.put_batch(&driver, &plan, &entries).await,
        };
        let (mut copied, failure) = match copied {
            Ok(copied) => (copied.into_iter(), None),
            Err(failure) => (Vec::new().into_iter(), Some(failure)),
        };
        let (mut done, mut left, mut tally) =
            (Vec::new(), Vec::new(), driver.progress.tally(started.elapsed()));
        for entry in entries {
            let Some(completed) = copied.next().flatten() else {
                left.push(entry);
                continue;
            };
            tally.bytes = completed.description.length().unwrap_or(0);
            self.tree.progress.add(tally.bytes);
            let path = self.is_get().then(|| self.local_path(&entry.name));
            let report = Report::new(url_below(&plan.url, &entry.name), completed, path, tally);
            let report = (!entry.is_directory()).then(|| report.into());
            done.push((entry, report));
        }
        Batch { done, left, failure }
    }

    pub(super) async fn inspect(&self, mut pair: [Entry; 2]) -> Result<[Entry; 2], TransferError> {
        let [original, copy] = &mut pair;
        let (remote, local) = if self.is_get() { (original, copy) } else { (copy, original) };
        let (plan, driver) = (self.plan_for(&remote.name), self.driver());
        *remote = self.watch(&driver, manage::complete(&driver, &plan, remote.clone())).await?;
        if let Some(told) = remote.checksum.as_ref().filter(|_| remote.size == local.size) {
            let open = |path: &Path| Ok(LocalFile::new(File::open(path)?, path.display()));
            let file = self.on_disk(&local.name, open).await?;
            let found =
                file.checksum(0..local.size.unwrap_or(0), told.algorithm(), || Ok(())).await;
            local.checksum = Some(found.map_err(|error| plan.failure(error))?.into());
        }
        Ok(pair)
    }

    pub(super) async fn look_up(&self, entry: &Entry) -> Result<bool, TransferError> {
        let driver = self.driver();
        self.watch(&driver, manage::exists(&driver, &self.plan_for(&entry.name))).await
    }

    pub(super) async fn remove(&self, entry: &Entry) -> Result<(), TransferError> {
        let Some(root) = self.root.get().cloned() else {
            let (plan, driver) = (self.plan_for(&entry.name), self.driver());
            let removed =
                self.watch(&driver, manage::delete(&driver, &plan, entry.is_directory())).await;
            return removed.map_err(|failure| with_verb(failure, "remove"));
        };
        let (path, sync) = (relative(&entry.name), self.connector.sync);
        let files = Manager { root, withheld: Arc::default(), conditions: Conditions::new(), sync };
        self.on_disk(&entry.name, move |_| files.remove(&path, true)).await
    }

    async fn get_batch(
        &self,
        driver: &Driver,
        plan: &Plan,
        root: &Arc<Root>,
        entries: &[Entry],
    ) -> Result<Vec<Option<Completed>>, TransferError> {
        let fetched = self.watch(driver, batch::get(driver, plan, entries)).await?;
        let whole = |(entry, fetched): (&Entry, &Option<(BatchedFile, Completed)>)| {
            let content = fetched.as_ref()?.0.content.clone();
            Some(WholeFile {
                path: relative(&entry.name),
                content,
                preserved: self.preserved(entry),
            })
        };
        let files: Vec<_> = entries.iter().zip(&fetched).filter_map(whole).collect();
        let (root, sync) = (Arc::clone(root), self.connector.sync && !root.is_in_memory());
        let write = move || match sync {
            true => write_all(&root, &files, |file| file.stage_download(&root, true), true),
            false => files.iter().map(|file| file.write(&root, false).is_ok()).collect(),
        };
        let _turn = self.batch_writers.acquire().await;
        let mut written = offload(write).await.into_iter();
        Ok(fetched
            .into_iter()
            .map(|it| Some(it?.1).filter(|_| written.next() == Some(true)))
            .collect())
    }

    async fn put_batch(
        &self,
        driver: &Driver,
        plan: &Plan,
        entries: &[Entry],
    ) -> Result<Vec<Option<Completed>>, TransferError> {
        let to_read = |entry: &Entry| {
            let (mut sent, preserved) =
                (Entry::new(entry.name.clone(), entry.kind), self.preserved(entry));
            (sent.modified, sent.is_executable) = (preserved.modified, preserved.is_executable);
            (self.local_path(&entry.name), entry.size.unwrap_or(0).min(MAX_BATCHED_FILE), sent)
        };
        let read = |(path, listed_size, entry): (PathBuf, u64, Entry)| {
            let content = match entry.is_directory() {
                true => Bytes::new(),
                false => {
                    Root::Anywhere.read_small(&path, &Default::default(), listed_size)?.content
                }
            };
            Some(BatchedFile { entry, content })
        };
        let unread: Vec<_> = entries.iter().map(to_read).collect();
        let files = offload(move || unread.into_iter().map(read).collect()).await;
        self.watch(driver, batch::put(driver, plan, files)).await
    }

    /// Runs `work` on the blocking pool, with the local path of an entry.
    async fn on_disk<T: Send + 'static>(
        &self,
        name: &[u8],
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Result<T, TransferError> {
        let path = self.local_path(name);
        let result =
            offload(move || work(&path).map_err(|error| Error::file(path.display(), error))).await;
        result.map_err(|error| self.plan_for(name).failure(error))
    }

    /// The failed attempts of these requests show as the tree's progress, but not their bytes.
    async fn watch<T>(
        &self,
        driver: &Driver,
        requests: impl Future<Output = Result<T, TransferError>>,
    ) -> Result<T, TransferError> {
        let (verb, started) = (if self.is_get() { "get" } else { "put" }, Instant::now());
        let result = self.tree.progress.including_listing(driver.progress.clone(), requests).await;
        result
            .map_err(|it| with_verb(it, verb).with_tally(driver.progress.tally(started.elapsed())))
    }

    fn driver(&self) -> Driver {
        Driver::unwatched(&self.connector)
    }

    /// It is from the listing, so a file that has changed since is copied again next time.
    fn preserved(&self, entry: &Entry) -> Preserved {
        if self.is_sync { Preserved::of(entry) } else { Preserved::default() }
    }

    fn plan_for(&self, name: &[u8]) -> Plan {
        self.plan.at(url_below(&self.plan.url, name))
    }

    fn local_path(&self, name: &[u8]) -> PathBuf {
        self.tree.directory.join(OsStr::from_bytes(name))
    }

    fn is_get(&self) -> bool {
        self.tree.operation == Operation::Get
    }
}

fn relative(name: &[u8]) -> PathBuf {
    OsStr::from_bytes(name).into()
}

fn read_directory(path: &Path) -> io::Result<Listing> {
    let (mut entries, mut listing) =
        (Entries::open(&Arc::new(Root::Anywhere), path, Default::default())?, Vec::new());
    while !entries.is_at_end() {
        listing.extend(entries.next_batch()?.into_iter().map(|(entry, _)| Ok(entry)));
    }
    Ok(Listing::new(ListingFormat::Local, listing))
}
