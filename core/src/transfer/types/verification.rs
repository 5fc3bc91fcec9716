//! Checksum verification of a transfer.

use std::str::FromStr;

use super::{Algorithm, BadChecksum, Checksum, Error};

/// How a transfer is verified. It is read as `ALGORITHM` or `ALGORITHM:HEX`, and an [`Algorithm`]
/// or a [`Checksum`] converts into one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verification {
    /// Both ends compute the checksum, and the two must match.
    With(Algorithm),
    /// The data has to have this checksum. An upload is verified with the server too.
    Against(Checksum),
}

impl Checksum {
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
    pub(crate) fn of_download<'a>(
        &'a self,
        told: Option<&'a Checksum>,
    ) -> Result<&'a Checksum, Error> {
        match self {
            Self::Against(known) => Ok(known),
            &Self::With(algorithm) => told
                .filter(|told| told.algorithm() == algorithm)
                .ok_or(Error::Unverified { algorithm, uploaded: false }),
        }
    }

    /// Checks what is about to be uploaded against any known value.
    pub(crate) fn check_source(&self, source: &Checksum) -> Result<(), Error> {
        self.known().map_or(Ok(()), |known| source.verify(known))
    }

    /// Checks what the server says that it has stored against what was sent.
    pub(crate) fn check_stored(sent: &Checksum, told: Option<&Checksum>) -> Result<(), Error> {
        let (algorithm, told) =
            (sent.algorithm(), told.filter(|told| told.algorithm() == sent.algorithm()));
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
