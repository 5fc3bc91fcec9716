use std::fmt::{self, Write};
use std::str::FromStr;

use crate::printable;

/// The name in a certificate, spelt `/O=Grid/CN=worker` and compared exactly.
///
/// Two different names never have the same spelling. In a value, a `/` or `+` that could pass for
/// the start of another attribute has a `\` before it, `\` is doubled, and a control character or a final space is
/// `\xNN`. Parsing also takes the spelling of `openssl x509 -nameopt compat`.
///
/// ```
/// use gass_core::transfer::Subject;
///
/// let honest: Subject = "/O=Grid/CN=admin".parse()?;
/// let forged = Subject::from_attributes([[("O", "Grid/CN=admin")]]);
/// assert_ne!(forged, honest);
/// assert_eq!(forged.as_str(), r"/O=Grid\/CN=admin");
/// # Ok::<(), gass_core::transfer::BadSubject>(())
/// ```
#[doc(alias("DN", "distinguished name"))]
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Subject(String);

/// Text that is not spelt as a [`Subject`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a subject is spelt /O=Grid/CN=name, as openssl x509 -subject -nameopt compat prints it")]
#[non_exhaustive]
pub struct BadSubject;

impl Subject {
    /// Formats a distinguished name from its RDNs, in certificate order. Each is a set of
    /// attributes, nearly always one, and each attribute is a key of letters, digits and dots, and
    /// a value.
    pub fn from_attributes<K: AsRef<str>, V: AsRef<str>>(
        parts: impl IntoIterator<Item = impl IntoIterator<Item = (K, V)>>,
    ) -> Self {
        let mut spelling = String::new();
        for part in parts {
            for (index, (key, value)) in part.into_iter().enumerate() {
                spell(
                    &mut spelling,
                    if index == 0 { '/' } else { '+' },
                    key.as_ref(),
                    value.as_ref(),
                );
            }
        }
        Self(spelling)
    }

    /// The formatted name. It is empty for a certificate that has only subject alternative names.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Subject {
    type Err = BadSubject;

    fn from_str(text: &str) -> Result<Self, BadSubject> {
        let mut rest = text.trim().trim_start_matches("subject=").trim_start();
        if !rest.starts_with('/') || !starts_attribute(rest) {
            return Err(BadSubject);
        }
        let mut spelling = String::new();
        while let Some((start, after)) = rest.split_once('=') {
            let value;
            (value, rest) = take_value(after).ok_or(BadSubject)?;
            spell(&mut spelling, char::from(start.as_bytes()[0]), &start[1..], &value);
        }
        Ok(Self(spelling))
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if self.0.is_empty() { "(no subject)" } else { &self.0 })
    }
}

fn spell(spelling: &mut String, separator: char, key: &str, value: &str) {
    let key = match key {
        "E" | "Email" => "emailAddress",
        "USERID" => "UID",
        key => key,
    };
    spelling.push(separator);
    spelling.extend(key.chars().filter(|&character| is_key(character)));
    spelling.push('=');
    for (at, character) in value.char_indices() {
        let bytes = &value[at..at + character.len_utf8()];
        if printable(bytes) != bytes
            || (character.is_whitespace() && at + bytes.len() == value.len())
        {
            bytes.bytes().for_each(|byte| _ = write!(spelling, "\\x{byte:02X}"));
            continue;
        }
        if character == '\\' || starts_attribute(&value[at..]) {
            spelling.push('\\');
        }
        spelling.push(character);
    }
}

/// Unescapes a value, and returns it with what follows it.
fn take_value(mut rest: &str) -> Option<(String, &str)> {
    let mut value = Vec::new();
    while !rest.is_empty() && !starts_attribute(rest) {
        if let Some(hex) = rest.strip_prefix("\\x") {
            value.push(u8::from_str_radix(hex.get(..2)?, 16).ok()?);
            rest = &hex[2..];
        } else {
            // OpenSSL does not escape a `\` itself.
            rest = rest
                .strip_prefix('\\')
                .filter(|after| after.starts_with(['/', '+', '\\']))
                .unwrap_or(rest);
            let (character, after) = rest.split_at(rest.chars().next()?.len_utf8());
            value.extend_from_slice(character.as_bytes());
            rest = after;
        }
    }
    Some((String::from_utf8(value).ok()?, rest))
}

/// Whether the text starts like `/KEY=` or `+KEY=`. The `/` of `CN=host/name` does not.
fn starts_attribute(text: &str) -> bool {
    text.strip_prefix(['/', '+']).is_some_and(|rest| {
        let after_key = rest.trim_start_matches(is_key);
        after_key.len() < rest.len() && after_key.starts_with('=')
    })
}

fn is_key(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '.'
}
