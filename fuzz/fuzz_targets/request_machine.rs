//! A client and a server, joined, get any calls in any order. Each ends once, and bytes arrive in order.

#![no_main]

use std::sync::Arc;
use std::time::{Duration, Instant};

use arbitrary::Arbitrary;
use bytes::BytesMut;
use gass_core::transfer::{
    Attributes, Denial, Error, Event, Head, Operation, Protocol, Read, Received, Referral,
    RequestMachine, Write,
};
use gass_fuzz::http::{server, url};
use gass_protocols::transfer::Http;

#[derive(Arbitrary, Debug)]
enum Call {
    /// Moves so many bytes from this end to the other.
    Carry(u8),
    Flush,
    AuthorizeGet(Option<u8>),
    AuthorizeUpload(Option<u8>),
    Deny,
    Refer,
    Send(u8, bool),
    Receive(u8, u8),
    Acknowledge,
    KeepWaiting,
    Fail,
    Abandon,
    Close,
    HangUp,
    WriteError,
    Wait(u8),
}

struct End {
    machine: RequestMachine,
    sent: Vec<u8>,
    is_sealed: bool,
    received: Vec<u8>,
    has_all: bool,
    calls: usize,
    has_ended: bool,
    has_hung_up: bool,
}

impl End {
    fn new(mut machine: RequestMachine, now: Instant) -> Self {
        machine.handle_connected(now);
        Self {
            machine,
            sent: Vec::new(),
            is_sealed: false,
            received: Vec::new(),
            has_all: false,
            calls: 0,
            has_ended: false,
            has_hung_up: false,
        }
    }

    fn carry(&mut self, other: &mut Self, most: usize, now: Instant) {
        match (self.machine.poll_write(), other.machine.poll_read()) {
            (Write::HalfClose, _) => self.machine.handle_half_closed(),
            (Write::Bytes, Read::Bytes(room)) if !other.has_hung_up => {
                let bytes: BytesMut =
                    self.machine.output().flatten().take(most.min(room)).collect();
                self.machine.handle_written(bytes.len() as u64, now);
                other.machine.handle_input(bytes, now);
            }
            _ => {}
        }
    }

    fn take_events(&mut self) {
        while let Some(event) = self.machine.poll_event() {
            assert!(!self.has_ended, "{event:?} after the end");
            self.calls -= usize::from(matches!(event, Event::Sent(_) | Event::Received(_)));
            match event {
                Event::Received(Ok(Received::Block(block))) => {
                    self.received.extend(block.data);
                    self.has_all |= block.last;
                }
                Event::Ended(_) => (self.has_ended, ()) = (true, assert_eq!(self.calls, 0)),
                _ => {}
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, Option<u8>, Vec<(bool, Call)>)| {
    let (mut now, attributes) =
        (Instant::now(), Attributes::new().with_block_size(1 + usize::from(input.0)));
    let operation = [Operation::Get, Operation::Put, Operation::Append][usize::from(input.0) % 3];
    let head = Head::new(operation, url())
        .with_length(input.1.filter(|_| operation.is_upload()).map(u64::from));
    let client =
        RequestMachine::client(Arc::new(head), Http.client(&attributes), attributes.clone(), now);
    let [mut client, mut server] = [client, RequestMachine::server(server(), attributes, now)]
        .map(|machine| End::new(machine, now));
    for (is_client, call) in input.2 {
        let (this, other) =
            if is_client { (&mut client, &mut server) } else { (&mut server, &mut client) };
        match call {
            Call::Carry(most) => this.carry(other, 1 + usize::from(most), now),
            Call::Flush => this.carry(other, usize::MAX, now),
            Call::AuthorizeGet(length) => {
                _ = this.machine.authorize_get(length.map(u64::from), now)
            }
            Call::AuthorizeUpload(limit) => {
                _ = this.machine.authorize_upload(limit.map(u64::from), now)
            }
            Call::Deny => _ = this.machine.deny(Denial::new(403, "No"), now),
            Call::Refer => _ = this.machine.refer(Referral::from(url()), now),
            Call::Send(length, last) => {
                let block: Vec<_> =
                    (this.sent.len()..).take(length.into()).map(|at| at as u8).collect();
                if this.machine.send(block.clone().into(), last, now).is_ok() {
                    this.sent.extend(block);
                    (this.calls, this.is_sealed) = (this.calls + 1, last);
                }
            }
            Call::Receive(most, least) => {
                this.calls +=
                    usize::from(this.machine.receive(most.into(), least.into(), now).is_ok())
            }
            Call::Acknowledge => _ = this.machine.acknowledge(None.into(), now),
            Call::KeepWaiting => this.machine.keep_waiting(now),
            Call::Fail => _ = this.machine.fail(Error::Closed, now),
            Call::Abandon => this.machine.abandon(now),
            Call::Close if !is_client => this.machine.handle_listener_closed(now),
            Call::Close | Call::HangUp => {
                (this.has_hung_up, ()) = (true, this.machine.handle_end_of_input(now))
            }
            Call::WriteError => {
                this.machine.handle_write_error(std::io::ErrorKind::BrokenPipe.into(), now)
            }
            Call::Wait(seconds) => {
                now += Duration::from_secs(seconds.into());
                this.machine.handle_timeout(now);
            }
        }
        client.take_events();
        server.take_events();
        for (sender, receiver) in [(&client, &server), (&server, &client)] {
            assert!(sender.sent.starts_with(&receiver.received));
            assert!(
                !receiver.has_all
                    || sender.sent == receiver.received
                        && (sender.is_sealed || sender.sent.is_empty())
            );
        }
        assert!(
            !operation.is_upload()
                || !matches!(client.machine.outcome(), Some(Ok(())))
                || server.has_all
        );
    }
});
