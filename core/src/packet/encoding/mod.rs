//! Low-level encodings that need no mapper: bit fields, variable-length integers, checksums, DNS
//! names, and text for bytes, numbers and lists.
//!
//! Uses no other part of `packet`.

pub(crate) mod bits;
pub(crate) mod checksum;
pub(crate) mod domain_name;
pub(crate) mod text;
pub(crate) mod varint;
