use std::time::{Duration, SystemTime};

use gass_core::internal::transfer::child_url;
use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::*;
use gass_protocols::transfer::Http;
use gass_protocols::transfer::listing::{self, Entry, Kind, Writer};
use proptest::prelude::*;
use url::Url;

use crate::seeded;
use crate::wire::{client, decode, decode_complete, encode, encode_body, server, url};

fn operation() -> impl Strategy<Value = Operation> {
    prop::sample::select(vec![Get, Put, Append])
}

fn any_url(base: &'static str) -> impl Strategy<Value = Url> {
    let name = prop::collection::vec(any::<u8>(), 3..8);
    (prop::collection::vec(name, 1..3), prop::option::of("[a-z&=;]{1,8}")).prop_map(
        move |(names, query)| {
            let mut url =
                names.iter().fold(parse_url(base).unwrap(), |url, name| child_url(&url, name));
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

fn time() -> impl Strategy<Value = SystemTime> {
    (0..4_000_000_000u64).prop_map(|seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
}

fn tag() -> impl Strategy<Value = EntityTag> {
    "(W/)?\"[a-z,*]{0,4}\"".prop_map(|text| EntityTag::parse(&text).unwrap())
}

fn version() -> impl Strategy<Value = Version> {
    (prop::option::of(tag()), prop::option::of(time()))
        .prop_map(|(tag, time)| Version::new(tag, time))
}

fn checksum() -> impl Strategy<Value = Checksum> {
    let algorithm = prop::sample::select(vec![
        Algorithm::Sha256,
        Algorithm::Md5,
        Algorithm::Crc32c,
        Algorithm::Adler32,
    ]);
    (algorithm, any::<[u8; 32]>()).prop_map(|(algorithm, value)| {
        Checksum::new(algorithm, &value[..algorithm.size()]).unwrap()
    })
}

fn conditions() -> impl Strategy<Value = Conditions> {
    let tags = || {
        prop_oneof![
            Just(EntityTags::Any),
            prop::collection::vec(tag(), 1..3).prop_map(EntityTags::Listed)
        ]
    };
    let range = prop_oneof![
        any::<u64>().prop_map(ByteRange::From),
        any::<u64>().prop_map(ByteRange::Last),
        (0..9u64, 9..99u64).prop_map(|(first, last)| ByteRange::Between(first, last)),
    ];
    let of = prop_oneof![
        tag().prop_map(|tag| Version::new(Some(tag), None)),
        time().prop_map(|time| Version::new(None, Some(time)))
    ];
    (tags(), tags(), time(), time(), range, prop::option::of(of)).prop_map(
        |(is, is_not, since, until, range, of)| {
            let conditions = Conditions::new()
                .with_if_match(is)
                .with_if_none_match(is_not)
                .with_range(range, of);
            conditions.with_if_modified_since(since).with_if_unmodified_since(until)
        },
    )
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
    fn requests(operation in operation(), url in any_url("http://host:81/"), (blocks, length) in body(), token in prop::option::of("[!-~]{1,9}")) {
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
    fn conditions_and_checksums(conditions in conditions(), before in checksum(), after in checksum()) {
        let head = Head::new(Put, url("/f")).with_conditions(conditions).with_wants_json(true);
        let head = head.with_wanted_checksum(Some(after.algorithm())).with_checksum(Some(before));
        let (frames, mut codec) = ([Frame::Request(head), Frame::End(Some(after))], Http.client(&Attributes::new()));
        let wire: Vec<u8> = frames.iter().flat_map(|frame| encode(&mut *codec, frame)).collect();
        prop_assert_eq!(decode(&mut *server(), wire.chunks(1), None).frames, frames);
    }

    #[test]
    fn listings(names in prop::collection::vec(prop::collection::vec(48..=255u8, 1..9), 0..5), time in time()) {
        let entries: Vec<_> = names.into_iter().map(|name| Entry::new(name, Kind::File, 7, Some(time))).collect();
        let mut writer = Writer::new(b"", true);
        entries.iter().for_each(|entry| writer.push(entry));
        let read = listing::parse(writer.finish().as_bytes()).unwrap();
        prop_assert_eq!(read.into_iter().map(Result::unwrap).collect::<Vec<_>>(), entries);
    }

    #[test]
    fn files((blocks, length) in body(), length_only: bool, version in version(), checksum in checksum(), start in prop::option::of(0..99u64)) {
        let head = Head::new(Get, url("/f")).with_length_only(length_only).with_wanted_checksum(Some(checksum.algorithm()));
        let head = head.with_conditions(Conditions::new().with_range(ByteRange::From(0), None));
        let part = start.zip(length.filter(|&length| length > 0)).map(|(start, length)| Part { start, total: start + length + 1 });
        let file = Description::from(length).with_part(part).with_version(version).with_media_type("text/css").with_checksum(Some(checksum));
        let mut codec = asked(&head);
        let mut wire = encode(&mut *codec, &Frame::Authorized(file.clone()));
        if !length_only {
            wire.extend(encode_body(&mut *codec, &blocks));
        }
        let message = decode_complete(|| client(&head), &wire);
        prop_assert_eq!(message.frames, [Frame::Authorized(file), Frame::End(None)]);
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
    fn referrals(operation in operation(), urls in prop::collection::vec(any_url("http://mirror/"), 1..4)) {
        let (head, referral) = (Head::new(operation, url("/f")), Frame::Referred(Referral::new(urls).unwrap()));
        let wire = encode(&mut *asked(&head), &referral);
        let status = if operation.is_upload() { b"HTTP/1.1 307" } else { b"HTTP/1.1 302" };
        prop_assert!(wire.starts_with(status));
        prop_assert_eq!(decode_complete(|| client(&head), &wire).frames, [referral]);
    }
}

#[test]
fn acknowledgements() {
    let head = Head::new(Put, url("/f")).with_wanted_checksum(Some(Algorithm::Md5));
    let mut codec = asked(&head);
    let stored = Description::default()
        .with_version(Version::new(EntityTag::parse("\"v\""), None))
        .with_checksum("md5:00112233445566778899aabbccddeeff".parse().ok());
    let frames = [Frame::Authorized(None.into()), Frame::Working, Frame::Acknowledged(stored)];
    let wire = frames.iter().flat_map(|frame| encode(&mut *codec, frame)).collect::<Vec<_>>();
    assert_eq!(decode_complete(|| client(&head), &wire).frames, frames);
}
