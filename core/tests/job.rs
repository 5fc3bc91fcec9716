//! The rules of a job.

use std::path::Path;
use std::time::{Duration, Instant};

use gass_core::internal::job::{
    Claim, Fate, FileId, InputRecord, Pattern, Placed, Response, Sent, SignalKind, SignalMachine,
    conflicts, decode_listing, encode_listing, url_of_path,
};
use gass_core::internal::without_credentials;
use gass_core::transfer::parse_url;

const PLACED: FileId = FileId { inode: 1, length: 2, modified: 3 };
const WRITTEN: FileId = FileId { modified: 4, ..PLACED };

fn record(users: &[&str], is_output: bool) -> InputRecord {
    let mut record = InputRecord::default();
    users.iter().for_each(|job| assert_eq!(record.claim(job, false, None), Claim::Granted));
    InputRecord { is_output, placed: Some(Placed { file: PLACED, checksum: "".into() }), ..record }
}

#[test]
fn a_name_is_shared_only_while_nobody_writes_to_it() {
    for (users, is_theirs_output, is_own_output, found, expected) in [
        (&["a"][..], false, false, Some(PLACED), Claim::Granted),
        (&["a"], false, false, None, Claim::Granted),
        (&["a"], false, false, Some(WRITTEN), Claim::InUse),
        (&["a"], true, false, Some(PLACED), Claim::InUse),
        (&["a"], false, true, None, Claim::InUse),
        (&[], true, false, Some(PLACED), Claim::RemoveFirst),
        (&[], true, true, Some(WRITTEN), Claim::MoveFirst),
        (&[], false, false, Some(WRITTEN), Claim::InTheWay),
    ] {
        let mut record = record(users, is_theirs_output);
        assert_eq!(record.claim("b", is_own_output, found), expected, "{record:?} {found:?}");
        let is_refused = matches!(expected, Claim::InUse | Claim::InTheWay);
        assert_eq!(record.users.len(), users.len() + usize::from(!is_refused));
    }
}

#[test]
fn work_that_was_not_stored_is_never_removed() {
    for (is_output, found, is_same_file, fate, expected) in [
        (true, PLACED, true, Fate::NotStored, true),
        (true, WRITTEN, true, Fate::NotStored, false),
        (true, WRITTEN, false, Fate::Stored, true),
        (false, WRITTEN, true, Fate::Stored, false),
        (false, WRITTEN, true, Fate::NoOutput, true),
        (false, WRITTEN, false, Fate::NoOutput, false),
    ] {
        let is_removed = record(&[], is_output).is_removed(found, is_same_file, fate);
        assert_eq!(is_removed, expected, "{is_output} {found:?} {is_same_file} {fate:?}");
    }
}

/// Both are stored formats.
#[test]
fn a_record_and_a_listing_are_read_as_they_were_written_and_only_whole() {
    let text = include_str!("../../tests/fixtures/0.2/input-record");
    let record = InputRecord::decode(&format!("{text}user left over\n")).unwrap();
    assert_eq!((&record.name[..], record.users.len()), (&b"data/a b"[..], 2));
    assert_eq!(record.encode(), text);
    assert_eq!(InputRecord::decode(&text[..text.len() - 2]), None);

    let text = include_str!("../../tests/fixtures/0.2/tree-listing");
    let entries = decode_listing(text.as_bytes()).unwrap();
    assert_eq!((&entries[1].name[..], entries[1].is_executable), (&b"bin/run 1"[..], Some(true)));
    assert_eq!(encode_listing(&entries), text);
    assert_eq!(decode_listing(&text.as_bytes()[..text.len() - 2]), None);
    assert_eq!(decode_listing(text.replace("bin/", "../").as_bytes()), None);
}

#[test]
fn a_pattern_matches_as_in_a_shell() {
    for (pattern, directory, matching, others) in [
        ("frame-*.png", "", "frame-1.png frame-.png", "frame-1.jpg a/frame-1.png"),
        ("out/plots/?[0-9]", "out/plots/", "a1", "a ab .1"),
        ("run-*/result", "", "run-1/result", "run-1 run-1/a/result"),
        ("**/*.csv", "", "a.csv a/b/c.csv", ".a.csv .git/a.csv"),
        ("a/.*", "a/", ".b", "b"),
    ] {
        let parsed = Pattern::parse(pattern).unwrap();
        let matches = |path: &str| parsed.test(path.split('/').map(str::as_bytes)).is_whole;
        assert_eq!(parsed.directory(), Path::new(directory));
        assert!(matching.split(' ').all(matches) && !others.split(' ').any(matches), "{pattern}");
    }
    let leads_on =
        |name: &str| Pattern::parse("run-*/a").unwrap().test([name.as_bytes()]).may_lead_on;
    assert!(leads_on("run-1") && !leads_on("other"));
}

#[test]
fn a_directory_takes_files_below_it_but_no_file_does() {
    let (file, url) =
        (Sent::File(Path::new("a")), |path| parse_url(&format!("http://h/{path}")).unwrap());
    for (one, other, is_conflict) in [
        (("r/", Sent::Directory), ("r/log", Sent::Log), false),
        (("r/", Sent::Directory), ("r", Sent::Directory), false),
        (("r/", Sent::Directory), ("r", file), true),
        (("r/d/", Sent::Directory), ("r", file), true),
    ] {
        let found = conflicts(&[(url(one.0), one.1), (url(other.0), other.1)]);
        assert_eq!(!found.is_empty(), is_conflict, "{one:?} {other:?}");
    }
    assert_eq!(url_of_path("http://h/d?a='", b"x/y z"), "http://h/d/x/y%20z?a='");
}

#[test]
fn only_credentials_are_taken_out_of_a_url() {
    for (url, expected) in [
        ("http://h/f?X-Amz-Date=1&versionId=2&X-Amz-Signature=3", "http://h/f?versionId=2"),
        ("http://h/f?Expires=1&Signature=a&Key-Pair-Id=k", "http://h/f"),
        ("http://h/f?a=%27&authz=x", "http://h/f?a=%27"),
        ("http://h/f?expires=1&st=2", "http://h/f?expires=1&st=2"),
        ("http://h/f?", "http://h/f?"),
    ] {
        assert_eq!(without_credentials(url), expected);
    }
}

#[test]
fn only_a_second_signal_cancels_what_is_always_stored() {
    use {Response::*, SignalKind::*};
    let start = Instant::now();
    // The signals before the command's end at 10 s, whether it succeeds, and those after it.
    for (during, succeeds, after) in [
        (
            &[][..],
            true,
            &[(Warning, 10.1, Ignore), (Stop, 10.2, CancelMost), (Stop, 12.0, CancelAll)][..],
        ),
        (&[(Stop, 9.9)], false, &[(Stop, 10.1, Ignore), (Stop, 11.0, CancelAll)]),
        (&[(Warning, 5.0)], false, &[(Stop, 10.1, Ignore), (Stop, 12.0, CancelAll)]),
        (&[], false, &[(Stop, 12.0, CancelMost), (Stop, 12.1, Ignore)]),
    ] {
        let (mut machine, at) =
            (SignalMachine::default(), |time| start + Duration::from_secs_f64(time));
        during
            .iter()
            .for_each(|&(kind, time)| assert_eq!(machine.handle_signal(kind, at(time)), Forward));
        machine.handle_exit(succeeds, at(10.0));
        for &(kind, time, expected) in after {
            assert_eq!(machine.handle_signal(kind, at(time)), expected, "{during:?} {time}");
        }
    }
}
