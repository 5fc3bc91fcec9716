//! Reading the fields of one layer: locating them, evaluating expressions and producing values.
//!
//! Uses `definition` and `encoding`.

mod evaluate;
mod item;
mod layer;
mod value;
mod view;

pub(crate) use self::item::{Item, Visitor};
pub use self::layer::Layer;
pub use self::value::{Float, Form, Named, Value};
pub(crate) use self::view::{Context, Placement, RawFault, View};
