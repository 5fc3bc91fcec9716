//! The machines under the simulator, and the simulator under mistakes made on purpose.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use gass_core::transfer::{
    Attributes, Codec, Denial, Frame, Hangup, Head, Operation, Protocol, Violation,
};
use gass_protocols::simulation::{Files, Handler, Scenario, Simulator};
use gass_protocols::transfer::Http;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use url::Url;

#[test]
fn the_invariants_hold_and_everything_happens() {
    let coverage = Simulator::new().check(0..3200).unwrap();
    let all = "referral, retry, resume, kept connection, stale connection, close in mid-flight, direct payload, \
        reset, half-close, stall, flood, server crash, client crash, death within a step, cache hit, cache miss, \
        wait for a lock, cancelled fetch, transfer done, revalidation, moved redirect, cache on the way, \
        change in mid-transfer, rewritten source, error at close, torn append, corruption, spool, \
        text transfer, verified transfer, live log, silent log, tree, short part, multistatus, \
        part of a get, resume in parts, upload in parts, resumed upload, got in a batch, put in a batch, \
        resumed log, reader beside a lock";
    assert!(all.split(", ").all(|what| coverage.count(what) >= 10), "{coverage}");
}

#[test]
fn a_seed_leads_to_the_same_run() {
    assert_eq!(Simulator::new().check(0..50).unwrap(), Simulator::new().check(0..50).unwrap());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 50, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn nothing_is_retried_in_a_calm(scenario in Scenario::calm()) {
        prop_assert_eq!(Simulator::new().run(&scenario)?.count("retry"), 0);
    }
}

/// It finds that it is full only after it has written.
struct Careless;

impl Handler for Careless {
    fn store(&self, head: &Head, body: Bytes, files: &mut Files) -> Result<(), Denial> {
        let is_full = head.operation() == Operation::Append || body.len() > 500;
        files.insert(head.url().path().into(), body);
        if is_full { Err(Denial::new(507, "Full")) } else { Ok(()) }
    }
}

#[test]
fn a_failure_is_shrunk_and_traced_and_comes_again_from_its_seed() {
    let simulator = Simulator::new().handler(Careless);
    let failure = simulator.check(0..1000).unwrap_err();
    assert!(
        failure.breach().contains("has changed, though no upload to it was stored"),
        "{failure}"
    );
    assert!(failure.scenario().to_string().lines().count() <= 3, "{failure}");
    assert!(failure.trace().last().unwrap().contains("stores"), "{failure}");
    assert_eq!(simulator.check(failure.seed()).unwrap_err().to_string(), failure.to_string());
}

/// HTTP, with a mistake in the client.
#[derive(Clone, Copy, Debug)]
enum Flawed {
    TakesAnyEndForSuccess,
    WaitsForAnyHead,
    Panics,
    LetsCachesAnswer,
}

#[derive(Debug)]
struct FlawedCodec(Flawed, Box<dyn Codec>);

impl Protocol for Flawed {
    fn scheme(&self) -> &str {
        "http"
    }

    fn client(&self, attributes: &Attributes) -> Box<dyn Codec> {
        Box::new(FlawedCodec(*self, Http.client(attributes)))
    }

    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>> {
        Http.server(base, attributes)
    }
}

impl Codec for FlawedCodec {
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation> {
        match self.0 {
            Flawed::WaitsForAnyHead if input.starts_with(b"aaaa") => Ok(None),
            Flawed::Panics => self
                .1
                .decode(input)
                .inspect(|it| assert!(!matches!(it, Some(Frame::Referred(_))), "a referral")),
            _ => self.1.decode(input),
        }
    }

    fn encode(&mut self, frame: &Frame, output: &mut BytesMut) {
        self.1.encode(frame, output);
        let directive = output.windows(8).position(|word| word == b"no-cache");
        if let (Flawed::LetsCachesAnswer, Frame::Request(_), Some(at)) = (self.0, frame, directive)
        {
            output[at..at + 8].copy_from_slice(b"x-ignore");
        }
    }

    fn encode_payload_end(&mut self, output: &mut BytesMut) {
        self.1.encode_payload_end(output);
    }

    fn decode_hangup(&mut self, input: &[u8], hangup: Hangup) -> Result<Option<Frame>, Violation> {
        match self.0 {
            Flawed::TakesAnyEndForSuccess => Ok(Some(Frame::End(None))),
            _ => self.1.decode_hangup(input, hangup),
        }
    }

    fn patience(&self) -> Option<std::time::Duration> {
        self.1.patience()
    }
}

#[test]
fn mistakes_in_a_protocol_are_found() {
    for (flaw, breaches) in [
        (
            Flawed::TakesAnyEndForSuccess,
            &["bytes that the file never had", "had retries enough"][..],
        ),
        (Flawed::WaitsForAnyHead, &["reads on and on"]),
        (Flawed::Panics, &["it panics: a referral"]),
        (Flawed::LetsCachesAnswer, &["stale file", "bytes that the file never had"]),
    ] {
        let failure = Simulator::new().protocol(flaw).check(0..1000).unwrap_err();
        assert!(breaches.iter().any(|breach| failure.breach().contains(breach)), "{failure}");
    }
}
