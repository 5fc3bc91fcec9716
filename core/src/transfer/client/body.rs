//! The interface between a [`TransferMachine`](super::TransferMachine) and the rules for its payload.

use url::Url;

use super::{Attempt, Plan};
use crate::transfer::types::{Checksum, Description, Error, Head, Mode};

/// Decides what a transfer does with its payload, one step at a time. The driver carries out each
/// step on its file or stream, and gives back the outcome.
///
/// An error while a request is open ends that attempt. Any other ends the transfer.
pub trait Body {
    type Step;
    type Outcome;

    /// Whether an upload would go in chunks, and can be given a length if the server refuses those.
    fn is_chunked(&self) -> bool {
        false
    }

    /// The step that has to come before a request with this head. It is asked again after each.
    fn prepare(&mut self, _head: &Head) -> Option<Self::Step> {
        None
    }

    /// Completes the head of the next request, and chooses its mode.
    fn request_head(&mut self, head: Head) -> (Head, Mode);

    /// The request is authorized, so its payload may move.
    fn handle_answer(&mut self, url: &Url, answer: Description) -> Result<Next<Self::Step>, Error>;

    /// The request has ended before its payload could move. That may be an answer too.
    fn handle_refusal(&mut self, _url: &Url, error: Error) -> Result<Next<Self::Step>, Error> {
        Err(error)
    }

    /// Takes the outcome of the last step.
    fn handle_outcome(&mut self, outcome: Self::Outcome) -> Result<Next<Self::Step>, Error>;

    /// The last step has failed. That may be an answer too.
    fn handle_step_failure(&mut self, error: Error) -> Result<Next<Self::Step>, Error> {
        Err(error)
    }

    /// Takes the error of an attempt. Returns the one to act on, and whether the body can be repeated.
    fn handle_error(&mut self, error: Error) -> (Error, Attempt);

    /// Bytes that the next attempt need not move again.
    fn kept(&self) -> u64 {
        0
    }

    /// The last step, once no more requests will be made. It runs after a failure too.
    fn conclude(&mut self, _plan: &Plan, _failure: Option<&Error>) -> Option<Self::Step> {
        None
    }

    /// What the server said of the file, and the checksum that was verified. It is the last check.
    fn take_result(&mut self) -> Result<(Description, Option<Checksum>), Error>;
}

/// What a [`Body`] needs next.
#[derive(Debug)]
pub enum Next<S> {
    /// A step by the driver.
    Step(S),
    /// Any further preparation, and then a request to the current URL.
    Continue,
    /// This request has succeeded. The next starts again from the first URL, with all its retries.
    RestartFromFirstUrl,
    /// Nothing: all the payload has moved.
    Done,
}
