//! What a request knows, and each way in which it can end.

use futures::{FutureExt, StreamExt};
use gass_actix::transfer::*;

use crate::{denied, get, in_system, listener, put};

#[test]
fn a_server_sees_what_was_asked() {
    in_system(async {
        let (client, listener) = (Client::new(), listener());
        let url = listener.base_url().join("a%20b/c").unwrap();
        for length in [None, Some(0), Some(5 << 30)] {
            let (asking, request) = (client.append(&url, length), listener.accept());
            let (result, ()) = tokio::join!(asking, async {
                let request = request.await.unwrap();
                assert_eq!((request.operation(), request.url()), (Operation::Append, &url));
                assert_eq!((request.length(), request.subject()), (length, None));
                assert_eq!(request.status(), Status::Starting);
                assert!(request.peer().unwrap().ip().is_loopback());
                request.deny(Denial::new(451, "Pas ici"));
            });
            assert!(
                matches!(result, Err(Error::Denied(denial)) if denial == Denial::new(451, "Pas ici"))
            );
        }
    });
}

#[test]
fn a_client_gets_every_url_of_a_referral() {
    let urls = (0..64).map(|number| parse_url(&format!("http://mirror{number}/a b?x&y")).unwrap());
    let referral = Referral::new(urls).unwrap();
    let given = referral.clone();
    let refer = move |request: Incoming| {
        request.refer(given.clone());
        async { Ok(()) }
    };
    let (server, client) = (Listener::builder().serve(refer).unwrap(), blocking::Client::new());
    let url = server.base_url();
    for error in [
        client.get(url).unwrap_err(),
        client.put(url, None).unwrap_err(),
        client.append(url, Some(1)).unwrap_err(),
    ] {
        assert!(matches!(&error, Error::Referred(got) if *got == referral), "{error}");
    }
}

#[test]
fn user_data_stays_with_a_request_and_a_listener() {
    in_system(async {
        let (client, mut listener) = (Client::new(), listener());
        listener.user_data_mut().insert("staging");
        let (_receiver, sender) = tokio::join!(client.get(listener.base_url()), async {
            let mut request = listener.accept().await.unwrap();
            request.user_data_mut().insert(7u32);
            let Incoming::Get(get) = request else { panic!() };
            get.authorize(None)
        });
        assert_eq!(
            (sender.user_data().get(), sender.user_data().get::<u64>()),
            (Some(&7u32), None)
        );
        assert_eq!(listener.user_data().get(), Some(&"staging"));
    });
}

#[test]
fn the_last_send_waits_for_the_acknowledgement() {
    in_system(async {
        let (sender, mut receiver) = put(&Client::new(), &listener(), Some(4)).await;
        let mut last = sender.send_block("data", true);
        assert_eq!(receiver.receive_to_end(4).await.unwrap(), "data");
        assert!((&mut last).now_or_never().is_none());
        assert_eq!(sender.status(), Status::Pending);
        receiver.acknowledge().await.unwrap();
        last.await.unwrap();
        assert_eq!((sender.status(), sender.transferred()), (Status::Done, 4));
        assert!(matches!(sender.send_block("more", true).await, Err(Error::Done)));
    });
}

#[test]
fn an_upload_can_be_rejected_after_its_body_and_is_not_acknowledged_before() {
    in_system(async {
        let (client, listener) = (Client::new(), listener());
        let (sender, mut receiver) = put(&client, &listener, None).await;
        let last = sender.send_block("data", true);
        receiver.receive_to_end(4).await.unwrap();
        receiver.reject(Denial::new(507, "Full"));
        assert_eq!((denied(last.await), sender.status()), (507, Status::Denied));

        let (sender, receiver) = put(&client, &listener, None).await;
        assert!(matches!(receiver.acknowledge().await, Err(Error::Misuse(Misuse::NotReceived))));
        assert_eq!(denied(sender.finish().await), 500);
    });
}

