//! Every transition of a request. The states are named for what they wait for.
//!
//! ```text
//!              client                                      server
//!
//!            Connecting                                  Connecting
//!                │ Connected                                 │ Connected
//!                │                                      AwaitingHead
//!                ▼                                           │ HeadRead
//!         AwaitingVerdict                             AwaitingDecision
//!     get │             │ upload                   get │            │ upload
//!         ▼             ▼                              ▼            ▼
//!     Receiving      Sending                        Sending     Receiving
//!         │             │ BodyEnded                    │            │ BodyEnded
//!         │        AwaitingAck                         │      AwaitingCommit
//!         │ BodyEnded   │ Acknowledged                 │ BodyEnded  │ Acknowledged
//!         └─────────────┴──────────────┬───────────────┴────────────┘
//!                                      ▼
//!   Refused (denied or referred) ─▶ Flushing ── FlushedEarly ─▶ Draining
//!                                      │ Flushed                    │
//!                                      ▼                            │
//!   Broke (from any state) ───────▶ Released ◀────── Broke ─────────┘
//! ```
//!
//! The outcome is settled on entering `Flushing` or `Released`. The rest only winds the connection
//! down.

use crate::transfer::types::Operation;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Client,
    Server,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Connecting,
    AwaitingVerdict,
    AwaitingHead,
    AwaitingDecision,
    Sending,
    Receiving,
    AwaitingAck,
    /// The application has received the whole upload, and has not yet acknowledged it.
    AwaitingCommit,
    Flushing,
    Draining,
    Released,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Trigger {
    Connected,
    HeadRead,
    Authorized(Operation),
    BodyEnded,
    Acknowledged,
    Refused,
    Flushed,
    /// The response is sent, but the client may still be sending.
    FlushedEarly,
    Broke,
}

impl State {
    /// The next state, or `None` if the trigger is not valid in this one.
    pub(super) fn after(self, side: Side, trigger: Trigger) -> Option<Self> {
        use {Operation::Get, Side::*, State::*, Trigger::*};
        Some(match (side, self, trigger) {
            (Client, Connecting, Connected) => AwaitingVerdict,
            (Client, AwaitingVerdict, Authorized(Get)) => Receiving,
            (Client, AwaitingVerdict, Authorized(_)) => Sending,
            (Client, Receiving, BodyEnded) => Flushing,
            (Client, Sending, BodyEnded) => AwaitingAck,
            (Client, AwaitingAck, Acknowledged) => Flushing,
            (Client, AwaitingVerdict | Sending | AwaitingAck, Refused) => Flushing,

            (Server, Connecting, Connected) => AwaitingHead,
            (Server, AwaitingHead, HeadRead) => AwaitingDecision,
            (Server, AwaitingDecision, Authorized(Get)) => Sending,
            (Server, AwaitingDecision, Authorized(_)) => Receiving,
            (Server, Sending, BodyEnded) => Flushing,
            (Server, Receiving, BodyEnded) => AwaitingCommit,
            (Server, AwaitingCommit, Acknowledged) => Flushing,
            (Server, AwaitingHead | AwaitingDecision | Receiving | AwaitingCommit, Refused) => {
                Flushing
            }
            (Server, Flushing, FlushedEarly) => Draining,

            (_, Flushing, Flushed) | (Client, Flushing, FlushedEarly) => Released,
            (_, Released, _) => return None,
            (_, _, Broke) => Released,
            _ => return None,
        })
    }
}
