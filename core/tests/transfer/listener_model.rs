//! The listener machine against a plain statement of its rules, under any sequence of calls.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use gass_core::transfer::{ListenerEvent, ListenerMachine};
use proptest::prelude::*;

use crate::seeded;

const MAX_CONNECTIONS: usize = 3;

#[derive(Clone, Copy, Debug)]
enum Step {
    Listen,
    Accept,
    Withdraw,
    Close,
    ShutDown(u64),
    Connect,
    AcceptFails,
    Disconnect,
    Request,
    Busy(bool),
    Wait(u64),
}

#[derive(Default)]
struct Model {
    started: bool,
    closed: bool,
    finished: bool,
    busy: bool,
    connections: usize,
    paused_until: u64,
    abort_at: Option<u64>,
    listens: usize,
    accepts: usize,
    waiting: VecDeque<usize>,
    seen: Vec<String>,
}

impl Model {
    fn takes_connections(&self, now: u64) -> bool {
        self.started
            && !self.closed
            && self.connections < MAX_CONNECTIONS
            && now >= self.paused_until
    }

    fn close(&mut self) {
        if !std::mem::replace(&mut self.closed, true) {
            self.seen.extend(
                (0..std::mem::take(&mut self.listens)).map(|_| "Listened(Err(Closed))".into()),
            );
            self.seen.extend(
                (0..std::mem::take(&mut self.accepts)).map(|_| "Accepted(Err(Closed))".into()),
            );
            self.seen.extend(self.waiting.drain(..).map(|request| format!("TurnAway({request})")));
            self.seen.push("Closed".into());
        }
    }

    fn settle(&mut self) {
        while self.accepts > 0 && !self.waiting.is_empty() {
            self.accepts -= 1;
            self.seen
                .extend(self.waiting.pop_front().map(|request| format!("Accepted(Ok({request}))")));
        }
        if !self.waiting.is_empty() {
            self.seen
                .extend((0..std::mem::take(&mut self.listens)).map(|_| "Listened(Ok(()))".into()));
        }
        if self.closed
            && self.connections == 0
            && !self.busy
            && !std::mem::replace(&mut self.finished, true)
        {
            self.seen.push("Finished".into());
        }
    }
}

fn step() -> impl Strategy<Value = Step> {
    use Step::*;
    prop_oneof![
        20 => prop::sample::select(vec![Listen, Accept, Accept, Connect, Connect, Disconnect, Request, Request]),
        2 => prop::sample::select(vec![Withdraw, AcceptFails, Busy(true), Busy(false)]),
        1 => prop_oneof![Just(Close), (0..100u64).prop_map(ShutDown)],
        3 => (0..60u64).prop_map(Wait),
    ]
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn the_machine_agrees_with_its_model(steps in prop::collection::vec(step(), 1..60)) {
        let (start, mut now) = (Instant::now(), 0);
        let at = |millis| start + Duration::from_millis(millis);
        let (mut machine, mut model) = (ListenerMachine::new(MAX_CONNECTIONS), Model::default());
        for (number, step) in steps.into_iter().enumerate() {
            match step {
                Step::Listen | Step::Accept => {
                    let (result, outstanding) = match step {
                        Step::Listen => (machine.listen(), &mut model.listens),
                        _ => (machine.accept(), &mut model.accepts),
                    };
                    prop_assert_eq!(result.is_err(), model.closed);
                    *outstanding += usize::from(!model.closed);
                    model.started = true;
                }
                Step::Withdraw => {
                    machine.withdraw(model.listens.min(1), model.accepts.min(1));
                    model.listens -= model.listens.min(1);
                    model.accepts -= model.accepts.min(1);
                }
                Step::Close => {
                    prop_assert_eq!(machine.close().is_err(), model.closed);
                    model.close();
                }
                Step::ShutDown(grace) => {
                    machine.shut_down(Duration::from_millis(grace), at(now));
                    model.close();
                    model.abort_at = Some(model.abort_at.unwrap_or(u64::MAX).min(now + grace));
                }
                Step::Connect if model.takes_connections(now) => {
                    machine.handle_connection();
                    model.connections += 1;
                }
                Step::AcceptFails if model.takes_connections(now) => {
                    machine.handle_accept_error(at(now));
                    model.paused_until = now + 50;
                }
                Step::Disconnect if model.connections > 0 => {
                    machine.handle_disconnection();
                    (model.connections, model.paused_until) = (model.connections - 1, 0);
                }
                Step::Request if model.connections > 0 => {
                    machine.handle_request(number);
                    match model.closed {
                        true => model.seen.push(format!("TurnAway({number})")),
                        false => model.waiting.push_back(number),
                    }
                }
                Step::Busy(busy) => {
                    machine.set_busy(busy);
                    model.busy = busy;
                }
                Step::Wait(millis) => {
                    now += millis;
                    // Only a deadline that the machine has announced wakes it.
                    if machine.poll_timeout().is_some_and(|deadline| deadline <= at(now)) {
                        machine.handle_timeout(at(now));
                    }
                    if model.abort_at.take_if(|abort_at| *abort_at <= now).is_some() && !model.finished {
                        model.seen.push("Abort".into());
                        model.busy = false;
                    }
                }
                _ => {}
            }
            model.settle();
            let events: Vec<ListenerEvent<usize>> = std::iter::from_fn(|| machine.poll_event()).collect();
            let events: Vec<_> = events.iter().map(|event| format!("{event:?}")).collect();
            prop_assert_eq!(events, std::mem::take(&mut model.seen), "after {:?}", step);
            prop_assert_eq!(machine.poll_accept(), model.takes_connections(now));
        }
    }
}
