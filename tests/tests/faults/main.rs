//! The real program under load, kills and shortages. These are slow, or need root.

mod far_kills;
mod kills;
mod limits;
mod load;
mod shortages;

use std::time::Instant;

use gass_tests::PATIENCE;

/// For what the kernel gives no notice of, such as another process's closing a descriptor.
#[track_caller]
fn eventually<T: PartialEq + std::fmt::Debug>(expected: T, mut measure: impl FnMut() -> T) {
    let started = Instant::now();
    while measure() != expected && started.elapsed() < PATIENCE {
        std::thread::yield_now();
    }
    assert_eq!(measure(), expected);
}
