//! Checksums in headers: those of RFC 9530, and those of RFC 3230 that grid storage uses.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use bytes::BytesMut;
use gass_core::transfer::{Algorithm, Checksum, Violation};

use super::{grammar, malformed, put};

/// The members of `Repr-Digest`, `Content-Digest` or `Digest` whose algorithm is known.
///
/// The first two have Base64 between colons. The last has it bare, except for the 32-bit checksums,
/// which are hexadecimal; the Base64 that some servers send for those ends in `=`.
pub(super) fn parse(value: &[u8]) -> impl Iterator<Item = Result<Checksum, Violation>> {
    grammar::list(value).filter_map(|member| {
        let member = str::from_utf8(member).ok()?.split(';').next()?;
        let (name, text) = member.split_once('=').unwrap_or((member, ""));
        Some(parse_value(name.parse().ok()?, text))
    })
}

/// `Content-MD5`, of RFC 1864.
pub(super) fn parse_md5(value: &[u8]) -> Result<Checksum, Violation> {
    parse_value(Algorithm::Md5, &String::from_utf8_lossy(value))
}

/// The most wanted known algorithm of `Want-Repr-Digest` (`md5=3`) or `Want-Digest` (`md5;q=0.3`).
pub(super) fn parse_wanted(value: &[u8]) -> Option<Algorithm> {
    let weigh = |member| {
        let member = str::from_utf8(member).ok()?;
        let weight = member
            .rsplit_once('=')
            .map_or(Some(1.0), |(_, weight)| weight.trim().parse::<f32>().ok())?;
        Some((member.split([';', '=']).next()?.parse::<Algorithm>().ok()?, weight))
    };
    let wanted = grammar::list(value).filter_map(weigh).filter(|(_, weight)| *weight > 0.0);
    wanted.min_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0))).map(|(algorithm, _)| algorithm)
}

pub(super) fn encode(checksum: &Checksum, output: &mut BytesMut) {
    let (algorithm, base64) = (checksum.algorithm(), BASE64_STANDARD.encode(checksum.value()));
    put(output, format_args!("Repr-Digest: {}=:{base64}:\r\n", structured_name(algorithm)));
    let older = if algorithm.size() == 4 { checksum.to_hex() } else { base64 };
    put(output, format_args!("Digest: {algorithm}={older}\r\n"));
}

/// An upload's further checksums.
pub(super) fn encode_content(checksum: &Checksum, output: &mut BytesMut) {
    let (name, base64) =
        (structured_name(checksum.algorithm()), BASE64_STANDARD.encode(checksum.value()));
    put(output, format_args!("Content-Digest: {name}=:{base64}:\r\n"));
}

pub(super) fn encode_wanted(algorithm: Algorithm, output: &mut BytesMut) {
    put(
        output,
        format_args!(
            "Want-Repr-Digest: {}=10\r\nWant-Digest: {algorithm}\r\n",
            structured_name(algorithm)
        ),
    );
}

fn parse_value(algorithm: Algorithm, text: &str) -> Result<Checksum, Violation> {
    let from_base64 = || {
        let unpadded = text.trim().trim_matches(':').trim_end_matches('=');
        Checksum::new(algorithm, &BASE64_STANDARD_NO_PAD.decode(unpadded).ok()?).ok()
    };
    let checksum = Checksum::from_hex(algorithm, text.trim()).ok().or_else(from_base64);
    checksum.ok_or_else(|| malformed(&format!("The {algorithm} checksum is malformed")))
}

fn structured_name(algorithm: Algorithm) -> String {
    if algorithm == Algorithm::Adler32 { "adler".into() } else { algorithm.to_string() }
}
