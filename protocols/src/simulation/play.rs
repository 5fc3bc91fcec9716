//! One scenario from start to end: who does what, and when fate steps in.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use gass_core::transfer::Operation;

use super::cache::{Cache, User};
use super::client::{Client, Partial};
use super::scenario::{CLIENTS, Errand, FILES, Mishap, SERVERS, Work};
use super::server::Server;
use super::stage::Stage;
use super::world::Party;

pub(super) struct Play {
    stage: Rc<Stage>,
    servers: [RefCell<Rc<Server>>; SERVERS],
    clients: [RefCell<Rc<Client>>; CLIENTS],
    cache: OnceCell<Rc<Cache>>,
    users: [RefCell<Option<Rc<User>>>; CLIENTS],
    /// What gets leave on each client's disk, for each file. One get at a time has it.
    partials: [[Rc<Partial>; FILES.len()]; CLIENTS],
    unfinished: Rc<Cell<usize>>,
}

/// Counts something as unfinished until it ends, or its process does.
struct Unfinished(Rc<Cell<usize>>);

impl Play {
    pub(super) fn start(stage: Rc<Stage>) {
        let play = Rc::new(Self {
            servers: std::array::from_fn(|index| Server::start(&stage, index).into()),
            clients: std::array::from_fn(|index| Client::new(&stage, index).into()),
            cache: OnceCell::new(),
            users: Default::default(),
            partials: Default::default(),
            unfinished: Rc::default(),
            stage,
        });
        let Stage { world, scenario, .. } = &*play.stage;
        for (index, &errand) in scenario.errands.iter().enumerate() {
            let (play, unfinished) = (Rc::clone(&play), play.count());
            world.spawn(Party::Fate, async move {
                play.stage.world.sleep(errand.start).await;
                play.stage.world.spawn(
                    Party::Client(errand.client),
                    Rc::clone(&play).run(index, errand, unfinished),
                );
            });
        }
        for &(time, mishap) in &scenario.mishaps {
            world.spawn(Party::Fate, Rc::clone(&play).befall(time, mishap, play.count()));
        }
        world.spawn(Party::Fate, Rc::clone(&play).wind_up());
    }

    async fn run(
        self: Rc<Self>,
        index: usize,
        Errand { work, client: who, file, .. }: Errand,
        _: Unfinished,
    ) {
        let client = self.clients[who].borrow().clone();
        match work {
            Work::Get { into_stream } => {
                let kept = Some(&self.partials[who][file])
                    .filter(|it| !into_stream && Rc::strong_count(it) == 1);
                client.get(file, &kept.cloned().unwrap_or_default(), into_stream).await;
            }
            Work::Put(upload) => client.upload(Operation::Put, index, file, upload).await,
            Work::Append(upload) => client.upload(Operation::Append, index, file, upload).await,
            Work::Fetch(_) | Work::Evict => {
                let Some(user) = self.user(who) else { return };
                let used = if let Work::Fetch(fetch) = work {
                    user.fetch(&client, file, fetch).await
                } else {
                    user.evict(file).await
                };
                match used {
                    _ if user.is_dead() => self.crash_client(who),
                    Err(error) => {
                        self.stage.world.breach(format_args!("the cache has failed: {error}"))
                    }
                    Ok(()) => {}
                }
            }
        }
    }

    async fn befall(self: Rc<Self>, time: Duration, mishap: Mishap, _: Unfinished) {
        let world = &self.stage.world;
        world.sleep(time).await;
        let (index, down_for) = match mishap {
            Mishap::Rewrite { file, size } => {
                world.note(Party::Fate, format_args!("rewrites {}", FILES[file]));
                return self.stage.ledger.borrow_mut().rewrite(file, size);
            }
            Mishap::CrashClient(who) => return self.crash_client(who),
            Mishap::Close { server, .. } => (server, Duration::ZERO),
            Mishap::CrashServer { server, down_for } => (server, down_for),
        };
        let server = self.servers[index].borrow().clone();
        match mishap {
            _ if server.is_over.get() => return,
            Mishap::Close { grace, .. } => {
                world.count(if server.live_connections() > 0 {
                    "close in mid-flight"
                } else {
                    "close at rest"
                });
                server.shut_down(grace);
            }
            _ => {
                world.count("server crash");
                server.crash();
            }
        }
        world.until(|| server.is_over.get().then_some(())).await;
        world.sleep(down_for).await;
        if Rc::ptr_eq(&server, &self.servers[index].borrow()) {
            world.note(Party::Server(index), format_args!("starts again"));
            self.servers[index].replace(Server::start(&self.stage, index));
        }
    }

    async fn wind_up(self: Rc<Self>) {
        self.stage.world.until(|| (self.unfinished.get() == 0).then_some(())).await;
        self.clients.iter().for_each(|client| client.borrow().pool.borrow_mut().clear());
        self.servers.iter().for_each(|server| server.borrow().shut_down(Duration::from_secs(100)));
    }

    fn crash_client(&self, who: usize) {
        self.stage.world.count("client crash");
        self.stage.world.kill(Party::Client(who));
        self.users[who].take().inspect(|user| user.die());
        self.clients[who].replace(Client::new(&self.stage, who));
    }

    fn user(self: &Rc<Self>, who: usize) -> Option<Rc<User>> {
        let mut user = self.users[who].borrow_mut();
        if user.is_none() {
            let (cache, play) =
                (self.cache.get_or_init(|| Cache::new(&self.stage)), Rc::downgrade(self));
            let on_death =
                Box::new(move || play.upgrade().iter().for_each(|play| play.crash_client(who)));
            *user = User::start(cache, Party::Client(who), on_death)
                .inspect_err(|error| self.stage.world.breach(error))
                .ok();
        }
        user.clone()
    }

    fn count(&self) -> Unfinished {
        self.unfinished.set(self.unfinished.get() + 1);
        Unfinished(Rc::clone(&self.unfinished))
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.set(self.0.get() - 1);
    }
}
