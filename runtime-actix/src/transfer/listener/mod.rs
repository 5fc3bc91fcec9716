//! A listener: its actor, and the handles through which an application sets it up and closes it. It
//! uses `service`, `request`, `connection` and `security`.

mod actor;
mod builder;
mod handle;

pub use self::builder::ListenerBuilder;
pub use self::handle::{Listener, Server};
