use std::sync::Arc;
use std::time::Duration;

use super::Proxies;
use crate::transfer::limits::{MAX_BLOCK_SIZE, MAX_CONNECTIONS};

/// How requests are carried out. A client and a listener each have one set.
///
/// ```
/// use gass_core::transfer::{Attributes, Mode};
///
/// let attributes = Attributes::new().with_mode(Mode::Text).with_block_size(4096);
/// assert_eq!(attributes.block_size(), 4096);
/// ```
#[doc(alias("options", "config"))]
#[derive(Clone, Debug)]
#[must_use]
pub struct Attributes {
    block_size: usize,
    connection_reuse: bool,
    mode: Mode,
    send_buffer: Option<usize>,
    receive_buffer: Option<usize>,
    no_delay: bool,
    head_timeout: Duration,
    stall_timeout: Duration,
    retries: u32,
    proxies: Option<Arc<Proxies>>,
    webdav: bool,
    parallel: Option<usize>,
}

/// Whether a body is text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Every byte arrives as it was sent.
    #[default]
    Binary,
    /// CRLF and CR become LF, in what this end sends and in what it receives.
    Text,
}

impl Attributes {
    /// The defaults, which each `with_*` method names.
    pub fn new() -> Self {
        Self {
            block_size: 256 * 1024,
            connection_reuse: true,
            mode: Mode::Binary,
            send_buffer: None,
            receive_buffer: None,
            no_delay: true,
            head_timeout: Duration::from_secs(30),
            stall_timeout: Duration::from_secs(60),
            retries: 4,
            proxies: None,
            webdav: false,
            parallel: None,
        }
    }

    /// Sets the most payload in one read, one chunk on the wire and one item of a stream.
    ///
    /// The default is 256 KiB. The value is brought within 1 byte to [`MAX_BLOCK_SIZE`].
    pub fn with_block_size(self, bytes: usize) -> Self {
        Self { block_size: bytes.clamp(1, MAX_BLOCK_SIZE), ..self }
    }

    /// Sets whether a connection may carry another request afterwards. By default it may.
    pub fn with_connection_reuse(self, connection_reuse: bool) -> Self {
        Self { connection_reuse, ..self }
    }

    /// Sets text or binary mode. The default is binary.
    pub fn with_mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Fixes the socket's send buffer, which by default the kernel tunes.
    pub fn with_send_buffer(self, bytes: usize) -> Self {
        Self { send_buffer: Some(bytes), ..self }
    }

    /// Fixes the socket's receive buffer, which by default the kernel tunes.
    pub fn with_receive_buffer(self, bytes: usize) -> Self {
        Self { receive_buffer: Some(bytes), ..self }
    }

    /// Sets whether small writes leave at once (`TCP_NODELAY`). By default they do.
    pub fn with_no_delay(self, no_delay: bool) -> Self {
        Self { no_delay, ..self }
    }

    /// Sets how long a listener waits for the whole head of a request. The default is 30 s.
    pub fn with_head_timeout(self, head_timeout: Duration) -> Self {
        Self { head_timeout, ..self }
    }

    /// Sets how long a request waits for a peer that makes no progress. The default is 60 s.
    pub fn with_stall_timeout(self, stall_timeout: Duration) -> Self {
        Self { stall_timeout, ..self }
    }

    /// Sets how many consecutive times a client retries a transfer without progress, after a
    /// transient error. The default is 4.
    pub fn with_retries(self, retries: u32) -> Self {
        Self { retries, ..self }
    }

    /// Sets the proxies that a client goes through. By default there are none.
    pub fn with_proxies(self, proxies: Proxies) -> Self {
        Self { proxies: Some(Arc::new(proxies)), ..self }
    }

    /// Sets whether a server's codec reads WebDAV requests. By default it refuses them with 501. A
    /// listener sets this itself, according to whether it has a handler for them.
    pub fn with_webdav(self, webdav: bool) -> Self {
        Self { webdav, ..self }
    }

    /// Sets the most connections that one transfer, or one tree, uses at once. The value is brought
    /// within 1 to [`MAX_CONNECTIONS`].
    ///
    /// By default it is 16, but for one file on another server than gass's own it is 4.
    pub fn with_parallel(self, connections: usize) -> Self {
        Self { parallel: Some(connections.clamp(1, MAX_CONNECTIONS)), ..self }
    }

    /// See [`with_parallel`](Self::with_parallel).
    pub fn parallel(&self) -> Option<usize> {
        self.parallel
    }

    /// See [`with_webdav`](Self::with_webdav).
    pub fn webdav(&self) -> bool {
        self.webdav
    }

    /// See [`with_retries`](Self::with_retries).
    pub fn retries(&self) -> u32 {
        self.retries
    }

    /// See [`with_proxies`](Self::with_proxies).
    pub fn proxies(&self) -> Option<&Proxies> {
        self.proxies.as_deref()
    }

    /// See [`with_block_size`](Self::with_block_size).
    pub fn block_size(&self) -> usize {
        self.block_size
    }

    /// See [`with_connection_reuse`](Self::with_connection_reuse).
    pub fn connection_reuse(&self) -> bool {
        self.connection_reuse
    }

    /// See [`with_mode`](Self::with_mode).
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// See [`with_send_buffer`](Self::with_send_buffer).
    pub fn send_buffer(&self) -> Option<usize> {
        self.send_buffer
    }

    /// See [`with_receive_buffer`](Self::with_receive_buffer).
    pub fn receive_buffer(&self) -> Option<usize> {
        self.receive_buffer
    }

    /// See [`with_no_delay`](Self::with_no_delay).
    pub fn no_delay(&self) -> bool {
        self.no_delay
    }

    /// See [`with_head_timeout`](Self::with_head_timeout).
    pub fn head_timeout(&self) -> Duration {
        self.head_timeout
    }

    /// See [`with_stall_timeout`](Self::with_stall_timeout).
    pub fn stall_timeout(&self) -> Duration {
        self.stall_timeout
    }

    /// How long a live log's input may be idle before the client ends the request, to start another
    /// when there is more. It is well below the idle timeouts of servers and proxies.
    pub fn log_pause(&self) -> Duration {
        self.stall_timeout / 4
    }
}

impl Default for Attributes {
    fn default() -> Self {
        Self::new()
    }
}
