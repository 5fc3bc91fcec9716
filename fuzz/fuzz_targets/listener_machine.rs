//! A listener gets any calls in any order. Each request and each accept is settled once, in order.

#![no_main]

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use arbitrary::Arbitrary;
use gass_core::transfer::{ListenerEvent, ListenerMachine};

#[derive(Arbitrary, Debug)]
enum Call {
    Listen,
    Accept,
    Close,
    ShutDown(u8),
    Connection,
    Disconnection,
    AcceptError,
    Request,
    Busy(bool),
    Wait(u8),
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Call>)| {
    let (limit, mut now) = (usize::from(input.0 % 4), Instant::now());
    let (mut machine, mut waiting) = (ListenerMachine::new(limit), VecDeque::new());
    let (mut listens, mut accepts, mut connections, mut is_closed, mut is_finished) =
        (0_usize, 0_usize, 0, false, false);
    for (number, call) in input.1.into_iter().enumerate() {
        match call {
            Call::Listen => listens += usize::from(machine.listen().is_ok()),
            Call::Accept => accepts += usize::from(machine.accept().is_ok()),
            Call::Close => assert_eq!(machine.close().is_err(), is_closed),
            Call::ShutDown(grace) => machine.shut_down(Duration::from_millis(grace.into()), now),
            Call::Connection if machine.poll_accept() => {
                (connections, ()) = (connections + 1, machine.handle_connection())
            }
            Call::Disconnection if connections > 0 => {
                (connections, ()) = (connections - 1, machine.handle_disconnection())
            }
            Call::Request if connections > 0 => {
                waiting.push_back(number);
                machine.handle_request(number);
            }
            Call::Connection | Call::Disconnection | Call::Request => {}
            Call::AcceptError => machine.handle_accept_error(now),
            Call::Busy(is_busy) => machine.set_busy(is_busy),
            Call::Wait(pause) => {
                now += Duration::from_millis(pause.into());
                machine.handle_timeout(now);
                assert!(machine.poll_timeout().is_none_or(|next| next > now));
            }
        }
        while let Some(event) = machine.poll_event() {
            assert!(!is_finished, "{event:?} after the end");
            accepts -= usize::from(matches!(event, ListenerEvent::Accepted(_)));
            match event {
                ListenerEvent::Listened(_) => listens -= 1,
                ListenerEvent::Accepted(Ok(request)) | ListenerEvent::TurnAway(request) => {
                    assert_eq!(waiting.pop_front(), Some(request))
                }
                ListenerEvent::Closed => assert!(!std::mem::replace(&mut is_closed, true)),
                ListenerEvent::Finished => {
                    (is_finished, ()) = (true, assert!(is_closed && connections == 0))
                }
                ListenerEvent::Accepted(Err(_)) | ListenerEvent::Abort => {}
            }
        }
        assert!(connections <= limit && (waiting.is_empty() || accepts + listens == 0));
        assert!(!is_closed || waiting.len() + accepts + listens == 0 && !machine.poll_accept());
    }
});
