//! The request machine against a plain statement of its rules, under any sequence of calls.

use std::collections::VecDeque;

use gass_core::transfer::*;
use proptest::prelude::*;

use crate::seeded;
use crate::toy::{Rig, Toy, denial, referral};

#[derive(Clone, Debug)]
enum Step {
    Authorize,
    Deny,
    Refer,
    Send(usize, bool),
    /// Sends exactly what is left of the declared length.
    SendRest(bool),
    Receive(usize, usize),
    Acknowledge,
    Fail,
    Abandon,
    Flush(usize),
    Expire,
    Peer(Peer),
}

#[derive(Clone, Debug)]
enum Peer {
    Authorizes,
    Denies,
    Refers,
    Sends(usize),
    SendsRest,
    Ends,
    Acknowledges,
    HangsUp,
}

#[derive(Clone, Debug, PartialEq)]
enum Phase {
    Undecided,
    Moving,
    /// The body has passed, and the acknowledgement has not.
    Finishing,
    Ended(&'static str),
}

#[derive(Debug, PartialEq)]
enum Seen {
    Authorized,
    Sent(&'static str),
    Block(Vec<u8>, bool),
    NoBlock(&'static str),
    Ended(&'static str),
}

struct Model {
    client: bool,
    operation: Operation,
    declared: Option<usize>,
    phase: Phase,
    /// Bytes offered by the application or the peer, whichever sends.
    offered: usize,
    sealed: bool,
    sends: usize,
    unflushed: bool,
    wants: VecDeque<(usize, usize)>,
    delivered: usize,
    /// A server that waits to commit has heard something, which is left for later.
    overheard: bool,
    seen: Vec<Seen>,
}

impl Model {
    fn sends_body(&self) -> bool {
        self.client == self.operation.is_upload()
    }

    fn rest(&self) -> usize {
        self.declared.map_or(3, |declared| declared.saturating_sub(self.offered))
    }

    fn reads(&self) -> bool {
        match self.phase {
            Phase::Ended(_) => false,
            Phase::Moving if !self.sends_body() => !self.wants.is_empty(),
            Phase::Finishing => self.client || !self.overheard,
            _ => self.client,
        }
    }

    fn has_deadline(&self) -> bool {
        let live_log = self.operation == Operation::Append && self.declared.is_none();
        match self.phase {
            Phase::Moving if self.sends_body() => self.unflushed,
            Phase::Moving => self.reads() && !live_log,
            Phase::Finishing => self.client,
            _ => true,
        }
    }

    fn status(&self) -> Status {
        match self.phase {
            Phase::Undecided => Status::Starting,
            Phase::Moving | Phase::Finishing => Status::Pending,
            Phase::Ended("ok") => Status::Done,
            Phase::Ended("denied") => Status::Denied,
            Phase::Ended("referred") => Status::Referred,
            Phase::Ended(_) => Status::Failed,
        }
    }

    /// Returns the result of the call.
    fn call(&mut self, step: &Step) -> &'static str {
        let deciding = !self.client && self.phase == Phase::Undecided;
        match (step, &self.phase) {
            (_, Phase::Ended("ok")) => return "done",
            (_, Phase::Ended(cause)) => return cause,
            (Step::Authorize | Step::Deny | Step::Refer, _) if !deciding => return "decided",
            (Step::Authorize, _) => (self.phase, self.unflushed) = (Phase::Moving, true),
            (Step::Deny, _) => self.end("denied"),
            (Step::Refer, _) => self.end("referred"),
            (Step::Fail, _) => self.end("aborted"),
            (Step::Acknowledge, Phase::Finishing) if !self.client => self.end("ok"),
            (Step::Acknowledge, _) => return "not received",
            (_, Phase::Undecided) => return "not authorized",
            (&Step::Send(length, last), _) => return self.send(length, last),
            (&Step::Receive(max, wait_for), _) => return self.receive(max, wait_for),
            _ => unreachable!(),
        }
        "ok"
    }

    fn send(&mut self, length: usize, last: bool) -> &'static str {
        let total = self.offered + length;
        let fault = match self.declared {
            _ if !self.sends_body() => return "direction",
            _ if self.sealed => return "after last",
            Some(declared) if total > declared => "too long",
            Some(declared) if last && total < declared => "too short",
            _ => "ok",
        };
        if fault != "ok" {
            self.end(fault);
            return fault;
        }
        let held_back = usize::from(!last && Some(total) == self.declared);
        (self.offered, self.sealed) = (total, last);
        self.unflushed |= last || length > held_back;
        self.sends += 1;
        if !self.unflushed {
            self.flush();
        }
        "ok"
    }

    fn receive(&mut self, max: usize, wait_for: usize) -> &'static str {
        match self.phase {
            _ if self.sends_body() => return "direction",
            Phase::Finishing => return "after last",
            _ if max == 0 || wait_for > max => return "size",
            _ => self.wants.push_back((max, wait_for)),
        }
        self.deliver();
        "ok"
    }

