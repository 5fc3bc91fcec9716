//! Running a command: staging its inputs from the cache, and uploading its outputs and logs.
//!
//! ```no_run
//! use std::process::Command;
//!
//! use gass_actix::cache::Cache;
//! use gass_actix::job::Job;
//!
//! # actix::System::new().block_on(async {
//! let cache = Cache::builder().open().await?;
//! let ended = Job::new(Command::new("./simulate"))
//!     .input("mesh.dat", "http://store/mesh.dat")
//!     .output("result.dat", "http://store/run-1/")
//!     .stdout("http://store/run-1/job.log")
//!     .run(&cache, futures::stream::pending())
//!     .await;
//! assert!(ended.is_success());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// `run` orders the phases and uses the other modules. They may use the cache and the transfer client.
mod fault;
mod inputs;
mod log;
mod outputs;
mod run;
mod signal;

pub use self::fault::Fault;
pub use self::run::{Ended, Job};
pub use self::signal::Signal;
