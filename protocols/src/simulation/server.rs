//! A listener's machine with its connections, and a file server behind it.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant, UNIX_EPOCH};

use bytes::BytesMut;
use gass_core::transfer::{
    Denial, Description, EntityTag, Error, Event, Head, ListenerEvent, ListenerMachine, Operation,
    Part, Referral, RequestMachine, Version,
};

use super::exchange::{Exchange, Notice};
use super::handler::Verdict;
use super::network::Socket;
use super::scenario::{Conduct, FILES, Quirk};
use super::stage::Stage;
use super::world::Party;

/// Whether a request that has arrived is accepted, once the listener has said.
type Turn = Rc<Cell<Option<bool>>>;

/// One life of a server's process.
pub(super) struct Server {
    stage: Rc<Stage>,
    index: usize,
    conduct: Conduct,
    listener: RefCell<ListenerMachine<Turn>>,
    connections: RefCell<Vec<Weak<Cell<Option<Notice>>>>>,
    requests: Cell<u32>,
    /// When its grace is over, once it has been told to close.
    due: Cell<Option<Instant>>,
    pub(super) is_over: Cell<bool>,
}

impl Server {
    pub(super) fn start(stage: &Rc<Stage>, index: usize) -> Rc<Self> {
        let conduct = stage.scenario.servers[index].clone();
        let listener = ListenerMachine::new(conduct.max_connections.unwrap_or(usize::MAX)).into();
        let (connections, requests, due, is_over) = Default::default();
        let server = Rc::new(Self {
            stage: Rc::clone(stage),
            index,
            conduct,
            listener,
            connections,
            requests,
            due,
            is_over,
        });
        stage.backlogs[index].replace(Some(VecDeque::new()));
        server.listener.borrow_mut().accept().ok();
        stage.world.spawn(server.party(), Rc::clone(&server).listen());
        server
    }

    pub(super) fn shut_down(&self, grace: Duration) {
        let (world, due) = (&self.stage.world, self.stage.world.now() + grace);
        world.note(self.party(), format_args!("closes, with {grace:?} of grace"));

        self.due.set(Some(self.due.get().map_or(due, |earlier| earlier.min(due))));
        self.listener.borrow_mut().shut_down(grace, world.now());
        world.moved();
    }

    pub(super) fn crash(&self) {
        self.stage.world.kill(self.party());
        self.stage.backlogs[self.index].take();
        self.is_over.set(true);
    }

    fn party(&self) -> Party {
        Party::Server(self.index)
    }

    async fn listen(self: Rc<Self>) {
        self.stage.world.until(|| self.drive()).await;
        self.is_over.set(true);
    }

    /// `Some` once the listener has finished.
    fn drive(self: &Rc<Self>) -> Option<()> {
        let (world, mut listener) = (&self.stage.world, self.listener.borrow_mut());
        if listener.poll_timeout().is_some_and(|deadline| world.is_past(deadline)) {
            listener.handle_timeout(world.now());
            world.moved();
        }
        while let Some(event) = listener.poll_event() {
            world.moved();
            match event {
                ListenerEvent::Accepted(Ok(turn)) => {
                    turn.set(Some(true));
                    listener.accept().ok();
                }
                ListenerEvent::TurnAway(turn) => turn.set(Some(false)),
                ListenerEvent::Closed => {
                    self.stage.backlogs[self.index].take();
                    self.notify(Notice::Closed);
                }
                ListenerEvent::Abort => self.notify(Notice::Abort),
                ListenerEvent::Finished => {
                    self.require(
                        self.live_connections() == 0,
                        "has finished with connections still open",
                    );
                    return Some(());
                }
                ListenerEvent::Accepted(Err(_)) | ListenerEvent::Listened(_) => {}
            }
        }
        self.require(self.due.get().is_none_or(|due| world.now() <= due), "has outlived its grace");
        while listener.poll_accept()
            && let Some(socket) =
                self.stage.backlogs[self.index].borrow_mut().as_mut().and_then(VecDeque::pop_front)
        {
            listener.handle_connection();
            let notice = Rc::default();
            self.connections.borrow_mut().push(Rc::downgrade(&notice));
            self.require(
                self.conduct.max_connections.is_none_or(|most| self.live_connections() <= most),
                "has too many connections",
            );
            world.spawn(self.party(), Rc::clone(self).serve(socket, notice));
        }
        None
    }

    pub(super) fn live_connections(&self) -> usize {
        self.connections.borrow().iter().filter(|notice| notice.strong_count() > 0).count()
    }

