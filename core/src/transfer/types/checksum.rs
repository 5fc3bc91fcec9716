//! Checksums of whole bodies.

use std::fmt;
use std::str::FromStr;

use sha2::Digest;

/// A checksum algorithm. Stronger ones sort first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// SHA-256, the only collision-resistant one here.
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

/// Computes a [`Checksum`] incrementally.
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
    pub(crate) fn of(algorithm: Algorithm, bytes: &[u8]) -> Self {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(bytes);
        hasher.finish()
    }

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
