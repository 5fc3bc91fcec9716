//! The state machine of one entry: its request queue, timeouts, heartbeats and cancellation.
//!
//! It hands out the steps of `store`, and never touches the disk. It may also use `format` and `error`.

mod machine;

pub use self::machine::{Action, Entry};
