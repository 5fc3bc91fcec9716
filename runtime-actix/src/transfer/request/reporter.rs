use std::net::SocketAddr;
use std::time::{Duration, Instant};

use gass_core::transfer::{Error, Head, RequestMachine};

use crate::events::{Event, Publisher};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Publishes the events of one request. The final event is sent on drop, so exactly once.
pub(crate) struct Reporter {
    publisher: Publisher,
    request: u64,
    transferred: u64,
    last_told: Option<Instant>,
    outcome: Result<(), Error>,
}

impl Reporter {
    /// `None` if there are no subscribers.
    pub(crate) fn start(
        publisher: &Publisher,
        head: &Head,
        peer: Option<SocketAddr>,
    ) -> Option<Box<Self>> {
        let request = publisher.next_request()?;
        publisher.publish(|| Event::Accepted {
            request,
            operation: head.operation(),
            dav_method: head.dav_method().cloned(),
            url: head.url().clone(),
            peer,
        });
        Some(Box::new(Self {
            publisher: publisher.clone(),
            request,
            transferred: 0,
            last_told: None,
            outcome: Err(Error::Closed),
        }))
    }

    /// Lets go of the reporter once the request has ended.
    pub(super) fn update(reporter: &mut Option<Box<Self>>, machine: &RequestMachine) {
        let Some(this) = reporter else { return };
        let (request, transferred) = (this.request, machine.transferred());
        let has_moved = std::mem::replace(&mut this.transferred, transferred) < transferred;
        if let Some(outcome) = machine.outcome() {
            this.outcome = outcome.clone();
            *reporter = None;
        } else if has_moved && this.last_told.is_none_or(|last| last.elapsed() >= PROGRESS_INTERVAL)
        {
            this.last_told = Some(Instant::now());
            this.publisher.publish(|| Event::Progress {
                request,
                transferred,
                length: machine.length(),
            });
        }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        let (request, transferred) = (self.request, self.transferred);
        self.publisher.publish(|| Event::Ended {
            request,
            transferred,
            outcome: self.outcome.clone(),
        });
    }
}
