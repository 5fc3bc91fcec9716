//! The transfer machines, driven by hand and against models.

mod checksums;
mod conditions;
mod itinerary;
mod listener_model;
mod machines;
mod parts;
mod proxies;
mod redaction;
mod request;
mod request_model;
mod resume;
mod rights;
mod security;
mod site;
mod text;
mod toy;
mod trees;
mod urls;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn url(text: &str) -> url::Url {
    gass_core::transfer::parse_url(text).unwrap()
}
