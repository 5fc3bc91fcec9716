//! A listener's machine with its connections, and the file server behind it.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use gass_core::internal::transfer::serve;
use gass_core::transfer::{
    Conditions, Denial, Error, Event, Head, ListenerEvent, ListenerMachine, Referral,
    RequestMachine, Route, Site,
};

use super::context::Context;
use super::exchange::{Exchange, Notice};
use super::handler::Verdict;
use super::inode::Inode;
use super::network::Socket;
use super::scenario::{Behaviour, FILES, Quirk, REDIRECT};
use super::server_request::Request;
use super::storage::{Memory, file_of};
use super::world::Party;

/// Whether a request that has arrived is accepted, once the listener has said.
type Admission = Rc<Cell<Option<bool>>>;

/// A file, with the number of its version.
type Numbered = (usize, Rc<Inode>);

/// One life of a server's process.
pub(super) struct Server {
    context: Rc<Context>,
    index: usize,
    pub(super) behaviour: Behaviour,
    /// The version of each file that a caching proxy in front of it has.
    proxy_copies: RefCell<[Option<Numbered>; FILES.len()]>,
    listener: RefCell<ListenerMachine<Admission>>,
    connections: RefCell<Vec<Weak<Cell<Option<Notice>>>>>,
    requests: Cell<u32>,
    /// When its grace is over, once it has been told to close.
    due: Cell<Option<Instant>>,
    pub(super) is_over: Cell<bool>,
}

impl Server {
    pub(super) fn start(context: &Rc<Context>, index: usize) -> Rc<Self> {
        let behaviour = context.scenario.servers[index].clone();
        let listener = ListenerMachine::new(behaviour.max_connections.unwrap_or(usize::MAX)).into();
        let (proxy_copies, connections, requests, due, is_over) = Default::default();
        let server = Rc::new(Self {
            context: Rc::clone(context),
            index,
            behaviour,
            proxy_copies,
            listener,
            connections,
            requests,
            due,
            is_over,
        });
        context.backlogs[index].replace(Some(VecDeque::new()));
        server.listener.borrow_mut().accept().ok();
        context.world.spawn(server.party(), Rc::clone(&server).listen());
        server
    }

    pub(super) fn shut_down(&self, grace: Duration) {
        let (world, due) = (&self.context.world, self.context.world.now() + grace);
        world.note(self.party(), format_args!("closes, with {grace:?} of grace"));

        self.due.set(Some(self.due.get().map_or(due, |earlier| earlier.min(due))));
        self.listener.borrow_mut().shut_down(grace, world.now());
        world.moved();
    }

    pub(super) fn crash(&self) {
        self.context.world.kill(self.party());
        self.context.backlogs[self.index].take();
        self.is_over.set(true);
    }

    fn party(&self) -> Party {
        Party::Server(self.index)
    }

    async fn listen(self: Rc<Self>) {
        self.context.world.until(|| self.drive()).await;
        self.is_over.set(true);
    }

