//! The limits on packets, mappers and filters.

/// The size of a new packet, in bytes.
pub const DEFAULT_SIZE: usize = 1500;
/// The size of any packet.
pub const MAX_SIZE: usize = 16 * 1024 * 1024;
/// Layers in a packet.
pub const MAX_LAYERS: usize = 64;
/// Bytes in a mapper file, with all that it includes.
pub const MAX_SOURCE: usize = 4 * 1024 * 1024;
/// Bytes in a filter.
pub const MAX_FILTER: usize = 64 * 1024;
/// Brackets within brackets, and files within files.
pub const MAX_NESTING: usize = 128;
/// Operands in one expression.
pub const MAX_OPERANDS: usize = 256;
/// Fields in a mapper, and entries in a list.
pub const MAX_FIELDS: usize = 1024;
/// Those of them whose place, size or presence depends on the packet.
pub const MAX_VARIABLE_FIELDS: usize = 48;
/// Mappers within mappers.
pub const MAX_DEPTH: usize = 12;
