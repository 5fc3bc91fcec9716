//! The client's calls that list and manage files. The core's `manage` decides.

use std::sync::Arc;
use std::vec;

use futures::future::BoxFuture;
use futures::stream::FuturesOrdered;
use futures::{FutureExt, Stream, StreamExt, stream};
use gass_core::internal::transfer::{
    Directory, Listing, Patience, Plan, Precision, RawQuery, Sides, Walk, manage, with_verb,
};
use gass_core::transfer::{Entry, Error, Operation, TransferError, parse_url};

use super::driver::Driver;
use super::handle::Client;

/// The listing of a directory, or of a tree.
struct Lister {
    driver: Arc<Driver>,
    plan: Plan,
    /// How a tree is listed. `None` for one directory.
    tree: Option<Precision>,
    walk: Walk,
    running: FuturesOrdered<BoxFuture<'static, (Directory, Result<Listing, TransferError>)>>,
    ready: Option<(Directory, vec::IntoIter<Result<Entry, Error>>)>,
}

impl Client {
    /// The entries of a directory, sorted by name. For a file, it is that file.
    ///
    /// It reads gass's JSON, WebDAV, and the HTML indexes of nginx, Apache and Python. An entry
    /// that cannot be used is an error, and the others still follow.
    #[doc(alias("ls", "read_dir"))]
    pub fn list<U: AsRef<str>>(
        &self,
        url: U,
    ) -> impl Stream<Item = Result<Entry, TransferError>> + Send + Unpin + use<U> {
        self.start_listing(url.as_ref(), None)
    }

    /// As [`list`](Self::list), for all that is below a directory. Each name is a path from there,
    /// and comes after that of its directory. Links to directories are not followed.
    pub fn list_tree<U: AsRef<str>>(
        &self,
        url: U,
    ) -> impl Stream<Item = Result<Entry, TransferError>> + Send + Unpin + use<U> {
        self.start_listing(url.as_ref(), Some(Precision::Exact))
    }

    /// Describes a file or a directory.
    #[doc(alias = "metadata")]
    pub async fn stat(&self, url: impl AsRef<str>) -> Result<Entry, TransferError> {
        let work = |driver, plan| async move { manage::stat(&driver, &plan).await };
        self.manage("stat", url.as_ref(), work).await
    }

    /// Makes a directory and those above it, unless they exist.
    #[doc(alias("mkdir", "create_dir_all"))]
    pub async fn make_directory(&self, url: impl AsRef<str>) -> Result<(), TransferError> {
        let work = |driver, plan| async move { manage::make_directory(&driver, &plan).await };
        self.manage("make", url.as_ref(), work).await
    }

    /// Removes a file. It refuses a directory.
    #[doc(alias("rm", "delete"))]
    pub async fn remove(&self, url: impl AsRef<str>) -> Result<(), TransferError> {
        let work = |driver, plan| async move { manage::remove(&driver, &plan, false).await };
        self.manage("remove", url.as_ref(), work).await
    }

    /// Removes a file, or a directory with all that is below it. It refuses a server's root.
    #[doc(alias = "remove_dir_all")]
    pub async fn remove_tree(&self, url: impl AsRef<str>) -> Result<(), TransferError> {
        let work = |driver, plan| async move { manage::remove(&driver, &plan, true).await };
        self.manage("remove", url.as_ref(), work).await
    }

    /// Renames a file or a directory within its server, or moves it into `to` if that is a
    /// directory. A file replaces a file, and nothing replaces a directory.
    #[doc(alias("mv", "move"))]
    pub async fn rename(
        &self,
        from: impl AsRef<str>,
        to: impl AsRef<str>,
    ) -> Result<(), TransferError> {
        let to = self.plan(to.as_ref());
        let work = |driver, from| async move { manage::rename(&driver, &from, &to?).await };
        self.manage("move", from.as_ref(), work).await
    }

    /// As [`list_tree`](Self::list_tree), with ETags where the server gives them.
    pub(crate) fn list_versions(
        &self,
        url: &str,
    ) -> impl Stream<Item = Result<Entry, TransferError>> + Send + Unpin + use<> {
        self.start_listing(url, Some(Precision::Tags))
    }

