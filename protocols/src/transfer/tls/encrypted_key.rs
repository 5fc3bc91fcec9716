//! Private keys that a password protects, in PKCS#8.

use base64::prelude::{BASE64_STANDARD, Engine};
use gass_core::transfer::CredentialError;
use pkcs8::pkcs5::pbes2::Kdf;
use pkcs8::{EncryptedPrivateKeyInfoRef, pkcs5};

use super::pem::PemFile;

/// The work and the memory that a file can ask for. Both are far above what tools choose.
const MAX_ITERATIONS: u32 = 10_000_000;
const MAX_SCRYPT_BYTES: u128 = 1 << 30;

/// The key of a PEM file, which needs a password.
#[derive(Debug)]
pub struct EncryptedKey(Vec<u8>);

impl EncryptedKey {
    /// `None` if the file's key needs no password.
    pub fn find(content: &[u8]) -> Result<Option<Self>, CredentialError> {
        let Some(der) = PemFile::parse(content)?.encrypted_key()? else { return Ok(None) };
        let this = Self(der);
        let info = this.info()?;
        let pkcs5::EncryptionScheme::Pbes2(scheme) = &info.encryption_algorithm else {
            return Err(CredentialError::UnsupportedEncryption);
        };
        let is_affordable = match &scheme.kdf {
            Kdf::Pbkdf2(it) => it.iteration_count <= MAX_ITERATIONS,
            Kdf::Scrypt(it) => {
                let blocks = u128::from(it.block_size) * u128::from(it.parallelization);
                it.cost_parameter.is_power_of_two()
                    && 128 * blocks * u128::from(it.cost_parameter) <= MAX_SCRYPT_BYTES
            }
            _ => false,
        };
        if is_affordable { Ok(Some(this)) } else { Err(CredentialError::UnsupportedEncryption) }
    }

    /// Returns a PEM file with the key in the clear.
    pub fn decrypt(&self, password: &str) -> Result<Vec<u8>, CredentialError> {
        let digits = BASE64_STANDARD.encode(
            self.info()?.decrypt(password).map_err(|_| CredentialError::WrongPassword)?.as_bytes(),
        );
        Ok(format!("-----BEGIN PRIVATE KEY-----\n{digits}\n-----END PRIVATE KEY-----\n").into())
    }

    fn info(&self) -> Result<EncryptedPrivateKeyInfoRef<'_>, CredentialError> {
        self.0[..].try_into().map_err(|_| CredentialError::UnsupportedEncryption)
    }
}
