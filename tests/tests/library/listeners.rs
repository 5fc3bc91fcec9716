use std::collections::HashSet;
use std::sync::mpsc;
use std::time::Duration;

use actix::{Actor, Context, Handler};
use futures::FutureExt;
use gass_actix::transfer::*;
use gass_tests::Wire;

use crate::{denied, in_system, listener, put};

fn hello(request: Incoming) -> impl Future<Output = Result<(), Error>> {
    let Incoming::Get(get) = request else { panic!("not a get") };
    let (path, length) =
        (get.url().path().to_owned(), get.url().query().map(|length| length.parse().unwrap()));
    get.authorize(length).finish_with(path)
}

#[test]
fn listen_says_that_a_request_waits_and_a_silent_client_holds_up_nobody() {
    in_system(async {
        let listener = listener();
        let (_silent, mut slow, mut prompt) =
            [(); 3].map(|()| Wire::connect(listener.base_url())).into();
        slow.send("GET /slow HT");
        prompt.start("GET", "/prompt", Some(0));
        listener.listen().await.unwrap();
        assert_eq!(listener.accept().await.unwrap().url().path(), "/prompt");
    });
}

#[test]
fn outstanding_accepts_complete_before_the_close() {
    in_system(async {
        let listener = listener();
        let (listen, accepts) = (listener.listen(), [listener.accept(), listener.accept()]);
        listener.close().await.unwrap();
        assert!(matches!(listen.now_or_never(), Some(Err(Error::Closed))));
        for accept in accepts {
            assert!(matches!(accept.now_or_never(), Some(Err(Error::Closed))));
        }
        assert!(matches!(listener.accept().await, Err(Error::Closed)));
        assert!(matches!(listener.close().await, Err(Error::Closed)));
        drop(Listener::builder().port(listener.local_address().port()).bind().unwrap());
    });
}

#[test]
fn closing_spares_accepted_requests_and_turns_the_rest_away() {
    in_system(async {
        let listener = listener();
        let (sender, mut receiver) = put(&Client::new(), &listener, None).await;
        let (mut idle, mut unaccepted) =
            [(); 2].map(|()| Wire::connect(listener.base_url())).into();
        unaccepted.start("GET", "/", Some(0));
        listener.listen().await.unwrap();
        listener.close().await.unwrap();
        assert_eq!(unaccepted.response().code, 503);
        assert_eq!(idle.rest().unwrap(), b"");

        let last = sender.send_block("late", true);
        assert_eq!(receiver.receive_to_end(9).await.unwrap(), "late");
        receiver.acknowledge().await.and(last.await).unwrap();
    });
}

#[test]
fn a_shutdown_fails_what_outlasts_its_grace() {
    in_system(async {
        let listener = listener();
        let (sender, receiver) = put(&Client::new(), &listener, None).await;
        listener.shut_down(Duration::from_millis(20)).await;
        assert!(matches!(receiver.ended().await, Err(Error::Closed)));
        assert!(sender.ended().await.is_err());
    });
}

#[test]
fn a_shutdown_waits_for_handlers_but_not_past_its_grace() {
    for (path, grace, finishes) in
        [("brief", Duration::MAX, true), ("endless", Duration::ZERO, false)]
    {
        let (finished, finishings) = mpsc::channel();
        let server = Listener::builder().serve(move |request| {
            let (finished, endless) = (finished.clone(), request.url().path() == "/endless");
            async move {
                hello(request).await?;
                for _ in 0..if endless { u64::MAX } else { 20_000 } {
                    tokio::task::yield_now().await;
                }
                finished.send(()).unwrap();
                Ok(())
            }
        });
        let server = server.unwrap();
        Wire::connect(server.base_url())
            .send(format!("GET /{path} HTTP/1.0\r\n\r\n"))
            .rest()
            .unwrap();
        pollster::block_on(server.shut_down(grace));
        assert_eq!(finishings.try_recv().is_ok(), finishes);
        assert_eq!(finishings.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    }
}

#[test]
fn an_accept_that_was_given_up_takes_no_request() {
    in_system(async {
        let listener = listener();
        drop(listener.accept());
        let mut wire = Wire::connect(listener.base_url());
        wire.start("GET", "/mine", Some(0));
        assert_eq!(listener.accept().await.unwrap().url().path(), "/mine");
    });
}

#[test]
fn an_actor_of_the_applications_can_decide() {
    struct Counter(u16);
    impl Actor for Counter {
        type Context = Context<Self>;
    }
    impl Handler<Incoming> for Counter {
        type Result = ();
        fn handle(&mut self, request: Incoming, _: &mut Context<Self>) {
            self.0 += 1;
            request.deny(Denial::new(self.0, "Counted"));
        }
    }
    in_system(async {
        let (server, client) =
            (Listener::builder().serve_actor(Counter(400).start()).unwrap(), Client::new());
        assert_eq!(denied(client.get(server.base_url()).await), 401);
        assert_eq!(denied(client.put(server.base_url(), None).await), 402);
    });
}

#[test]
fn connections_are_spread_over_one_arbiter_per_core_of_the_hosts_system() {
    in_system(async {
        let (seen, threads) = mpsc::channel();
        let server = Listener::builder().serve(move |request| {
            seen.send((std::thread::current().id(), actix::System::current().id())).unwrap();
            hello(request)
        });
        let (server, cores) =
            (server.unwrap(), std::thread::available_parallelism().unwrap().get());
        for _ in 0..2 * cores {
            Client::new().get(server.base_url()).await.unwrap().receive_to_end(9).await.unwrap();
        }
        let threads: HashSet<_> = threads.try_iter().collect();
        assert_eq!(threads.len(), cores);
        assert!(threads.iter().all(|&(_, system)| system == actix::System::current().id()));
    });
}

#[test]
fn pipelined_requests_are_answered_in_order_even_after_a_half_close() {
    let server = Listener::builder().serve(hello).unwrap();
    let mut wire = Wire::connect(server.base_url());
    let requests = (100..400).map(|number| format!("GET /{number}?4 HTTP/1.1\r\nHost: h\r\n\r\n"));
    wire.send(format!("HEAD /000?4 HTTP/1.1\r\nHost: h\r\n\r\n{}", requests.collect::<String>()))
        .half_close();
    assert!(wire.head().contains("Content-Length: 4\r\n"));
    for number in 100..400 {
        assert_eq!(wire.response().body, format!("/{number}").as_bytes());
    }
    assert_eq!(wire.rest().unwrap(), b"");
}

#[test]
fn an_http_1_0_client_gets_no_chunks() {
    let server = Listener::builder().serve(hello).unwrap();
    let mut wire = Wire::connect(server.base_url());
    let head = wire.send("GET /old HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").head();
    assert!(head.contains("Connection: close") && !head.contains("chunked"), "{head}");
    assert_eq!(wire.rest().unwrap(), b"/old");
}

#[test]
fn connections_past_the_limit_wait_their_turn() {
    let server = Listener::builder().max_connections(1.try_into().unwrap());
    let (order, paths) = mpsc::channel();
    let server = server.serve(move |request| {
        order.send(request.url().path().to_owned()).unwrap();
        hello(request)
    });
    let server = server.unwrap();
    let (mut first, mut second) = [(); 2].map(|()| Wire::connect(server.base_url())).into();
    second.start("GET", "/2?2", Some(0));
    for _ in 0..20 {
        first.start("GET", "/1?2", Some(0)).response();
    }
    drop(first);
    assert_eq!(second.response().body, b"/2");
    assert_eq!(paths.try_iter().position(|path| path == "/2"), Some(20));
}
