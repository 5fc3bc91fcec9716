//! Runs many scenarios on all cores: `simulate [COUNT [FIRST_SEED]]`.

use std::error::Error;
use std::io::{self, Write};
use std::thread;

use gass_protocols::simulation::{Coverage, Simulator};

fn main() -> Result<(), Box<dyn Error>> {
    let number =
        |index, usual| std::env::args().nth(index).map_or(Ok(usual), |text| text.parse::<u64>());
    let (count, first, cores) =
        (number(1, 1_000_000)?, number(2, 0)?, thread::available_parallelism()?.get());
    let share =
        |core| move || Simulator::new().check((first..first + count).skip(core).step_by(cores));
    let (threads, mut coverage): (Vec<_>, _) =
        ((0..cores).map(share).map(thread::spawn).collect(), Coverage::default());
    for thread in threads {
        coverage += thread.join().map_err(|_| "a thread has panicked")??;
    }
    Ok(write!(io::stdout(), "{coverage}")?)
}
