//! Variable-length integers.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Varint {
    /// Seven bits in each byte, the lowest first, as in MQTT and Protocol Buffers.
    Leb128,
    /// RFC 9000, 16: the first two bits give the size.
    Quic,
}

impl Varint {
    /// No integer has more bytes than this.
    pub(crate) const LONGEST: usize = 10;

    /// The width of the largest value.
    pub(crate) fn bits(self) -> u32 {
        match self {
            Self::Leb128 => 64,
            Self::Quic => 62,
        }
    }

    /// The value at the start of `bytes`, and its size.
    pub(crate) fn read(self, bytes: &[u8]) -> Option<(u64, usize)> {
        match self {
            Self::Leb128 => {
                let last = bytes.iter().take(Self::LONGEST).position(|&byte| byte < 0x80)?;
                let digits = bytes[..=last].iter().map(|&byte| u128::from(byte & 0x7f));
                Some((
                    digits.rfold(0, |value, digit| value << 7 | digit).try_into().ok()?,
                    last + 1,
                ))
            }
            Self::Quic => {
                let (&first, rest) = bytes.split_first()?;
                let rest = rest.get(..(1 << (first >> 6)) - 1)?;
                let join = |value: u64, &byte| value << 8 | u64::from(byte);
                Some((rest.iter().fold((first & 0x3f).into(), join), 1 + rest.len()))
            }
        }
    }

    /// The shortest encoding of the low [`bits`](Self::bits) of `value`.
    pub(crate) fn encode(self, value: u64) -> Vec<u8> {
        let bits = u64::BITS - value.leading_zeros();
        match self {
            Self::Leb128 => {
                let count = bits.div_ceil(7).max(1);
                let byte = |at| (value >> (7 * at)) as u8 & 0x7f | u8::from(at + 1 < count) << 7;
                (0..count).map(byte).collect()
            }
            Self::Quic => {
                let size = (bits + 2).div_ceil(8).next_power_of_two().min(8);
                let mut bytes = value.to_be_bytes()[8 - size as usize..].to_vec();
                bytes[0] = bytes[0] & 0x3f | (size.ilog2() as u8) << 6;
                bytes
            }
        }
    }
}
