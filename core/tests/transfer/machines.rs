//! The rules of whole transfers, the pool and the rate limit that no simulated scenario reaches.

use std::time::{Duration, Instant};

use gass_core::internal::transfer::{Action, Pacer, Plan, Pool, TransferMachine, Upload};
use gass_core::transfer::{Attributes, Denial, Operation, Registry, Token};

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

#[test]
fn connections_share_a_rate_and_idle_time_is_not_saved_up() {
    let (start, mut pacer) = (Instant::now(), Pacer::new(1000));
    let mut wait =
        |bytes, at| (pacer.count(bytes, start + Duration::from_millis(at)) - start).as_millis();
    assert_eq!([wait(100, 0), wait(100, 0), wait(50, 210)], [100, 200, 250]);
    assert_eq!(wait(1000, 60_000), 60_980);
}
