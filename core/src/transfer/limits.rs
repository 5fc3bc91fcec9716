//! The fixed limits of a transfer. Those that can be changed are [`Attributes`](super::Attributes).

use std::time::Duration;

/// Bytes in a URL. Room for the longest path that Linux allows, with every byte escaped.
pub const MAX_URL: usize = 16 * 1024;

/// URLs in one referral.
pub const MAX_REFERRAL_URLS: usize = 64;

/// Referrals followed one after another.
pub const MAX_HOPS: usize = 10;

/// URLs tried for one transfer. Without it, referrals within referrals could name 64¹⁰.
pub const MAX_URLS_TRIED: usize = 128;

/// The longest `Retry-After` that is waited for. A longer one ends the transfer.
pub const MAX_RETRY_AFTER: Duration = Duration::from_secs(600);

/// Sends or receives that one request holds in its queue.
pub const MAX_QUEUED_BLOCKS: usize = 1024;

/// Bytes in the block size attribute, which is also the size of a read buffer.
pub const MAX_BLOCK_SIZE: usize = 16 * 1024 * 1024;

/// Bytes in the longest line of a live log that is never interleaved with other writers' lines.
pub const MAX_LINE: usize = 64 * 1024;

/// Bytes kept of a denial's message, which has to fit on a status line.
pub const MAX_MESSAGE: usize = 1024;

/// Certificates in a chain, proxies and authorities included.
pub const MAX_CHAIN: usize = 16;

/// Bytes in a bearer token, which has to fit in a head.
pub const MAX_TOKEN: usize = 16 * 1024;

/// Storage scopes in one token or grant.
pub const MAX_SCOPES: usize = 1024;

/// Bytes in a user's name and password together.
pub const MAX_LOGIN: usize = 12 * 1024;

/// Bytes in the name and value of a [`Header`](super::Header). Room for the longest token.
pub const MAX_HEADER: usize = 20 * 1024;

/// Bytes in a `.netrc` file.
pub const MAX_NETRC: usize = 1024 * 1024;

/// Directory depth in a recursive copy. A server could otherwise nest listings without end.
pub const MAX_DEPTH: usize = 128;

/// Consecutive files of a tree that may fail, each after its retries, before the copy is abandoned.
pub const MAX_FAULTS_IN_A_ROW: usize = 12;

/// Connections that one transfer, or one tree, can be given.
pub const MAX_CONNECTIONS: usize = 64;

/// Bytes in a file that goes in a batch.
pub const MAX_BATCHED_FILE: u64 = 256 * 1024;

/// Files in one batch.
pub const MAX_BATCH_FILES: usize = 256;

/// Bytes in one batch, with its names.
pub const MAX_BATCH: usize = 2 * 1024 * 1024;

/// Entries after which the listing of a tree takes no further directory.
pub const MAX_TREE_ENTRIES: usize = 1024 * 1024;

/// Unfinished uploads that a server keeps. Further files go by plain puts.
pub const MAX_UNFINISHED_UPLOADS: usize = 1024;

/// How long a server keeps an unfinished upload after the last write to it.
pub const UPLOAD_EXPIRY: Duration = Duration::from_secs(24 * 3600);

/// Bytes in the key of an object, with its prefix.
pub const MAX_KEY: usize = 1024;

/// Bytes that an object store takes by one request, and so in a file there that is appended to or
/// written with a condition.
pub const MAX_SINGLE_PUT: u64 = 5 * 1024 * 1024 * 1024;
