//! The mapper language: from files, through syntax, to definitions.

mod expression;
mod grammar;
mod lower_expression;
mod lower_field;
mod lower_mapper;
mod lower_shortcut;
mod lower_summary;
mod syntax;
pub(super) mod tokens;
mod unit;

pub(super) use self::lower_mapper::lower;
pub(super) use self::unit::Unit;
