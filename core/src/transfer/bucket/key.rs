use std::fmt;

use super::Fault;
use crate::transfer::limits::MAX_KEY;
use crate::transfer::server::RESERVED_PREFIX;
use crate::transfer::types::{Algorithm, Checksum};

/// The name of an object or a directory, with no slash at either end. The bucket's own is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(String);

impl Key {
    /// The key of a path below this one, unless S3 cannot hold that.
    pub fn below(&self, path: &[u8]) -> Result<Self, Fault> {
        let is_name = |name: &str| {
            !matches!(name, "" | "." | "..") && !name.bytes().any(|it| it.is_ascii_control())
        };
        let key = match str::from_utf8(path) {
            Ok("") => self.clone(),
            Ok(path) if path.split('/').all(is_name) => self.join(path),
            _ => {
                let message = "A name in an object store is UTF-8, without control characters";
                return Err(Fault::denied(400, message));
            }
        };
        match key.0.len() <= MAX_KEY {
            true => Ok(key),
            false => Err(Fault::denied(414, format!("The key is longer than {MAX_KEY} bytes"))),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// For what the store itself has listed.
    pub(super) fn listed(key: &str) -> Self {
        Self(key.to_owned())
    }

    pub(super) fn join(&self, name: impl fmt::Display) -> Self {
        Self(format!("{}{name}", self.prefix()))
    }

    /// Stands for the files in this directory, where only their place matters.
    pub(super) fn any_file(&self) -> Self {
        self.join("-")
    }

    /// What the keys in this directory start with. It is also the key of its marker.
    pub(super) fn prefix(&self) -> String {
        if self.0.is_empty() { String::new() } else { format!("{}/", self.0) }
    }

    pub(super) fn parent(&self) -> Self {
        Self(self.0.rsplit_once('/').map_or("", |(parent, _)| parent).to_owned())
    }

    pub(super) fn name(&self) -> &str {
        self.0.rsplit('/').next().unwrap_or_default()
    }

    pub(super) fn is_reserved(&self) -> bool {
        self.name().starts_with(RESERVED_PREFIX)
    }

    pub(super) fn is_below(&self, directory: &Self) -> bool {
        self != directory && self.0.starts_with(&directory.prefix())
    }

    /// The directories that it is in, up to but without `root`.
    pub(super) fn ancestors(&self, root: &Self) -> impl Iterator<Item = Self> + use<> {
        let root = root.clone();
        std::iter::successors(Some(self.parent()), |key| Some(key.parent()))
            .take_while(move |key| key.is_below(&root))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::printable(&self.0))
    }
}

/// The first 32 hexadecimal digits of the text's SHA-256.
pub(super) fn digest(text: &str) -> String {
    Checksum::of(Algorithm::Sha256, text.as_bytes()).to_hex()[..32].to_owned()
}
