//! The server's rules, above single requests. It uses `payload`, `types` and `security`.
//!
//! [`ListenerMachine`] takes connections, [`Gate`] admits clients, and [`Site`] routes their requests.
//! [`Grants`] gives a client its [`Rights`], and `authorize` holds each route to them.
//! [`serve`] is the file server, written over a [`Storage`], with `webdav` to manage files
//! and `extensions` for trees, batches and parts.
//! [`append`] makes appends all or nothing.

mod admission;
pub mod append;
mod authorize;
mod client_limit;
mod extensions;
mod file_server;
mod gate;
mod key_refresh;
mod listener;
mod rights;
mod site;
mod storage;
mod webdav;

pub use self::admission::{Admission, Claims, Grants, invalid_token};
pub use self::authorize::{EntryFilter, requested_path};
pub use self::client_limit::{ClientLimit, Reception};
pub use self::extensions::{BulkStorage, UnfinishedUpload};
pub use self::file_server::{Served, serve};
pub use self::gate::{Admit, Gate, Peer};
pub use self::key_refresh::KeyRefresh;
pub use self::listener::{ListenerEvent, ListenerMachine};
pub use self::rights::{Access, BadScope, Rights};
pub use self::site::{
    RESERVED_PREFIX, Route, Site, SitePath, is_unfinished, local_site, site_path, withholds_below,
};
pub use self::storage::{LogTarget, Opened, ServerRequest, Storage};
pub use self::webdav::{DavStorage, Metadata, Overwrite};