    /// Fails if a put to the URL is sure to fail. It writes nothing.
    pub(crate) async fn check_put(
        &self,
        url: &str,
        patience: Option<Patience>,
    ) -> Result<(), TransferError> {
        let work = |driver, mut plan: Plan| async move {
            plan.patience = patience;
            manage::check_put(&driver, &plan).await
        };
        self.manage("put", url, work).await
    }

    async fn manage<T: Send + 'static, F>(
        &self,
        verb: &'static str,
        url: &str,
        work: impl FnOnce(Driver, Plan) -> F,
    ) -> Result<T, TransferError>
    where
        F: Future<Output = Result<T, TransferError>> + Send + 'static,
    {
        let named = |failure| with_verb(failure, verb);
        let plan = self.plan(url).map_err(named)?;
        let working = work(Driver::unwatched(self.connector()), plan.clone());
        self.spawn(working, |error| plan.failure(error)).await.map_err(named)
    }

    fn start_listing(
        &self,
        url: &str,
        tree: Option<Precision>,
    ) -> impl Stream<Item = Result<Entry, TransferError>> + Send + Unpin + use<> {
        let entries = match self.plan(url) {
            Ok(plan) => {
                let driver = Arc::new(Driver::unwatched(self.connector()));
                let entries = Lister::start(driver, plan.clone(), tree).flatten_stream();
                self.spawn_stream(entries, move |error| plan.failure(error)).left_stream()
            }
            Err(failure) => stream::iter([Err(failure)]).right_stream(),
        };
        entries.map(|entry| entry.map_err(|failure| with_verb(failure, "list")))
    }

    fn plan(&self, text: &str) -> Result<Plan, TransferError> {
        let url = parse_url(text).map_err(|error| TransferError::new(Operation::Get, "", error))?;
        let raw_query = RawQuery::of(text, &url);
        Ok(self.connector().plan(Operation::Get, url, raw_query))
    }
}

impl Lister {
    async fn start(
        driver: Arc<Driver>,
        plan: Plan,
        tree: Option<Precision>,
    ) -> impl Stream<Item = Result<Entry, TransferError>> + Send {
        if let Some(file) = manage::find_file(&*driver, &plan).await.transpose() {
            return stream::iter([file]).left_stream();
        }
        let (walk, running) = (
            Walk::new(&plan.url, Sides::REMOTE, plan.parallelism.most(true)),
            FuturesOrdered::new(),
        );
        let this = Self { driver, plan, tree, walk, running, ready: None };
        stream::unfold(this, |mut this| async { Some((this.next().await?, this)) }).right_stream()
    }

    async fn next(&mut self) -> Option<Result<Entry, TransferError>> {
        loop {
            if let Some((directory, entries)) = &mut self.ready
                && let Some(entry) = entries.next()
            {
                let entry = entry.map(|mut entry| {
                    entry.name = directory.path_of(&entry.name);
                    entry
                });
                return Some(entry.map_err(|it| self.plan.at(directory.url.clone()).failure(it)));
            }
            while let Some((directory, mut known)) = self.walk.poll_directory() {
                let (driver, plan) =
                    (Arc::clone(&self.driver), self.plan.at(directory.url.clone()));
                known.wants_tree &= self.tree.is_some();
                known.precision = self.tree.unwrap_or_default();
                let list = async move { (directory, manage::list(&*driver, &plan, known).await) };
                self.running.push_back(list.boxed());
            }
            let (directory, listing) = self.running.next().await?;
            let mut entries = match listing {
                Ok(mut listing) => {
                    self.walk.handle_remote(&directory, &mut listing);
                    listing.entries
                }
                Err(failure) => {
                    self.walk.handle_listing(&directory, &[]).ok();
                    return Some(Err(failure));
                }
            };
            entries.sort_by(|one, other| name(one).cmp(&name(other)));
            let walked = if self.tree.is_some() { &entries[..] } else { &[] };
            let abandoned = self.walk.handle_listing(&directory, walked).err();
            entries.extend(abandoned.map(Err));
            self.ready = Some((directory, entries.into_iter()));
        }
    }
}

fn name(entry: &Result<Entry, Error>) -> Option<&[u8]> {
    entry.as_ref().ok().map(|entry| &entry.name[..])
}