    fn flush(&mut self) {
        self.unflushed = false;
        if self.phase == Phase::Moving && self.sends_body() {
            let last = usize::from(self.sealed);
            self.seen
                .extend((last..std::mem::replace(&mut self.sends, last)).map(|_| Seen::Sent("ok")));
            match (self.sealed, self.client) {
                (true, true) => self.phase = Phase::Finishing,
                (true, false) => self.end("ok"),
                (false, _) => {}
            }
        }
    }

    fn hear(&mut self, peer: &Peer) {
        let receiving = self.phase == Phase::Moving && !self.sends_body();
        let within = |total| self.declared.is_none_or(|declared| total <= declared);
        match *peer {
            _ if self.phase == Phase::Finishing && !self.client => self.overheard = true,
            Peer::HangsUp => self.end("cut"),
            Peer::Authorizes if self.phase == Phase::Undecided => {
                self.phase = Phase::Moving;
                self.seen.push(Seen::Authorized);
            }
            Peer::Authorizes if !receiving => {}
            Peer::Denies if !receiving => self.end("denied"),
            Peer::Refers if !receiving => self.end("referred"),
            Peer::Acknowledges if self.phase == Phase::Finishing => self.end("ok"),
            Peer::Sends(length) if receiving && within(self.offered + length) => {
                self.offered += length
            }
            Peer::Ends
                if receiving && self.declared.is_none_or(|declared| declared == self.offered) =>
            {
                self.sealed = true;
            }
            _ => self.end("protocol"),
        }
        self.deliver();
    }

    fn deliver(&mut self) {
        while let Some(&(max, wait_for)) = self.wants.front() {
            let held = self.offered - self.delivered;
            if held < wait_for.max(1) && !self.sealed {
                return;
            }
            let last = self.sealed && held <= max;
            self.wants.pop_front();
            self.seen.push(Seen::Block(payload(self.delivered, held.min(max)), last));
            self.delivered += held.min(max);
            if last && self.client {
                self.end("ok");
            } else if last {
                self.phase = Phase::Finishing;
                self.seen.extend(self.wants.drain(..).map(|_| Seen::NoBlock("after last")));
            }
        }
    }

