//! One operation at a time, with holders killed between them: every answer is what the manual says.

use std::collections::BTreeMap;

use gass_core::cache::{Ending, Error, Key, Kind, Request, Ticket, Timestamp};
use gass_core::internal::cache::memory::Files;
use proptest::prelude::*;

use crate::process::{Process, done};
use crate::{TAGS, kinds, seeded};

#[derive(Clone, Debug)]
enum Op {
    Add(&'static str, bool),
    StartDelete(&'static str),
    Delete(&'static str, u64),
    Cleanup(&'static str),
    Write,
    Done(u64),
    DeleteHeld(u64),
    Cancel,
    Kill,
}

#[derive(Default)]
struct Model {
    /// The content, and the timestamp.
    entry: Option<(String, u64)>,
    tags: BTreeMap<&'static str, usize>,
    lock: Option<Held>,
}

struct Held {
    ticket: Ticket,
    tag: &'static str,
    path: Option<std::path::PathBuf>,
    /// What has been written since it was locked. A new entry has been written empty.
    written: Option<String>,
}

impl Model {
    fn untag(&mut self, tag: &'static str, count: usize) {
        self.tags.entry(tag).and_modify(|left| *left = left.saturating_sub(count));
        self.tags.retain(|_, left| *left > 0);
        self.entry.take_if(|_| self.tags.is_empty());
    }

    fn stamp(&mut self, timestamp: u64) {
        self.entry.iter_mut().for_each(|entry| entry.1 = timestamp);
    }

    fn abandon(&mut self) {
        if let Some(Held { tag, path: Some(_), .. }) = self.lock.take() {
            self.untag(tag, 1);
        }
    }
}

fn op() -> impl Strategy<Value = Op> {
    let (tag, time) = (|| prop::sample::select(&TAGS[..]), || 0..4u64);
    prop_oneof![
        6 => (tag(), prop::bool::weighted(0.8)).prop_map(|(tag, create)| Op::Add(tag, create)),
        1 => tag().prop_map(Op::StartDelete),
        2 => (tag(), time()).prop_map(|(tag, time)| Op::Delete(tag, time)),
        1 => tag().prop_map(Op::Cleanup),
        2 => Just(Op::Write),
        6 => time().prop_map(Op::Done),
        1 => time().prop_map(Op::DeleteHeld),
        1 => Just(Op::Cancel),
        1 => Just(Op::Kill),
    ]
}

fn check(kind: Kind, ops: Vec<Op>) {
    let (world, mut model) = (Files::of(kind), Model::default());
    let (mut holder, mut other) = (Process::start(&world), Process::start(&world));
    for (number, op) in ops.into_iter().enumerate() {
        match (op, &mut model.lock) {
            (Op::Cleanup(tag), lock) => {
                let had = model.tags.contains_key(tag);
                let broken = lock.take_if(|held| held.tag == tag);
                let reply = other.call(Request::Cleanup(Key::of(tag))).1.unwrap();
                assert_eq!(reply.has_removed, had);
                model.untag(tag, usize::MAX);
                if let Some(Held { ticket, path: Some(_), .. }) = broken {
                    assert!(matches!(holder.end(ticket, done(9)), Err(Error::LockLost { .. })));
                } else if let Some(Held { ticket, .. }) = broken {
                    assert!(matches!(
                        holder.end(ticket, Ending::Delete(None)),
                        Err(Error::LockLost { .. })
                    ));
                }
            }
            (Op::Add(tag, _) | Op::StartDelete(tag) | Op::Delete(tag, _), Some(held)) => {
                let Err(Error::Locked { holder: Some(named), .. }) =
                    other.call(Request::Add(tag.into())).1
                else {
                    panic!("a live holder was overtaken");
                };
                assert_eq!(named.pid(), Some(holder.store.owner().pid));
                assert_eq!(named.tag(), Some(&held.tag.into()));
            }
            (Op::Add(tag, create), None) => {
                let request = if create { Request::Add } else { Request::AddExisting };
                let (ticket, reply) = holder.call(request(tag.into()));
                let Some(file) = reply.unwrap().file else {
                    assert!(!create && model.entry.is_none());
                    continue;
                };
                let found = (world.borrow().content(&file.path).unwrap(), file.timestamp.0);
                assert_eq!(file.is_new, model.entry.is_none());
                assert_eq!(found, model.entry.clone().unwrap_or_default());
                *model.tags.entry(tag).or_default() += 1;
                let written = file.is_new.then(String::new);
                model.lock = Some(Held { ticket, tag, path: Some(file.path), written });
            }
            (Op::StartDelete(tag), None) => match holder.call(Request::StartDelete(tag.into())) {
                (ticket, Ok(reply)) => {
                    assert!(model.tags.contains_key(tag));
                    assert_eq!(
                        Some(reply.file.unwrap().timestamp.0),
                        model.entry.as_ref().map(|it| it.1)
                    );
                    model.lock = Some(Held { ticket, tag, path: None, written: None });
                }
                (_, Err(_)) => assert!(!model.tags.contains_key(tag)),
            },
            (Op::Delete(tag, time), None) => {
                match other.call(Request::Delete(tag.into(), Some(Timestamp(time)))).1 {
                    Ok(_) => {
                        assert!(model.tags.contains_key(tag));
                        model.untag(tag, 1);
                        model.stamp(time);
                    }
                    Err(Error::NotCached { .. }) => assert!(model.entry.is_none()),
                    Err(Error::NotTagged { .. }) => {
                        assert!(model.entry.is_some() && !model.tags.contains_key(tag))
                    }
                    Err(error) => panic!("{error}"),
                }
            }
            (Op::Write, Some(Held { path: Some(path), written: Some(written), .. })) => {
                *written = format!("content {number}");
                world.borrow_mut().write(path, written);
            }
            (Op::Done(time), Some(Held { ticket, path: Some(_), written, .. })) => {
                holder.end(*ticket, done(time)).unwrap();
                model.entry = written.take().map(|written| (written, 0)).or(model.entry);
                model.stamp(time);
                model.lock = None;
            }
            (Op::DeleteHeld(time), Some(Held { ticket, tag, .. })) => {
                let tag = *tag;
                holder.end(*ticket, Ending::Delete(Some(Timestamp(time)))).unwrap();
                model.lock = None;
                model.untag(tag, 1);
                model.stamp(time);
            }
            (Op::Cancel, Some(held)) => {
                holder.machine.handle_cancel(held.ticket);
                holder.reply().unwrap();
                model.abandon();
            }
            (Op::Kill, _) => {
                holder.kill();
                holder = Process::start(&world);
                model.abandon();
            }
            _ => {}
        }

        for tag in TAGS {
            let reply = other.call(Request::QueryNow(tag.into())).1.unwrap();
            let found = reply
                .file
                .map(|file| (world.borrow().content(file.path).unwrap(), file.timestamp.0));
            assert_eq!(found, model.entry.clone().filter(|_| model.tags.contains_key(tag)));
            assert_eq!(reply.holder.is_some(), model.lock.is_some());
        }
        let tags = model.tags.iter().map(|(tag, count)| (tag.to_string(), *count));
        assert_eq!(other.instances(), tags.collect::<Vec<_>>());
        assert_eq!(holder.machine.is_idle(), model.lock.is_none());
        if model.tags.is_empty() {
            let names = world.borrow().names();
            assert!(names.iter().all(|name| name.len() <= "global/md5".len()), "{names:#?}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_answer_is_the_models(kind in kinds(), ops in prop::collection::vec(op(), 1..40)) {
        check(kind, ops);
    }
}
