//! gass's listing of a tree, and its batches.

use std::time::{Duration, UNIX_EPOCH};

use gass_core::internal::transfer::{BatchedFile, Record};
use gass_core::transfer::{EntityTag, Entry, EntryKind};
use gass_protocols::internal::ListingParser as Parser;

use crate::{URL, assert_refused, read, read_every_way, shown};

const TREE: &str = "application/vnd.gass.tree.1
d a%20b - 5.000000000 - -
x run 12 -1.500000000 adler32:00000001 - a-later-word
f ..%2Fup 1 - - -
f a/b 1 - - -
f .gass-part-x 1 - - -
/ a%20b
f c 0 - - -
.
";

#[test]
fn a_tree_has_its_directories_and_no_name_that_leads_out_of_one() {
    let listing = read_every_way(Parser::index, URL, TREE).unwrap();
    let names = shown(&listing);
    assert!(
        names[..2] == ["a b/", "run"] && names[2..].iter().all(|it| it.contains("unsafe name")),
        "{names:?}"
    );
    let run = listing.entries[1].as_ref().unwrap();
    let time = UNIX_EPOCH - Duration::from_millis(1500);
    assert_eq!((run.size, run.modified, run.is_executable), (Some(12), Some(time), Some(true)));
    assert_eq!((&listing.below[0].0[..], listing.below[0].1.len()), (&b"a b"[..], 1));
}

#[test]
fn a_tree_that_is_cut_short_or_ambiguous_is_refused() {
    assert!(
        (0..TREE.len())
            .all(|length| read(Parser::index, URL, [&TREE.as_bytes()[..length]]).is_err())
    );
    assert_refused(
        read_every_way(Parser::index, URL, TREE.replace("x run", "x a%20b")),
        "two entries",
    );
    assert_refused(
        read_every_way(Parser::index, URL, TREE.replace("/ a%20b", "/ ../a")),
        "directory",
    );
}

#[test]
fn a_batch_reads_back_only_whole() {
    let file = |name: &[u8], content: &'static [u8]| {
        let mut entry = Entry::new(name.into(), EntryKind::File);
        entry.size = Some(content.len() as u64);
        entry.tag = EntityTag::parse("\"1\"");
        BatchedFile { entry, content: content.into() }
    };
    let files = [file(b"a/\xff \n", b"\n.\n"), file(b"b", b"")];
    let body = BatchedFile::encode_all(&files);
    assert_eq!(BatchedFile::decode_all(body.clone()), Some(files.into()));
    assert!((0..body.len()).all(|length| BatchedFile::decode_all(body.slice(..length)).is_none()));
    for line in ["f .. 0", "f a//b 0", "f /a 0", "f a%00 0", "f a -1"] {
        assert_eq!(Record::parse(line.as_bytes()), None, "{line}");
    }
}
