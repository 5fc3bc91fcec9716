//! HTTP/1.1 (RFC 9112) as GASS uses it.
//!
//! `lines` finds where a head or a line ends, scanning each byte once however the input is split.
//! Only then does `grammar` parse it, so no bytes are parsed twice. `client` and `server` are the
//! codecs, and the other modules are their shared parts. It uses `markup` and `webdav`, and `tls` only to
//! recognize TLS records.

mod body;
mod client;
mod conditional;
mod dav;
mod digests;
mod fields;
mod grammar;
mod lines;
mod reason;
mod referral_page;
mod server;
mod target;
mod tunnel;

use std::fmt::{Arguments, Write};

use bytes::BytesMut;
use gass_core::transfer::{Header, Mode, Violation};

pub(super) use self::client::ClientCodec;
pub(super) use self::server::ServerCodec;
pub use self::tunnel::Tunnel;

/// Bytes in the head of an HTTP message, and in the trailers of a chunked body.
pub const MAX_HEAD: usize = 64 * 1024;

/// Header fields in an HTTP message, and trailer fields after a chunked body.
pub const MAX_FIELDS: usize = 200;

/// Bytes in the line that starts a chunk. Nothing uses extensions, so this is generous.
pub const MAX_CHUNK_LINE: usize = 4 * 1024;

/// 1xx responses before the final one. Without a limit, a server could send them for ever.
pub const MAX_INTERIM_RESPONSES: usize = 32;

/// The same for `102 Processing`, which a busy server repeats twice a second: nearly six days.
const MAX_PROCESSING: usize = 1_000_000;

/// The `Connection` option by which a client asks for `102 Processing`. Many clients and proxies
/// mistake a 102 for the final response, so the option is hop-by-hop.
const PROCESSING: &str = "processing";

/// Bytes read of a referral's page: room for the most URLs, each of the longest and named twice.
pub const MAX_REFERRAL_PAGE: usize = 4 * 1024 * 1024;

/// How gass names itself in `User-Agent` and `Server`.
const PRODUCT: &str = concat!("gass/", env!("CARGO_PKG_VERSION"));

/// Room for a usual head, so that writing one allocates once.
const USUAL_HEAD: usize = 448;

fn malformed(message: &str) -> Violation {
    Violation::new(400, message)
}

fn media_type(mode: Mode) -> &'static str {
    match mode {
        Mode::Binary => "application/octet-stream",
        Mode::Text => "text/plain",
    }
}

/// Adds the application's headers to the head that begins at `start`, in place of any of the same
/// names. Conditions are never taken out.
fn put_added<'a>(
    output: &mut BytesMut,
    start: usize,
    added: impl Iterator<Item = &'a Header> + Clone,
) {
    if added.clone().next().is_none() {
        return;
    }
    let own = output.split_off(start);
    for line in own.split_inclusive(|&byte| byte == b'\n') {
        let name = line.split(|&byte| byte == b':').next().unwrap_or_default();
        let is_replaced = |it: &Header| it.name().as_bytes().eq_ignore_ascii_case(name);
        if name.starts_with(b"If-") || !added.clone().any(is_replaced) {
            output.extend_from_slice(line);
        }
    }
    added.for_each(|header| put_all(output, [header.name(), ": ", header.expose_value(), "\r\n"]));
}

fn put(output: &mut BytesMut, text: Arguments<'_>) {
    output.write_fmt(text).expect("a BytesMut grows as needed");
}

/// Appends without formatting, for the hot path of every response.
fn put_all<const N: usize>(output: &mut BytesMut, pieces: [&str; N]) {
    pieces.into_iter().for_each(|piece| output.extend_from_slice(piece.as_bytes()));
}
