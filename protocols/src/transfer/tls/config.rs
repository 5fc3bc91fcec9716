//! rustls configurations that present and accept proxy certificates.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use gass_core::transfer::{ChainError, Error, Subject};
use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, OtherError,
    ServerConfig, SignatureScheme,
};

use super::certificate::Certificate;
use super::identity::Identity;
use super::signature::verifies;
use super::trust::Trust;
use super::verify::Purpose;

/// Who a client expects the server to be. Whichever it is, a trusted authority has to vouch for it.
#[doc(alias = "server verification")]
#[derive(Clone, Default)]
#[non_exhaustive]
pub enum Expect {
    /// The host of the URL.
    #[default]
    UrlHost,
    /// This host, whatever the URL says.
    Host(ServerName<'static>),
    /// This subject, on any host.
    Subject(Subject),
    /// The client's own subject: Globus's "self" mode.
    OwnSubject,
    /// Whatever this function accepts, given the URL's host and the server's subject. It runs
    /// during the handshake, before anything is sent, and must not block.
    #[non_exhaustive]
    Callback(Arc<Callback>),
}

type Callback = dyn Fn(&str, &Subject) -> bool + Send + Sync;

impl Expect {
    /// Makes a [`Callback`](Self::Callback).
    pub fn callback(accepts: impl Fn(&str, &Subject) -> bool + Send + Sync + 'static) -> Self {
        Self::Callback(Arc::new(accepts))
    }
}

/// Verifies a server's chain during the handshake.
#[derive(Debug)]
struct ServerVerifier {
    trust: Arc<Trust>,
    expect: Expect,
    own_subject: Option<Subject>,
    provider: Arc<CryptoProvider>,
}

/// Verifies only that a client holds the private key of its certificate, and not the chain.
#[derive(Debug)]
struct KeyPossessionVerifier(Arc<CryptoProvider>);

/// The process's rustls provider if it has installed one, and otherwise that of the enabled feature.
pub fn provider() -> Result<Arc<CryptoProvider>, Error> {
    #[allow(deprecated, reason = "rustls discourages ring, but a host may have chosen it")]
    let built_in: &[fn() -> CryptoProvider] = &[
        #[cfg(feature = "aws-lc-rs")]
        rustls::crypto::aws_lc_rs::default_provider,
        #[cfg(feature = "ring")]
        rustls::crypto::ring::default_provider,
    ];
    let provider = CryptoProvider::get_default()
        .cloned()
        .or_else(|| built_in.first().map(|new| Arc::new(new())));
    provider.ok_or(Error::Settings(
        "TLS needs an installed rustls provider, or the feature aws-lc-rs or ring",
    ))
}

/// A client's configuration, for TLS 1.2 and 1.3.
pub fn client_config(
    trust: Arc<Trust>,
    expect: Expect,
    identity: Option<&Identity>,
) -> Result<ClientConfig, Error> {
    if matches!(expect, Expect::OwnSubject) && identity.is_none() {
        return Err(Error::Settings(
            "to expect its own subject of a server, a client needs a certificate",
        ));
    }
    let (provider, own_subject) =
        (provider()?, identity.map(|identity| identity.subject().clone()));
    let verifier =
        Arc::new(ServerVerifier { trust, expect, own_subject, provider: Arc::clone(&provider) });
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.map_err(unusable)?.dangerous().with_custom_certificate_verifier(verifier);
    let mut config = match identity {
        Some(identity) => builder.with_client_cert_resolver(identity.resolver()),
        None => builder.with_no_client_auth(),
    };
    // A resumed session is not verified again, and so would outlive a revocation.
    config.resumption = Resumption::disabled();
    Ok(config)
}

/// A listener's configuration, for TLS 1.2 and 1.3.
///
/// With `take_unverified_chains`, the handshake takes **any** chain whose key the client holds. The
/// caller has to put it through [`Trust::verify`] before believing it. That way a client can be
/// told why it is refused, a token can still admit it, and a revocation reaches open connections.
pub fn server_config(
    identity: &Identity,
    take_unverified_chains: bool,
) -> Result<ServerConfig, Error> {
    let provider = provider()?;
    let builder = ServerConfig::builder_with_provider(Arc::clone(&provider));
    let builder = builder.with_safe_default_protocol_versions().map_err(unusable)?;
    let builder = match take_unverified_chains {
        true => builder.with_client_cert_verifier(Arc::new(KeyPossessionVerifier(provider))),
        false => builder.with_no_client_auth(),
    };
    Ok(builder.with_cert_resolver(identity.resolver()))
}

impl ServerVerifier {
    fn verify(
        &self,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        now: SystemTime,
    ) -> Result<(), ChainError> {
        let by_host = matches!(self.expect, Expect::UrlHost | Expect::Host(_));
        let purpose = if by_host { Purpose::Server } else { Purpose::Either };
        let verified = self.trust.verify(chain, purpose, now, &self.provider)?;
        let subject = verified.subject();
        let is_expected = match &self.expect {
            Expect::UrlHost => return verified.check_host(host),
            Expect::Host(host) => return verified.check_host(host),
            Expect::Subject(expected) => subject == expected,
            Expect::OwnSubject => {
                Some(subject) == self.own_subject.as_ref() && !subject.as_str().is_empty()
            }
            Expect::Callback(accepts) => accepts(&host.to_str(), subject),
        };
        if is_expected { Ok(()) } else { Err(ChainError::WrongSubject(subject.clone())) }
    }
}

/// The three methods that both of rustls's verifier traits have. Its own helpers for them cannot
/// read a proxy, so these go by the bare key.
macro_rules! handshake_signatures {
    ($provider:tt) => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            let key = Certificate::parse(certificate).map_err(refusal)?.public_key();
            let schemes = self.$provider.signature_verification_algorithms.mapping.iter();
            let algorithms =
                schemes.filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, all)| *all);
            match verifies(&key, algorithms, message, signed.signature()) {
                true => Ok(HandshakeSignatureValid::assertion()),
                false => Err(CertificateError::BadSignature.into()),
            }
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            let key = Certificate::parse(certificate).map_err(refusal)?.public_key();
            verify_tls13_signature_with_raw_key(
                message,
                &key,
                signed,
                &self.$provider.signature_verification_algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.$provider.signature_verification_algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        first: &CertificateDer<'_>,
        rest: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let chain: Vec<_> =
            [first].into_iter().chain(rest).map(|der| CertificateDer::from(&der[..])).collect();
        self.verify(&chain, host, SystemTime::UNIX_EPOCH + Duration::from_secs(now.as_secs()))
            .map_err(refusal)?;
        Ok(ServerCertVerified::assertion())
    }

    handshake_signatures!(provider);
}

impl ClientCertVerifier for KeyPossessionVerifier {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    /// Send no CA names: a client would then present only a certificate issued by one, never a
    /// proxy.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _first: &CertificateDer<'_>,
        _rest: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    handshake_signatures!(0);
}

impl fmt::Debug for Expect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UrlHost => f.write_str("UrlHost"),
            Self::Host(host) => write!(f, "Host({})", host.to_str()),
            Self::Subject(subject) => write!(f, "Subject({subject})"),
            Self::OwnSubject => f.write_str("OwnSubject"),
            Self::Callback(_) => f.write_str("Callback(..)"),
        }
    }
}

/// Wraps the reason so that it can be downcast from the handshake error.
fn refusal(error: ChainError) -> rustls::Error {
    CertificateError::Other(OtherError(Arc::new(error))).into()
}

fn unusable(_: rustls::Error) -> Error {
    Error::Settings("the rustls provider supports neither TLS 1.2 nor TLS 1.3")
}
