//! What comes of a simulation.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::AddAssign;

use super::scenario::Scenario;

/// The end of a longer trace is what matters.
const LINES_SHOWN: usize = 200;

/// How often each kind of thing happened, so that a test can tell that it has tested something. It
/// displays as a table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage(BTreeMap<&'static str, u64>);

/// A broken invariant. It displays with its scenario and its trace.
#[derive(Clone)]
pub struct Failure {
    pub(super) breach: String,
    pub(super) scenario: Box<Scenario>,
    pub(super) trace: Vec<String>,
    pub(super) seed: Option<u64>,
    pub(super) rounds: usize,
}

impl Coverage {
    /// The count for one row of the table, such as `"resume"`.
    pub fn count(&self, what: &str) -> u64 {
        self.0.get(what).copied().unwrap_or(0)
    }

    pub(super) fn note(&mut self, what: &'static str) {
        *self.0.entry(what).or_default() += 1;
    }
}

impl Failure {
    /// What did not hold.
    pub fn breach(&self) -> &str {
        &self.breach
    }

    /// The scenario, which has been shrunk if it came from a seed.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// All that happened in it, a line at a time.
    pub fn trace(&self) -> &[String] {
        &self.trace
    }

    /// The seed that leads to this failure again, in this version of gass.
    pub fn seed(&self) -> Option<u64> {
        self.seed
    }
}

impl AddAssign for Coverage {
    fn add_assign(&mut self, other: Self) {
        other.0.into_iter().for_each(|(what, count)| *self.0.entry(what).or_default() += count);
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(what, count)| writeln!(f, "{count:>10}  {what}"))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n{}", self.scenario)?;
        let skipped = self.trace.len().saturating_sub(LINES_SHOWN);
        if skipped > 0 {
            writeln!(f, "({skipped} earlier lines)")?;
        }
        self.trace[skipped..].iter().try_for_each(|line| writeln!(f, "{line}"))?;
        write!(f, "\n{}", self.breach)?;
        self.seed.map_or(Ok(()), |seed| write!(f, " (seed {seed})"))
    }
}

/// As it displays, so that `unwrap` shows the trace.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}
