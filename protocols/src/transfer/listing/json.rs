//! A listing in JSON.
//!
//! It is an array of objects, like that of nginx's `autoindex_format json`, with `href` added
//! because a name need not be UTF-8.

use std::fmt;

use gass_core::internal::transfer::encode_name;
use gass_core::transfer::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::href::{safe_name, unsafe_name};
use super::{Entry, Kind};

/// Parses a JSON listing. An entry whose name allows path traversal is an error, which does not
/// affect the other entries.
pub fn parse(json: &[u8]) -> Result<Vec<Result<Entry, Error>>, Error> {
    let records: Vec<Record> = serde_json::from_slice(json).map_err(|error| {
        let place = format!("line {}, column {}", error.line(), error.column());
        Error::Listing(format!("the server's answer is not a listing in JSON (at {place})"))
    })?;
    let entry = |record: Record| {
        let segment = record.href.unwrap_or_else(|| encode_name(&record.name.0).to_string());
        let name = safe_name(segment.strip_suffix('/').unwrap_or(&segment).as_bytes())
            .ok_or_else(|| unsafe_name(segment.as_bytes()))?;
        let modified = record.mtime.and_then(|date| httpdate::parse_http_date(&date).ok());
        Ok(Entry { name, kind: record.kind, size: record.size, modified })
    };
    Ok(records.into_iter().map(entry).collect())
}

pub(super) fn encode(entry: &Entry, href: String, mtime: Option<String>) -> String {
    let name = Name(entry.name.clone());
    let record = Record { name, kind: entry.kind, size: entry.size, mtime, href: Some(href) };
    serde_json::to_string(&record).expect("a record is plain data")
}

#[derive(Serialize, Deserialize)]
struct Record {
    name: Name,
    #[serde(rename = "type")]
    kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mtime: Option<String>,
    href: Option<String>,
}

/// nginx puts a name's bytes into its JSON as they are, UTF-8 or not.
struct Name(Vec<u8>);

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&String::from_utf8_lossy(&self.0))
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Name;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name")
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Name, E> {
                Ok(Name(bytes.into()))
            }
        }
        deserializer.deserialize_bytes(Visitor)
    }
}
