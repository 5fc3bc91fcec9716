//! The parts of transfers that their drivers and codecs use.
