//! One TLS connection: ciphertext in and plaintext out, and the reverse.

use std::fmt;
use std::io::{self, BufRead, IoSlice, Write};
use std::sync::Arc;

use bytes::BytesMut;
use gass_core::transfer::{ChainError, Error, Subject};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, Connection, ServerConfig,
    ServerConnection,
};

use super::identity::chain_subject;
use super::{TLS_ALERT, TLS_HANDSHAKE};

/// A rustls connection that buffers no received plaintext, and whose errors name their cause.
pub struct Session {
    connection: Connection,
    heard: bool,
    peer_has_closed: bool,
}

impl Session {
    /// The client's end of a connection to `host`.
    pub fn client(config: Arc<ClientConfig>, host: &str) -> Result<Self, Error> {
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| Error::Tls(format!("{host} cannot be the name in a certificate")))?;
        ClientConnection::new(config, name).map(Self::new).map_err(|error| explain(&error))
    }

    /// The server's end of a connection.
    pub fn server(config: Arc<ServerConfig>) -> Result<Self, Error> {
        ServerConnection::new(config).map(Self::new).map_err(|error| explain(&error))
    }

    /// Whether the first bytes from a client are TLS at all.
    pub fn is_hello(first: &[u8]) -> bool {
        first.first() == Some(&TLS_HANDSHAKE)
    }

    /// Whether the handshake is still under way.
    pub fn is_handshaking(&self) -> bool {
        self.connection.is_handshaking()
    }

    /// The chain that the peer presented, which is empty if it presented none.
    pub fn peer_chain(&self) -> &[CertificateDer<'static>] {
        self.connection.peer_certificates().unwrap_or_default()
    }

    /// The subject of a server that a [`client_config`](super::client_config) has accepted.
    pub fn server_subject(&self) -> Option<Subject> {
        chain_subject(self.peer_chain()).ok()
    }

    /// Whether the peer has sent `close_notify`.
    pub fn peer_has_closed(&self) -> bool {
        self.peer_has_closed
    }

    /// Takes bytes from the wire, and adds all the plaintext that they complete to `plaintext`.
    /// After an error there may be an alert to transmit.
    pub fn handle_input(
        &mut self,
        mut input: &[u8],
        plaintext: &mut BytesMut,
    ) -> Result<(), Error> {
        let is_first = !input.is_empty() && !std::mem::replace(&mut self.heard, true);
        if is_first && !matches!(input[0], TLS_HANDSHAKE | TLS_ALERT) {
            return Err(Error::Tls(
                "the server does not speak TLS on this port; use http:// in the URL".into(),
            ));
        }
        while !input.is_empty() && !self.peer_has_closed {
            self.connection.read_tls(&mut input).map_err(|error| Error::Tls(error.to_string()))?;
            let state = self.connection.process_new_packets().map_err(|error| explain(&error))?;
            self.peer_has_closed = state.peer_has_closed();
            let mut reader = self.connection.reader();
            while let Ok(chunk @ [_, ..]) = reader.fill_buf() {
                plaintext.reserve(chunk.len() + input.len());
                plaintext.extend_from_slice(chunk);
                let length = chunk.len();
                reader.consume(length);
            }
        }
        Ok(())
    }

    /// Encrypts as much of `pieces` as rustls will buffer, and returns how much that was.
    pub fn send(&mut self, pieces: &[IoSlice<'_>]) -> io::Result<usize> {
        self.connection.writer().write_vectored(pieces)
    }

    /// Queues `close_notify`, if it has not been.
    pub fn close(&mut self) {
        self.connection.send_close_notify();
    }

    /// Whether there are bytes for the wire.
    pub fn wants_transmit(&self) -> bool {
        self.connection.wants_write()
    }

    /// Gives bytes for the wire to one call of `wire`.
    pub fn transmit(&mut self, wire: &mut dyn Write) -> io::Result<usize> {
        self.connection.write_tls(wire)
    }

    fn new(connection: impl Into<Connection>) -> Self {
        Self { connection: connection.into(), heard: false, peer_has_closed: false }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("version", &self.connection.protocol_version())
            .finish_non_exhaustive()
    }
}

fn explain(error: &rustls::Error) -> Error {
    use AlertDescription::*;
    if let rustls::Error::InvalidCertificate(CertificateError::Other(other)) = error
        && let Some(reason) = other.0.downcast_ref::<ChainError>()
    {
        return Error::Certificate(Arc::new(reason.clone()));
    }
    Error::Tls(match error {
        rustls::Error::AlertReceived(alert) => match alert {
            CertificateRequired => "the peer needs a client certificate".into(),
            CertificateExpired => "the peer says that this end's certificate has expired".into(),
            CertificateRevoked => "the peer says that this end's certificate is revoked".into(),
            UnknownCA => "the peer says that this end's certificate is from an unknown CA".into(),
            BadCertificate | CertificateUnknown | UnsupportedCertificate | AccessDenied => {
                "the peer refused this end's certificate".into()
            }
            HandshakeFailure => {
                "the peer needs a client certificate, or has no cipher in common".into()
            }
            ProtocolVersion => "the peer speaks neither TLS 1.2 nor TLS 1.3".into(),
            _ => error.to_string(),
        },
        rustls::Error::InvalidCertificate(CertificateError::BadSignature) => {
            "the peer's key is not that of its certificate, or is shorter than 2048 bits".into()
        }
        _ => error.to_string(),
    })
}
