//! Lowering: checks the syntax tree, resolves names to indices, and produces the definitions.
//!
//! Uses `syntax`, `tokens` and `unit` from its parent, and `definition` and `encoding`.

mod display;
mod expression;
mod fast_path;
mod field;
mod mapper;
mod summary;

pub(crate) use self::mapper::lower;
