//! The protocol modules that gass ships.
//!
//! `http` has the codecs, [`tls`] the sessions and certificate checks, `listing` the formats of
//! directory listings, and [`webdav`] the bodies that a WebDAV server reads and writes. With its
//! feature, `jwt` has signed tokens.
//! They use `gass_core::transfer`, and do no I/O.

mod http;
#[cfg(feature = "jwt")]
pub mod jwt;
pub mod listing;
mod markup;
pub mod tls;
pub mod webdav;

use std::sync::Arc;

use gass_core::transfer::{Attributes, Codec, Protocol, Registry, Transport};
use url::Url;

use self::http::{ClientCodec, ServerCodec};
pub use self::http::{
    MAX_CHUNK_LINE, MAX_FIELDS, MAX_HEAD, MAX_INTERIM_RESPONSES, MAX_REFERRAL_PAGE, Tunnel,
};

/// A registry of the shipped schemes, to which more can be added.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    let registered =
        registry.register(Http).and(registry.register(Https)).and(registry.register(File));
    registered.expect("the shipped schemes have different names");
    registry
}

/// The `http` scheme: HTTP/1.1, with the append of Globus GASS.
#[derive(Clone, Copy, Debug, Default)]
pub struct Http;

/// The `https` scheme: the same over TLS.
#[derive(Clone, Copy, Debug, Default)]
pub struct Https;

/// The `file` scheme: HTTP, spoken to a file server within the process.
///
/// A local put or append therefore has the guarantees of a remote one, and the same denials.
#[derive(Clone, Copy, Debug, Default)]
pub struct File;

/// The `s3` scheme: HTTP, spoken to a file server within the process that keeps its files in a bucket.
///
/// It is not in the [`registry`]. A client of `gass-actix` adds it when it is given settings for S3.
#[derive(Clone, Copy, Debug, Default)]
pub struct S3;

impl Protocol for Http {
    fn scheme(&self) -> &str {
        "http"
    }

    fn client(&self, attributes: &Attributes) -> Box<dyn Codec> {
        Box::new(ClientCodec::new(attributes.mode()))
    }

    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>> {
        Some(Box::new(ServerCodec::new(Arc::clone(base), attributes)))
    }

    fn default_port(&self) -> Option<u16> {
        Some(80)
    }

    fn has_webdav(&self) -> bool {
        true
    }
}

impl Protocol for Https {
    fn scheme(&self) -> &str {
        "https"
    }

    fn client(&self, attributes: &Attributes) -> Box<dyn Codec> {
        Http.client(attributes)
    }

    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>> {
        Http.server(base, attributes)
    }

    fn transport(&self) -> Transport {
        Transport::Tls
    }

    fn default_port(&self) -> Option<u16> {
        Some(443)
    }

    fn has_webdav(&self) -> bool {
        true
    }
}

impl Protocol for File {
    fn scheme(&self) -> &str {
        "file"
    }

    fn client(&self, attributes: &Attributes) -> Box<dyn Codec> {
        Http.client(attributes)
    }

    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>> {
        Http.server(base, attributes)
    }

    fn transport(&self) -> Transport {
        Transport::Local
    }

    fn has_webdav(&self) -> bool {
        true
    }
}

impl Protocol for S3 {
    fn scheme(&self) -> &str {
        "s3"
    }

    fn client(&self, attributes: &Attributes) -> Box<dyn Codec> {
        Http.client(attributes)
    }

    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>> {
        Http.server(base, attributes)
    }

    fn transport(&self) -> Transport {
        Transport::Local
    }

    fn has_webdav(&self) -> bool {
        true
    }
}
