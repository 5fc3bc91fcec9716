//! The bytes of a body, at either end: text conversion, whole lines, and reading a file that may
//! change. It uses `types`.

mod block;
mod line_buffer;
mod line_ends;
mod source_guard;

pub use self::block::Block;
pub use self::line_buffer::LineBuffer;
pub use self::line_ends::LineEnds;
pub use self::source_guard::{Changed, ReadAt, SourceGuard, SourceStat};