#[test]
fn missing_the_declared_length_fails_both_ends() {
    in_system(async {
        let (client, listener) = (Client::new(), listener());
        let (sender, mut receiver) = put(&client, &listener, Some(4)).await;
        sender.send_block("data", false).await.unwrap();
        assert!(matches!(sender.finish_with("!").await, Err(Error::TooLong { declared: 4 })));
        assert!(receiver.receive_to_end(9).await.is_err());

        let (sender, mut receiver) = get(&client, &listener, Some(4)).await;
        assert!(matches!(
            sender.finish_with("da").await,
            Err(Error::TooShort { declared: 4, sent: 2 })
        ));
        assert!(receiver.receive_to_end(9).await.is_err());
    });
}

#[test]
fn either_side_can_fail_a_request_and_the_other_finds_out() {
    in_system(async {
        let (client, listener) = (Client::new(), listener());
        let (sender, mut receiver) = put(&client, &listener, None).await;
        sender.fail("changed my mind");
        assert!(
            matches!(sender.ended().await, Err(Error::Aborted(reason)) if reason == "changed my mind")
        );
        assert!(receiver.next().await.unwrap().is_err());
        assert_eq!([sender.status(), receiver.status()], [Status::Failed; 2]);
        assert!(receiver.receive_to_end(9).await.is_err(), "a failed body must not read as empty");

        let (sender, receiver) = put(&client, &listener, None).await;
        receiver.fail("no room");
        assert_eq!(denied(sender.ended().await), 500);

        let (sender, mut receiver) = get(&client, &listener, None).await;
        sender.fail("disk on fire");
        assert!(receiver.receive_to_end(9).await.is_err());

        let (sender, receiver) = get(&client, &listener, None).await;
        receiver.fail("had enough");
        while sender.send_block(vec![0; 1 << 20], false).await.is_ok() {}
        assert_eq!(sender.status(), Status::Failed);
    });
}

#[test]
fn a_handler_that_panics_or_drops_its_request_costs_one_500() {
    let server = Listener::builder().workers(1.try_into().unwrap()).serve(|request| {
        assert_ne!(request.url().path(), "/panic-at-once");
        async move {
            match (request.url().path().to_owned().as_str(), request) {
                ("/panic", _) => panic!("as asked"),
                ("/ok", Incoming::Get(get)) => get.authorize(None).finish_with("fine").await,
                (_, Incoming::Put(put)) => put.authorize().receive_to_end(9).await.map(drop),
                _ => Ok(()),
            }
        }
    });
    let (server, client) = (server.unwrap(), blocking::Client::new());
    let url = |path| server.base_url().join(path).unwrap();
    for path in ["panic-at-once", "panic", "drop"] {
        assert_eq!(denied(client.get(url(path))), 500);
        assert_eq!(client.get(url("ok")).unwrap().receive_to_end(9).unwrap(), "fine");
    }
    assert_eq!(denied(client.put(url("unacknowledged"), None).unwrap().finish_with("data")), 500);
}

#[test]
fn calls_that_cannot_start_have_typed_errors() {
    let client = blocking::Client::new();
    assert!(matches!(client.get("no url"), Err(Error::BadUrl { .. })));
    assert!(matches!(client.get("file://elsewhere/x"), Err(Error::BadUrl { .. })));
    assert!(matches!(client.get("gopher://localhost/x"), Err(Error::UnknownScheme(_))));
    assert!(matches!(Listener::builder().scheme("gopher").bind(), Err(Error::UnknownScheme(_))));
    assert!(matches!(Listener::builder().scheme("file").bind(), Err(Error::NoListener(_))));
    let taken = listener();
    assert!(matches!(
        Listener::builder().port(taken.local_address().port()).bind(),
        Err(Error::Listen { .. })
    ));
    pollster::block_on(taken.close()).unwrap();
    assert!(matches!(client.get(taken.base_url()), Err(Error::Connect(_))));
}
