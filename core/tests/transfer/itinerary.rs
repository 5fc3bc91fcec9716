use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use gass_core::transfer::Attempt::{Repeatable, Spent, Unstarted};
use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::limits::{MAX_HOPS, MAX_URLS_TRIED};
use gass_core::transfer::*;

use crate::url;

struct Scheme(&'static str, Transport);

impl Protocol for Scheme {
    fn scheme(&self) -> &str {
        self.0
    }

    fn client(&self, _: &Attributes) -> Box<dyn Codec> {
        unreachable!("an itinerary makes no requests")
    }

    fn server(&self, _: &Arc<url::Url>, _: &Attributes) -> Option<Box<dyn Codec>> {
        None
    }

    fn transport(&self) -> Transport {
        self.1
    }
}

fn start(operation: Operation) -> Itinerary {
    let mut registry = Registry::default();
    registry.register(Scheme("http", Transport::Tcp)).unwrap();
    registry.register(Scheme("https", Transport::Tls)).unwrap();
    registry.register(Scheme("file", Transport::Local)).unwrap();
    Itinerary::new(operation, url("http://start/"), registry)
}

fn referred<S: AsRef<str>>(hosts: impl IntoIterator<Item = S>) -> Error {
    let urls = hosts.into_iter().map(|host| url(&format!("http://{}/", host.as_ref())));
    Error::Referred(Referral::new(urls).unwrap())
}

fn denied(code: u16) -> Error {
    Denial::new(code, "No").into()
}

#[test]
fn urls_are_tried_depth_first_and_each_failure_is_named() {
    let mut itinerary = start(Get);
    let mut visited = Vec::new();
    for error in [referred(["a", "b"]), referred(["a1", "b"]), denied(404)] {
        itinerary.handle_error(error, Unstarted).unwrap();
        visited.push(itinerary.url().host_str().unwrap().to_owned());
    }
    assert_eq!(visited, ["a", "a1", "b"]);
    assert_eq!(
        itinerary.handle_error(denied(500), Unstarted).unwrap_err().to_string(),
        "get http://start/:\n  at http://a1/: denied: 404 No\n  at http://b/: denied: 500 No"
    );
}

#[test]
fn only_what_is_safe_goes_on_to_the_next_url() {
    let cut = || Error::Cut(Wait::Acknowledgement);
    for (operation, error, attempt, goes_on) in [
        (Get, cut(), Repeatable, true),
        (Get, cut(), Spent, false),
        (Get, Error::file("out", ErrorKind::StorageFull.into()), Repeatable, false),
        (Put, cut(), Repeatable, true),
        (Put, referred(["c"]), Spent, false),
        (Append, cut(), Unstarted, true),
        (Append, cut(), Repeatable, false),
        (Append, denied(504), Repeatable, false),
        (Append, denied(413), Repeatable, true),
        (Append, referred(["c"]), Repeatable, true),
    ] {
        let mut itinerary = start(operation);
        itinerary.handle_error(referred(["a", "b"]), Unstarted).unwrap();
        let case = format!("{operation} {error} {attempt:?}");
        assert_eq!(itinerary.handle_error(error, attempt).is_ok(), goes_on, "{case}");
    }
}

#[test]
fn pauses_double_with_jitter_until_the_retries_are_used_up() {
    let pauses = |seed| {
        let mut itinerary = start(Get).with_retries(9, seed);
        std::iter::from_fn(|| itinerary.handle_error(denied(503), Unstarted).ok())
            .collect::<Vec<_>>()
    };
    let ceilings = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 30.0, 30.0];
    assert_eq!(pauses(1).len(), ceilings.len());
    assert!(
        pauses(1)
            .iter()
            .zip(ceilings)
            .all(|(pause, most)| (most / 2.0..=most).contains(&pause.as_secs_f64()))
    );
    assert_ne!(pauses(1), pauses(2));
}

