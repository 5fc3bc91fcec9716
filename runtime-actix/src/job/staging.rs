//! Fetching a job's inputs through the cache, and giving them to its workspace.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::{fs, io};

use futures::{StreamExt, TryStreamExt, stream};
use gass_core::cache::Error;
use gass_core::internal::cache::{
    is_not_found, is_out_of_space, is_outage, not_cached, origin, origin_time,
};
use gass_core::internal::job::{
    decode_listing, encode_listing, find_overlap, listing_name, url_of_path,
};
use gass_core::transfer::{self, Entry, EntryKind, Operation, Tally, TransferError, parse_url};
use url::Position;

use super::builder::Settings;
use super::place::{Cached, path_of};
use super::workspace::Workspace;
use super::{CONCURRENCY, Fault, Input, Moved, Outcome, Role};
use crate::cache::{Cache, Fetch, Found, Freshness, Lease, Tag};
use crate::offload::{DropOffArbiter, offload};

pub(super) struct Staging<'a> {
    settings: &'a Settings,
    cache: &'a Cache,
    tag: &'a Tag,
    directory: &'a Path,
    workspace: &'a Arc<DropOffArbiter<Workspace>>,
    moved: Mutex<Vec<Moved>>,
    /// For each server, how many files in a row have been taken stale.
    stale: Mutex<HashMap<String, usize>>,
}

/// What the inputs come to, once their trees have been listed.
#[derive(Default)]
struct Wanted {
    files: Vec<WantedFile>,
    directories: Vec<PathBuf>,
    /// Those that the cache does not have yet, with the names of their entries.
    listings: Vec<(String, String)>,
}

struct WantedFile {
    name: PathBuf,
    fetch: Fetch,
    is_optional: bool,
    /// A file is executable unless it is known not to be.
    is_executable: bool,
}

impl<'a> Staging<'a> {
    pub(super) fn new(
        settings: &'a Settings,
        cache: &'a Cache,
        tag: &'a Tag,
        workspace: &'a Arc<DropOffArbiter<Workspace>>,
    ) -> Self {
        let (moved, stale) = Default::default();
        Self { settings, cache, tag, directory: workspace.directory(), workspace, moved, stale }
    }

    pub(super) async fn run(&self) -> Result<(), Fault> {
        let mut wanted = Wanted::default();
        for input in &self.settings.inputs {
            self.add(input, &mut wanted).await?;
        }
        self.claim(&wanted).await?;
        let staged = stream::iter(wanted.files).map(|file| self.stage(file));
        staged.buffer_unordered(CONCURRENCY).try_collect::<()>().await?;
        // A listing is kept only once the cache has all of its files.
        for (name, text) in wanted.listings {
            if let Err(error) = self.cache.keep_text(&name, self.tag.clone(), text).await {
                tracing::warn!("the listing of a tree is not cached: {error}");
            }
        }
        Ok(())
    }

    pub(super) fn into_transfers(self) -> Vec<Moved> {
        let mut moved = self.moved.into_inner().unwrap_or_else(PoisonError::into_inner);
        moved.sort_by(|one, other| one.name.cmp(&other.name));
        moved
    }

    async fn add(&self, input: &Input, wanted: &mut Wanted) -> Result<(), Fault> {
        let (Input { name, fetch, is_optional, .. }, url) = (input, input.fetch.url());
        let listed = if input.is_tree { self.list(fetch, wanted).await } else { Ok(None) };
        let entries = match listed {
            Ok(Some(entries)) => entries,
            Ok(None) => {
                let (name, fetch, is_optional) = (name.clone(), fetch.clone(), *is_optional);
                wanted.files.push(WantedFile { name, fetch, is_optional, is_executable: true });
                return Ok(());
            }
            Err(cause) => return self.fail(name, fetch, *is_optional, cause, Tally::default()),
        };
        wanted.directories.push(name.clone());
        for entry in entries {
            let (name, url) =
                (name.join(path_of(entry.name.clone())), url_of_path(url, &entry.name));
            match entry.kind {
                EntryKind::Directory => wanted.directories.push(name),
                EntryKind::File => {
                    let is_executable = entry.is_executable != Some(false);
                    let fetch = fetch.of_listed(url, entry);
                    wanted.files.push(WantedFile {
                        name,
                        fetch,
                        is_optional: false,
                        is_executable,
                    });
                }
                _ => {
                    let error =
                        transfer::Error::NotCopied("that is neither a file nor a directory");
                    let cause = TransferError::new(Operation::Get, url, error).into();
                    return Err(Fault::Input { name, cause });
                }
            }
        }
        Ok(())
    }

