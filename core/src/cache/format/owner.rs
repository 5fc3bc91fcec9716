//! A process, as it is named on disk.

use std::fmt;

/// Starts each name that gass adds to the format, and is its version.
pub(crate) const NAME_PREFIX: &str = "gass1.";

/// Short enough for a lock's name to fit 255 bytes in the flat layout.
const MAX_HOST: usize = 24;

/// One process's use of a cache, with all that another needs to find out whether it still lives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owner {
    /// The host's name, for people.
    pub host: String,
    /// The process id.
    pub pid: u32,
    /// When the process started, in its kernel's terms. Zero is unknown.
    pub started: u64,
    /// The same for all processes under one running kernel.
    pub machine: u32,
    /// The same for all of those that see each other's ids.
    pub namespace: u32,
    /// A random number.
    pub token: u64,
    /// Whether it holds a kernel lock on its presence file, and has seen that lock exclude.
    pub is_locking: bool,
}

/// What is known of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Liveness {
    /// It is running, or stopped.
    Alive,
    /// It has ended.
    Dead,
    /// Only its heartbeat can tell.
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

    /// Whose temporary file has this name, if it is one of ours.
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
