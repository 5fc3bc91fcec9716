use gass_core::packet::Link;

/// What is wrong with a capture, or why a frame cannot go in one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// There are no bytes at all.
    #[error("it is empty, and so not a capture")]
    Empty,
    /// It starts as neither format does.
    #[error("it is neither pcap nor pcapng")]
    UnknownFormat,
    /// It ends within a block.
    #[error("it is cut short in the block at byte {offset}, after {}", packets(*frames))]
    #[non_exhaustive]
    CutShort {
        /// Where that block starts.
        offset: u64,
        /// How many frames came whole.
        frames: u64,
    },
    /// A block contradicts its format, or is beyond a limit.
    #[error("the block at byte {offset}, after {}, is bad: {reason}", packets(*frames))]
    #[non_exhaustive]
    Malformed {
        /// Where it starts.
        offset: u64,
        /// How many frames came before it.
        frames: u64,
        /// What is wrong with it.
        reason: String,
    },
    /// A pcap file has one link type.
    #[error("pcap cannot hold both {0} and {1} packets; write pcapng")]
    MixedLinks(Link, Link),
    /// The format has no way to say this of a frame.
    #[error("packet {number} cannot be written: {reason}")]
    #[non_exhaustive]
    Unwritable {
        /// The frame's number.
        number: u64,
        /// What stands in the way.
        reason: String,
    },
}

fn packets(count: u64) -> String {
    format!("{count} whole packet{}", if count == 1 { "" } else { "s" })
}
