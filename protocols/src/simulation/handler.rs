//! The part of a simulated server that is the application's.

use std::collections::BTreeMap;

use bytes::Bytes;
use gass_core::transfer::{Denial, Head, Operation, Referral};

/// The files that all the simulated servers share, by the paths of their URLs.
pub type Files = BTreeMap<String, Bytes>;

/// What a server makes of a request.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Verdict {
    /// Send the file, or take the upload.
    Authorize,
    /// Refuse.
    Deny(Denial),
    /// Name other places. The servers are on the hosts `server0`, `server1` and `server2`.
    Refer(Referral),
}

/// Decides requests, and stores uploads. A function from a [`Head`] to a [`Verdict`] is one.
///
/// A run has to follow from its scenario alone, so a handler keeps no state but the files.
pub trait Handler: Send + Sync + 'static {
    /// Decides a request that has arrived.
    fn decide(&self, _head: &Head, _files: &Files) -> Verdict {
        Verdict::Authorize
    }

    /// Stores an upload that has come whole, or refuses it after all.
    fn store(&self, head: &Head, body: Bytes, files: &mut Files) -> Result<(), Denial> {
        let file = files.entry(head.url().path().into()).or_default();
        *file = if head.operation() == Operation::Append {
            [&file[..], &body].concat().into()
        } else {
            body
        };
        Ok(())
    }
}

impl<F: Fn(&Head) -> Verdict + Send + Sync + 'static> Handler for F {
    fn decide(&self, head: &Head, _: &Files) -> Verdict {
        self(head)
    }
}
