//! A real client machine against a real server machine, over a link that dribbles and may break.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Instant;

use gass_core::transfer::*;
use gass_protocols::transfer::Http;
use proptest::prelude::*;

use crate::seeded;
use crate::wire::{server, url};

/// A machine, and an application that sends its blocks or collects the peer's.
struct End {
    machine: RequestMachine,
    blocks: Vec<Vec<u8>>,
    length: Option<u64>,
    received: Vec<u8>,
    received_last: bool,
    endings: usize,
}

impl End {
    fn new(
        mut machine: RequestMachine,
        blocks: &[Vec<u8>],
        length: Option<u64>,
        now: Instant,
    ) -> Self {
        machine.handle_connected(now);
        Self {
            machine,
            blocks: blocks.into(),
            length,
            received: Vec::new(),
            received_last: false,
            endings: 0,
        }
    }

    fn act(&mut self, now: Instant) {
        while let Some(event) = self.machine.poll_event() {
            let upload = self.machine.head().is_some_and(|head| head.operation().is_upload());
            // A call can find that the request has ended since the event was queued.
            let _late = match event {
                Event::Requested(_) if upload => {
                    self.machine.authorize_upload(None, now).and_then(|()| self.receive(now))
                }
                Event::Requested(_) => {
                    self.machine.authorize_get(self.length, now).and_then(|()| self.send(now))
                }
                Event::Authorized if upload => self.send(now),
                Event::Authorized => self.receive(now),
                Event::Received(Ok(Received::Block(block))) => {
                    self.received.extend(block.data);
                    self.received_last = block.last;
                    if block.last {
                        self.machine.acknowledge(None.into(), now)
                    } else {
                        self.receive(now)
                    }
                }
                Event::Ended(_) => {
                    self.endings += 1;
                    Ok(())
                }
                _ => Ok(()),
            };
        }
    }

    fn send(&mut self, now: Instant) -> Result<(), Error> {
        self.blocks
            .iter()
            .try_for_each(|block| self.machine.send(block.clone().into(), false, now))?;
        self.machine.send(Default::default(), true, now)
    }

    fn receive(&mut self, now: Instant) -> Result<(), Error> {
        self.machine.receive(7, 3, now)
    }

    /// Moves up to `max` bytes to `peer`, and returns how many.
    fn dribble(&mut self, peer: &mut Self, max: usize, now: Instant) -> usize {
        if self.machine.poll_write() != Write::Bytes || peer.machine.poll_read() == Read::Paused {
            return 0;
        }
        let bytes: Vec<u8> = self.machine.output().flatten().copied().take(max).collect();
        self.machine.handle_written(bytes.len() as u64, now);
        peer.machine.handle_input(bytes[..].into(), now);
        self.act(now);
        peer.act(now);
        bytes.len()
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn done_means_the_same_bytes_at_both_ends(
        operation in prop::sample::select(vec![Operation::Get, Operation::Put, Operation::Append]),
        blocks in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..30), 0..5),
        (known, repeatable, reset) in any::<(bool, bool, bool)>(),
        (block_size, at_a_time) in (1..40usize, 1..40usize),
        cut_after in prop::option::of(1..400usize),
    ) {
        let (now, body) = (Instant::now(), blocks.concat());
        let (length, attributes) = (known.then_some(body.len() as u64), Attributes::new().with_block_size(block_size));
        let head = Head::new(operation, url("/f")).with_length(length.filter(|_| operation.is_upload()));
        let head = Arc::new(head.with_repeatable(repeatable));
        let client = RequestMachine::client(head, Http.client(&attributes), attributes.clone(), now);
        let mut client = End::new(client, &blocks, length, now);
        let mut server = End::new(RequestMachine::server(server(), attributes, now), &blocks, length, now);
        client.act(now);

        let mut budget = cut_after.unwrap_or(usize::MAX);
        loop {
            let before = budget;
            budget -= client.dribble(&mut server, at_a_time.min(budget), now);
            budget -= server.dribble(&mut client, at_a_time.min(budget), now);
            if budget == before {
                break;
            }
        }
        if budget > 0 {
            for end in [&mut client, &mut server] {
                prop_assert_eq!((end.machine.status(), end.machine.length()), (Status::Done, length));
                prop_assert_eq!(end.machine.poll_release(), Some(Release::Reuse(Default::default())));
            }
        }
        for end in [&mut client, &mut server] {
            match end.machine.poll_read() {
                Read::Paused => {}
                _ if reset => end.machine.handle_read_error(ErrorKind::ConnectionReset.into(), now),
                _ => end.machine.handle_end_of_input(now),
            }
            if end.machine.poll_write() == Write::Bytes {
                end.machine.handle_write_error(ErrorKind::BrokenPipe.into(), now);
            }
            end.act(now);
            prop_assert!(end.endings == 1 && end.machine.poll_release().is_some(), "{:?}", end.machine);
        }
        let receiver = if operation.is_upload() { &server } else { &client };
        prop_assert!(body.starts_with(&receiver.received));
        prop_assert!(!receiver.received_last || receiver.received == body);
        prop_assert!(client.machine.status() != Status::Done || receiver.received_last);
    }
}
