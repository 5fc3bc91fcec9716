//! The compiler for mapper files. `unit` expands includes, `grammar` and `expression` parse the text into
//! the tree in `syntax`, and `lower` turns the tree into definitions. Filters share `tokens`.
//!
//! Uses `definition` and `encoding`.

mod expression;
mod grammar;
mod lower;
mod syntax;
pub(crate) mod tokens;
mod unit;

pub(crate) use self::lower::lower;
pub(crate) use self::unit::Unit;