    fn end(&mut self, cause: &'static str) {
        let late = if cause == "ok" { "done" } else { cause };
        self.seen.extend((0..std::mem::take(&mut self.sends)).map(|_| Seen::Sent(cause)));
        self.seen.extend(self.wants.drain(..).map(|_| Seen::NoBlock(late)));
        self.seen.push(Seen::Ended(cause));
        self.phase = Phase::Ended(cause);
    }
}

/// Payload has its top bit set, which tells it from the toy protocol's letters.
fn payload(offset: usize, length: usize) -> Vec<u8> {
    (offset..offset + length).map(|at| 0x80 | at as u8).collect()
}

fn name(result: Result<(), Error>) -> &'static str {
    let Err(error) = result else { return "ok" };
    match error {
        Error::Denied(_) => "denied",
        Error::Referred(_) => "referred",
        Error::Cut(_) | Error::Unanswered => "cut",
        Error::TimedOut { .. } => "timed out",
        Error::Protocol(_) => "protocol",
        Error::TooLong { .. } => "too long",
        Error::TooShort { .. } => "too short",
        Error::Aborted(_) => "aborted",
        Error::Abandoned => "abandoned",
        Error::Done => "done",
        Error::Misuse(Misuse::NotAuthorized) => "not authorized",
        Error::Misuse(Misuse::WrongDirection) => "direction",
        Error::Misuse(Misuse::NotUndecided) => "decided",
        Error::Misuse(Misuse::AfterLastBlock) => "after last",
        Error::Misuse(Misuse::NotReceived) => "not received",
        Error::Misuse(Misuse::ReceiveSize) => "size",
        error => panic!("the model has no {error:?}"),
    }
}

fn seen(event: Event) -> Seen {
    match event {
        Event::Authorized => Seen::Authorized,
        Event::Sent(result) => Seen::Sent(name(result)),
        Event::Received(Ok(Received::Block(block))) => Seen::Block(block.data.into(), block.last),
        Event::Received(Err(error)) => Seen::NoBlock(name(Err(error))),
        Event::Ended(outcome) => Seen::Ended(name(outcome)),
        event => panic!("the model has no {event:?}"),
    }
}

fn call(rig: &mut Rig, model: &Model, step: &Step) -> Result<(), Error> {
    let (machine, now) = (&mut rig.machine, rig.now);
    match *step {
        Step::Authorize if model.operation.is_upload() => machine.authorize_upload(None, now),
        Step::Authorize => machine.authorize_get(model.declared.map(|length| length as u64), now),
        Step::Deny => machine.deny(denial(), now),
        Step::Refer => machine.refer(referral(), now),
        Step::Send(length, last) => machine.send(payload(model.offered, length).into(), last, now),
        Step::Receive(max, wait_for) => machine.receive(max, wait_for, now),
        Step::Acknowledge => machine.acknowledge(None.into(), now),
        Step::Fail => machine.fail(Error::Aborted("told to".into()), now),
        _ => unreachable!(),
    }
}

fn speak(rig: &mut Rig, model: &Model, peer: &Peer) {
    match *peer {
        Peer::Authorizes => rig.feed(b"A"),
        Peer::Denies => rig.feed(b"D"),
        Peer::Refers => rig.feed(b"R"),
        Peer::Ends => rig.feed(b"E"),
        Peer::Acknowledges => rig.feed(b"K"),
        Peer::Sends(length) => {
            rig.feed(&[&[b'P', length as u8], &payload(model.offered, length)[..]].concat())
        }
        Peer::HangsUp => rig.machine.handle_end_of_input(rig.now),
        Peer::SendsRest => unreachable!(),
    }
}

