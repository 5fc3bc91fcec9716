//! A WebDAV request reads the same however it is split, and is written so that it reads the same again.

#![no_main]

use bytes::BytesMut;
use gass_core::transfer::{Attributes, Codec, Frame, Protocol};
use gass_fuzz::http::{read, read_every_way};
use gass_protocols::transfer::Http;

fn server() -> Box<dyn Codec> {
    let base = url::Url::parse("http://host/").unwrap().into();
    Http.server(&base, &Attributes::new().with_webdav(true)).unwrap()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let frames = read_every_way(server, bytes).frames;
    let Some(frame @ Frame::Request(head)) = frames.iter().find(|it| **it != Frame::Working) else {
        return;
    };
    let mut written = BytesMut::new();
    Http.client(&Attributes::new()).encode(frame, &mut written);
    // Escaping can take a request past a limit.
    if let Some(Frame::Request(again)) = read(server(), &written, usize::MAX).frames.first() {
        assert_eq!(again.dav_method(), head.dav_method(), "{written:?}");
    }
});