    /// The entries of a tree, from its server or from the cache. `None` if the URL is a file's.
    async fn list(&self, fetch: &Fetch, wanted: &mut Wanted) -> Result<Option<Vec<Entry>>, Error> {
        let (name, freshness) = (listing_name(fetch.url()), fetch.get_freshness());
        let kept = self.kept_listing(&name).await;
        let entries = kept.as_deref().ok().and_then(decode_listing);
        match (freshness, entries.is_some()) {
            (Freshness::Cached | Freshness::Offline, true) => return Ok(entries),
            (Freshness::Offline, false) => return Err(not_cached(fetch.url())),
            _ => {}
        }
        match self.ask_for_listing(fetch.url()).await {
            Ok(listed) => {
                let text = listed.as_deref().map(encode_listing);
                let is_new = |text: &String| kept.as_deref().ok() != Some(text.as_bytes());
                wanted.listings.extend(text.filter(is_new).map(|text| (name, text)));
                Ok(listed)
            }
            Err(error)
                if freshness == Freshness::StaleIfError
                    && is_outage(&error)
                    && entries.is_some() =>
            {
                tracing::warn!("using the cached tree, which may be stale: {error}");
                self.stale().insert(server_of(fetch.url()), CONCURRENCY);
                Ok(entries)
            }
            Err(error) => Err(error),
        }
    }

    async fn kept_listing(&self, name: &str) -> Result<Vec<u8>, Error> {
        let file = self.cache.fetch_with(Fetch::of_text(name, self.tag.clone())).await?.persist();
        offload(move || fs::read(file.path()).map_err(|error| Error::file(file.path(), error)))
            .await
    }

    async fn ask_for_listing(&self, url: &str) -> Result<Option<Vec<Entry>>, Error> {
        let (client, directory) = (self.cache.client(), url_of_path(url, b""));
        if directory != url && client.stat(url).await.is_ok_and(|entry| !entry.is_directory()) {
            return Ok(None);
        }
        Ok(Some(client.list_versions(&directory).try_collect().await?))
    }

    async fn claim(&self, wanted: &Wanted) -> Result<(), Fault> {
        let names = || wanted.files.iter().map(|file| file.name.as_path());
        if let Some(name) = find_overlap(names()) {
            return Err(Fault::InTheWay(self.directory.join(name)));
        }
        if let Some(name) = self.settings.expected.keys().find(|it| names().all(|name| name != *it))
        {
            return Err(Fault::NoSuchInput(name.clone()));
        }
        let claims: Vec<_> = names().map(|name| (name.to_owned(), self.is_output(name))).collect();
        let (workspace, directories) = (Arc::clone(self.workspace), wanted.directories.clone());
        offload(move || {
            claims.iter().try_for_each(|(name, is_output)| workspace.claim(name, *is_output))?;
            directories.iter().try_for_each(|name| {
                workspace.make_directory(name).map_err(|error| Fault::input_file(name, name, error))
            })
        })
        .await
    }

