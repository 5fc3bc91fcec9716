//! Three processes do anything to one entry, and die at any call. There is one holder, and tags hold.

#![no_main]

use arbitrary::Arbitrary;
use gass_core::cache::{Ending, Key, Kind, Request};
use gass_core::internal::cache::memory::{Fault, Files};
use gass_fuzz::cache::User;

#[derive(Arbitrary, Debug)]
enum Call {
    Add(bool),
    Done,
    Abandon,
    Query(bool),
    Release(u8),
    Evict,
    DieAfter(u8),
    FillDiskAfter(u8),
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<(u8, Call)>)| {
    let disk = Files::of(if input.0 { Kind::Flat } else { Kind::Normal });
    let (mut users, mut holder, mut leases) =
        ([(); 3].map(|()| User::start(&disk).unwrap()), None, Vec::new());
    let name = |is_red| if is_red { "red" } else { "blue" };
    for (number, (who, call)) in input.1.into_iter().take(40).enumerate() {
        let who = usize::from(who) % users.len();
        let user = &mut users[who];
        match call {
            Call::Add(tag) => {
                if let (ticket, Ok(reply)) = user.call(Request::Add(name(tag).into())) {
                    let file = reply.file.unwrap();
                    assert!(
                        file.is_new
                            || disk.borrow().content(&file.path).unwrap().starts_with("whole")
                    );
                    assert!(holder.replace((who, ticket, tag, file)).is_none(), "two holders");
                }
            }
            Call::Done | Call::Abandon => {
                let Some((_, ticket, tag, file)) = holder.take_if(|holder| holder.0 == who) else {
                    continue;
                };
                let is_done = matches!(call, Call::Done);
                if file.is_new {
                    disk.borrow_mut().write(
                        &file.path,
                        &if is_done { format!("whole {number}") } else { "half".into() },
                    );
                }
                user.machine.handle_ending(
                    ticket,
                    if is_done { Ending::Done(Box::default()) } else { Ending::Abandon },
                );
                let path = user
                    .reply()
                    .1
                    .ok()
                    .and_then(|reply| reply.file)
                    .filter(|_| is_done)
                    .map(|file| file.path);
                leases.extend(
                    path.map(|path| (ticket, tag, disk.borrow().content(&path).unwrap(), path)),
                );
            }
            Call::Query(tag) => {
                let file = user
                    .call(Request::QueryNow(name(tag).into()))
                    .1
                    .ok()
                    .and_then(|reply| reply.file);
                assert!(file.is_none_or(|file| {
                    disk.borrow().content(file.path).unwrap().starts_with("whole")
                }));
            }
            Call::Release(which) if !leases.is_empty() => {
                let (ticket, tag, ..) = leases.remove(usize::from(which) % leases.len());
                _ = user.call(Request::Release(Key::of(name(tag)), ticket));
            }
            Call::Release(_) | Call::Evict => _ = user.call(Request::Evict),
            Call::DieAfter(calls) => {
                _ = user.store.disk().fault.replace(Some((calls.into(), Fault::Crash)))
            }
            Call::FillDiskAfter(calls) => {
                _ = user.store.disk().fault.replace(Some((calls.into(), Fault::FullDisk)))
            }
        }
        user.store.disk().is_full.set(false);
        if disk.borrow().dead.contains(&user.store.owner().pid) {
            holder.take_if(|holder| holder.0 == who);
            *user = User::start(&disk).unwrap();
        }
        for (.., content, path) in &leases {
            assert_eq!(
                disk.borrow().content(path).as_ref(),
                Some(content),
                "a tagged file has changed"
            );
        }
    }
});
