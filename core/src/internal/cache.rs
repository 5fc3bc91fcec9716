//! The parts of the cache that its drivers use.
