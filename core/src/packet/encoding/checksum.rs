//! Checksum algorithms.

use crc::{Algorithm, Crc as Table};

static CRC32: Table<u32> = Table::<u32>::new(&crc::CRC_32_ISO_HDLC);

/// A cyclic redundancy check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crc {
    /// Ethernet's, PNG's and gzip's.
    Ieee,
    /// SCTP's and iSCSI's.
    Castagnoli,
    Short(&'static Algorithm<u16>),
}

impl Crc {
    pub(crate) const NAMED: [(&str, Self); 8] = [
        ("crc32", Self::Ieee),
        ("crc32c", Self::Castagnoli),
        ("crc16", Self::Short(&crc::CRC_16_ARC)),
        ("crc16_modbus", Self::Short(&crc::CRC_16_MODBUS)),
        ("crc16_ccitt_false", Self::Short(&crc::CRC_16_IBM_3740)),
        ("crc16_kermit", Self::Short(&crc::CRC_16_KERMIT)),
        ("crc16_x25", Self::Short(&crc::CRC_16_IBM_SDLC)),
        ("crc16_xmodem", Self::Short(&crc::CRC_16_XMODEM)),
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::NAMED.iter().find(|it| it.0 == name).map(|it| it.1)
    }

    pub(crate) fn bits(self) -> u32 {
        if let Self::Short(_) = self { 16 } else { 32 }
    }

    pub(crate) fn of(self, bytes: &[u8]) -> u32 {
        match self {
            Self::Ieee => CRC32.checksum(bytes),
            Self::Castagnoli => crc32c::crc32c(bytes),
            Self::Short(algorithm) => Table::<u16>::new(algorithm).checksum(bytes).into(),
        }
    }
}

/// The sum of the big-endian 16-bit words, from which an Internet checksum is made.
pub(crate) fn sum_words(bytes: &[u8]) -> u64 {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | pair.get(1).map_or(0, |&low| u64::from(low));
    bytes.chunks(2).map(word).sum()
}

/// The Internet checksum of words that have this sum: RFC 1071.
pub(crate) fn internet(mut sum: u64) -> u16 {
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    !(sum as u16)
}
