//! An itinerary gets any answers, over and over. It ends, and repeats nothing that may have been applied.

#![no_main]

use std::time::Duration;

use arbitrary::Arbitrary;
use gass_core::transfer::{Attempt, Denial, Error, Itinerary, Operation, Referral, Wait};
use url::Url;

#[derive(Arbitrary, Debug)]
enum Answer {
    Referred(u8, Option<u8>),
    Denied(u8, Option<u16>),
    Cut,
    Stale,
    Changed,
}

fn url(number: u8) -> Url {
    Url::parse(&format!(
        "{}://host{}/{}",
        ["http", "https"][usize::from(number % 2)],
        number % 3,
        number / 8
    ))
    .unwrap()
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(Answer, u8)>)| {
    let (operation, retries) = (
        [Operation::Get, Operation::Put, Operation::Append][usize::from(input.0 % 3)],
        input.0 / 64,
    );
    let mut itinerary = Itinerary::new(operation, url(0), gass_protocols::transfer::registry())
        .with_retries(retries.into(), 1);
    for (turn, (answer, state)) in input.1.iter().cycle().enumerate() {
        assert!(turn < 50_000, "it does not end");
        assert!(!itinerary.may_send_token() || itinerary.url().origin() == url(0).origin());
        let error = match *answer {
            Answer::Referred(first, second) => {
                Error::Referred(Referral::new([first].into_iter().chain(second).map(url)).unwrap())
            }
            Answer::Denied(code, wait) => {
                let waits = wait.map(|wait| Duration::from_secs(wait.into())).into_iter();
                waits
                    .fold(Denial::new(400 + u16::from(code % 110), "No"), Denial::with_retry_after)
                    .into()
            }
            Answer::Cut => Error::Cut(Wait::Body),
            Answer::Stale => Error::Stale,
            Answer::Changed => Error::Changed,
        };
        let attempt =
            [Attempt::Unstarted, Attempt::Repeatable, Attempt::Repeatable, Attempt::Spent]
                [usize::from(state % 4)];
        let is_refusal = matches!(answer, Answer::Referred(..))
            || matches!(&error, Error::Denied(denial) if denial.code() < 500);
        let may_be_applied = attempt == Attempt::Repeatable && !is_refusal;
        itinerary.handle_progress((state / 32).into());
        let Ok(pause) = itinerary.handle_error(error, attempt) else { return };
        assert!(attempt != Attempt::Spent && !(may_be_applied && operation == Operation::Append));
        assert!(pause <= Duration::from_secs(630));
    }
});
