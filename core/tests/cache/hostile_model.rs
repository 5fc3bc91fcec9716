//! Processes that interrupt each other, die and run out of room in the middle of any step.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use gass_core::cache::{Ending, Error, File, Key, Kind, Reply, Request, Tag, Ticket};
use gass_core::internal::cache::memory::{Fault, Files, Shared};
use gass_core::internal::cache::{Scan, Unlock, handle_unlock};
use proptest::prelude::*;

use crate::process::{Process, done};
use crate::{TAGS, kinds, seeded};

const PROCESSES: usize = 3;

#[derive(Clone, Debug)]
enum Op {
    Add(&'static str),
    Query(&'static str, bool),
    Share(&'static str),
    Cleanup(&'static str),
    Evict,
    Release(usize),
    /// Completes the lock that the process has: in place if it is new, or with a download.
    Finish {
        refresh: bool,
        keep: bool,
    },
    Cancel,
    Work,
    Die(usize),
    FillDisk(usize),
    Interleave(usize, usize),
    Wait,
}

struct Client {
    process: Process,
    asked: BTreeMap<Ticket, Asked>,
    /// The adds that are waiting for the lock, in the order in which they must get it.
    queue: VecDeque<Ticket>,
    lock: Option<(Ticket, &'static str, File)>,
}

#[derive(Clone, Copy)]
enum Asked {
    Add(&'static str),
    Done(&'static str),
    Cleanup(&'static str),
    Other,
}

struct Lease {
    ticket: Ticket,
    tag: &'static str,
    path: PathBuf,
    content: String,
}

struct Scene {
    world: Shared,
    clients: Vec<Client>,
    leases: Vec<Lease>,
    /// Tags that a clean-up has been asked for. Nothing is promised about their locks and files.
    doomed: Vec<&'static str>,
    downloads: usize,
}

impl Client {
    fn start(world: &Shared) -> Self {
        Self {
            process: Process::start(world),
            asked: BTreeMap::new(),
            queue: VecDeque::new(),
            lock: None,
        }
    }

    fn ask(&mut self, request: Request, asked: Asked) -> Ticket {
        let ticket = self.process.ask(request, None);
        self.asked.insert(ticket, asked);
        ticket
    }
}

impl Scene {
    fn apply(&mut self, who: usize, op: Op) {
        let client = &mut self.clients[who];
        match op {
            Op::Add(tag) => {
                let fetch = Request::Fetch { tag: tag.into(), create: true };
                let request = if who == 0 { fetch } else { Request::Add(tag.into()) };
                let ticket = client.ask(request, Asked::Add(tag));
                client.queue.push_back(ticket);
            }
            Op::Query(tag, true) => _ = client.ask(Request::Query(tag.into()), Asked::Other),
            Op::Query(tag, false) => _ = client.ask(Request::QueryNow(tag.into()), Asked::Other),
            Op::Share(tag) => _ = client.ask(Request::Share(tag.into()), Asked::Done(tag)),
            Op::Evict => _ = client.ask(Request::Evict, Asked::Other),
            Op::Cleanup(tag) => {
                client.ask(Request::Cleanup(Key::of(tag)), Asked::Cleanup(tag));
                self.doomed.push(tag);
                self.leases.retain(|lease| lease.tag != tag);
            }
            Op::Release(which) if !self.leases.is_empty() => {
                let lease = self.leases.remove(which % self.leases.len());
                client.ask(Request::Release(Key::of(lease.tag), lease.ticket), Asked::Other);
            }
            Op::Finish { refresh, keep } => self.finish(who, refresh, keep),
            Op::Cancel => {
                let ticket =
                    client.lock.take().map(|lock| lock.0).or_else(|| client.queue.pop_back());
                if let Some(ticket) = ticket {
                    client.asked.remove(&ticket);
                    client.process.machine.handle_cancel(ticket);
                }
            }
            Op::Work | Op::Release(_) => _ = client.process.work(),
            Op::Die(calls) => self.work_with(who, calls, Fault::Crash),
            Op::FillDisk(calls) => self.work_with(who, calls, Fault::FullDisk),
            Op::Interleave(calls, by) => self.interleave(who, calls, (who + by) % PROCESSES),
            Op::Wait => self.world.borrow_mut().elapsed += Duration::from_millis(150),
        }
        self.settle();
    }

    fn finish(&mut self, who: usize, refresh: bool, keep: bool) {
        let client = &mut self.clients[who];
        let Some((ticket, tag, file)) = client.lock.take() else { return };
        self.downloads += 1;
        let (content, mut ending) = (format!("whole {}", self.downloads), Unlock::from(done(5)));
        if refresh {
            ending = client.process.download(&content, 5);
        } else if file.is_new && !self.doomed.contains(&tag) {
            self.world.borrow_mut().write(&file.path, &content);
        } else if file.is_new {
            ending = Ending::Abandon.into();
        }
        if let Ending::Done(completion) = &mut ending.ending {
            completion.keep = keep;
            client.asked.insert(ticket, Asked::Done(tag));
        }
        handle_unlock(&mut client.process.machine, ticket, ending);
    }

    fn work_with(&mut self, who: usize, calls: usize, fault: Fault) {
        let process = &mut self.clients[who].process;
        process.store.disk().fault.replace(Some((calls, fault)));
        process.work();
        process.store.disk().is_full.set(false);
        if let Some((_, Fault::Interruption(other))) = process.store.disk().fault.take() {
            other();
        }
    }

    /// Runs a whole step of `other` between two calls of `who`.
    fn interleave(&mut self, who: usize, calls: usize, other: usize) {
        let process = &mut self.clients[other].process;
        process.poll();
        let Some(step) = process.step.take() else { return };
        let (store, outcome) = (Rc::clone(&process.store), Rc::new(RefCell::new(None)));
        let slot = Rc::clone(&outcome);
        let interruption = Box::new(move || _ = slot.replace(Some(step.run(&store))));
        self.work_with(who, calls, Fault::Interruption(interruption));
        let now = self.world.borrow().instant();
        self.clients[other].process.machine.handle_outcome(now, outcome.take().unwrap());
    }

    /// Takes all replies, and checks what has to hold at every moment.
    fn settle(&mut self) {
        for who in 0..PROCESSES {
            if self.clients[who].process.is_dead() {
                self.clients[who] = Client::start(&self.world);
            }
            self.clients[who].process.poll();
            while let Some((ticket, reply)) = self.clients[who].process.replies.pop_front() {
                if let Some(asked) = self.clients[who].asked.remove(&ticket) {
                    self.take_reply(who, ticket, asked, reply);
                }
            }
        }
        let locks = self.clients.iter().filter_map(|client| client.lock.as_ref());
        assert!(locks.filter(|lock| !self.doomed.contains(&lock.1)).count() <= 1, "two holders");
        for Lease { path, content, .. } in &self.leases {
            assert_eq!(
                self.world.borrow().content(path).as_ref(),
                Some(content),
                "a tagged file changed"
            );
        }
    }

    fn take_reply(
        &mut self,
        who: usize,
        ticket: Ticket,
        asked: Asked,
        reply: Result<Reply, Error>,
    ) {
        let client = &mut self.clients[who];
        if let Asked::Add(_) = asked {
            assert_eq!(client.queue.pop_front(), Some(ticket), "a waiter was passed over");
        }
        let file = match (reply, asked) {
            (Ok(reply), _) => reply.file,
            (Err(Error::LockLost { .. }), Asked::Done(tag)) if self.doomed.contains(&tag) => None,
            (Err(error), _) if error.io_kind() == Some(std::io::ErrorKind::StorageFull) => None,
            (Err(error), _) => panic!("{error}"),
        };
        let Some(file) = file else { return };
        let content = self.world.borrow().content(&file.path);
        match asked {
            Asked::Add(tag) => {
                if file.is_new && !self.doomed.contains(&tag) {
                    assert_eq!(content.as_deref(), Some(""));
                    let latest = format!("whole {}", self.downloads);
                    assert!(self.leases.iter().all(|lease| lease.content != latest), "new twice");
                    self.world.borrow_mut().write(&file.path, "half");
                }
                if let Some((broken, ..)) = client.lock.replace((ticket, tag, file.clone())) {
                    client.process.machine.handle_cancel(broken);
                }
            }
            Asked::Done(tag) if !self.doomed.contains(&tag) => {
                self.leases.push(Lease {
                    ticket,
                    tag,
                    path: file.path,
                    content: content.clone().unwrap(),
                });
            }
            Asked::Done(_) | Asked::Cleanup(_) | Asked::Other => {}
        }
        let is_sure = match asked {
            Asked::Add(tag) | Asked::Done(tag) | Asked::Cleanup(tag) => !self.doomed.contains(&tag),
            Asked::Other => true,
        };
        // A query's file may have been removed since, and its path reused.
        if let Some(content) = content.filter(|_| !file.is_new && is_sure) {
            let is_stale = matches!(asked, Asked::Other) && content.is_empty();
            assert!(content.starts_with("whole") || is_stale, "{content:?} was handed out");
        }
    }

    /// Everyone gets an answer, and then the cache can be emptied.
    fn drain(mut self) {
        for _ in 0..400 {
            for who in 0..PROCESSES {
                self.apply(who, Op::Finish { refresh: false, keep: false });
                self.apply(who, Op::Work);
            }
            if self.clients.iter().all(|client| client.process.machine.is_idle()) {
                break;
            }
            self.apply(0, Op::Wait);
        }
        assert!(
            self.clients.iter().all(|client| client.asked.is_empty()),
            "a waiter was forgotten"
        );

        let mut last = Process::start(&self.world);
        for listing in &Scan::of(&last.store).unwrap().listings {
            last.call(Scan::repair(listing)).1.unwrap();
        }
        self.settle();
        let flaws: Vec<_> = Scan::of(&last.store)
            .unwrap()
            .listings
            .iter()
            .flat_map(|it| it.flaws().to_vec())
            .collect();
        assert_eq!(flaws, []);
        for tag in TAGS.map(Tag::from).into_iter().chain([Tag::kept()]) {
            last.call(Request::Cleanup(tag.key())).1.unwrap();
        }
        assert_eq!(self.world.borrow().leftovers(), [""; 0]);
    }
}

fn op() -> impl Strategy<Value = Op> {
    let (tag, calls) = (|| prop::sample::select(&TAGS[..]), || prop_oneof![0..12usize, 0..50usize]);
    prop_oneof![
        12 => tag().prop_map(Op::Add),
        4 => (tag(), any::<bool>()).prop_map(|(tag, waits)| Op::Query(tag, waits)),
        6 => tag().prop_map(Op::Share),
        1 => Just(Op::Cleanup(TAGS[1])),
        1 => Just(Op::Evict),
        4 => (0..4usize).prop_map(Op::Release),
        16 => any::<(bool, bool)>().prop_map(|(refresh, keep)| Op::Finish { refresh, keep }),
        2 => Just(Op::Cancel),
        14 => Just(Op::Work),
        5 => calls().prop_map(Op::Die),
        2 => calls().prop_map(Op::FillDisk),
        18 => (calls(), 1..PROCESSES).prop_map(|(calls, by)| Op::Interleave(calls, by)),
        4 => Just(Op::Wait),
    ]
}

fn check(kind: Kind, ops: Vec<(usize, Op)>) {
    let world = Files::of(kind);
    let clients = (0..PROCESSES).map(|_| Client::start(&world)).collect();
    let mut scene = Scene { world, clients, leases: Vec::new(), doomed: Vec::new(), downloads: 0 };
    ops.into_iter().for_each(|(who, op)| scene.apply(who, op));
    scene.drain();
}

proptest! {
    #![proptest_config(seeded(std::env::var("PROPTEST_CASES").map_or(600, |cases| cases.parse().unwrap())))]

    #[test]
    fn there_is_one_holder_no_half_file_and_no_lost_tag(
        kind in kinds(),
        ops in prop::collection::vec((0..PROCESSES, op()), 1..120),
    ) {
        check(kind, ops);
    }
}
