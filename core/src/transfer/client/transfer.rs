//! A whole transfer: its attempts, referrals, credentials and conclusion.
//!
//! ```text
//!             ┌─────────────── Pausing ◀─── (after a 401: Reauthenticating)
//!             ▼                                      ▲
//! Preparing ──▶ LoadingToken ──▶ InFlight ── error ──┘
//!     ▲                            │ │
//!     └──── another request ───────┘ └── done, or given up ──▶ Concluding ──▶ Finished
//! ```

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use url::Url;

use super::{Attempt, Body, Completed, Itinerary, Next, Patience, Plan, TransferError};
use crate::transfer::security::Token;
use crate::transfer::types::{Description, Error, Head, Mode};

/// Decides everything about one get, put or append above its single requests.
///
/// It knows requests only by their ids, so a driver may put them on any connection. It has one of its
/// own open at a time, and for a large file a step in which a [`PartsMachine`](super::PartsMachine) has more.
#[derive(Debug)]
pub struct TransferMachine<B: Body> {
    plan: Plan,
    body: B,
    itinerary: Itinerary,
    state: State,
    actions: VecDeque<Action<B::Step>>,
    /// The client's token at the start of the latest attempt.
    token: Option<Token>,
    requests: u32,
    /// The URL of the last request that succeeded, if the itinerary has been started again since.
    last_url: Option<Url>,
    now: Option<Instant>,
    /// The most that the body has [kept](Body::kept).
    furthest: u64,
}

/// One request of a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestId(u32);

/// What the driver is to do.
#[derive(Debug)]
pub enum Action<S> {
    /// Get the client's token, for [`TransferMachine::handle_token`]. With `reload`, read the
    /// credentials again even if they were read a moment ago.
    LoadToken { reload: bool },
    /// Send a head, and give the verdict to [`TransferMachine::handle_answer`].
    Open(RequestId, Box<Head>, Mode),
    /// Carry out a step of the body, on the request if there is one, for
    /// [`TransferMachine::handle_outcome`].
    Step(Option<RequestId>, S),
    /// Drop the request. There is a cause if the attempt has failed.
    Close(RequestId, Option<Error>),
    /// An attempt has failed. Wait, which may be for no time, and call [`TransferMachine::handle_pause_end`].
    Pause {
        duration: Duration,
        cause: Error,
        /// For how long it will keep trying, if an outage begins here. The user should be told.
        patience: Option<Duration>,
    },
    /// The transfer is over.
    Finish(Result<Completed, TransferError>),
}

#[derive(Debug)]
enum State {
    /// The body has steps to take with no request open.
    Preparing,
    LoadingToken,
    InFlight {
        request: RequestId,
        is_authorized: bool,
    },
    /// A 401 is worth another attempt only if the token has changed.
    Reauthenticating {
        error: Error,
        attempt: Attempt,
    },
    Pausing {
        reload: bool,
    },
    Concluding(Result<(), TransferError>),
    Finished,
}

impl<B: Body> TransferMachine<B> {
    pub fn new(plan: Plan, body: B) -> Self {
        let mut this = Self {
            itinerary: itinerary(&plan, &body, 0),
            plan,
            body,
            state: State::Preparing,
            actions: VecDeque::new(),
            token: None,
            requests: 0,
            last_url: None,
            now: None,
            furthest: 0,
        };
        this.start_attempt(false);
        this
    }

    /// `None` while it waits for the result of an action, and after [`Action::Finish`].
    pub fn poll_action(&mut self) -> Option<Action<B::Step>> {
        self.actions.pop_front()
    }

    /// The attempts so far, with the present one. Following a referral is not another.
    pub fn attempts(&self) -> u32 {
        self.itinerary.attempts()
    }

    /// The URL that it was given.
    pub fn url(&self) -> &Url {
        &self.plan.url
    }

    /// The bytes that are known to have arrived, and would not be moved again.
    pub fn kept(&self) -> u64 {
        self.body.kept()
    }

