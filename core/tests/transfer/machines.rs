//! The rules of whole transfers, trees and the pool that no simulated scenario reaches.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gass_core::internal::transfer::{
    Action, Directories, Listing, ListingFormat, Plan, Pool, TransferMachine, TreeAction,
    TreeMachine, Upload,
};
use gass_core::transfer::limits::MAX_FAULTS_IN_A_ROW;
use gass_core::transfer::{
    Attributes, Denial, Entry, EntryKind, Error, Operation, Registry, Token, TransferError,
};

use crate::url;

/// The tokens that a server which answers 401 is sent, given what each load of the token brings.
fn tokens_sent(loads: &[&str]) -> Vec<String> {
    let plan =
        Plan::new(Operation::Put, url("http://h/"), &Attributes::new(), Registry::default(), 0);
    let (mut machine, mut loads, mut sent) =
        (TransferMachine::new(plan.clone(), Upload::file(&plan, 9)), loads.iter(), Vec::new());
    loop {
        match machine.poll_action().unwrap() {
            Action::LoadToken { .. } => {
                machine.handle_token(Ok(Some(Token::new(loads.next().unwrap()).unwrap())));
            }
            Action::Open(id, head, _) => {
                sent.push(head.token().unwrap().expose().to_owned());
                machine.handle_answer(id, Err(Denial::new(401, "No").into()));
            }
            Action::Pause { .. } => machine.handle_pause_end(),
            Action::Finish(result) => return result.map(|_| Vec::new()).unwrap_or(sent),
            Action::Close(..) | Action::Step(..) => {}
        }
    }
}

#[test]
fn a_401_is_tried_again_only_with_a_new_token() {
    assert_eq!(tokens_sent(&["old", "old"]), ["old"]);
    assert_eq!(tokens_sent(&["old", "new", "new", "new"]), ["old", "new"]);
}

/// A name that ends with a slash is a directory's.
fn listing(names: impl IntoIterator<Item = impl AsRef<str>>) -> Listing {
    let entry = |name: &str| match name.strip_suffix('/') {
        Some(name) => Entry::new(name.into(), EntryKind::Directory),
        None => Entry::new(name.into(), EntryKind::File),
    };
    let entries = names.into_iter().map(|name| Ok(entry(name.as_ref()))).collect();
    Listing { format: ListingFormat::Json, own: None, entries }
}

#[test]
fn a_tree_is_listed_first_and_what_is_below_an_unmade_directory_is_left_out() {
    let (mut machine, mut trace) =
        (TreeMachine::new(Operation::Get, url("http://h/t")), Vec::new());
    let text = |path: &[u8]| String::from_utf8_lossy(path).into_owned();
    loop {
        match machine.poll_action().unwrap() {
            TreeAction::List(directory, _) => {
                trace.push(format!("list {}", text(&directory.path)));
                let names = match &directory.path[..] {
                    b"" => &["a/", "ab/", "f"][..],
                    b"a" => &["c/", "f"],
                    _ => &["f"],
                };
                machine.handle_listing(directory, Ok(listing(names)));
            }
            TreeAction::PrepareDirectory(directory) => {
                machine.handle_directory(match &directory.path[..] {
                    b"a" => Err(TransferError::new(Operation::Get, directory.url, Error::Closed)),
                    _ => Ok(Directories::MadeFirst),
                });
            }
            TreeAction::CopyFile { url, .. } => {
                trace.push(format!("copy {}", url.path()));
                machine.handle_copy(None);
            }
            TreeAction::Report(failure) => trace.push(format!("fail {}", failure.url())),
            TreeAction::PutDirectory { .. } | TreeAction::Finish => break,
        }
    }
    assert_eq!(
        trace.join(", "),
        "list , list a, list a/c, list ab, copy /t/f, fail http://h/t/a/, copy /t/ab/f"
    );
}

#[test]
fn a_tree_has_sixteen_copies_at_once_and_gives_up_when_its_server_is_gone() {
    let mut machine = TreeMachine::new(Operation::Put, url("http://h/t"));
    let Some(TreeAction::List(top, _)) = machine.poll_action() else { panic!("it lists first") };
    machine.handle_listing(top, Ok(listing((0..1000).map(|it| it.to_string()))));
    assert!(matches!(machine.poll_action(), Some(TreeAction::PrepareDirectory(_))));
    machine.handle_directory(Ok(Directories::MadeByPuts));
    assert_eq!(std::iter::from_fn(|| machine.poll_action()).count(), 16);
    let refused = Error::Connect(Arc::new(io::ErrorKind::ConnectionRefused.into()));
    for _ in 1..MAX_FAULTS_IN_A_ROW {
        machine.handle_copy(Some(&refused));
        assert!(matches!(machine.poll_action(), Some(TreeAction::CopyFile { .. })));
    }
    machine.handle_copy(Some(&refused));
    assert!(matches!(machine.poll_action(), Some(TreeAction::Report(_))));
    assert!(matches!(machine.poll_action(), Some(TreeAction::Finish)));
}

#[test]
fn the_pool_gives_the_newest_connection_that_is_still_fit() {
    let (start, seconds) = (Instant::now(), Duration::from_secs);
    let mut pool = Pool::default();
    for (name, since, tls_age) in [
        ("idle too long", 0, None),
        ("fit", 10, Some(seconds(500))),
        ("old handshake", 10, Some(seconds(595))),
        ("readable", 10, None),
    ] {
        pool.put("here", name, tls_age, start + seconds(since));
    }
    pool.put("there", "other", None, start + seconds(10));
    let take = |pool: &mut Pool<_, _>, origin| {
        pool.take(&origin, |it| *it == "readable", start + seconds(16))
    };
    assert_eq!([take(&mut pool, "here"), take(&mut pool, "here")], [Some("fit"), None]);
    pool.handle_stale(&"there");
    assert_eq!(take(&mut pool, "there"), None);
}
