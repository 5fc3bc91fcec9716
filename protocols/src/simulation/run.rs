//! One scenario from start to end: it starts the clients' tasks, and injects the incidents.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use gass_core::transfer::{Conditions, Operation};

use super::cache::{Cache, User};
use super::context::Context;
use super::download::Partial;
use super::driver::Client;
use super::scenario::{CLIENTS, ClientTask, FILES, Incident, PATHS, SERVERS, Work};
use super::server::Server;
use super::world::Party;

pub(super) struct Run {
    context: Rc<Context>,
    servers: [RefCell<Rc<Server>>; SERVERS],
    clients: [RefCell<Rc<Client>>; CLIENTS],
    cache: OnceCell<Rc<Cache>>,
    users: [RefCell<Option<Rc<User>>>; CLIENTS],
    /// What gets leave on each client's disk, for each file. One get at a time has it.
    partials: [[Rc<RefCell<Partial>>; PATHS.len()]; CLIENTS],
    unfinished: Rc<Cell<usize>>,
}

/// Counts something as unfinished until it ends, or its process does.
struct Unfinished(Rc<Cell<usize>>);

impl Run {
    pub(super) fn start(context: Rc<Context>) {
        let run = Rc::new(Self {
            servers: std::array::from_fn(|index| Server::start(&context, index).into()),
            clients: std::array::from_fn(|index| Client::new(&context, index).into()),
            cache: OnceCell::new(),
            users: Default::default(),
            partials: Default::default(),
            unfinished: Rc::default(),
            context,
        });
        let Context { world, scenario, .. } = &*run.context;
        for (index, &task) in scenario.tasks.iter().enumerate() {
            let (run, unfinished) = (Rc::clone(&run), run.count());
            world.spawn(Party::Scenario, async move {
                run.context.world.sleep(task.start).await;
                run.context.world.spawn(
                    Party::Client(task.client),
                    Rc::clone(&run).run(index, task, unfinished),
                );
            });
        }
        for &(time, incident) in &scenario.incidents {
            world.spawn(Party::Scenario, Rc::clone(&run).inject(time, incident, run.count()));
        }
        world.spawn(Party::Scenario, Rc::clone(&run).shut_down());
    }

    async fn run(
        self: Rc<Self>,
        index: usize,
        ClientTask { work, client: who, file, .. }: ClientTask,
        _: Unfinished,
    ) {
        let client = self.clients[who].borrow().clone();
        match work {
            Work::Get(get) => {
                let kept = Some(&self.partials[who][file])
                    .filter(|it| !get.into_stream && Rc::strong_count(it) == 1);
                client
                    .get(file, get, Conditions::new(), &kept.cloned().unwrap_or_default())
                    .await
                    .ok();
            }
            Work::GetTree => client.get_tree().await,
            Work::Log { lines } => client.log(index, lines).await,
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
                        self.context.world.breach(format_args!("the cache has failed: {error}"))
                    }
                    Ok(()) => {}
                }
            }
        }
    }

    async fn inject(self: Rc<Self>, time: Duration, incident: Incident, _: Unfinished) {
        let world = &self.context.world;
        world.sleep(time).await;
        let (index, down_for) = match incident {
            Incident::Rewrite { file, size, is_in_place } => {
                world.note(Party::Scenario, format_args!("rewrites {}", FILES[file]));
                return self.context.oracle.borrow_mut().rewrite(file, size, is_in_place);
            }
            Incident::MoveRedirect => {
                world.note(Party::Scenario, format_args!("moves the redirect"));
                world.count("moved redirect");
                return self.context.oracle.borrow_mut().move_redirect();
            }
            Incident::CrashClient(who) => return self.crash_client(who),
            Incident::Close { server, .. } => (server, Duration::ZERO),
            Incident::CrashServer { server, down_for } => (server, down_for),
        };
        let server = self.servers[index].borrow().clone();
        match incident {
            _ if server.is_over.get() => return,
            Incident::Close { grace, .. } => {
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
            self.servers[index].replace(Server::start(&self.context, index));
        }
    }

    async fn shut_down(self: Rc<Self>) {
        self.context.world.until(|| (self.unfinished.get() == 0).then_some(())).await;
        self.clients.iter().for_each(|client| drop(client.borrow().pool.take()));
        self.servers.iter().for_each(|server| server.borrow().shut_down(Duration::from_secs(100)));
    }

    fn crash_client(&self, who: usize) {
        self.context.world.count("client crash");
        self.context.world.kill(Party::Client(who));
        self.users[who].take().inspect(|user| user.die());
        self.clients[who].replace(Client::new(&self.context, who));
    }

    fn user(self: &Rc<Self>, who: usize) -> Option<Rc<User>> {
        let mut user = self.users[who].borrow_mut();
        if user.is_none() {
            let (cache, run) =
                (self.cache.get_or_init(|| Cache::new(&self.context)), Rc::downgrade(self));
            let on_death =
                Box::new(move || run.upgrade().iter().for_each(|run| run.crash_client(who)));
            *user = User::start(cache, Party::Client(who), on_death)
                .inspect_err(|error| self.context.world.breach(error))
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