/// Returns the status in which the steps leave the request.
fn check(
    client: bool,
    operation: Operation,
    declared: Option<usize>,
    block_size: usize,
    steps: Vec<Step>,
) -> Status {
    let toy = Toy::new(operation, declared.map(|length| length as u64));
    let attributes = Attributes::new().with_block_size(block_size);
    let mut rig = if client { Rig::client(toy, attributes) } else { Rig::server(toy, attributes) };
    if !client {
        rig.feed(b"Q");
        assert!(matches!(rig.events()[..], [Event::Requested(_)]));
    }
    let mut model = Model {
        client,
        operation,
        declared,
        phase: Phase::Undecided,
        offered: 0,
        sealed: false,
        sends: 0,
        unflushed: client,
        wants: VecDeque::new(),
        delivered: 0,
        overheard: false,
        seen: Vec::new(),
    };
    let mut wire = Vec::new();
    for step in steps {
        let live = !matches!(model.phase, Phase::Ended(_));
        let step = match step {
            Step::SendRest(last) => Step::Send(model.rest(), last),
            Step::Peer(Peer::SendsRest) => Step::Peer(Peer::Sends(model.rest())),
            step => step,
        };
        match &step {
            Step::Flush(at_a_time) => {
                wire.extend(rig.flush(*at_a_time));
                model.flush();
            }
            Step::Abandon => {
                rig.machine.abandon(rig.now);
                if live && !(model.sends_body() && model.sealed) {
                    model.end("abandoned");
                }
            }
            Step::Expire if live && rig.expire().is_some() => model.end("timed out"),
            Step::Peer(peer) if model.reads() => {
                speak(&mut rig, &model, peer);
                model.hear(peer);
            }
            Step::Expire | Step::Peer(_) => {}
            step => assert_eq!(name(call(&mut rig, &model, step)), model.call(step), "{step:?}"),
        }
        let events: Vec<_> = rig.events().into_iter().map(seen).collect();
        assert_eq!(events, std::mem::take(&mut model.seen), "after {step:?}");
        assert_eq!(rig.machine.status(), model.status());
        if !matches!(model.phase, Phase::Ended(_)) {
            assert_eq!(rig.machine.poll_read() != Read::Paused, model.reads());
            assert_eq!(rig.machine.poll_timeout().is_some(), model.has_deadline());
        }
    }
    check_wire(&wire, &model, block_size);
    model.status()
}

fn check_wire(wire: &[u8], model: &Model, block_size: usize) {
    let written: Vec<u8> = wire.iter().copied().filter(|byte| !byte.is_ascii()).collect();
    assert_eq!(written, payload(0, written.len()));
    assert!(wire.split(u8::is_ascii).all(|chunk| chunk.len() <= block_size));
    let looks_whole =
        wire.contains(&b'E') || (!written.is_empty() && Some(written.len()) == model.declared);
    assert!(!looks_whole || (model.sealed && written.len() == model.offered));
    assert!(looks_whole || !model.sends_body() || model.status() != Status::Done);
    assert!(!wire.contains(&b'K') || model.status() == Status::Done);
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        12 => Just(Step::Authorize),
        12 => Just(Step::Peer(Peer::Authorizes)),
        10 => (0..4usize, prop::bool::weighted(0.1)).prop_map(|(length, last)| Step::Send(length, last)),
        10 => any::<bool>().prop_map(Step::SendRest),
        24 => (0..9usize, 0..5usize).prop_map(|(max, wait_for)| Step::Receive(max, wait_for)),
        16 => (1..9usize).prop_map(Step::Flush),
        4 => (1..4usize).prop_map(|length| Step::Peer(Peer::Sends(length))),
        6 => Just(Step::Peer(Peer::SendsRest)),
        6 => Just(Step::Peer(Peer::Ends)),
        6 => Just(Step::Peer(Peer::Acknowledges)),
        6 => Just(Step::Acknowledge),
        5 => prop::sample::select(vec![
            Step::Deny,
            Step::Refer,
            Step::Fail,
            Step::Abandon,
            Step::Expire,
            Step::Peer(Peer::Denies),
            Step::Peer(Peer::Refers),
            Step::Peer(Peer::HangsUp),
        ]),
    ]
}

#[test]
fn the_machine_agrees_with_its_model() {
    let operation = prop::sample::select(vec![Operation::Get, Operation::Put, Operation::Append]);
    let steps = prop::collection::vec(step(), 1..40);
    let scenario = (any::<bool>(), operation, prop::option::of(0..10usize), 1..6usize, steps);
    let reached = std::cell::RefCell::new(std::collections::BTreeSet::new());
    let mut runner = proptest::test_runner::TestRunner::new(seeded(8000));
    runner
        .run(&scenario, |(client, operation, declared, block_size, steps)| {
            let status = check(client, operation, declared, block_size, steps);
            reached.borrow_mut().insert(format!("{client} {operation} {status:?}"));
            Ok(())
        })
        .unwrap();
    // Both sides and all three operations have to have reached all six statuses.
    assert_eq!(reached.borrow().len(), 2 * 3 * 6, "{reached:?}");
}
