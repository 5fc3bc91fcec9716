//! Configuring and opening a cache.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use gass_core::cache::{Error, Store};

use super::directory::Directory;
use super::handle::Cache;
use super::session::Session;
use crate::events::Publisher;
use crate::offload::offload;
use crate::transfer::Client;

/// Relative to the home directory. The C library uses the first, and its manuals name the others.
const DEFAULT_DIRECTORIES: [&str; 3] = [".globus/.gass_cache", ".globus_gass_cache", ".gass_cache"];

/// Sets up a [`Cache`].
#[derive(Clone, Debug)]
#[must_use]
pub struct CacheBuilder {
    directory: Option<PathBuf>,
    client: Client,
    wait_limit: Option<Duration>,
    sync: bool,
}

impl Cache {
    /// Opens the cache in `directory`, which is made if it is missing.
    pub async fn open(directory: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().directory(directory.as_ref()).open().await
    }

    /// Starts from the default directory and client.
    pub fn builder() -> CacheBuilder {
        CacheBuilder { directory: None, client: Client::new(), wait_limit: None, sync: true }
    }
}

impl CacheBuilder {
    /// Names the cache's directory, which is made if it is missing.
    ///
    /// By default, or if this is empty, it is `$GLOBUS_GASS_CACHE_DEFAULT`; or else the first that
    /// exists of `~/.globus/.gass_cache`, `~/.globus_gass_cache` and `~/.gass_cache`; or else the
    /// first of those.
    pub fn directory(self, directory: impl Into<PathBuf>) -> Self {
        Self { directory: Some(directory.into()), ..self }
    }

    /// Sets the client that fetches.
    pub fn client(self, client: Client) -> Self {
        Self { client, ..self }
    }

    /// Limits how long an operation waits for another's lock, before it fails with
    /// [`Error::Locked`]. By default it waits for as long as the holder lives.
    pub fn wait_limit(self, limit: Duration) -> Self {
        Self { wait_limit: Some(limit), ..self }
    }

    /// Sets whether new content is synced to disk before it counts as complete. By default it is.
    pub fn sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// Opens the cache.
    pub async fn open(self) -> Result<Cache, Error> {
        offload(move || self.open_here()).await
    }

    pub(super) fn open_here(self) -> Result<Cache, Error> {
        let from_environment = env::var_os("GLOBUS_GASS_CACHE_DEFAULT").map(PathBuf::from);
        let mut named = self.directory.into_iter().chain(from_environment);
        let root = named.find(|path| !path.as_os_str().is_empty()).map_or_else(in_home, Ok)?;
        let directory = Directory::open(&root, self.sync)?;
        let owner = directory.liveness.owner.clone();
        let session = Session::start(Store::open(directory, owner)?)?;
        Ok(Cache {
            session,
            client: self.client,
            wait_limit: self.wait_limit,
            publisher: Publisher::default(),
            evictions_for_room: Arc::default(),
        })
    }
}

fn in_home() -> Result<PathBuf, Error> {
    let home = env::home_dir().filter(|home| !home.as_os_str().is_empty()).ok_or(Error::NoHome)?;
    let candidates = DEFAULT_DIRECTORIES.map(|directory| home.join(directory));
    Ok(candidates.iter().find(|directory| directory.is_dir()).unwrap_or(&candidates[0]).clone())
}