    async fn stage(&self, file: WantedFile) -> Result<(), Fault> {
        let (WantedFile { name, fetch, is_optional, is_executable }, started) =
            (file, Instant::now());
        let fetch =
            self.settings.expected.get(&name).cloned().into_iter().fold(fetch, Fetch::verify);
        let fetched = self.settings.progress.including(fetch.progress(), self.fetch(&fetch)).await;
        let tally = fetch.progress().tally(started.elapsed());
        let cached = match fetched {
            Ok((lease, outcome)) => {
                self.note(&name, &fetch, outcome, tally);
                let checksum =
                    origin(lease.file()).map(|it| it.checksum.to_string()).unwrap_or_default();
                // An output written through a link would be in a file that the cache may remove.
                let is_linked = self.settings.links_inputs && !self.is_output(&name);
                let (modified, path) = (origin_time(lease.file()), lease.persist().path().into());
                Some(Cached { path, checksum, modified, is_executable, is_linked })
            }
            Err(cause) => self.fail(&name, &fetch, is_optional, cause, tally).map(|()| None)?,
        };
        match self.fill(&name, cached).await {
            Ok(true) => Ok(()),
            Ok(false) => Err(Fault::InUse(self.directory.join(name))),
            Err(cause) => Err(Fault::Input { name, cause }),
        }
    }

    /// With its server down, each of a thousand files would spend its retries to learn that again.
    async fn fetch(&self, fetch: &Fetch) -> Result<(Lease, Outcome), Error> {
        let server = server_of(fetch.url());
        let is_down = fetch.get_freshness() == Freshness::StaleIfError
            && self.stale().get(&server).is_some_and(|&count| count >= CONCURRENCY);
        let fetch = fetch.clone().with_tag(self.tag.clone()).keep(true);
        let lease = self
            .cache
            .fetch_with(if is_down { fetch.freshness(Freshness::Cached) } else { fetch })
            .await?;
        let outcome = match lease.found() {
            Found::Hit if !is_down => Outcome::CacheHit,
            Found::Hit | Found::Stale => Outcome::Stale,
            Found::Miss => Outcome::Done,
        };
        let mut stale = self.stale();
        let count = stale.entry(server).or_default();
        *count = if outcome == Outcome::Stale { *count + 1 } else { 0 };
        Ok((lease, outcome))
    }

    /// If the copy fills the disk that the cache is on too, the cache makes room.
    async fn fill(&self, name: &Path, cached: Option<Cached>) -> Result<bool, Error> {
        let device = |path: &Path| fs::metadata(path).map(|it| it.dev()).ok();
        let is_full = |error: &Error| {
            is_out_of_space(error) && device(self.directory) == device(self.cache.directory())
        };
        let fill = || {
            let (workspace, cached, name) =
                (Arc::clone(self.workspace), cached.clone(), name.to_owned());
            let path = self.directory.join(&name);
            let failed = move |error: io::Error| Error::file(path, error);
            offload(move || workspace.fill(&name, cached.as_ref()).map_err(failed))
        };
        self.cache.making_room(is_full, fill).await
    }

    /// An optional input is skipped only if every server that was asked says that it does not exist.
    fn fail(
        &self,
        name: &Path,
        fetch: &Fetch,
        is_optional: bool,
        cause: Error,
        tally: Tally,
    ) -> Result<(), Fault> {
        if is_optional && is_not_found(&cause) {
            self.note(name, fetch, Outcome::Missing, tally);
            return Ok(());
        }
        self.note(name, fetch, Outcome::failed(&cause), tally);
        Err(Fault::Input { name: name.into(), cause })
    }

    fn note(&self, name: &Path, fetch: &Fetch, outcome: Outcome, tally: Tally) {
        let moved = Moved::new(Role::Input, Some(name), fetch.url(), outcome, tally);
        self.moved.lock().unwrap_or_else(PoisonError::into_inner).push(moved);
    }

    fn is_output(&self, name: &Path) -> bool {
        self.settings.outputs.iter().any(|output| output.names(name))
    }

    fn stale(&self) -> MutexGuard<'_, HashMap<String, usize>> {
        self.stale.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn server_of(url: &str) -> String {
    parse_url(url).map(|url| url[..Position::BeforePath].to_owned()).unwrap_or_default()
}
