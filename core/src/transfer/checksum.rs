//! Checksums of whole bodies.

use std::fmt;
use std::str::FromStr;

use sha2::Digest;

use super::Error;

/// A checksum algorithm. Of two, the lesser is the stronger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// SHA-256, the only one here that resists a forger.
    Sha256,
    /// MD5.
    Md5,
    /// CRC-32C (Castagnoli).
    Crc32c,
    /// Adler-32, which grid storage keeps.
    Adler32,
}

/// An algorithm and a value. It is written and read as `ALGORITHM:HEX`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Checksum {
    algorithm: Algorithm,
    value: Box<[u8]>,
}

/// Works out a [`Checksum`], a block at a time.
///
/// ```
/// use gass_core::transfer::{Algorithm, Hasher};
///
/// let mut hasher = Hasher::new(Algorithm::Crc32c);
/// hasher.update(b"123456789");
/// assert_eq!(hasher.finish().to_string(), "crc32c:e3069283");
/// ```
#[derive(Clone)]
pub struct Hasher(State);

#[derive(Clone)]
enum State {
    Sha256(sha2::Sha256),
    Md5(md5::Md5),
    Crc32c(u32),
    Adler32(adler2::Adler32),
}

/// How a transfer is verified. It is read as `ALGORITHM` or `ALGORITHM:HEX`, and an [`Algorithm`]
/// or a [`Checksum`] converts into one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verification {
    /// Both ends work out the checksum, and have to agree.
    With(Algorithm),
    /// The data has to have this checksum. An upload is verified with the server too.
    Against(Checksum),
}

/// Text that is not an [`Algorithm`] or a [`Checksum`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadChecksum {
    /// The algorithm is not known.
    #[error("the algorithms are sha-256, md5, crc32c and adler32")]
    Algorithm,
    /// The value does not suit the algorithm.
    #[error("a value of {0} is {digits} hexadecimal digits", digits = 2 * .0.size())]
    Value(Algorithm),
}

impl Algorithm {
    /// Bytes in a value.
    pub fn size(self) -> usize {
        match self {
            Self::Sha256 => 32,
            Self::Md5 => 16,
            Self::Crc32c | Self::Adler32 => 4,
        }
    }
}

impl Checksum {
    /// Takes a value of the algorithm's size. A number is big-endian.
    pub fn new(algorithm: Algorithm, value: &[u8]) -> Result<Self, BadChecksum> {
        let fits = value.len() == algorithm.size();
        fits.then(|| Self { algorithm, value: value.into() }).ok_or(BadChecksum::Value(algorithm))
    }

    /// Reads a value in hexadecimal. Tools drop the leading zeros of the 32-bit ones.
    pub fn from_hex(algorithm: Algorithm, digits: &str) -> Result<Self, BadChecksum> {
        let width = if algorithm.size() == 4 && !digits.is_empty() { 8 } else { 0 };
        let value = hex::decode(format!("{digits:0>width$}"));
        Self::new(algorithm, &value.map_err(|_| BadChecksum::Value(algorithm))?)
    }

    /// The algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The value.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// The value in hexadecimal.
    pub fn to_hex(&self) -> String {
        hex::encode(&self.value)
    }

    /// Checks that this, the checksum of some data, is the one that was expected of it.
    pub fn verify(&self, expected: &Self) -> Result<(), Error> {
        let mismatch = || Error::Mismatch { expected: expected.clone(), found: self.clone() };
        if self == expected { Ok(()) } else { Err(mismatch()) }
    }
}

impl Verification {
    /// The algorithm.
    pub fn algorithm(&self) -> Algorithm {
        match self {
            Self::With(algorithm) => *algorithm,
            Self::Against(checksum) => checksum.algorithm(),
        }
    }

    /// The checksum, if it is known beforehand.
    pub fn known(&self) -> Option<&Checksum> {
        if let Self::Against(known) = self { Some(known) } else { None }
    }