    /// Patience is measured by this, so call it before reporting a result.
    pub fn set_time(&mut self, now: Instant) {
        self.now = Some(now);
    }

    pub fn into_body(self) -> B {
        self.body
    }

    pub fn handle_token(&mut self, token: Result<Option<Token>, Error>) {
        match (std::mem::replace(&mut self.state, State::Preparing), token) {
            (State::LoadingToken, Ok(token)) => {
                self.token = token;
                self.open();
            }
            (State::LoadingToken, Err(error)) => self.conclude(Err(self.plan.failure(error))),
            (State::Reauthenticating { error, attempt }, token) => {
                if token.is_ok_and(|token| token != self.token) {
                    self.itinerary.handle_new_credentials();
                }
                self.retry(error, attempt);
            }
            (state, _) => self.state = state,
        }
    }

    /// Takes the server's verdict: its description of the file, or why the request has ended.
    pub fn handle_answer(&mut self, id: RequestId, answer: Result<Description, Error>) {
        let State::InFlight { request, is_authorized } = &mut self.state else { return };
        if *request != id {
            return;
        }
        match answer {
            // A kept connection had been closed. No payload has moved, and the pool has dropped it.
            Err(Error::Stale) => self.open(),
            Err(error) => {
                let next = self.body.handle_refusal(self.itinerary.url(), error);
                self.advance(next);
            }
            Ok(answer) => {
                *is_authorized = true;
                self.plan.patience.iter().for_each(Patience::handle_start);
                let next = self.body.handle_answer(self.itinerary.url(), answer);
                self.advance(next);
            }
        }
    }

    pub fn handle_outcome(&mut self, id: Option<RequestId>, outcome: Result<B::Outcome, Error>) {
        if id == self.open_request() {
            let next = match outcome {
                Ok(outcome) => self.body.handle_outcome(outcome),
                Err(error) => self.body.handle_step_failure(error),
            };
            self.advance(next);
        }
    }

    pub fn handle_pause_end(&mut self) {
        if let State::Pausing { reload } = self.state {
            self.start_attempt(reload);
        }
    }

    fn start_attempt(&mut self, reload: bool) {
        let action;
        (self.state, action) = match self.body.prepare(&self.itinerary.head()) {
            Some(step) => (State::Preparing, Action::Step(None, step)),
            None => (State::LoadingToken, Action::LoadToken { reload }),
        };
        self.actions.push_back(action);
    }

    fn open(&mut self) {
        let (head, mode) = self.body.request_head(self.itinerary.head_with(self.token.clone()));
        self.requests = self.requests.wrapping_add(1);
        let request = RequestId(self.requests);
        self.state = State::InFlight { request, is_authorized: false };
        self.actions.push_back(Action::Open(request, head.into(), mode));
    }

    fn advance(&mut self, next: Result<Next<B::Step>, Error>) {
        let (request, cause) = (self.open_request(), next.as_ref().err());
        let has_succeeded = matches!(next, Ok(Next::RestartFromFirstUrl | Next::Done));
        if self.body.kept() > self.furthest || has_succeeded && request.is_some() {
            self.furthest = self.body.kept();
            self.plan.patience.iter().for_each(Patience::handle_progress);
        }
        if !matches!(next, Ok(Next::Step(_))) {
            self.actions.extend(request.map(|request| Action::Close(request, cause.cloned())));
        }
        match (std::mem::replace(&mut self.state, State::Finished), next) {
            (state, Ok(Next::Step(step))) => {
                self.state = state;
                self.actions.push_back(Action::Step(request, step));
            }
            (State::Concluding(result), Ok(_)) => self.finish(result),
            (State::Concluding(_), Err(error)) => self.finish(Err(self.plan.failure(error))),
            (State::InFlight { is_authorized, .. }, Err(error)) => {
                self.fail_attempt(error, is_authorized);
            }
            (_, Err(error)) => self.conclude(Err(self.plan.failure(error))),
            (_, Ok(Next::Continue)) => {
                self.itinerary.handle_progress(self.body.kept());
                self.start_attempt(false);
            }
            (_, Ok(Next::RestartFromFirstUrl)) => {
                self.last_url = Some(self.itinerary.url().clone());
                self.itinerary = itinerary(&self.plan, &self.body, self.requests);
                self.start_attempt(false);
            }
            (_, Ok(Next::Done)) => {
                self.last_url.take_if(|_| request.is_some());
                self.conclude(Ok(()));
            }
        }
    }

