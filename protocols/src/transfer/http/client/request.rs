//! Encoding of a request head.

use std::time::Duration;

use bytes::BytesMut;
use gass_core::internal::transfer::{HeadExt, HeadersExt};
use gass_core::transfer::{DavMethod, Head, Header, Operation};
use url::Position;

use super::ClientCodec;
use crate::transfer::http::fields::Framing;
use crate::transfer::http::{
    PROCESSING, PRODUCT, USUAL_HEAD, conditional, dav, digests, media_type, put, put_added, target,
    tunnel,
};

/// How long to wait for `100 Continue`, which the Globus server never sends, before sending a body
/// that cannot be resent.
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(1);
/// The same for a body that can be resent, where starting too soon only wastes traffic.
const CONTINUE_TIMEOUT_IF_REPEATABLE: Duration = Duration::from_millis(100);
/// A repeatable put up to this size is not worth the round trip of `Expect: 100-continue`.
const SMALL_PUT: u64 = 64 * 1024;

impl ClientCodec {
    pub(super) fn encode_head(&mut self, head: &Head, output: &mut BytesMut) {
        let method = match head.operation() {
            Operation::Get if head.is_length_only() => "HEAD",
            Operation::Get => "GET",
            Operation::Put => "PUT",
            Operation::Append => "POST",
        };
        let method = head.dav_method().map_or(method, DavMethod::name);
        let (prefix, path) = (target::prefix(head.operation()), head.url().path());
        let (mark, query) = head.query().map_or(("", ""), |query| ("?", query));
        let host = &head.url()[Position::BeforeHost..Position::AfterPort];
        let start = output.len();
        output.reserve(USUAL_HEAD);
        let origin = if head.proxy().is_some() { &head.url()[..Position::BeforePath] } else { "" };
        put(output, format_args!("{method} {origin}{prefix}{path}{mark}{query} HTTP/1.1\r\n"));
        put(output, format_args!("Host: {host}\r\nUser-Agent: {PRODUCT}\r\n"));
        if let Some(token) = head.token() {
            put(output, format_args!("Authorization: Bearer {}\r\n", token.expose()));
        }
        if let Some(proxy) = head.proxy() {
            tunnel::encode_credentials(proxy, output);
        }
        if !head.operation().is_upload() {
            // Ask for the unencoded, current content. RFC 9110, 12.5.3, and RFC 9111, 5.2.1.4.
            output.extend_from_slice(b"Accept-Encoding: identity\r\nCache-Control: no-cache\r\n");
        }
        if head.wants_json() {
            output.extend_from_slice(b"Accept: application/json\r\n");
        }
        conditional::encode(head.conditions(), output);
        if let Some(algorithm) = head.wanted_checksum() {
            digests::encode_wanted(algorithm, output);
        }
        let is_slow_upload = head.operation() == Operation::Append
            || head.operation() == Operation::Put
                && (head.dav_method().is_some() || head.conditions().restricts_upload());
        // Ask for `102 Processing`, since a checksum, the removal of a tree, or rewriting an object
        // in a store may take long.
        if head.wanted_checksum().is_some() || head.is_destructive() || is_slow_upload {
            put(output, format_args!("Connection: {PROCESSING}\r\n"));
        }
        if !self.persists {
            output.extend_from_slice(b"Connection: close\r\n");
        }
        if head.operation().is_upload() {
            self.encode_upload_fields(head, output);
        }
        // These two are about a file that is sent. On a get, the second would keep a stale copy.
        let applies = |header: &&Header| {
            head.operation().is_upload()
                || !header.is_named("Content-Type") && !header.is_named("If-None-Match")
        };
        put_added(output, start, head.added_headers().iter().filter(applies));
        match head.dav_method() {
            Some(method) => dav::encode_request_end(method, output),
            None => output.extend_from_slice(b"\r\n"),
        }
        self.request_is_sent = !head.operation().is_upload();
        self.head = Some(head.clone());
    }

    fn encode_upload_fields(&mut self, head: &Head, output: &mut BytesMut) {
        self.request = match head.length() {
            None => Framing::Chunked,
            // The Globus server hangs up on `Content-Length: 0`, but takes an empty chunked body.
            Some(0) if !head.needs_length() => {
                output.extend_from_slice(b"X-Expected-Entity-Length: 0\r\n");
                Framing::Chunked
            }
            Some(length) => Framing::Sized(length),
        };
        self.request.encode_header(output);
        // Version 2 of S3's signature covers the type, and the URL mentions one that was signed.
        let mentions_type = |query: &str| query.to_ascii_lowercase().contains("content-type");
        if !head.is_presigned() || head.query().is_some_and(mentions_type) {
            put(output, format_args!("Content-Type: {}\r\n", media_type(self.mode)));
        }
        if let [first, others @ ..] = head.checksums() {
            digests::encode(first, output);
            others.iter().for_each(|checksum| digests::encode_content(checksum, output));
        }
        if !continue_timeout(head).is_zero() {
            output.extend_from_slice(b"Expect: 100-continue\r\n");
        }
    }
}

/// How long an upload waits for `100 Continue`. If not at all, it does not ask for one.
pub(super) fn continue_timeout(head: &Head) -> Duration {
    let is_small_put = head.operation() == Operation::Put
        && !head.offers_parts()
        && head.length().is_some_and(|length| length <= SMALL_PUT);
    match head.is_repeatable() {
        _ if head.skips_expectation() || head.dav_method().is_some() => Duration::ZERO,
        // Some proxies pass on a chunked body only once the server has answered.
        true if is_small_put && (head.proxy().is_none() || head.length() != Some(0)) => {
            Duration::ZERO
        }
        true => CONTINUE_TIMEOUT_IF_REPEATABLE,
        false => CONTINUE_TIMEOUT,
    }
}
