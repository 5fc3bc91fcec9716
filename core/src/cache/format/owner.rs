//! The identity of a process, as stored in file names.

use std::fmt;

/// The prefix of each name that gass adds to the format. The digit is the format's version.
pub(crate) const NAME_PREFIX: &str = "gass1.";

/// Short enough for a lock's name to fit 255 bytes in the flat layout.
const MAX_HOST: usize = 24;

/// A process that has the cache open, with what others need to check whether it is alive.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "process")]
pub struct Owner {
    /// The host's name, for display.
    pub host: String,
    /// The process id.
    pub pid: u32,
    /// The process's start time, in its kernel's units. Zero means unknown.
    pub started: u64,
    /// Identifies the running kernel.
    pub machine: u32,
    /// Identifies the PID namespace.
    pub namespace: u32,
    /// A random number.
    pub token: u64,
    /// Whether it holds a kernel lock on its heartbeat file, and has checked that the lock is
    /// exclusive.
    pub is_locking: bool,
}

/// Whether a process is alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Liveness {
    /// It is running, or stopped.
    Alive,
    /// It has ended.
    Dead,
    /// It cannot be probed, so its heartbeat decides.
    Unknown,
}

impl Owner {
    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let [host, pid, started, machine, namespace, token, locking] = fields(text, '.')?;
        let owner = Self {
            host: host.into(),
            pid: pid.parse().ok()?,
            started: u64::from_str_radix(started, 16).ok()?,
            machine: u32::from_str_radix(machine, 16).ok()?,
            namespace: u32::from_str_radix(namespace, 16).ok()?,
            token: u64::from_str_radix(token, 16).ok()?,
            is_locking: locking == "l",
        };
        (owner.to_string() == text).then_some(owner)
    }

    /// The owner of the temporary file called `name`, if gass made it.
    #[doc(alias = "temporary_file")]
    pub fn of_draft(name: &str) -> Option<Self> {
        Self::parse(
            name.strip_prefix("tmp_")
                .unwrap_or(name)
                .strip_prefix(NAME_PREFIX)?
                .split('+')
                .next()?,
        )
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, pid, started, machine, namespace, token, is_locking } = self;
        let is_plain = |letter: &char| letter.is_ascii_alphanumeric() || *letter == '-';
        let host: String = host.chars().take_while(is_plain).take(MAX_HOST).collect();
        let locking = if *is_locking { 'l' } else { 'n' };
        write!(f, "{host}.{pid}.{started:x}.{machine:x}.{namespace:x}.{token:x}.{locking}")
    }
}

pub(crate) fn fields<const N: usize>(text: &str, separator: char) -> Option<[&str; N]> {
    text.split(separator).collect::<Vec<_>>().try_into().ok()
}