    /// `Some` once the listener has finished.
    fn drive(self: &Rc<Self>) -> Option<()> {
        let (world, mut listener) = (&self.context.world, self.listener.borrow_mut());
        if listener.poll_timeout().is_some_and(|deadline| world.is_past(deadline)) {
            listener.handle_timeout(world.now());
            world.moved();
        }
        while let Some(event) = listener.poll_event() {
            world.moved();
            match event {
                ListenerEvent::Accepted(Ok(admission)) => {
                    admission.set(Some(true));
                    listener.accept().ok();
                }
                ListenerEvent::TurnAway(admission) => admission.set(Some(false)),
                ListenerEvent::Closed => {
                    self.context.backlogs[self.index].take();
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
            && let Some(socket) = self.context.backlogs[self.index]
                .borrow_mut()
                .as_mut()
                .and_then(VecDeque::pop_front)
        {
            listener.handle_connection();
            let notice = Rc::default();
            self.connections.borrow_mut().push(Rc::downgrade(&notice));
            self.require(
                self.behaviour.max_connections.is_none_or(|most| self.live_connections() <= most),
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
        let Context { world, protocol, attributes, bases, .. } = &*self.context;
        let mut next = Some((socket, BytesMut::new()));
        while let Some((socket, unread)) = next {
            let Some(codec) = protocol.server(
                &bases[self.index],
                &attributes.clone().with_webdav(self.context.has_webdav),
            ) else {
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
        let (admission, was_closed) = (Admission::default(), self.due.get().is_some());
        self.listener.borrow_mut().handle_request(Rc::clone(&admission));
        self.context.world.moved();
        if !exchange.meanwhile(|_| admission.get()).await {
            return Err(Error::Closed);
        }
        self.require(!was_closed, "has taken a request after it was closed");
        self.delay(exchange).await;
        let (context, site, world) = (&*self.context, self.site()?, &*self.context.world);
        match self.decide(head, &site) {
            _ if self.has(Quirk::DropsRequests) && world.below(2) == 0 => Ok(()),
            Verdict::Deny(denial) => exchange.machine.deny(denial, world.now()),
            Verdict::Refer(referral) => exchange.machine.refer(referral, world.now()),
            Verdict::Authorize => {
                let (head, has_crashed) = (self.as_understood(head), &Cell::new(false));
                let storage = Memory { server: self, context, has_crashed };
                let request = Request { exchange, head, server: self, world, has_crashed };
                serve(&site, &storage, request).await.map(drop)
            }
        }
    }

    fn site(&self) -> Result<Site, Error> {
        let (context, site) = (&self.context, Site::new().with_writes(true));
        let latest = context.url(self.index, FILES[context.oracle.borrow().redirect()]);
        let site = site
            .with_max_upload(self.behaviour.max_upload)
            .with_referral(REDIRECT, latest.into())?;
        match Referral::new(self.behaviour.refers_to.iter().map(|&other| context.url(other, "/"))) {
            Ok(mirrors) => site.with_referral("/", mirrors),
            Err(_) => Ok(site),
        }
    }

    /// What happens before the file server gets a request. The handler is asked about its own files.
    fn decide(&self, head: &Head, site: &Site) -> Verdict {
        if self.requests.replace(self.requests.get() + 1) < self.behaviour.busy_for {
            return Verdict::Deny(Denial::new(503, "Busy"));
        }
        if self.has(Quirk::NeedsLengths) && head.operation().is_upload() && head.length().is_none()
        {
            return Verdict::Deny(Denial::new(411, "Length Required"));
        }
        if file_of(head).is_none() || matches!(site.route(head), Route::Refer(_)) {
            return Verdict::Authorize;
        }
        let verdict = self.context.handler.decide(head, &self.context.oracle.borrow().files);
        self.context.has_refused.update(|before| before || !matches!(verdict, Verdict::Authorize));
        verdict
    }

    /// The head, without what this server ignores.
    fn as_understood(&self, head: &Head) -> Head {
        let conditions = match (head.conditions().range(), self.behaviour.quirk) {
            (Some((range, _)), Some(Quirk::IgnoresIfRange)) => {
                head.conditions().clone().with_range(range, None)
            }
            (Some(_), Some(Quirk::IgnoresRanges)) => Conditions::new(),
            _ => head.conditions().clone(),
        };
        head.clone().with_conditions(conditions)
    }

    /// A caching proxy answers with the first version that it saw, unless the request forbids that.
    pub(super) fn through_proxy(
        &self,
        file: usize,
        current: Numbered,
        may_be_cached: bool,
    ) -> Numbered {
        if !self.has(Quirk::BehindCache) {
            return current;
        }
        self.context.world.count("cache on the way");
        let mut copies = self.proxy_copies.borrow_mut();
        let copy = copies[file].get_or_insert_with(|| (current.0, Inode::new(current.1.content())));
        if may_be_cached { copy.clone() } else { current }
    }

    pub(super) fn cuts_ranges(&self) -> bool {
        self.has(Quirk::CutsRanges) || self.has(Quirk::HidesTotals)
    }

    /// Whether the file is to change during the get that starts now.
    pub(super) fn rewrites(&self, file: usize) -> bool {
        self.behaviour.rewrites_files && self.context.oracle.borrow().current(file).0 < 4
    }

    pub(super) async fn delay(&self, exchange: &mut Exchange) {
        exchange.pause(self.context.world.up_to(self.behaviour.slowness)).await;
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.behaviour.quirk == Some(quirk)
    }

    fn require(&self, holds: bool, otherwise: &str) {
        self.context.world.require(holds, format_args!("{} {otherwise}", self.party()));
    }
}
