//! The pcap and pcapng formats, one block at a time.
//!
//! ```
//! use gass_core::packet::{Frame, Link};
//! use gass_protocols::packet::capture::{Decoder, Encoder, Format};
//!
//! let mut file = Vec::new();
//! Encoder::new(Format::Pcapng).encode(&Frame::new(Link::ETHERNET, b"bytes"), &mut file)?;
//!
//! let (mut decoder, mut rest, mut frames) = (Decoder::new(), &file[..], Vec::new());
//! while let Some(block) = decoder.decode(rest)? {
//!     frames.extend(block.frame().map(|frame| frame.bytes));
//!     rest = &rest[block.bytes().len()..];
//! }
//! decoder.finish(rest)?;
//! assert_eq!(frames, [b"bytes"]);
//! # Ok::<(), gass_protocols::packet::capture::FormatError>(())
//! ```

mod block;
mod decoder;
mod encoder;
mod error;
mod pcap;
mod pcapng;

pub use self::block::{Block, Format};
pub use self::decoder::Decoder;
pub use self::encoder::Encoder;
pub use self::error::FormatError;

/// The largest block, in bytes: the largest packet, and room for its options.
pub const MAX_BLOCK: usize = gass_core::packet::limits::MAX_SIZE + 1024 * 1024;
/// The most interfaces in one section of a pcapng file.
pub const MAX_INTERFACES: usize = 65_536;