    /// The checksum that a download has to have, given what the server has said.
    pub fn of_download<'a>(&'a self, told: Option<&'a Checksum>) -> Result<&'a Checksum, Error> {
        match self {
            Self::Against(known) => Ok(known),
            &Self::With(algorithm) => told
                .filter(|told| told.algorithm == algorithm)
                .ok_or(Error::Unverified { algorithm, uploaded: false }),
        }
    }

    /// Checks what is about to be uploaded against any known value.
    pub fn check_source(&self, source: &Checksum) -> Result<(), Error> {
        self.known().map_or(Ok(()), |known| source.verify(known))
    }

    /// Checks what the server says that it has stored against what was sent.
    pub fn check_stored(sent: &Checksum, told: Option<&Checksum>) -> Result<(), Error> {
        let (algorithm, told) =
            (sent.algorithm, told.filter(|told| told.algorithm == sent.algorithm));
        let found = told.ok_or(Error::Unverified { algorithm, uploaded: true })?;
        found
            .verify(sent)
            .map_err(|_| Error::StoredMismatch { expected: sent.clone(), found: found.clone() })
    }
}

impl From<Algorithm> for Verification {
    fn from(algorithm: Algorithm) -> Self {
        Self::With(algorithm)
    }
}

impl From<Checksum> for Verification {
    fn from(checksum: Checksum) -> Self {
        Self::Against(checksum)
    }
}

impl FromStr for Verification {
    type Err = BadChecksum;

    fn from_str(text: &str) -> Result<Self, BadChecksum> {
        if text.contains(':') {
            text.parse().map(Self::Against)
        } else {
            text.parse().map(Self::With)
        }
    }
}

impl Hasher {
    /// Starts on an empty body.
    pub fn new(algorithm: Algorithm) -> Self {
        Self(match algorithm {
            Algorithm::Sha256 => State::Sha256(Digest::new()),
            Algorithm::Md5 => State::Md5(Digest::new()),
            Algorithm::Crc32c => State::Crc32c(0),
            Algorithm::Adler32 => State::Adler32(adler2::Adler32::new()),
        })
    }

    /// Takes the next block.
    pub fn update(&mut self, block: &[u8]) {
        match &mut self.0 {
            State::Sha256(state) => state.update(block),
            State::Md5(state) => state.update(block),
            State::Crc32c(state) => *state = crc32c::crc32c_append(*state, block),
            State::Adler32(state) => state.write_slice(block),
        }
    }

    /// The checksum of the blocks so far.
    pub fn finish(&self) -> Checksum {
        let (algorithm, value) = match self.0.clone() {
            State::Sha256(state) => (Algorithm::Sha256, state.finalize()[..].into()),
            State::Md5(state) => (Algorithm::Md5, state.finalize()[..].into()),
            State::Crc32c(state) => (Algorithm::Crc32c, state.to_be_bytes().into()),
            State::Adler32(state) => (Algorithm::Adler32, state.checksum().to_be_bytes().into()),
        };
        Checksum { algorithm, value }
    }
}

impl FromStr for Algorithm {
    type Err = BadChecksum;

    fn from_str(name: &str) -> Result<Self, BadChecksum> {
        match name.trim().to_ascii_lowercase().as_str() {
            "sha-256" | "sha256" => Ok(Self::Sha256),
            "md5" => Ok(Self::Md5),
            "crc32c" => Ok(Self::Crc32c),
            "adler32" | "adler" => Ok(Self::Adler32),
            _ => Err(BadChecksum::Algorithm),
        }
    }
}

impl FromStr for Checksum {
    type Err = BadChecksum;

    fn from_str(text: &str) -> Result<Self, BadChecksum> {
        let (algorithm, digits) = text.split_once(':').unwrap_or((text, ""));
        Self::from_hex(algorithm.parse()?, digits.trim())
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sha256 => "sha-256",
            Self::Md5 => "md5",
            Self::Crc32c => "crc32c",
            Self::Adler32 => "adler32",
        })
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.algorithm, self.to_hex())
    }
}

impl fmt::Debug for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Hasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Hasher").field(&self.finish()).finish()
    }
}
