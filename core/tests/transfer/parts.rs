//! How many connections a large get uses, on links whose rates are known.

use std::time::{Duration, Instant, SystemTime};

use gass_core::internal::transfer::{
    Body, Download, DownloadOutcome, DownloadStep, Naming, Next, Part, PartAction, PartsMachine,
    Plan, RangeSet, resume_with_holes,
};
use gass_core::transfer::{
    self as transfer, Attributes, Denial, Description, EntityTag, Head, Operation, Registry,
    Resume, Version,
};

use crate::url;

const MB: u64 = 1_000_000;
const LENGTH: u64 = 400 * MB;
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
struct Link {
    round_trip: Duration,
    /// Bytes a second, on each connection and on all together.
    each: u64,
    total: u64,
    /// The server answers 503 beyond so many.
    allows: usize,
    /// The connection with this number brings nothing.
    dead: usize,
    is_gass: bool,
}

#[derive(Debug, Default)]
struct Run {
    seconds: u64,
    most_connections: usize,
    /// The share of the time with more than one.
    percent_spread: u64,
    requests: usize,
    notes: Vec<String>,
}

const NEAR: Link = Link {
    round_trip: Duration::from_micros(100),
    each: u64::MAX,
    total: 1000 * MB,
    allows: usize::MAX,
    dead: usize::MAX,
    is_gass: true,
};
const FAR: Link = Link { round_trip: Duration::from_millis(100), each: 5 * MB, ..NEAR };

fn start(link: Link, now: Instant) -> (PartsMachine, Version) {
    let version = match link.is_gass {
        true => Version::of_file(1, LENGTH, SystemTime::UNIX_EPOCH, 0),
        false => Version::new(EntityTag::parse("\"1\""), None),
    };
    let plan =
        Plan::new(Operation::Get, url("http://h/f"), &Attributes::new(), Registry::default(), 0);
    let mut download = Download::to_file(&plan, Resume::default(), Naming::ByCaller);
    _ = download.request_head(Head::new(Operation::Get, plan.url.clone()));
    let answer = Description::from(Some(LENGTH)).with_version(version.clone());
    download
        .handle_answer(&plan.url, answer.with_header("Accept-Ranges: bytes".parse().unwrap()))
        .unwrap();
    let Ok(Next::Step(DownloadStep::ReceiveParts(parts))) =
        download.handle_outcome(DownloadOutcome::Truncated)
    else {
        panic!("it does not go in parts");
    };
    (PartsMachine::new(*parts, link.round_trip, now), version)
}

fn get(link: Link) -> Run {
    let (started, mut run) = (Instant::now(), Run::default());
    let ((mut machine, version), mut open) = (start(link, started), Vec::<(Part, bool)>::new());
    let mut spread_ticks = 0;
    for tick in 1..100_000 {
        let now = started + tick * TICK;
        while let Some(action) = machine.poll_action(now) {
            match action {
                PartAction::Start(part) => {
                    assert!(
                        part.head.is_none() || !run.notes.is_empty(),
                        "a hole is made before its note"
                    );
                    run.requests += 1;
                    if open.len() == link.allows {
                        machine.handle_end(part.id, Err(Denial::new(503, "Busy").into()), now);
                        continue;
                    }
                    let start = part.range.start - part.overlap as u64;
                    let answer = Description::from(Some(part.range.end - start))
                        .with_version(version.clone());
                    let answer = answer.with_part(Some(transfer::Part { start, total: LENGTH }));
                    machine.handle_answer(part.id, &answer).unwrap();
                    open.push((part, run.requests == link.dead));
                }
                PartAction::Stop(id) => open.retain(|(part, _)| part.id != id),
                PartAction::SaveNote(note) => {
                    run.notes.push(note);
                    machine.handle_saved(Ok(()));
                }
                PartAction::ReadStaged(_) => panic!("no overlap was given"),
                PartAction::Finish(outcome) => {
                    assert!(outcome.result.is_ok() && outcome.done == (0..LENGTH).into());
                    let percent_spread = 100 * spread_ticks / u64::from(tick);
                    return Run { seconds: (tick * TICK).as_secs(), percent_spread, ..run };
                }
            }
        }
        run.most_connections = run.most_connections.max(open.len());
        spread_ticks += u64::from(open.len() > 1);
        let step = link.each.min(link.total / open.len() as u64) / 100;
        open.retain_mut(|(Part { id, range, .. }, is_dead)| {
            range.start = range.end.min(range.start + if *is_dead { 0 } else { step });
            machine.handle_progress(*id, range.start);
            if range.is_empty() {
                machine.handle_end(*id, Ok(Description::default()), now);
            }
            !range.is_empty()
        });
    }
    panic!("it never ends");
}

