//! No chain passes for anyone but the user whom the authority has certified.

#![no_main]

use std::time::{Duration, UNIX_EPOCH};

use gass_protocols::transfer::tls::{Identity, Purpose, TrustBuilder, leaf_subject, provider};

const AUTHORITY: &[u8] = include_bytes!("../authority.pem");
const GENUINE: &[u8] = include_bytes!("../corpus/certificates/seed-proxy");

/// Each certificate comes after its length, in two bytes. What is left over is a file of the CA directory.
fn passes(mut bytes: &[u8]) -> bool {
    let (mut chain, mut trust) = (Vec::new(), TrustBuilder::default());
    while let Some((length, rest)) = bytes.split_first_chunk()
        && let Some((certificate, rest)) = rest.split_at_checked(u16::from_be_bytes(*length).into())
    {
        chain.push(certificate.into());
        bytes = rest;
    }
    trust.add_entry("00000000.0", AUTHORITY).unwrap();
    if !bytes.is_empty() {
        let name =
            if bytes.starts_with(b"-----") { "00000000.r0" } else { "00000000.signing_policy" };
        let _ = (trust.add_entry(name, bytes), Identity::read_chain(bytes));
    }
    let (now, claimed) = (UNIX_EPOCH + Duration::from_secs(2_000_000_000), leaf_subject(&chain));
    let Ok(verified) = trust.build().verify(&chain, Purpose::Client, now, &provider().unwrap())
    else {
        return false;
    };
    assert!(["/O=Grid/CN=user", "/O=Grid/CN=CA"].contains(&verified.subject().as_str()));
    assert!(claimed.unwrap().as_str().starts_with(verified.subject().as_str()));
    true
}

libfuzzer_sys::fuzz_target!(init: assert!(passes(GENUINE)), |bytes: &[u8]| {
    passes(bytes);
});
