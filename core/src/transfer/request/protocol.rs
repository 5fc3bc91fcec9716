//! The interface through which a URL scheme is added.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::BytesMut;
use url::Url;

use crate::transfer::types::{
    Attributes, Checksum, Denial, Description, Error, Head, Referral, Violation,
};

/// A protocol module: the wire format of one URL scheme, for clients and for listeners.
///
/// A module does no I/O. It translates between bytes and [`Frame`]s, and gets connections, queues,
/// time-outs, length checks, text mode and the zero-copy path from whatever drives it.
pub trait Protocol: Send + Sync + 'static {
    /// The scheme, in lower case.
    fn scheme(&self) -> &str;

    /// The codec for the client's end of one request.
    fn client(&self, attributes: &Attributes) -> Box<dyn Codec>;

    /// The codec for the server's end of one request to the listener at `base`, or `None` if the
    /// scheme has no listener.
    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>>;

    /// What the bytes travel over.
    fn transport(&self) -> Transport {
        Transport::Tcp
    }

    /// The port of a URL that names none.
    fn default_port(&self) -> Option<u16> {
        None
    }

    /// Whether its client's codec sends a head's [`dav_method`](Head::dav_method). If not, it is
    /// never given a head that has one.
    fn has_webdav(&self) -> bool {
        false
    }
}

/// One end of one request on the wire.
///
/// The frames of a request, in order, are these. The server may put `Denied` or `Referred` in place
/// of `Authorized`, and `Denied` in place of `Acknowledged`, at any moment.
///
/// ```text
/// get      client: Request
///          server:         Authorized  Payload*  End
///
/// upload   client: Request             Payload*  End
///          server:         Authorized                 Acknowledged
/// ```
///
/// A codec never handles the payload itself. It only says where it is.
pub trait Codec: Send + fmt::Debug {
    /// Takes the next frame off the front of `input`, or returns `None` if more bytes are needed.
    ///
    /// The codec must set a limit on how many bytes it waits for.
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation>;

    /// Writes a frame. `Payload(n)`, where `n` is never zero, writes what goes before those bytes.
    fn encode(&mut self, frame: &Frame, output: &mut BytesMut);

    /// Writes what goes after the bytes of a `Payload`.
    fn encode_payload_end(&mut self, _output: &mut BytesMut) {}

    /// The frame, if any, that the peer's close completes. `input` is the undecoded rest.
    fn decode_hangup(
        &mut self,
        _input: &[u8],
        _hangup: Hangup,
    ) -> Result<Option<Frame>, Violation> {
        Ok(None)
    }

    /// How long a client waits for `Authorized` before it starts its upload regardless. `None`
    /// means that servers of this protocol always answer first.
    #[doc(alias("100-continue", "expect timeout"))]
    fn patience(&self) -> Option<Duration> {
        None
    }

    /// Sets the wall-clock time, for a protocol whose messages carry a date.
    fn set_date(&mut self, _date: SystemTime) {}

    /// Disables keep-alive: the connection closes after this request. The codec may announce that.
    fn forbid_reuse(&mut self) {}

    /// Whether to reuse, close or drain the connection, after the request has ended cleanly.
    fn afterwards(&self) -> Afterwards {
        Afterwards::Drain
    }
}

/// A step of a request on the wire. [`Codec`] shows their order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame {
    /// The client's request head.
    Request(Head),
    /// The server agrees, and for a get says what it knows of the file.
    Authorized(Description),
    /// The server needs longer for its verdict or its acknowledgement. A codec may leave it out.
    /// A server's codec that decodes this before a request is asked to encode it, and can so tell
    /// the client to go on.
    Working,
    /// The server refuses.
    Denied(Denial),
    /// A proxy on the way refuses. Only ever decoded.
    DeniedByProxy(Denial),
    /// The server redirects the client.
    Referred(Referral),
    /// The next so many bytes are payload.
    Payload(u64),
    /// Everything is payload until the peer hangs up. Only ever decoded.
    PayloadUntilHangup,
    /// The body is complete. A sender that did not know its checksum at the start may give it now.
    End(Option<Checksum>),
    /// The server has stored the whole upload.
    Acknowledged(Description),
}

/// How the peer's input ended.
#[doc(alias = "EOF")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hangup {
    /// The peer closed its side.
    Orderly,
    /// The peer's side closed without TLS's `close_notify`, so an attacker may have truncated the
    /// data.
    Unannounced,
    /// The connection was reset or lost.
    Broken,
}

/// What to do with a connection after a request.
#[doc(alias = "keep-alive")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Afterwards {
    /// Keep it alive for another request.
    Reuse,
    /// Close it. The peer has no more to send.
    Close,
    /// Drain and then close it, as the peer may still be sending. Closing with unread input resets
    /// the connection, which can discard the response.
    Drain,
}

/// The transport under a protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// TCP, to the URL's host and port.
    Tcp,
    /// TLS over TCP.
    Tls,
    /// A connection within the process, to a server of this machine's files.
    Local,
}

/// Protocol modules, by scheme.
#[derive(Clone, Default)]
pub struct Registry {
    protocols: Vec<Arc<dyn Protocol>>,
}

impl Registry {
    /// Adds a module, unless its scheme is taken.
    pub fn register(&mut self, protocol: impl Protocol) -> Result<(), Error> {
        if self.find(protocol.scheme()).is_ok() {
            return Err(Error::DuplicateScheme(protocol.scheme().to_owned()));
        }
        self.protocols.push(Arc::new(protocol));
        Ok(())
    }

    /// The module for a scheme.
    pub fn find(&self, scheme: &str) -> Result<&Arc<dyn Protocol>, Error> {
        let found = self.protocols.iter().find(|known| known.scheme().eq_ignore_ascii_case(scheme));
        found.ok_or_else(|| Error::UnknownScheme(scheme.to_owned()))
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.protocols.iter().map(|protocol| protocol.scheme())).finish()
    }
}
