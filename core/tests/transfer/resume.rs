use std::time::{Duration, SystemTime};

use gass_core::transfer::*;
use proptest::prelude::*;

use crate::{seeded, url};

fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

/// The offset that the next attempt asks for, after 100,000 bytes of such an answer from `/a`.
fn resumes_at(tag: &str, modified: Option<u64>, date: Option<u64>, next: &str) -> Option<u64> {
    let version = Version::new(EntityTag::parse(tag), modified.map(at));
    let answer = Description::from(Some(200_000)).with_version(version).with_date(date.map(at));
    let mut first = Resume::default();
    first.handle_answer(&url("http://h/a?v=1"), &answer).unwrap();
    let mut later = Resume::from_note(first.note().unwrap_or_default().as_bytes(), 100_000);
    match later.conditions(&url(next), Conditions::new()).range()? {
        (ByteRange::From(start), Some(_)) => Some(start),
        other => panic!("{other:?}"),
    }
}

#[test]
fn only_a_strong_version_is_resumed_and_a_doubtful_one_with_an_overlap() {
    let (same, overlapped) = ("http://h/a?v=1", Some(100_000 - 4096));
    assert_eq!(resumes_at("\"1\"", None, None, same), overlapped);
    assert_eq!(resumes_at("\"1\"", Some(5), Some(6), same), overlapped);
    assert_eq!(resumes_at("\"1\"", Some(5), Some(5), same), overlapped);
    assert_eq!(resumes_at("", Some(5), Some(6), same), overlapped);
    assert_eq!(resumes_at("", Some(5), Some(5), same), None);
    assert_eq!(resumes_at("", Some(5), None, same), None);
    assert_eq!(resumes_at("W/\"1\"", Some(5), Some(6), same), None);
    assert_eq!(resumes_at("\"1\"", None, None, "http://h/a?v=2"), None);
    assert_eq!(resumes_at("\"1\"", None, None, "http://mirror/a?v=1"), None);
    assert_eq!(resumes_at("\"gass-1\"", Some(5), Some(5), "http://mirror/b"), Some(100_000));
}

/// The note is a stored format: a later release has to resume from this one.
#[test]
fn a_note_is_read_whole_or_not_at_all() {
    const NOTE: &str =
        "gass-resume 1\nsource http://h/a\nlength 9\ntag \"v\"\ndoubtful false\nend\n";
    let kept = |note: &str, have| Resume::from_note(note.as_bytes(), have).kept();
    assert_eq!(Resume::from_note(NOTE.as_bytes(), 5).note().unwrap(), NOTE);
    assert_eq!(
        [
            kept(NOTE, 5),
            kept(&NOTE.replace('\n', "\r\n"), 5),
            kept(NOTE, 10),
            kept(&NOTE.replace(" 1", " 2"), 5)
        ],
        [5, 5, 0, 0]
    );
    assert!((0..NOTE.len() - 1).all(|length| kept(&NOTE[..length], 5) == 0));
}

/// What a server does with a range.
#[derive(Clone, Copy, Debug)]
enum Habit {
    Honest,
    IgnoresRange,
    IgnoresIfRange,
    NamesNoVersion,
    StartsAt(u64),
    SendsLess,
    Refuses,
}

fn habit() -> impl Strategy<Value = Habit> {
    use Habit::*;
    prop_oneof![
        prop::sample::select(vec![
            Honest,
            IgnoresRange,
            IgnoresIfRange,
            NamesNoVersion,
            SendsLess,
            Refuses
        ]),
        (0..10u64).prop_map(StartsAt)
    ]
}

proptest! {
    #![proptest_config(seeded(3000))]

    /// Each byte of a file is its version and its offset, so any wrong join shows.
    #[test]
    fn two_versions_are_never_joined_whatever_the_server_does(
        is_stream: bool,
        attempts in prop::collection::vec((0..2u64, habit(), 0..14usize, any::<bool>()), 1..12),
    ) {
        const LENGTH: u64 = 10;
        let (url, mut stored) = (url("http://h/a"), Vec::<(u64, u64)>::new());
        let mut resume = if is_stream { Resume::for_stream() } else { Resume::default() };
        for (revision, habit, cut_after, is_new_run) in attempts {
            if is_new_run && !is_stream {
                resume = Resume::from_note(resume.note().unwrap_or_default().as_bytes(), stored.len() as u64);
            }
            let version = Version::new(EntityTag::parse(&format!("\"{revision}\"")), None);
            let conditions = resume.conditions(&url, Conditions::new());
            let honest = conditions.select(&version, LENGTH, at(0)).unwrap();
            let range = match (habit, conditions.range()) {
                (Habit::StartsAt(start), _) => Some(start..LENGTH),
                (Habit::IgnoresRange, _) | (_, None) => None,
                (Habit::IgnoresIfRange | Habit::NamesNoVersion, Some((ByteRange::From(start), _))) => Some(start..LENGTH),
                (Habit::SendsLess, _) => honest.map(|range| range.start..range.start + 1),
                (Habit::Refuses, _) => {
                    prop_assert!(matches!(resume.handle_error(Denial::out_of_range(LENGTH).into()), Error::Changed));
                    continue;
                }
                _ => honest,
            };
            let part = range.as_ref().map(|range| Part { start: range.start, total: LENGTH });
            let range = range.unwrap_or(0..LENGTH);
            let version = if matches!(habit, Habit::NamesNoVersion) { Version::default() } else { version };
            let answer = Description::from(Some(range.end - range.start)).with_part(part).with_version(version);
            let overlap = match resume.handle_answer(&url, &answer) {
                Ok(Resumption::After { overlap }) => overlap as usize,
                Ok(Resumption::Afresh) => {
                    prop_assert!(!is_stream || stored.is_empty());
                    stored.clear();
                    0
                }
                Err(_) => continue,
            };
            stored.extend(range.clone().take(cut_after).skip(overlap).map(|offset| (revision, offset)));
            resume.handle_progress(stored.len() as u64);
            prop_assert!(stored.iter().copied().eq((0..stored.len() as u64).map(|offset| (revision, offset))), "{:?}", stored);
            if cut_after >= range.count() && resume.handle_end().is_ok() {
                prop_assert_eq!(stored.len() as u64, LENGTH);
                break;
            }
        }
    }
}
