//! Errors in the format of a capture file.

use gass_core::packet::Link;

/// Why a capture is invalid, or why a frame cannot be written to one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The input is empty.
    #[error("it is empty, and so not a capture")]
    Empty,
    /// The magic number is neither pcap's nor pcapng's.
    #[error("it is neither pcap nor pcapng")]
    UnknownFormat,
    /// The input ends in the middle of a block.
    #[error("it is cut short in the block at byte {offset}, after {}", packets(*frames))]
    #[non_exhaustive]
    #[doc(alias = "Truncated")]
    CutShort {
        /// The byte offset of that block.
        offset: u64,
        /// The number of complete frames before it.
        frames: u64,
    },
    /// A block violates the format, or exceeds a limit.
    #[error("the block at byte {offset}, after {}, is bad: {reason}", packets(*frames))]
    #[non_exhaustive]
    Malformed {
        /// The byte offset of the block.
        offset: u64,
        /// How many frames came before it.
        frames: u64,
        /// What is wrong with it.
        reason: String,
    },
    /// A second link type was written to a pcap file, which can have only one.
    #[error("pcap cannot hold both {0} and {1} packets; write pcapng")]
    MixedLinks(Link, Link),
    /// The format cannot represent this frame.
    #[error("packet {number} cannot be written: {reason}")]
    #[non_exhaustive]
    Unwritable {
        /// The frame's number.
        number: u64,
        /// The reason.
        reason: String,
    },
}

fn packets(count: u64) -> String {
    format!("{count} whole packet{}", if count == 1 { "" } else { "s" })
}
