//! The calls that differ between Linux and other Unix systems.
//!
//! `linux` and `portable` offer the same items. Where a kernel or a file system lacks a call,
//! `linux` falls back on `portable`. This is the lowest layer, and uses no other module of the
//! crate.

#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod linux;
#[cfg(all(target_os = "linux", feature = "packet"))]
pub(crate) mod packet_socket;
#[cfg_attr(all(target_os = "linux", not(feature = "portable")), allow(dead_code))]
mod portable;
#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod sendfile;
#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod watch;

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

/// A process, as its kernel describes it.
#[derive(Debug)]
pub(crate) struct Process {
    /// When it started, in the kernel's own terms.
    pub(crate) started: u64,
    pub(crate) age: std::time::Duration,
    /// Whether it is a zombie.
    pub(crate) has_ended: bool,
}
