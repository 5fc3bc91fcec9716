//! The XML bodies of WebDAV (RFC 4918): those of requests, and the multistatus that answers them.
//!
//! ```
//! use gass_core::transfer::Properties;
//! use gass_protocols::transfer::listing::{Entry, Kind};
//! use gass_protocols::transfer::webdav::{Multistatus, Resource};
//!
//! let entry = Entry::new(b"job.log".into(), Kind::File, 12, None);
//! let mut answer = Multistatus::new(Properties::All);
//! answer.push("/job.log", &Resource::new(&entry).with_media_type("text/plain"));
//! assert!(answer.finish().contains("<D:getcontentlength>12<"));
//! ```

mod multistatus;
mod request;

use gass_core::transfer::PropertyName;

pub use self::multistatus::{Multistatus, Resource};
pub use self::request::{MAX_BODY, MAX_PROPERTIES, MAX_PROPERTY_NAME};
pub(super) use self::request::{
    encode_propfind, encode_proppatch, parse_propfind, parse_proppatch,
};
use super::markup::xml::{DAV, is_name, is_text, push_escaped};
pub use super::markup::xml::{MAX_ATTRIBUTES, MAX_NAMESPACES, MAX_NESTING};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n";

/// An empty element for each name that XML can express, where `D` is the prefix of WebDAV.
fn empty_elements<'a>(names: impl IntoIterator<Item = &'a PropertyName>) -> String {
    let mut xml = String::new();
    for PropertyName { namespace, name } in names {
        match namespace.as_str() {
            _ if !is_name(name) || !is_text(namespace) => {}
            DAV => xml.extend(["<D:", name, "/>"]),
            // Neither of these two may be declared.
            "http://www.w3.org/XML/1998/namespace" => xml.extend(["<xml:", name, "/>"]),
            "http://www.w3.org/2000/xmlns/" => {}
            _ => {
                xml.extend(["<", name, " xmlns=\""]);
                push_escaped(&mut xml, namespace);
                xml += "\"/>";
            }
        }
    }
    xml
}
