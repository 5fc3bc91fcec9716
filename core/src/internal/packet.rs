//! The parts of packets that other gass crates use.
