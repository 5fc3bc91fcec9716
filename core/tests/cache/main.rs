//! The cache's machine and steps, on a simulated disk and against models.

mod eviction;
mod exact_model;
mod fetch;
mod format;
mod hostile_model;
mod process;
mod recovery;

use gass_core::cache::Kind;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const URL: &str = "http://example.org/a.txt";
const TAGS: [&str; 2] = ["A", "B"];

fn kinds() -> impl Strategy<Value = Kind> {
    prop_oneof![Just(Kind::Normal), Just(Kind::Flat)]
}

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        max_shrink_iters: 50_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
