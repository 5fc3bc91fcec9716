use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::*;
use gass_protocols::transfer::Http;
use proptest::prelude::*;
use url::Url;

use crate::seeded;
use crate::wire::{client, decode, decode_complete, encode, encode_body, server, url};

fn operation() -> impl Strategy<Value = Operation> {
    prop::sample::select(vec![Get, Put, Append])
}

fn any_url() -> impl Strategy<Value = Url> {
    let name = prop::collection::vec(any::<u8>(), 3..8);
    (prop::collection::vec(name, 1..3), prop::option::of("[a-z&=;]{1,8}")).prop_map(
        |(names, query)| {
            let mut url = names.iter().fold(url("/"), |url, name| child_url(&url, name));
            url.set_query(query.as_deref());
            url
        },
    )
}

/// Blocks, and their total length if it is declared.
fn body() -> impl Strategy<Value = (Vec<Vec<u8>>, Option<u64>)> {
    let blocks = prop::collection::vec(prop::collection::vec(any::<u8>(), 1..20), 0..4);
    (blocks, any::<bool>()).prop_map(|(blocks, known)| {
        let length = known.then(|| blocks.concat().len() as u64);
        (blocks, length)
    })
}

/// A server that has read the request.
fn asked(head: &Head) -> Box<dyn Codec> {
    let mut codec = server();
    decode(
        &mut *codec,
        [&encode(&mut *Http.client(&Attributes::new()), &Frame::Request(head.clone()))[..]],
        None,
    );
    codec
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn requests(operation in operation(), url in any_url(), (blocks, length) in body(), token in prop::option::of("[!-~]{1,9}")) {
        let upload = operation.is_upload();
        let head = Head::new(operation, url).with_length(length.filter(|_| upload));
        let head = head.with_token(token.map(|token| Token::new(&token).unwrap()));
        let mut codec = Http.client(&Attributes::new());
        let mut wire = encode(&mut *codec, &Frame::Request(head.clone()));
        if upload {
            wire.extend(encode_body(&mut *codec, &blocks));
        }
        let message = decode_complete(server, &wire);
        prop_assert_eq!(&message.frames[0], &Frame::Request(head));
        prop_assert_eq!(message.payload, if upload { blocks.concat() } else { Vec::new() });
    }

    #[test]
    fn files((blocks, length) in body(), length_only: bool) {
        let head = Head::new(Get, url("/f")).with_length_only(length_only);
        let mut codec = asked(&head);
        let mut wire = encode(&mut *codec, &Frame::Authorized(length));
        if !length_only {
            wire.extend(encode_body(&mut *codec, &blocks));
        }
        let message = decode_complete(|| client(&head), &wire);
        prop_assert_eq!(message.frames, [Frame::Authorized(length), Frame::End]);
        prop_assert_eq!(message.payload, if length_only { Vec::new() } else { blocks.concat() });
    }

    #[test]
    fn denials(operation in operation(), code in 300..700u16, message in "[^\\s]([\r\n\x1b]|\\PC){0,20}[^\\s]") {
        let head = Head::new(operation, url("/f"));
        let wire = encode(&mut *asked(&head), &Frame::Denied(Denial::new(code, &message)));
        let code = if (400..600).contains(&code) { code } else { 500 };
        let expected = Frame::Denied(Denial::new(code, &message));
        prop_assert_eq!(decode_complete(|| client(&head), &wire).frames, [expected]);
    }

    #[test]
    fn referrals(operation in operation(), urls in prop::collection::vec(any_url(), 1..4)) {
        let (head, referral) = (Head::new(operation, url("/f")), Frame::Referred(Referral::new(urls).unwrap()));
        let wire = encode(&mut *asked(&head), &referral);
        let status = if operation.is_upload() { b"HTTP/1.1 307" } else { b"HTTP/1.1 302" };
        prop_assert!(wire.starts_with(status));
        prop_assert_eq!(decode_complete(|| client(&head), &wire).frames, [referral]);
    }
}

#[test]
fn acknowledgements() {
    let head = Head::new(Put, url("/f"));
    let mut codec = asked(&head);
    let frames = [Frame::Authorized(None), Frame::Acknowledged];
    let wire = frames.iter().flat_map(|frame| encode(&mut *codec, frame)).collect::<Vec<_>>();
    assert_eq!(decode_complete(|| client(&head), &wire).frames, frames);
}
