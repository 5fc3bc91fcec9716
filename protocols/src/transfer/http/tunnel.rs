//! Asking a proxy for a tunnel, with `CONNECT`.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::BytesMut;
use gass_core::transfer::{Denial, Error, Proxy};
use url::Host;

use super::lines::SectionScanner;
use super::{PRODUCT, grammar, malformed, put};

/// Reads a proxy's answer to `CONNECT`.
#[derive(Debug)]
pub struct Tunnel(SectionScanner);

impl Tunnel {
    /// Returns the request to send, too.
    pub fn new(proxy: &Proxy, host: &Host, port: u16) -> (Self, BytesMut) {
        let mut request = BytesMut::new();
        put(
            &mut request,
            format_args!("CONNECT {host}:{port} HTTP/1.1\r\nHost: {host}:{port}\r\n"),
        );
        put(&mut request, format_args!("User-Agent: {PRODUCT}\r\n"));
        encode_credentials(proxy, &mut request);
        request.extend_from_slice(b"\r\n");
        (Self(SectionScanner::head()), request)
    }

    /// Returns whether the tunnel is open. Once it is, the rest of `input` is tunnelled data.
    pub fn decode(&mut self, input: &mut BytesMut) -> Result<bool, Error> {
        let Some(head) = self.0.take(input)? else { return Ok(false) };
        match grammar::status_line(&head).map_err(|_| malformed("The answer is not HTTP"))?.1 {
            line if (200..300).contains(&line.code) => Ok(true),
            line => Err(Denial::new(line.code, String::from_utf8_lossy(line.reason)).into()),
        }
    }
}

pub(super) fn encode_credentials(proxy: &Proxy, output: &mut BytesMut) {
    if let Some(credentials) = proxy.expose_credentials() {
        put(
            output,
            format_args!("Proxy-Authorization: Basic {}\r\n", BASE64_STANDARD.encode(credentials)),
        );
    }
}
