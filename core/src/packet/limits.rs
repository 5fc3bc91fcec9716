//! The limits on packets, mappers and filters.

use std::time::Duration;

/// The size of a new packet, in bytes.
pub const DEFAULT_SIZE: usize = 1500;
/// The largest packet, in bytes.
pub const MAX_SIZE: usize = 16 * 1024 * 1024;
/// The most layers in a packet.
pub const MAX_LAYERS: usize = 64;
/// The largest mapper file, in bytes, with its includes.
pub const MAX_SOURCE: usize = 4 * 1024 * 1024;
/// The longest filter, in bytes.
pub const MAX_FILTER: usize = 64 * 1024;
/// The deepest nesting of brackets, and of includes.
pub const MAX_NESTING: usize = 128;
/// The most operands in one expression.
pub const MAX_OPERANDS: usize = 256;
/// The most fields in a mapper, and entries in a list.
pub const MAX_FIELDS: usize = 1024;
/// The most fields in a mapper whose offset, size or presence depends on the packet.
pub const MAX_VARIABLE_FIELDS: usize = 48;
/// The deepest nesting of mappers.
pub const MAX_DEPTH: usize = 12;
/// The most TCP connections that reassembly remembers, and likewise UDP flows and DNS queries.
pub const MAX_FLOWS: usize = 100_000;
/// The most bytes that reassembly holds in unfinished messages, and likewise in fragments.
pub const MAX_HELD: usize = 64 * 1024 * 1024;
/// How long reassembly holds an unfinished message to which nothing is added, in the capture's time.
pub const MAX_MESSAGE_AGE: Duration = Duration::from_secs(600);
/// The same for the fragments of a datagram. RFC 8200, 4.5.
pub const MAX_FRAGMENT_AGE: Duration = Duration::from_secs(60);