#[test]
fn a_long_link_gets_many_connections_at_once() {
    let (own, other) = (get(FAR), get(Link { is_gass: false, ..FAR }));
    assert_eq!((own.most_connections, own.requests, own.seconds), (16, 16, 5));
    assert_eq!((other.most_connections, other.seconds), (4, 20));
}

#[test]
fn a_short_link_gets_more_only_if_they_help() {
    let fast = get(NEAR);
    assert!(fast.requests == 1 && fast.notes.is_empty(), "{fast:?}");
    let narrow = get(Link { total: 10 * MB, ..NEAR });
    assert!(narrow.seconds == 40 && narrow.percent_spread < 5, "{narrow:?}");
    let throttled = get(Link { each: 5 * MB, ..NEAR });
    assert!(throttled.most_connections == 16 && throttled.seconds < 7, "{throttled:?}");
}

#[test]
fn a_dead_connections_range_goes_to_others_long_before_it_times_out() {
    for (link, dead) in [(FAR, 1), (FAR, 7), (Link { each: 5 * MB, ..NEAR }, 1)] {
        let run = get(Link { dead, ..link });
        assert!(run.seconds < 9, "{run:?}");
    }
}

#[test]
fn a_busy_server_is_not_asked_for_more_again() {
    let run = get(Link { allows: 2, ..FAR });
    assert!(run.seconds < 42 && run.requests < 40, "{run:?}");
}

#[test]
fn a_note_with_ranges_is_read_back_but_never_as_a_prefix() {
    let note = get(FAR).notes.swap_remove(3);
    let ranges: RangeSet =
        note.lines().find_map(|it| it.strip_prefix("ranges ")).unwrap().parse().unwrap();
    assert!(note.starts_with("gass-resume 2\n") && ranges.iter().count() == 16, "{note}");
    let resume = resume_with_holes(note.as_bytes(), ranges.end());
    assert_eq!((resume.have(), resume.kept()), (ranges.prefix(), ranges.size()));
    assert_eq!(Resume::from_note(note.as_bytes(), ranges.end()).kept(), 0);
    assert_eq!(resume_with_holes(note.as_bytes(), ranges.end() - 1).kept(), 0);
    assert_eq!(
        resume_with_holes(note.replace("ranges 0..", "ranges 0..1").as_bytes(), LENGTH).kept(),
        0
    );
}

#[test]
fn a_range_set_agrees_with_a_bitmap() {
    let mut random = fastrand::Rng::with_seed(17);
    for _ in 0..500 {
        let (mut set, mut bits) = (RangeSet::default(), [false; 40]);
        for _ in 0..6 {
            let start = random.usize(..40);
            let end = random.usize(start..=40.min(start + 9));
            set.insert(start as u64..end as u64);
            bits[start..end].fill(true);
        }
        let missing: Vec<_> = (0..40).filter(|&at| !bits[at as usize]).collect();
        assert_eq!(set.gaps(40).flatten().collect::<Vec<_>>(), missing);
        assert_eq!(
            (set.size(), set.prefix()),
            (40 - missing.len() as u64, *missing.first().unwrap_or(&40))
        );
        assert_eq!(set.to_string().parse(), Ok(set));
    }
}
