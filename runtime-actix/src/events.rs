//! Events that an application can subscribe to.

use std::fmt;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};

use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};
use gass_core::Redacted;
use gass_core::transfer::{DavMethod, Error, Operation};
use tokio::sync::broadcast;
use url::Url;

/// How many events are kept for a subscriber that is behind.
const BACKLOG: usize = 1024;

/// Something that a server, a client or a cache has done. Show its URLs [`Redacted`].
#[derive(Clone)]
#[non_exhaustive]
pub enum Event {
    /// A server has taken a request, which it has yet to decide; or a client has started one. Each
    /// attempt and each referral is a request.
    #[non_exhaustive]
    Accepted {
        /// Its number, in that server or client.
        request: u64,
        /// What it is for.
        operation: Operation,
        /// What a WebDAV request asks for. Its operation is a get.
        dav_method: Option<DavMethod>,
        /// Its file.
        url: Url,
        /// A server's client.
        peer: Option<SocketAddr>,
    },
    /// Progress of a body, reported at most ten times a second.
    #[non_exhaustive]
    Progress {
        /// The request's number.
        request: u64,
        /// Bytes so far.
        transferred: u64,
        /// Of how many, if that is known.
        length: Option<u64>,
    },
    /// A request is over.
    #[non_exhaustive]
    Ended {
        /// Its number.
        request: u64,
        /// Bytes in all.
        transferred: u64,
        /// How it went. A denial and a referral are errors.
        outcome: Result<(), Error>,
    },
    /// A fetch has used the cached file, perhaps after asking whether it had changed.
    #[non_exhaustive]
    CacheHit {
        /// The entry's URL.
        url: String,
    },
    /// A fetch has downloaded its file.
    #[non_exhaustive]
    CacheMiss {
        /// The entry's URL.
        url: String,
    },
    /// The subscriber was more than 1024 events behind, and has lost so many of the oldest.
    Missed(u64),
}

/// A stream of the events from the moment of subscribing. A slow reader never blocks the source,
/// and the stream ends when the source is dropped.
#[must_use = "streams do nothing unless polled"]
pub struct Events(BoxStream<'static, Event>);

/// Costs next to nothing until someone subscribes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Publisher(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    channel: OnceLock<broadcast::Sender<Event>>,
    requests: AtomicU64,
}

impl Publisher {
    pub(crate) fn subscribe(&self) -> Events {
        let receiver = self.0.channel.get_or_init(|| broadcast::Sender::new(BACKLOG)).subscribe();
        let next = async |mut receiver: broadcast::Receiver<Event>| match receiver.recv().await {
            Ok(event) => Some((event, receiver)),
            Err(broadcast::error::RecvError::Lagged(count)) => {
                Some((Event::Missed(count), receiver))
            }
            Err(broadcast::error::RecvError::Closed) => None,
        };
        Events(stream::unfold(receiver, next).fuse().boxed())
    }

    pub(crate) fn publish(&self, event: impl FnOnce() -> Event) {
        if let Some(channel) = self.0.channel.get() {
            channel.send(event()).ok();
        }
    }

    /// Allocates a request id, if there are subscribers.
    pub(crate) fn next_request(&self) -> Option<u64> {
        self.0.channel.get().filter(|channel| channel.receiver_count() > 0)?;
        Some(self.0.requests.fetch_add(1, Ordering::Relaxed) + 1)
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Accepted { request, operation, dav_method, url, peer } => f
                .debug_struct("Accepted")
                .field("request", request)
                .field("operation", operation)
                .field("dav_method", dav_method)
                .field("url", &Redacted(url.as_str()))
                .field("peer", peer)
                .finish(),
            Self::Progress { request, transferred, length } => f
                .debug_struct("Progress")
                .field("request", request)
                .field("transferred", transferred)
                .field("length", length)
                .finish(),
            Self::Ended { request, transferred, outcome } => f
                .debug_struct("Ended")
                .field("request", request)
                .field("transferred", transferred)
                .field("outcome", outcome)
                .finish(),
            Self::CacheHit { url } => {
                f.debug_struct("CacheHit").field("url", &Redacted(url)).finish()
            }
            Self::CacheMiss { url } => {
                f.debug_struct("CacheMiss").field("url", &Redacted(url)).finish()
            }
            Self::Missed(count) => f.debug_tuple("Missed").field(count).finish(),
        }
    }
}

impl Stream for Events {
    type Item = Event;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        self.0.poll_next_unpin(cx)
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Events")
    }
}
