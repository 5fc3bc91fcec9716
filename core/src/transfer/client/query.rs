//! The body of a get that asks about a file or a directory, and stores nothing.

use url::Url;

use super::{Attempt, Body, Next};
use crate::transfer::types::{Algorithm, Checksum, Description, Error, Head, Mode};

/// Asks for a directory's listing, or for a file's checksum.
#[derive(Debug)]
pub struct Query {
    wanted_checksum: Option<Algorithm>,
    limit: usize,
    answer: Description,
}

/// The only step: read the whole answer into memory, and fail if it is longer than `limit`.
#[derive(Debug)]
pub struct ReceiveAll {
    pub limit: usize,
}

impl Query {
    /// For a listing in JSON of up to `limit` bytes.
    pub fn listing(limit: usize) -> Self {
        Self { wanted_checksum: None, limit, answer: Description::default() }
    }

    pub(super) fn checksum(algorithm: Algorithm) -> Self {
        Self { wanted_checksum: Some(algorithm), ..Self::listing(0) }
    }
}

impl Body for Query {
    type Step = ReceiveAll;
    type Outcome = ();

    fn request_head(&mut self, head: Head) -> (Head, Mode) {
        let head = match self.wanted_checksum {
            None => head.with_wants_json(true),
            wanted => head.with_length_only(true).with_wanted_checksum(wanted),
        };
        (head, Mode::Binary)
    }

    fn handle_answer(&mut self, _: &Url, answer: Description) -> Result<Next<ReceiveAll>, Error> {
        self.answer = answer;
        Ok(Next::Step(ReceiveAll { limit: self.limit }))
    }

    fn handle_outcome(&mut self, (): ()) -> Result<Next<ReceiveAll>, Error> {
        Ok(Next::Done)
    }

    fn handle_error(&mut self, error: Error) -> (Error, Attempt) {
        (error, Attempt::Repeatable)
    }

    fn take_result(&mut self) -> Result<(Description, Option<Checksum>), Error> {
        Ok((std::mem::take(&mut self.answer), None))
    }
}