    fn notify(&self, notice: Notice) {
        self.connections
            .borrow()
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|slot| slot.set(Some(notice)));
    }

    async fn serve(self: Rc<Self>, socket: Socket, notice: Rc<Cell<Option<Notice>>>) {
        let Stage { world, protocol, attributes, bases, .. } = &*self.stage;
        let mut next = Some((socket, BytesMut::new()));
        while let Some((socket, unread)) = next {
            let Some(codec) = protocol.server(&bases[self.index], attributes) else {
                return world.breach("the protocol has no server");
            };
            let machine = RequestMachine::server(codec, attributes.clone(), world.now());
            let mut exchange = Exchange::new(world, self.party(), machine, socket);
            exchange.notice = Rc::clone(&notice);
            exchange.machine.handle_input(unread, world.now());
            if let Some(Event::Requested(head)) = exchange.event().await
                && let Err(error) = self.answer(&mut exchange, &head).await
            {
                exchange.machine.fail(error, world.now()).ok();
            }
            next = exchange.finish().await;
        }
        self.listener.borrow_mut().handle_disconnection();
    }

    async fn answer(&self, exchange: &mut Exchange, head: &Head) -> Result<(), Error> {
        let (turn, was_closed) = (Turn::default(), self.due.get().is_some());
        self.listener.borrow_mut().handle_request(Rc::clone(&turn));
        self.stage.world.moved();
        if !exchange.meanwhile(|_| turn.get()).await {
            return Err(Error::Closed);
        }
        self.require(!was_closed, "has taken a request after it was closed");
        self.dawdle(exchange).await;
        match self.decide(head) {
            _ if self.has(Quirk::DropsRequests) && self.stage.world.below(2) == 0 => Ok(()),
            Verdict::Deny(denial) => exchange.machine.deny(denial, self.stage.world.now()),
            Verdict::Refer(referral) => exchange.machine.refer(referral, self.stage.world.now()),
            Verdict::Authorize if head.operation() == Operation::Get => {
                self.send(exchange, head).await
            }
            Verdict::Authorize => self.store(exchange, head).await,
        }
    }

    fn decide(&self, head: &Head) -> Verdict {
        let mirrors =
            self.conduct.refers_to.iter().map(|&server| self.stage.url(server, head.url().path()));
        match Referral::new(mirrors) {
            _ if self.requests.replace(self.requests.get() + 1) < self.conduct.busy_for => {
                Verdict::Deny(Denial::new(503, "Busy"))
            }
            Ok(referral) => Verdict::Refer(referral),
            Err(_) => {
                let verdict = self.stage.handler.decide(head, &self.stage.ledger.borrow().files);
                self.stage
                    .has_refused
                    .update(|before| before || !matches!(verdict, Verdict::Authorize));
                verdict
            }
        }
    }

    async fn send(&self, exchange: &mut Exchange, head: &Head) -> Result<(), Error> {
        let file = FILES
            .iter()
            .position(|&path| path == head.url().path())
            .ok_or(Denial::new(404, "No such file"))?;
        let (number, mut content) = self.stage.ledger.borrow().current(file);
        if self.conduct.is_restless && number < 4 {
            self.stage.ledger.borrow_mut().rewrite(file, None);
        }
        let (total, mut conditions) = (content.len() as u64, head.conditions().clone());
        let version = match self.conduct.quirk {
            Some(Quirk::HidesVersions) => Version::default(),
            Some(Quirk::PlainTags) => {
                Version::new(EntityTag::parse(&format!("\"{number}\"")), None)
            }
            _ => Version::of_file(file as u64, total, UNIX_EPOCH, number as u64),
        };
        if let Some((range, _)) =
            head.conditions().range().filter(|_| self.has(Quirk::IgnoresIfRange))
        {
            conditions = conditions.with_range(range, None);
        }
        conditions.check(Operation::Get, Some(&version))?;
        let range = conditions
            .select(&version, total, self.stage.world.date())?
            .filter(|_| !self.has(Quirk::IgnoresRanges));
        if let Some(range) = &range {
            content = content.slice(range.start as usize..range.end as usize);
        }
        let length = Some(content.len() as u64)
            .filter(|_| range.is_some() || !self.has(Quirk::HidesLengths));
        let description = Description::from(length)
            .with_part(range.map(|range| Part { start: range.start, total }));
        exchange
            .machine
            .authorize_get(description.with_version(version), self.stage.world.now())?;
        exchange.send(content, true).await
    }

    async fn store(&self, exchange: &mut Exchange, head: &Head) -> Result<(), Error> {
        let (Stage { world, handler, ledger, .. }, mut body) = (&*self.stage, Vec::new());
        exchange.machine.authorize_upload(self.conduct.max_upload, world.now())?;
        while !exchange.receive(&mut body).await? {}
        self.require(
            self.conduct.max_upload.is_none_or(|most| body.len() as u64 <= most),
            "has taken more than its limit",
        );
        exchange.note(format_args!("stores {} bytes", body.len()));
        let stored = handler.store(head, body.into(), &mut ledger.borrow_mut().files);
        ledger
            .borrow_mut()
            .audit(head, stored.is_ok())
            .unwrap_or_else(|breach| world.breach(breach));
        stored.inspect_err(|_| self.stage.has_refused.set(true))?;
        self.dawdle(exchange).await;
        match self.has(Quirk::FailsAfterStoring) {
            true => Err(Denial::new(502, "The gateway lost the answer").into()),
            false => exchange.machine.acknowledge(Description::default(), world.now()),
        }
    }

    async fn dawdle(&self, exchange: &mut Exchange) {
        exchange.pause(self.stage.world.up_to(self.conduct.slowness)).await;
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.conduct.quirk == Some(quirk)
    }

    fn require(&self, holds: bool, otherwise: &str) {
        self.stage.world.require(holds, format_args!("{} {otherwise}", self.party()));
    }
}
