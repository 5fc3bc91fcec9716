//! Runs many scenarios on all cores: `simulate [COUNT [FIRST_SEED]]`.
//!
//! With `fresh` for the first seed, it runs the fixed seeds from 0, and as many from one that it picks
//! and prints.

use std::error::Error;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::thread;

use gass_protocols::simulation::{Coverage, Simulator};

fn main() -> Result<(), Box<dyn Error>> {
    let (count, first) = (std::env::args().nth(1), std::env::args().nth(2));
    let count: u64 = count.map_or(Ok(1_000_000), |text| text.parse())?;
    let firsts = match first.as_deref() {
        None => vec![0],
        Some("fresh") => {
            let fresh = RandomState::new().hash_one(()) / 2;
            writeln!(io::stdout(), "fresh seeds start at {fresh}")?;
            vec![0, fresh]
        }
        Some(text) => vec![text.parse()?],
    };
    let seeds = firsts.into_iter().flat_map(move |first| first..first.saturating_add(count));
    let cores = thread::available_parallelism()?.get();
    let share = |core| {
        let seeds = seeds.clone().skip(core).step_by(cores);
        move || Simulator::new().check(seeds)
    };
    let (threads, mut coverage): (Vec<_>, _) =
        ((0..cores).map(share).map(thread::spawn).collect(), Coverage::default());
    for thread in threads {
        coverage += thread.join().map_err(|_| "a thread has panicked")??;
    }
    Ok(write!(io::stdout(), "{coverage}")?)
}
