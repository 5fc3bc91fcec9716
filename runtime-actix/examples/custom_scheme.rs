//! Adds a URL scheme, `memo`, with a client and a listener, through public items alone.
//!
//! Each frame is a line of text, and `DATA n` is followed by its `n` bytes. That is all that the
//! module says. Referrals, time-outs, atomic files and the zero-copy path come with the framework,
//! and so does a simulator that tests it.

use std::sync::Arc;

use gass_actix::simulation::Simulator;
use gass_actix::transfer::protocol::{Codec, Frame, Protocol, registry};
use gass_actix::transfer::{
    Attributes, Client, Denial, FileServer, Head, Listener, Operation, Referral, Site, Violation,
    blocking, parse_url,
};
use gass_actix::{BytesMut, Url};

const MAX_LINE: usize = 20_000;

struct Memo;

/// Both ends speak alike.
#[derive(Debug)]
struct MemoCodec;

impl Protocol for Memo {
    fn scheme(&self) -> &str {
        "memo"
    }

    fn client(&self, _: &Attributes) -> Box<dyn Codec> {
        Box::new(MemoCodec)
    }

    fn server(&self, _: &Arc<Url>, _: &Attributes) -> Option<Box<dyn Codec>> {
        Some(Box::new(MemoCodec))
    }
}

impl Codec for MemoCodec {
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation> {
        match input.iter().position(|&byte| byte == b'\n') {
            Some(end) => {
                let frame = parse(String::from_utf8_lossy(&input.split_to(end + 1)).trim_end());
                frame.map(Some).ok_or_else(|| Violation::new(400, "That is no memo"))
            }
            None if input.len() > MAX_LINE => Err(Violation::new(400, "The line is too long")),
            None => Ok(None),
        }
    }

    fn encode(&mut self, frame: &Frame, output: &mut BytesMut) {
        let spell = |length: Option<u64>| length.map_or("?".into(), |length| length.to_string());
        let line = match frame {
            // A real protocol would have the client prove who it is.
            Frame::Request(head) => {
                format!("{} {} {} /CN=example", head.operation(), head.url(), spell(head.length()))
            }
            Frame::Authorized(file) => format!("YES {}", spell(file.length())),
            Frame::Denied(denial) => format!("NO {denial}"),
            Frame::Referred(referral) => format!("SEE {referral}"),
            Frame::Payload(length) => format!("DATA {length}"),
            Frame::End(_) => "END".into(),
            Frame::Acknowledged(_) => "THANKS".into(),
            _ => return,
        };
        output.extend_from_slice(format!("{line}\n").as_bytes());
    }
}

fn parse(line: &str) -> Option<Frame> {
    let (word, rest) = line.split_once(' ').unwrap_or((line, ""));
    let request = |operation| {
        let [url, length, user] = rest.split(' ').collect::<Vec<_>>()[..] else { return None };
        let head = Head::new(operation, parse_url(url).ok()?).with_length(length.parse().ok());
        Some(Frame::Request(head.with_subject(user.parse().ok()?)))
    };
    match word {
        "get" => request(Operation::Get),
        "put" => request(Operation::Put),
        "append" => request(Operation::Append),
        "YES" => Some(Frame::Authorized(rest.parse().ok().into())),
        "NO" => rest
            .split_once(' ')
            .and_then(|(code, why)| Some(Frame::Denied(Denial::new(code.parse().ok()?, why)))),
        "SEE" => Referral::new(rest.split(", ").flat_map(parse_url)).ok().map(Frame::Referred),
        "DATA" => rest.parse().ok().map(Frame::Payload),
        "END" => Some(Frame::End(None)),
        "THANKS" => Some(Frame::Acknowledged(None.into())),
        _ => None,
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // First on a network that goes wrong in every way, and then on real sockets.
    Simulator::new().protocol(Memo).check(0..500)?;

    let mut schemes = registry();
    schemes.register(Memo)?;

    let directory = tempfile::tempdir()?;
    let files = FileServer::new(&directory, Site::new().with_writes(true))?;
    let store =
        Listener::builder().registry(schemes.clone()).scheme("memo").serve(move |request| {
            assert_eq!(request.subject().map(|subject| subject.as_str()), Some("/CN=example"));
            files.handle(request)
        })?;
    let note = store.base_url().join("note")?;

    let client: blocking::Client = Client::builder().registry(schemes).build().into();
    client.put(&note, None)?.finish_with(vec![b'.'; 1_000_000])?;
    client.append(&note, Some(1))?.finish_with("!")?;
    assert_eq!(
        client.get(format!("{note}-2")).unwrap_err().to_string(),
        "denied: 404 No such file"
    );

    // An HTTP server can refer to the new scheme, and the client follows.
    let signpost = Listener::builder().serve(move |request| {
        request.refer(note.clone());
        async { Ok(()) }
    })?;
    let report = client.get_file(signpost.base_url(), directory.path().join("copy"))?;
    assert_eq!((report.final_url().scheme(), report.tally().bytes), ("memo", 1_000_001));
    assert!(std::fs::read(directory.path().join("copy"))?.ends_with(b"...!"));
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
