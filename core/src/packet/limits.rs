//! The limits on packets, mappers and filters.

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