    fn fail_attempt(&mut self, error: Error, is_authorized: bool) {
        let (error, attempt) = self.body.handle_error(error);
        let attempt = attempt.given_start(is_authorized);
        if matches!(&error, Error::Denied(denial) if denial.code() == 401) {
            self.state = State::Reauthenticating { error, attempt };
            self.actions.push_back(Action::LoadToken { reload: true });
        } else {
            self.retry(error, attempt);
        }
    }

    fn retry(&mut self, error: Error, attempt: Attempt) {
        self.itinerary.handle_progress(self.body.kept());
        let patience = self.plan.patience.as_ref().zip(self.now);
        self.itinerary.set_patience(patience.and_then(|(it, now)| it.left(now)));
        match self.itinerary.handle_error(error.clone(), attempt) {
            Ok(duration) => {
                // Credentials are often replaced during an outage.
                self.state = State::Pausing { reload: !duration.is_zero() };
                let patience = patience.filter(|_| !duration.is_zero());
                let patience = patience.and_then(|(it, now)| it.handle_pause(now));
                self.actions.push_back(Action::Pause { duration, cause: error, patience });
            }
            Err(failure) => self.conclude(Err(failure)),
        }
    }

    fn conclude(&mut self, result: Result<(), TransferError>) {
        match self.body.conclude(&self.plan, result.as_ref().err().map(TransferError::error)) {
            Some(step) => {
                self.state = State::Concluding(result);
                self.actions.push_back(Action::Step(None, step));
            }
            None => self.finish(result),
        }
    }

    fn finish(&mut self, result: Result<(), TransferError>) {
        let result =
            result.and_then(|()| self.body.take_result().map_err(|it| self.plan.failure(it)));
        let completed = match result {
            Ok((description, checksum)) => {
                let url = self.last_url.take().unwrap_or_else(|| self.itinerary.url().clone());
                let version = description.version().clone().given_by(&url);
                let description = description.with_version(version);
                Ok(Completed { url, description, checksum, is_unchanged: false })
            }
            Err(failure) => self.unchanged(failure.error()).ok_or(failure),
        };
        self.state = State::Finished;
        self.actions.push_back(Action::Finish(completed));
    }

    /// A conditional get that ends with a 304 has succeeded.
    fn unchanged(&self, error: &Error) -> Option<Completed> {
        let Error::Denied(denial) = error else { return None };
        let description = Description::default().with_version(denial.unchanged_version()?.clone());
        Some(Completed {
            url: self.plan.url.clone(),
            description,
            checksum: None,
            is_unchanged: true,
        })
    }

    fn open_request(&self) -> Option<RequestId> {
        if let State::InFlight { request, .. } = self.state { Some(request) } else { None }
    }
}

fn itinerary(plan: &Plan, body: &impl Body, requests: u32) -> Itinerary {
    Itinerary::new(plan.operation, plan.url.clone(), plan.registry.clone())
        .with_retries(plan.retries, plan.seed.wrapping_add(requests.into()))
        .with_raw_query(plan.raw_query.clone())
        .with_conditions(plan.conditions.clone())
        .with_extra_headers(plan.extra_headers.clone())
        .with_dav_method(plan.dav_method.clone())
        .with_chunked_body(body.is_chunked())
}
