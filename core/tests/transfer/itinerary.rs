use std::io::ErrorKind;
use std::sync::Arc;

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
