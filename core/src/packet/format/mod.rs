//! Formatting decoded packets as text: one-line summaries, and field values for columns. This runs for
//! every packet of a capture, so it appends to the caller's buffer and seldom allocates.
//!
//! Uses `decode`, `fields`, `definition` and `encoding`.

mod summary;
mod values;

pub(crate) use self::values::{push_hexadecimal, push_number, write_address};
