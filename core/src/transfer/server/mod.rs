//! The server's rules, above single requests. It uses `payload`, `types` and `security`.
//!
//! [`ListenerMachine`] takes connections, [`Gate`] admits clients, and [`Site`] routes their requests.
//! [`serve`] is the file server, written over a [`Storage`], with `webdav` to manage files
//! and `extensions` for trees, batches and parts.
//! [`append`] makes appends all or nothing.

pub mod append;
mod extensions;
mod file_server;
mod gate;
mod listener;
mod site;
mod storage;
mod webdav;

pub use self::extensions::{BulkStorage, UnfinishedUpload};
pub use self::file_server::{Served, serve};
pub use self::gate::{Admit, Gate, Peer};
pub use self::listener::{ListenerEvent, ListenerMachine};
pub use self::site::{
    RESERVED_PREFIX, Route, Site, SitePath, is_unfinished, local_site, withholds_below,
};
pub use self::storage::{LogTarget, Opened, ServerRequest, Storage};
pub use self::webdav::{DavStorage, Metadata, Overwrite};
