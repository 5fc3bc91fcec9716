//! The `gass` program, as real processes.

mod appends;
mod client;
mod confinement;
mod puts;
mod referrals;
mod server;
