//! Reassembly of IP fragments and TCP streams, as Wireshark does it by default.
//!
//! `machine` takes each frame. It builds the frame's bytes and layers in an `assembly`, with the help
//! of `fragments` and of `messages`, which cuts a stream where `framing` says. `flows` numbers the
//! connections, and `analysis` tells new segments from repeated ones. `follow` gives one stream's
//! bytes.
//!
//! Uses `decode`, `mappers`, `fields` and `definition`.

mod analysis;
mod assembly;
mod buffer;
mod flows;
mod follow;
mod fragments;
mod framing;
mod held;
mod machine;
mod messages;
mod segment;

pub(crate) use self::analysis::Finding;
pub(crate) use self::flows::{Exchange, FlowFacts, Rest, TcpFacts};
pub use self::follow::{Chunk, Follower, Side, Transport};
pub use self::machine::{Losses, Needs, Reassembled, Reassembler};
