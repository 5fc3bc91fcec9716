//! What the model leaves out: time, text, limits, direct payload and the end of the connection.

use std::io::ErrorKind;
use std::time::Duration;

use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::limits::MAX_QUEUED_BLOCKS;
use gass_core::transfer::*;

use crate::toy::{Rig, Toy};

const SECOND: Duration = Duration::from_secs(1);

fn authorized_client(operation: Operation, length: Option<u64>, attributes: Attributes) -> Rig {
    let mut rig = Rig::client(Toy::new(operation, length), attributes);
    rig.flush(1);
    rig.feed(b"A");
    rig.events();
    rig
}

fn receiving_server(operation: Operation, length: Option<u64>, limit: Option<u64>) -> Rig {
    let mut rig = Rig::server(Toy::new(operation, length), Attributes::new());
    rig.feed(b"Q");
    rig.machine.authorize_upload(limit, rig.now).unwrap();
    rig.flush(1);
    rig.events();
    rig
}

#[test]
fn a_head_has_thirty_seconds_however_it_trickles() {
    let mut rig = Rig::server(Toy::new(Get, None), Attributes::new());
    rig.now += 20 * SECOND;
    rig.feed(b"P");
    assert_eq!(rig.expire(), Some(10 * SECOND));
    assert_eq!(rig.flush(9), b"D408");
}

#[test]
fn an_idle_connection_ends_without_a_request() {
    let end: [fn(&mut Rig); 3] = [
        |rig| assert_eq!(rig.expire(), Some(30 * SECOND)),
        |rig| rig.machine.handle_end_of_input(rig.now),
        |rig| rig.machine.handle_listener_closed(rig.now),
    ];
    for end in end {
        let mut rig = Rig::server(Toy::new(Get, None), Attributes::new());
        end(&mut rig);
        assert!(rig.events().is_empty());
        assert_eq!(rig.machine.poll_release(), Some(Release::Close));
    }
}

#[test]
fn progress_puts_the_deadline_off_and_the_application_has_none() {
    let mut rig = receiving_server(Put, None, None);
    assert_eq!(rig.machine.poll_timeout(), None);
    rig.now += 1000 * SECOND;
    rig.machine.receive(9, 9, rig.now).unwrap();
    rig.now += 59 * SECOND;
    rig.feed(b"P\x01x");
    assert_eq!(rig.expire(), Some(60 * SECOND));
    assert!(matches!(rig.machine.outcome(), Some(Err(Error::TimedOut { wait: Wait::Body, .. }))));
}

#[test]
fn a_live_log_may_be_silent_for_ever() {
    let mut rig = receiving_server(Append, None, None);
    rig.machine.receive(9, 1, rig.now).unwrap();
    rig.machine.handle_timeout(rig.now + 100_000 * SECOND);
    assert_eq!(rig.machine.status(), Status::Pending);
}

#[test]
fn a_server_that_says_it_is_working_is_waited_for() {
    let (mut server, mut client) = (
        Rig::server(Toy::new(Get, None), Attributes::new()),
        Rig::client(Toy::new(Get, None), Attributes::new()),
    );
    server.feed(&client.flush(9));
    for _ in 0..3 {
        (server.now, client.now) = (server.now + 50 * SECOND, client.now + 50 * SECOND);
        server.machine.keep_waiting(server.now);
        server.machine.keep_waiting(server.now);
        assert_eq!(server.flush(9), b"W");
        client.feed(b"W");
    }
    assert_eq!([server.expire(), client.expire()], [Some(60 * SECOND); 2]);
}

#[test]
fn only_a_kept_connection_that_never_answered_is_stale() {
    for (is_kept, answer, is_stale) in [(true, "", true), (true, "P", false), (false, "", false)] {
        let mut rig = Rig::client(Toy::new(Get, None), Attributes::new());
        if is_kept {
            rig.machine.set_kept_connection();
        }
        rig.feed(answer.as_bytes());
        rig.machine.handle_end_of_input(rig.now);
        assert_eq!(matches!(rig.machine.outcome(), Some(Err(Error::Stale))), is_stale);
    }
}

#[test]
fn a_timeout_too_long_for_the_clock_is_none() {
    let rig = Rig::client(Toy::new(Get, None), Attributes::new().with_stall_timeout(Duration::MAX));
    assert_eq!(rig.machine.poll_timeout(), None);
}

#[test]
fn an_upload_starts_unanswered_when_the_protocol_allows() {
    let toy = Toy { patience: Some(SECOND), ..Toy::new(Put, None) };
    let mut rig = Rig::client(toy, Attributes::new());
    assert_eq!(rig.expire(), Some(SECOND));
    assert!(matches!(rig.events()[..], [Event::Authorized]));
}

#[test]
fn a_refused_client_is_heard_out_but_not_for_ever() {
    let mut rig = Rig::server(Toy::new(Put, None), Attributes::new());
    rig.feed(b"Q");
    rig.machine.deny(Denial::new(405, ""), rig.now).unwrap();
    assert_eq!(rig.flush(9), b"D405");
    assert_eq!(rig.machine.poll_write(), Write::HalfClose);
    rig.machine.handle_half_closed();
    let mut seconds = 0;
    while rig.machine.poll_release().is_none() {
        rig.feed(b"more of the body");
        (rig.now, seconds) = (rig.now + SECOND, seconds + 1);
        rig.machine.handle_timeout(rig.now);
    }
    assert_eq!(seconds, 30);
}

