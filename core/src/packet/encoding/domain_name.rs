//! The wire format of DNS names.

use super::text::unescape;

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

/// The labels of the name at `at`, with its pointers followed. They count from `base`, and must point
/// backwards.
pub(crate) fn expand(bytes: &[u8], base: usize, mut at: usize) -> Option<Vec<&[u8]>> {
    let (mut all, mut size) = (Vec::new(), 0);
    for _ in 0..MAX_DOMAIN_NAME / 2 {
        let (mut labels, pointer) = domain_name(&bytes[at..])?;
        size += labels.len();
        while let [length, rest @ ..] = labels {
            let label;
            (label, labels) = rest.split_at((*length).into());
            all.push(label);
        }
        match pointer {
            _ if size > MAX_DOMAIN_NAME + 1 => return None,
            Some(target) => at = Some(base + target).filter(|&target| target < at)?,
            None => return Some(all),
        }
    }
    None
}

/// Encodes a name. A dot ends a label, unless it is escaped or is within one of the labels in `kept`.
pub(crate) fn encode(text: &str, kept: &[&[u8]]) -> Option<Vec<u8>> {
    let mut is_escaped = false;
    let ends_label = |letter| {
        let ends = letter == '.' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        ends
    };
    let mut parts: Vec<_> = text.split(ends_label).map(unescape).collect();
    parts.pop_if(|last| last.is_empty());
    let (mut rest, mut name) = (if text == "." { &[] } else { &parts[..] }, Vec::new());
    while !rest.is_empty() && name.len() < MAX_DOMAIN_NAME {
        let joined = |count: usize| rest[..count].join(&b'.');
        let count = (2..=rest.len().min(64)).rfind(|&count| kept.contains(&&*joined(count)));
        let label = joined(count.unwrap_or(1));
        name.push(Some(label.len()).filter(|length| (1..64).contains(length))? as u8);
        name.extend(label);
        rest = &rest[count.unwrap_or(1)..];
    }
    name.push(0);
    (name.len() <= MAX_DOMAIN_NAME).then_some(name)
}
