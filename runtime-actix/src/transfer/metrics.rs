//! Counters for Prometheus.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use gass_core::transfer::{Error, Operation, RequestMachine, Status};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

/// What a server has done so far. It is displayed in the text format of Prometheus, and clones are the same.
///
/// ```
/// use gass_actix::transfer::{Listener, Metrics};
///
/// let metrics = Metrics::new();
/// let listener = Listener::builder().metrics(&metrics).bind()?;
/// assert!(metrics.to_string().contains("gass_sent_bytes_total 0"));
/// # Ok::<(), gass_actix::transfer::Error>(())
/// ```
#[derive(Clone, Debug)]
#[doc(alias("Prometheus", "OpenMetrics", "statistics"))]
pub struct Metrics(Arc<Counters>);

#[derive(Debug)]
struct Counters {
    requests: Family<[(&'static str, &'static str); 2], Counter>,
    durations: Histogram,
    sent: Counter,
    received: Counter,
    store_requests: Counter,
    store_faults: Counter,
    store_sent: Counter,
    store_received: Counter,
}

impl Metrics {
    /// The media type of what it displays.
    pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

    /// All are zero.
    pub fn new() -> Self {
        let [sent, received, store_requests, store_faults, store_sent, store_received] =
            Default::default();
        Self(Arc::new(Counters {
            requests: Family::default(),
            durations: Histogram::new(exponential_buckets(0.001, 4.0, 10)),
            sent,
            received,
            store_requests,
            store_faults,
            store_sent,
            store_received,
        }))
    }

    /// Counts a request that has ended. One whose head could not be read has no duration.
    pub(super) fn count_request(&self, machine: &RequestMachine, duration: Option<Duration>) {
        let operation = machine.head().map(|head| (head.operation(), head.dav_method().is_some()));
        let (name, bytes) = match operation {
            Some((Operation::Put, _)) => ("put", &self.0.received),
            Some((Operation::Append, _)) => ("append", &self.0.received),
            Some((Operation::Get, false)) => ("get", &self.0.sent),
            Some((Operation::Get, true)) => ("manage", &self.0.sent),
            None => ("unknown", &self.0.sent),
        };
        let outcome = match machine.outcome() {
            Some(Err(Error::Denied(denial))) if denial.code() >= 500 => "fault",
            Some(Err(Error::Denied(it)))
                if it.code() == 304 || it.header("Gass-Upload").is_some() =>
            {
                "done"
            }
            Some(Err(Error::Denied(_))) => "denied",
            Some(Err(Error::Referred(_))) if machine.status() != Status::Failed => "referred",
            Some(Err(_)) => "broken",
            _ => "done",
        };
        self.0.requests.get_or_create(&[("operation", name), ("outcome", outcome)]).inc();
        duration.into_iter().for_each(|it| self.0.durations.observe(it.as_secs_f64()));
        bytes.inc_by(machine.transferred());
    }

    #[cfg(feature = "s3")]
    pub(super) fn count_store_request(&self, has_failed: bool) {
        self.0.store_requests.inc();
        self.0.store_faults.inc_by(has_failed.into());
    }

    #[cfg(feature = "s3")]
    pub(super) fn count_store_bytes(&self, sent: u64, received: u64) {
        self.0.store_sent.inc_by(sent);
        self.0.store_received.inc_by(received);
    }
}

impl Default for Metrics {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut registry, all) = (Registry::with_prefix("gass"), &self.0);
        registry.register("requests", "Requests that have ended", all.requests.clone());
        registry.register(
            "request_seconds",
            "From a request's head to its end",
            all.durations.clone(),
        );
        for (name, help, counter) in [
            ("sent_bytes", "Payload sent to clients", &all.sent),
            ("received_bytes", "Payload received from clients", &all.received),
            ("store_requests", "Requests to the object store", &all.store_requests),
            (
                "store_faults",
                "Requests that the object store has failed or refused",
                &all.store_faults,
            ),
            ("store_sent_bytes", "Payload sent to the object store", &all.store_sent),
            ("store_received_bytes", "Payload received from the object store", &all.store_received),
        ] {
            registry.register(name, help, counter.clone());
        }
        prometheus_client::encoding::text::encode(f, &registry)
    }
}
