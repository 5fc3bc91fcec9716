//! Running a command: staging its inputs from the cache, and uploading its outputs and logs.
//!
//! ```no_run
//! use std::process::Command;
//!
//! use gass_actix::cache::Cache;
//! use gass_actix::job::{Job, Output};
//!
//! # actix::System::new().block_on(async {
//! let cache = Cache::builder().open().await?;
//! let ended = Job::new(Command::new("./simulate"))
//!     .input("mesh.dat", "http://store/mesh.dat")
//!     .output("result.dat", "http://store/run-1/")
//!     .store(Output::pattern("frame-*.png", "http://store/run-1/frames/")?)
//!     .stdout("http://store/run-1/job.log")
//!     .run(&cache, futures::stream::pending())
//!     .await;
//! assert!(ended.is_success());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// `builder` and `files` say what a job is, and `ended` what came of it. `run` orders the phases:
// `staging` fetches, and its `workspace` gives each input a `place` under a locked `record`; `log`
// sends from a `spool`; `uploads` stores what `outputs` has found. The rules are in the core's `job`.
mod builder;
mod earlier;
mod ended;
mod fault;
mod files;
mod log;
mod outputs;
mod place;
mod record;
mod run;
mod scratch;
mod signal;
mod spool;
mod staging;
mod uploads;
mod workspace;

pub use self::builder::Job;
pub use self::ended::{Ended, Moved, Outcome, Role, Unsent, UnsentKind};
pub use self::fault::Fault;
pub use self::files::{Input, Output};
pub use self::signal::Signal;

/// How many inputs are fetched, or outputs uploaded, at once.
const CONCURRENCY: usize = 16;