#[test]
fn only_a_fault_that_may_pass_is_retried_and_never_so_as_to_do_harm() {
    let after =
        |seconds| Denial::new(429, "").with_retry_after(Duration::from_secs(seconds)).into();
    let (cut, refused) = (
        || Error::Cut(Wait::Body),
        || Error::Connect(Arc::new(ErrorKind::ConnectionRefused.into())),
    );
    for (operation, error, attempt, least_pause) in [
        (Get, refused(), Unstarted, Some(0)),
        (Get, Error::TimedOut { wait: Wait::Body, after: Duration::ZERO }, Repeatable, Some(0)),
        (Get, denied(502), Unstarted, Some(0)),
        (Get, denied(504), Unstarted, Some(0)),
        (Get, after(600), Unstarted, Some(600)),
        (Get, after(601), Unstarted, None),
        (Get, denied(500), Unstarted, None),
        (Get, denied(404), Unstarted, None),
        (Get, Violation::new(400, "").into(), Unstarted, None),
        (Put, cut(), Repeatable, Some(0)),
        (Put, cut(), Spent, None),
        (Append, refused(), Unstarted, Some(0)),
        (Append, after(1), Repeatable, Some(1)),
        (Append, denied(503), Repeatable, None),
        (Append, cut(), Repeatable, None),
        (Append, Error::Stale, Repeatable, None),
    ] {
        let case = format!("{operation} {error} {attempt:?}");
        let pause = start(operation).with_retries(1, 0).handle_error(error, attempt);
        assert_eq!(pause.ok().map(|pause| pause.as_secs()), least_pause, "{case}");
    }
}

#[test]
fn new_progress_gives_the_retries_back_and_a_stale_connection_takes_none() {
    let mut itinerary = start(Get).with_retries(1, 0);
    for (kept, goes_on) in [(1, true), (2, true), (3, true), (3, false)] {
        itinerary.handle_progress(kept);
        assert_eq!(itinerary.handle_error(Error::Cut(Wait::Body), Repeatable).is_ok(), goes_on);
    }
    let mut itinerary = start(Put);
    assert_eq!(
        (itinerary.handle_error(Error::Stale, Repeatable).unwrap(), itinerary.attempts()),
        (Duration::ZERO, 1)
    );
}

#[test]
fn mirrors_are_tried_again_though_the_server_that_named_them_has_gone() {
    let mut itinerary = start(Get).with_retries(1, 0);
    let errors = [referred(["a", "b"]), denied(404), denied(503), denied(503)];
    let next = errors.map(|error| {
        let pause = itinerary.handle_error(error, Unstarted).unwrap();
        (itinerary.url().host_str().unwrap().to_owned(), pause.is_zero())
    });
    assert_eq!(
        next,
        [("a", true), ("b", true), ("start", false), ("b", true)]
            .map(|(host, now)| (host.to_owned(), now))
    );
}

#[test]
fn a_loop_and_a_referral_to_local_files_are_refused() {
    for (target, reason) in
        [("http://start/", "already tried"), ("file:///secret", "this machine's files")]
    {
        let error =
            start(Get).handle_error(Error::Referred(url(target).into()), Unstarted).unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
}

#[test]
fn an_encrypted_transfer_is_not_referred_to_a_plain_one() {
    for (target, followed) in
        [("https://other/", true), ("http://other/", false), ("file:///x", false)]
    {
        let mut itinerary = start(Get);
        itinerary.handle_error(Error::Referred(url("https://start/").into()), Unstarted).unwrap();
        assert_eq!(
            itinerary.handle_error(Error::Referred(url(target).into()), Unstarted).is_ok(),
            followed
        );
    }
}

#[test]
fn a_token_goes_only_where_the_first_origin_has_sent_it_within_itself() {
    for (route, expected) in [
        (&["http://start:80/a", "http://start/b"][..], true),
        (&["http://other/"], false),
        (&["http://start:81/"], false),
        (&["https://start/"], false),
        (&["http://other/", "http://start/back"], false),
    ] {
        let mut itinerary = start(Put);
        for target in route {
            itinerary.handle_error(Error::Referred(url(target).into()), Unstarted).unwrap();
        }
        assert_eq!(itinerary.may_send_token(), expected, "{route:?}");
    }
}

#[test]
fn chains_and_trees_of_referrals_come_to_an_end() {
    for (width, tries) in [(1, MAX_HOPS + 1), (64, MAX_URLS_TRIED)] {
        let mut itinerary = start(Get);
        let gave_up = (1..1000).find(|round| {
            let fresh = referred((0..width).map(|number| format!("h{round}x{number}")));
            itinerary.handle_error(fresh, Unstarted).is_err()
        });
        assert_eq!(gave_up, Some(tries));
    }
}

#[test]
fn a_referral_has_from_one_to_sixty_four_urls() {
    let referral = |count| Referral::new(vec![url("http://a/"); count]);
    assert_eq!([0, 1, 64, 65].map(|count| referral(count).is_ok()), [false, true, true, false]);
}

#[test]
fn a_scheme_is_registered_once() {
    let mut registry = Registry::default();
    registry.register(Scheme("toy", Transport::Tcp)).unwrap();
    assert!(matches!(
        registry.register(Scheme("TOY", Transport::Tcp)),
        Err(Error::DuplicateScheme(_))
    ));
    assert!(matches!(registry.find("ftp"), Err(Error::UnknownScheme(_))));
}