#[test]
fn a_denial_is_reported_rather_than_the_write_error_that_it_caused() {
    for (answer, status) in
        [(&b"D"[..], Status::Denied), (b"", Status::Failed), (b"K", Status::Failed)]
    {
        let mut rig = authorized_client(Put, None, Attributes::new());
        rig.machine.send("data".into(), true, rig.now).unwrap();
        rig.machine.handle_write_error(ErrorKind::BrokenPipe.into(), rig.now);
        assert_eq!(rig.machine.poll_write(), Write::Idle);
        rig.feed(answer);
        rig.machine.handle_end_of_input(rig.now);
        assert_eq!(rig.machine.status(), status);
        assert_eq!(rig.machine.poll_release(), Some(Release::Reset));
    }
}

#[test]
fn a_server_that_fails_a_get_midway_resets_the_connection() {
    let mut rig = Rig::server(Toy::new(Get, None), Attributes::new());
    rig.feed(b"Q");
    rig.machine.authorize_get(None, rig.now).unwrap();
    rig.machine.abandon(rig.now);
    assert_eq!(rig.machine.poll_release(), Some(Release::Reset));
}

#[test]
fn an_upload_past_the_limit_is_denied_when_it_is_announced() {
    let mut rig = Rig::server(Toy::new(Put, Some(6)), Attributes::new());
    rig.feed(b"Q");
    assert!(matches!(rig.machine.authorize_upload(Some(5), rig.now), Err(Error::Denied(_))));
    assert_eq!(rig.flush(9), b"D413");

    let mut rig = receiving_server(Put, None, Some(5));
    rig.feed(b"P\x05abcde");
    assert_eq!(rig.machine.status(), Status::Pending);
    rig.feed(b"P\x01");
    assert_eq!(rig.flush(9), b"D413");
}

#[test]
fn the_queues_are_bounded() {
    let mut sender = authorized_client(Put, None, Attributes::new());
    let mut receiver = authorized_client(Get, None, Attributes::new());
    for queued in 0..=MAX_QUEUED_BLOCKS {
        for result in [
            sender.machine.send("x".into(), false, sender.now),
            receiver.machine.receive(1, 1, receiver.now),
        ] {
            assert_eq!(
                matches!(result, Err(Error::Misuse(Misuse::QueueFull))),
                queued == MAX_QUEUED_BLOCKS
            );
        }
    }
}

#[test]
fn direct_payload_is_counted_though_never_seen() {
    let mut rig = authorized_client(Put, Some(5 << 30), Attributes::new());
    rig.machine.send_direct(5 << 30, rig.now).unwrap();
    assert_eq!(rig.flush(9), b"P");
    rig.machine.handle_written(1 << 30, rig.now);
    assert_eq!(rig.machine.poll_write(), Write::Direct(4 << 30));
    rig.machine.handle_written(4 << 30, rig.now);
    assert_eq!((rig.flush(9), rig.machine.transferred()), (b"E".into(), 5 << 30));

    let mut rig = authorized_client(Get, None, Attributes::new());
    rig.feed(b"Lab");
    rig.machine.receive_direct(rig.now).unwrap();
    rig.machine.receive_direct(rig.now).unwrap();
    assert_eq!(rig.machine.poll_read(), Read::Direct((1 << 40) - 2));
    rig.machine.handle_moved(7, rig.now);
    let [Event::Received(Ok(first)), Event::Received(Ok(second))] = &rig.events()[..] else {
        panic!()
    };
    assert_eq!(*first, Received::Block(Block { data: "ab".into(), last: false }));
    assert_eq!(*second, Received::Moved { length: 7, last: false });
}

#[test]
fn text_is_converted_in_both_directions_and_never_bypasses() {
    let text = Attributes::new().with_mode(Mode::Text);
    let mut rig = authorized_client(Put, Some(5), text.clone());
    assert!(matches!(rig.machine.send_direct(5, rig.now), Err(Error::Misuse(Misuse::DirectText))));
    rig.machine.send(b"\xe9\r"[..].into(), false, rig.now).unwrap();
    rig.machine.send("\nb\r".into(), true, rig.now).unwrap();
    assert_eq!(rig.flush(9), b"P\xe9\nPb\nE");

    let mut rig = authorized_client(Get, Some(4), text);
    rig.machine.receive(9, 9, rig.now).unwrap();
    rig.feed(b"P\x02\xe9\r");
    rig.feed(b"P\x02\nbE");
    let Event::Received(Ok(Received::Block(block))) = &rig.events()[0] else { panic!() };
    assert_eq!(block.data, b"\xe9\nb"[..]);
}

#[test]
fn a_denials_message_is_one_bounded_line() {
    assert_eq!(
        Denial::new(403, "no\r\nSet-Cookie: x\u{202e}").message(),
        r"no\r\nSet-Cookie: x\u{202e}"
    );
    assert_eq!(Denial::new(403, "語".repeat(5000)).message(), "語".repeat(341));
}
