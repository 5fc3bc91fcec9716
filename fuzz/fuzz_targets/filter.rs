//! A filter either fails to compile, or obeys boolean logic. A zero byte separates the filter from
//! the packet.

#![no_main]

use gass_core::packet::{Filter, Frame, Link};
use gass_protocols::packet::mappers;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (text, bytes) =
        input.split_at(input.iter().position(|&byte| byte == 0).unwrap_or(input.len()));
    let (text, mappers) = (String::from_utf8_lossy(text), mappers());
    let filter = match Filter::new(&mappers, &text) {
        Ok(filter) => filter,
        Err(error) => return assert!(!error.to_string().contains('\x1b')),
    };
    for link in [Link::ETHERNET, Link::RAW_IP, Link::COOKED, Link(0), Link(9), Link(105)] {
        let frame = Frame::new(link, bytes.get(1..).unwrap_or_default());
        let passes =
            |text: String| Filter::new(&mappers, &text).ok().map(|filter| filter.matches(&frame));
        assert_ne!(passes(format!("not not ({text}\n)")), Some(!filter.matches(&frame)));
        // A filter and its negation both reject a packet if they read past its end.
        assert!(!filter.matches(&frame) || passes(format!("not ({text}\n)")) != Some(true));
    }
});
