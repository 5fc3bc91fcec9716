//! The `gass` program: argument parsing and output. All of its features are in the `gass-actix`
//! library.

mod arguments;
mod cache;
mod client;
mod copy;
mod display;
mod hint;
#[doc(hidden)]
pub mod internal;
mod listing;
mod manage;
mod monitor;
mod outcome;
mod packet;
mod pairs;
mod password;
mod rights;
mod run;
mod runtime;
mod s3;
mod security;
mod serve;
mod signals;
mod streams;
mod sync;
mod token;
mod values;
mod warnings;

/// A request allocates a few blocks that are too large for the C allocator's fast bins.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
