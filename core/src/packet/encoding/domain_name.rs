//! The wire format of DNS names.

/// RFC 1035, 2.3.4.
pub(crate) const MAX_DOMAIN_NAME: usize = 255;

/// Parses a name at the start of `bytes`. Returns its length-prefixed labels, and the compression
/// pointer that ends it, if any.
pub(crate) fn domain_name(bytes: &[u8]) -> Option<(&[u8], Option<usize>)> {
    let mut at = 0;
    while at <= MAX_DOMAIN_NAME {
        match usize::from(*bytes.get(at)?) {
            0 => return Some((&bytes[..at], None)),
            length @ ..64 => at += 1 + length,
            high @ 0xc0.. => {
                return Some((
                    &bytes[..at],
                    Some((high & 0x3f) << 8 | usize::from(*bytes.get(at + 1)?)),
                ));
            }
            _ => return None,
        }
    }
    None
}
