//! A lenient PEM parser: it accepts text around the blocks, indentation and missing line breaks.

use base64::prelude::{BASE64_STANDARD, Engine};
use gass_core::internal::decode_saved_text;
use gass_core::transfer::CredentialError;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};

use super::signature::SEQUENCE;

/// The blocks of a file. Only those that are asked for are decoded.
pub(super) struct PemFile(Vec<Block>);

struct Block {
    label: String,
    line: usize,
    /// `None` if the block has no end.
    body: Option<String>,
}

impl PemFile {
    pub(super) fn parse(content: &[u8]) -> Result<Self, CredentialError> {
        let text = decode_saved_text(content);
        let mut pieces = text.split("-----BEGIN ");
        let count_lines = |piece: &str| piece.matches('\n').count();
        let mut line = 1 + pieces.next().map_or(0, count_lines);
        let mut blocks = Vec::new();
        for piece in pieces {
            let (label, rest) = piece.split_once("-----").unwrap_or((piece, ""));
            let body =
                rest.split_once(&format!("-----END {label}-----")).map(|(body, _)| body.to_owned());
            blocks.push(Block { label: label.to_owned(), line, body });
            line += count_lines(piece);
        }
        match content {
            // How every DER certificate, key and list starts: with a long length, or a version.
            [SEQUENCE, 0x81..=0x84, ..] | [SEQUENCE, _, 0x02, 0x01, ..] if blocks.is_empty() => {
                Err(CredentialError::NotPem)
            }
            _ => Ok(Self(blocks)),
        }
    }

    pub(super) fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, CredentialError> {
        self.0.iter().filter(|block| block.label == "CERTIFICATE").map(Block::decode).collect()
    }

    pub(super) fn revocation_lists(
        &self,
    ) -> Result<Vec<CertificateRevocationListDer<'static>>, CredentialError> {
        self.0.iter().filter(|block| block.label == "X509 CRL").map(Block::decode).collect()
    }

    /// The first key, if that is encrypted. The older formats say so in a header, and are not read.
    pub(super) fn encrypted_key(&self) -> Result<Option<Vec<u8>>, CredentialError> {
        let block = self.0.iter().find(|block| block.label.ends_with("PRIVATE KEY"));
        let Some(Block { label, line, body }) = block else { return Ok(None) };
        let decode = |body: &String| {
            BASE64_STANDARD.decode(body.split_whitespace().collect::<String>()).ok()
        };
        match body {
            _ if label.starts_with("ENCRYPTED") => {
                body.as_ref().and_then(decode).map(Some).ok_or(CredentialError::DamagedPem(*line))
            }
            Some(body) if body.contains(",ENCRYPTED") => {
                Err(CredentialError::UnsupportedEncryption)
            }
            _ => Ok(None),
        }
    }

    pub(super) fn key(&self) -> Result<PrivateKeyDer<'static>, CredentialError> {
        let block = self.0.iter().find(|block| block.label.ends_with("PRIVATE KEY"));
        let block = block.ok_or(CredentialError::NoKey)?;
        // PKCS#8 says so in its label, and the older formats in a header.
        let has_cipher_header = block.body.as_ref().is_some_and(|body| body.contains(",ENCRYPTED"));
        match block.label.as_str() {
            label if label.starts_with("ENCRYPTED") || has_cipher_header => {
                Err(CredentialError::EncryptedKey)
            }
            "PRIVATE KEY" | "RSA PRIVATE KEY" | "EC PRIVATE KEY" => block.decode(),
            _ => Err(CredentialError::UnsupportedKey),
        }
    }
}

#[cfg(feature = "jwt")]
pub(in crate::transfer) fn read_key(
    content: &[u8],
) -> Result<PrivateKeyDer<'static>, CredentialError> {
    PemFile::parse(content)?.key()
}

impl Block {
    fn decode<T: PemObject>(&self) -> Result<T, CredentialError> {
        let decoded = self.body.as_ref().and_then(|body| {
            let (label, body) =
                (&self.label, body.split_whitespace().collect::<Vec<_>>().join("\n"));
            T::from_pem_slice(
                format!("-----BEGIN {label}-----\n{body}\n-----END {label}-----\n").as_bytes(),
            )
            .ok()
        });
        decoded.ok_or(CredentialError::DamagedPem(self.line))
    }
}
