//! A display filter either fails to compile, or obeys boolean logic. A zero byte separates the filter
//! from the packet.

#![no_main]

use gass_core::internal::packet::{DisplayFilter, Reassembler};
use gass_core::packet::{Frame, Link};
use gass_protocols::packet::mappers;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (text, bytes) =
        input.split_at(input.iter().position(|&byte| byte == 0).unwrap_or(input.len()));
    let (text, mappers) = (String::from_utf8_lossy(text), mappers());
    let frame = Frame::new(Link::RAW_IP, bytes.get(1..).unwrap_or_default());
    let passes = |text: &str| {
        let filter = DisplayFilter::new(&mappers, text)?;
        let mut reassembler = Reassembler::new(&mappers, filter.needs().clone()).unwrap();
        Ok::<_, gass_core::packet::Error>(filter.matches(&reassembler.handle_frame(&frame)))
    };
    match passes(&text) {
        Err(error) => assert!(!error.to_string().contains('\x1b')),
        Ok(passed) => {
            assert_ne!(passes(&format!("not ({text})")).ok(), Some(passed));
            // What else is decoded makes no difference.
            assert_ne!(passes(&format!("({text}) and frame.protocols")).ok(), Some(!passed));
        }
    }
});
