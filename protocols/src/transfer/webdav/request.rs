//! The bodies of `PROPFIND` and `PROPPATCH` requests.

use std::borrow::Cow;

use gass_core::internal::decode_saved_text;
use gass_core::transfer::{Properties, PropertyName, Violation};

use super::{DECLARATION, empty_elements};
use crate::transfer::markup::xml::{DAV, Fault, Handler, Reader, is_text};

/// Bytes in the body of a request.
pub const MAX_BODY: usize = 64 * 1024;
/// Properties that one request names.
pub const MAX_PROPERTIES: usize = 256;
/// Bytes in the name of a property with its namespace. An answer repeats them for each entry.
pub const MAX_PROPERTY_NAME: usize = 512;

/// An empty body asks for every property. So does `allprop`, whatever it includes.
pub(in crate::transfer) fn parse_propfind(body: &[u8]) -> Result<Properties, Violation> {
    let text = decode(body)?;
    if text.trim_start_matches('\u{feff}').trim_ascii().is_empty() {
        return Ok(Properties::All);
    }
    let request = Request::parse(&text, "propfind", Element::Propfind)?;
    match request.choices[..] {
        [Element::Allprop] => Ok(Properties::All),
        [Element::Propname] => Ok(Properties::Names),
        [Element::Prop] => Ok(Properties::Listed(request.names)),
        _ => Err(Violation::new(400, "a propfind needs exactly one of allprop, propname and prop")),
    }
}

/// The properties to set or remove, in order.
pub(in crate::transfer) fn parse_proppatch(body: &[u8]) -> Result<Vec<PropertyName>, Violation> {
    let request = Request::parse(&decode(body)?, "propertyupdate", Element::Propertyupdate)?;
    if request.choices.is_empty() {
        return Err(Violation::new(400, "a propertyupdate needs a prop to set or remove"));
    }
    Ok(request.names)
}

pub(in crate::transfer) fn encode_propfind(properties: &Properties) -> String {
    let choice = match properties {
        Properties::All => "<D:allprop/>".into(),
        Properties::Names => "<D:propname/>".into(),
        Properties::Listed(names) => format!("<D:prop>{}</D:prop>", empty_elements(names)),
    };
    format!("{DECLARATION}<D:propfind xmlns:D=\"DAV:\">{choice}</D:propfind>\n")
}

/// A request to remove these properties.
pub(in crate::transfer) fn encode_proppatch(names: &[PropertyName]) -> String {
    let removal = format!("<D:remove><D:prop>{}</D:prop></D:remove>", empty_elements(names));
    format!("{DECLARATION}<D:propertyupdate xmlns:D=\"DAV:\">{removal}</D:propertyupdate>\n")
}

#[derive(Clone, Copy)]
enum Element {
    Propfind,
    Allprop,
    Propname,
    Propertyupdate,
    SetOrRemove,
    Prop,
    /// RFC 4918, section 17, has unknown elements ignored.
    Other,
}

struct Request {
    root: (&'static str, Element),
    open: Vec<Element>,
    /// Each `allprop`, `propname` and `prop`.
    choices: Vec<Element>,
    names: Vec<PropertyName>,
}

impl Request {
    fn parse(text: &str, root_name: &'static str, root: Element) -> Result<Self, Violation> {
        let mut request =
            Self { root: (root_name, root), open: vec![], choices: vec![], names: vec![] };
        let (mut reader, mut rest) = (Reader::default(), text.as_bytes());
        while let Some(length) = reader.read(rest, &mut request)? {
            rest = &rest[length..];
        }
        reader.finish(rest)?;
        Ok(request)
    }

    fn add(&mut self, namespace: &str, name: &str) -> Result<(), Fault> {
        if self.names.len() == MAX_PROPERTIES {
            return Err(Fault::Limit(MAX_PROPERTIES, "properties"));
        }
        if namespace.len() + name.len() > MAX_PROPERTY_NAME {
            return Err(Fault::Limit(MAX_PROPERTY_NAME, "bytes in the name of a property"));
        }
        self.names.push(PropertyName { namespace: namespace.into(), name: name.into() });
        Ok(())
    }
}

impl Handler for Request {
    type Error = Violation;

    fn start(&mut self, namespace: &str, name: &str) -> Result<(), Violation> {
        let (root_name, root) = self.root;
        let element = match (self.open.last(), namespace, name) {
            (None, DAV, _) if name == root_name => root,
            (None, ..) => {
                let cause = format!("the body is not a {root_name} in the XML namespace {DAV}");
                return Err(Violation::new(400, cause));
            }
            (Some(Element::Propfind), DAV, "allprop") => Element::Allprop,
            (Some(Element::Propfind), DAV, "propname") => Element::Propname,
            (Some(Element::Propertyupdate), DAV, "set" | "remove") => Element::SetOrRemove,
            (Some(Element::Propfind | Element::SetOrRemove), DAV, "prop") => Element::Prop,
            (Some(Element::Prop), ..) => {
                self.add(namespace, name)?;
                Element::Other
            }
            _ => Element::Other,
        };
        if matches!(element, Element::Allprop | Element::Propname | Element::Prop) {
            self.choices.push(element);
        }
        self.open.push(element);
        Ok(())
    }

    fn text(&mut self, _: &[u8]) {}

    fn end(&mut self) -> Result<(), Violation> {
        self.open.pop();
        Ok(())
    }
}

impl From<Fault> for Violation {
    fn from(fault: Fault) -> Self {
        Self::new(400, format!("the body {fault}"))
    }
}

fn decode(body: &[u8]) -> Result<Cow<'_, str>, Violation> {
    if body.len() > MAX_BODY {
        return Err(Violation::new(413, format!("the body has more than {MAX_BODY} bytes")));
    }
    // XML has no NUL, and in UTF-16 each `<` has a zero byte.
    let text = if body.contains(&0) {
        Ok(decode_saved_text(body).into())
    } else {
        str::from_utf8(body).map(Cow::from)
    };
    let text = text.map_err(|_| Violation::new(400, "the body is neither UTF-8 nor UTF-16"))?;
    if !is_text(&text) {
        return Err(Fault::IllFormed("it has a control character".into()).into());
    }
    Ok(text)
}
