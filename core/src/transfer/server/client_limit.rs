use std::collections::HashMap;
use std::net::IpAddr;

/// A client's further connections that are kept for long enough to tell it why.
const TOLD: usize = 8;

/// Counts the connections from each address, so that one client cannot take them all.
#[derive(Debug)]
pub struct ClientLimit {
    limit: usize,
    /// Those that are served, and those that are refused.
    counts: HashMap<IpAddr, [usize; 2]>,
}

/// What becomes of a connection that is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reception {
    Serve,
    /// Its first request gets a 429.
    Refuse,
}

impl ClientLimit {
    pub fn new(limit: usize) -> Self {
        Self { limit, counts: HashMap::new() }
    }

    /// `None` if it is to be closed at once.
    pub fn handle_connection(&mut self, client: IpAddr) -> Option<Reception> {
        let counts = self.counts.entry(client.to_canonical()).or_default();
        let reception = match *counts {
            [served, _] if served < self.limit => Reception::Serve,
            [_, refused] if refused < TOLD => Reception::Refuse,
            _ => return None,
        };
        counts[reception as usize] += 1;
        Some(reception)
    }

    pub fn handle_disconnection(&mut self, client: IpAddr, reception: Reception) {
        let client = client.to_canonical();
        let Some(counts) = self.counts.get_mut(&client) else { return };
        counts[reception as usize] = counts[reception as usize].saturating_sub(1);
        if *counts == [0, 0] {
            self.counts.remove(&client);
        }
    }
}
