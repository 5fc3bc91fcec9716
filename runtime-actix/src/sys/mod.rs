//! The calls that differ between Linux and other Unix systems.
//!
//! `linux` and `portable` offer the same items. Where a kernel or a file system lacks a call,
//! `linux` falls back on `portable`.

#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod linux;
#[cfg_attr(all(target_os = "linux", not(feature = "portable")), allow(dead_code))]
mod portable;

use std::io;

#[cfg(all(target_os = "linux", not(feature = "portable")))]
pub(crate) use linux::*;
#[cfg(not(all(target_os = "linux", not(feature = "portable"))))]
pub(crate) use portable::*;

/// Which side of a copy between a socket and a file failed.
#[derive(Debug)]
pub(crate) enum Fault {
    Socket(io::Error),
    File(io::Error),
}
