//! Wireshark's field names and display filters, for `-e` and `-Y`.
//!
//! A `field` is `declared` by mappers or is one of the `builtin` ones, and yields a `scalar` for each
//! value. `protocols` names the layers. `grammar`, `operand` and `literal` parse a filter's `tokens` into a `test`.
//!
//! Uses `reassembly`, `format`, `decode`, `mappers`, `fields`, `definition`, `encoding` and the errors
//! of `language`.

mod builtin;
mod declared;
mod field;
mod grammar;
mod literal;
mod operand;
mod protocols;
mod scalar;
mod test;
mod tokens;

pub use self::field::{DisplayField, display_names, has_other_meaning};
pub use self::grammar::DisplayFilter;
