use bytes::Bytes;
use gass_core::internal::transfer::LineEnds;
use gass_core::transfer::limits::MAX_LINE;
use gass_core::transfer::{Block, LineBuffer};
use proptest::prelude::*;

use crate::seeded;

fn blocks() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let byte = prop::sample::select(b"\r\n\r\na\xe9\x8d\x8a\0".as_slice());
    prop::collection::vec(prop::collection::vec(byte, 0..6), 1..12)
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn line_ends_convert_the_same_however_they_are_cut(blocks in blocks()) {
        let latin1 = |bytes: Vec<u8>| bytes.into_iter().map(char::from).collect::<String>();
        let expected = latin1(blocks.concat()).replace("\r\n", "\n").replace('\r', "\n");
        let mut line_ends = LineEnds::default();
        let converted = blocks.into_iter().flat_map(|block| line_ends.convert(block.into()).unwrap());
        prop_assert_eq!(latin1(converted.collect()), expected);
    }

    #[test]
    fn a_line_buffer_lets_each_line_go_as_soon_as_it_is_whole(blocks in blocks()) {
        let (mut buffer, mut given, mut written) = (LineBuffer::default(), Vec::new(), Vec::new());
        for block in blocks {
            given.extend(&block);
            written.extend(buffer.push(&Block { data: block.into(), last: false }));
            let whole = given.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
            prop_assert_eq!(&written, &given[..whole]);
        }
        written.extend(buffer.push(&Block { data: Bytes::new(), last: true }));
        prop_assert_eq!(written, given);
    }
}

#[test]
fn utf_16_is_refused_even_if_its_mark_is_cut() {
    for [first, second] in [[0xff, 0xfe], [0xfe, 0xff]] {
        let mut line_ends = LineEnds::default();
        line_ends.convert(vec![first].into()).unwrap();
        assert!(line_ends.convert(vec![second, b'\r'].into()).is_err());
    }
}

#[test]
fn a_line_buffer_holds_the_longest_line_and_no_more() {
    let mut buffer = LineBuffer::default();
    let mut push =
        |length| buffer.push(&Block { data: vec![b'x'; length].into(), last: false }).len();
    assert_eq!([push(MAX_LINE), push(1), push(1)], [0, MAX_LINE + 1, 0]);
}
