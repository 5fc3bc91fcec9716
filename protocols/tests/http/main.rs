//! HTTP: each parser however its input is cut, each encoder read back, and both ends joined.

mod joined;
mod requests;
mod responses;
mod round_trip;
mod wire;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() }
}
