//! Each attribute takes effect. The socket options are checked beside the code that sets them.

use std::net::TcpStream;
use std::time::Duration;

use futures::TryStreamExt;
use gass_actix::transfer::*;
use gass_tests::{Script, Wire};

use crate::{get, in_system, listener, put};

fn client(attributes: Attributes) -> Client {
    Client::builder().attributes(attributes).build()
}

#[test]
fn the_block_size_bounds_chunks_and_stream_items() {
    const CHUNKS: &[u8] = b"4\r\n0123\r\n4\r\n4567\r\n2\r\n89\r\n0\r\n\r\n";
    in_system(async {
        let client = client(Attributes::new().with_block_size(4));
        let script = Script::start(|wire, _| {
            let body = wire.send("HTTP/1.1 100 Continue\r\n\r\n").take(CHUNKS.len());
            wire.send("HTTP/1.1 204 Fine\r\n\r\n");
            body
        });
        client.put(&script.url, None).await.unwrap().finish_with("0123456789").await.unwrap();
        assert_eq!(script.finish(), CHUNKS);

        let script = Script::answering("HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\n0123456789");
        let blocks: Vec<_> = client.get(&script.url).await.unwrap().try_collect().await.unwrap();
        assert_eq!(blocks, ["0123", "4567", "89"]);
    });
}

#[test]
fn a_connection_is_reused_only_if_both_ends_allow_it() {
    in_system(async {
        for (at_client, at_server) in [(true, true), (true, false), (false, true)] {
            let client = client(Attributes::new().with_connection_reuse(at_client));
            let attributes = Attributes::new().with_connection_reuse(at_server);
            let listener = Listener::builder().attributes(attributes).bind().unwrap();
            let (sender, mut receiver) = get(&client, &listener, None).await;
            let first = sender.peer();
            sender.finish().await.and(receiver.receive_to_end(0).await).unwrap();
            let (_sender, second) = put(&client, &listener, None).await;
            assert_eq!(first == second.peer(), at_client && at_server);
        }
    });
}

#[test]
fn a_kept_connection_that_the_server_has_closed_is_not_used() {
    in_system(async {
        let (client, old) = (Client::new(), listener());
        let (sender, mut receiver) = get(&client, &old, None).await;
        sender.finish().await.and(receiver.receive_to_end(0).await).unwrap();
        old.shut_down(Duration::MAX).await;
        let new = Listener::builder().port(old.local_address().port()).bind().unwrap();
        assert_eq!(get(&client, &new, Some(3)).await.1.length(), Some(3));
    });
}

#[test]
fn text_mode_at_either_end_converts_line_ends() {
    in_system(async {
        let (text, binary) = (Attributes::new().with_mode(Mode::Text), Attributes::new());
        for (at_client, at_server, expected) in [
            (&text, &binary, &b"\xe9\nb\n"[..]),
            (&binary, &text, b"\xe9\nb\n"),
            (&binary, &binary, b"\xe9\r\nb\r"),
        ] {
            let listener = Listener::builder().attributes(at_server.clone()).bind().unwrap();
            let (sender, mut receiver) = put(&client(at_client.clone()), &listener, Some(5)).await;
            sender.send_block(&b"\xe9\r"[..], false).await.unwrap();
            let first = receiver.receive_block(2, 2).await.unwrap().data;
            let _last = sender.send_block("\nb\r", true);
            assert_eq!([first, receiver.receive_to_end(9).await.unwrap()].concat(), expected);
        }
    });
}

#[test]
fn the_address_and_port_are_bound_and_named_in_the_base_url() {
    let first = Listener::builder().address("127.0.0.2").bind().unwrap();
    let port = first.local_address().port();
    assert_eq!(first.base_url().as_str(), format!("http://127.0.0.2:{port}/"));
    let second =
        Listener::builder().address("127.0.0.3").port(port).public_host("front").bind().unwrap();
    assert_eq!(second.local_address().to_string(), format!("127.0.0.3:{port}"));
    assert_eq!(second.base_url().as_str(), format!("http://front:{port}/"));
}

#[test]
fn builders_tell_what_was_set() {
    let listener = Listener::builder();
    assert!(listener.get_admit().is_none());
    let listener = listener.port(81).backlog(7).admit(Admit::OwnSubject);
    assert_eq!((listener.get_port(), listener.get_backlog()), (81, 7));
    assert!(matches!(listener.get_admit(), Some(Admit::OwnSubject)));
    assert!(matches!(
        Client::builder().expect(Expect::OwnSubject).get_expect(),
        Expect::OwnSubject
    ));
}

#[test]
fn the_backlog_bounds_the_connections_that_wait() {
    for (backlog, expected) in [(1, 2), (64, 20)] {
        let listener = Listener::builder().backlog(backlog).bind().unwrap();
        let connect = |_| {
            TcpStream::connect_timeout(&listener.local_address(), Duration::from_millis(500)).ok()
        };
        assert_eq!((0..20).map_while(connect).collect::<Vec<_>>().len(), expected);
    }
}

#[test]
fn a_slow_head_and_an_undecided_request_time_out() {
    let short = Duration::from_millis(200);
    let attributes = Attributes::new().with_head_timeout(short).with_stall_timeout(short);
    let listener = Listener::builder().attributes(attributes).bind().unwrap();
    let (mut slow, mut undecided) = [(); 2].map(|()| Wire::connect(listener.base_url())).into();
    slow.send("GET /");
    undecided.start("GET", "/", Some(0));
    let _held = pollster::block_on(listener.accept()).unwrap();
    assert_eq!((slow.response().code, undecided.response().code), (408, 503));
}
