//! Several processes on one bucket, on a virtual clock, with requests that fail, stall and land late.

mod appends;
mod formats;
mod puts;
mod settings;
mod world;
