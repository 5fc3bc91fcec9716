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

#[cfg(test)]
mod tests {
    use super::*;

    fn name(namespace: &str, name: &str) -> PropertyName {
        PropertyName { namespace: namespace.into(), name: name.into() }
    }

    fn propfind(content: &str) -> String {
        format!("<propfind xmlns='DAV:'>{content}</propfind>")
    }

    #[test]
    fn a_propfind_asks_for_one_of_three_things() {
        let listed = Properties::Listed(vec![name("DAV:", "a"), name("x&y", "b"), name("", "c")]);
        for (body, expected) in [
            (String::new(), Properties::All),
            ("\u{feff}\r\n".into(), Properties::All),
            (propfind("<allprop/><include><a/></include>"), Properties::All),
            (propfind("<new><prop/></new><propname/>"), Properties::Names),
            (propfind("<prop><a/><p:b xmlns:p='x&amp;y'><d/></p:b><c xmlns=''/></prop>"), listed),
        ] {
            assert_eq!(parse_propfind(body.as_bytes()), Ok(expected), "{body}");
        }
    }

    #[test]
    fn a_body_may_be_utf8_or_utf16() {
        let expected = Ok(Properties::Listed(vec![name("DAV:", "é")]));
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}<?xml version='1.0'?>\r\n{}", propfind("<prop><é/></prop>"));
            assert_eq!(parse_propfind(text.as_bytes()), expected);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let body: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                assert_eq!(parse_propfind(&body), expected);
            }
        }
        assert!(parse_propfind(b"<\xe9/>").unwrap_err().to_string().contains("neither UTF-8"));
    }

    #[test]
    fn a_bad_propfind_is_refused_with_its_cause() {
        let prop = |content: String| propfind(&format!("<prop>{content}</prop>"));
        for (body, cause) in [
            ("<foo>".into(), "not a propfind"),
            ("<propfind><allprop/></propfind>".into(), "namespace DAV:"),
            ("<propfind xmlns='DAV:'><allprop/>".into(), "ends before"),
            ("allprop".into(), "text outside"),
            (format!("<!DOCTYPE a>{}", propfind("<allprop/>")), "DOCTYPE"),
            (propfind(""), "exactly one"),
            (propfind("<allprop/><propname/>"), "exactly one"),
            (propfind("<allprop/>\0"), "control character"),
            (prop("<p:a xmlns:p=''/>".into()), "the prefix 'p' is declared as empty"),
            (prop("<p:a/>".into()), "unknown namespace prefix 'p'"),
            (prop("<a xmlns='&#1;'/>".into()), "not well-formed"),
            (prop("<a/>".repeat(MAX_PROPERTIES + 1)), "more than 256 properties"),
            (prop(format!("<{}/>", "a".repeat(MAX_PROPERTY_NAME))), "more than 512 bytes"),
        ] {
            let violation = parse_propfind(body.as_bytes()).unwrap_err();
            assert!(
                violation.code() == 400 && violation.to_string().contains(cause),
                "{violation}"
            );
        }
        assert!(parse_propfind(prop("<a/>".repeat(MAX_PROPERTIES)).as_bytes()).is_ok());
        assert_eq!(parse_propfind(&[b' '; MAX_BODY]), Ok(Properties::All));
        assert_eq!(parse_propfind(&[b' '; MAX_BODY + 1]).unwrap_err().code(), 413);
    }

    #[test]
    fn a_proppatch_names_what_it_sets_and_removes() {
        let body = b"<propertyupdate xmlns='DAV:'><set><prop><a xmlns='x'>1<b/></a></prop></set>\
            <remove><prop><c/></prop></remove></propertyupdate>";
        assert_eq!(parse_proppatch(body), Ok(vec![name("x", "a"), name("DAV:", "c")]));
        for body in ["", "<propertyupdate xmlns='DAV:'/>", &propfind("<prop/>")] {
            assert_eq!(parse_proppatch(body.as_bytes()).unwrap_err().code(), 400);
        }
    }

    #[test]
    fn requests_read_back() {
        let xml = "http://www.w3.org/XML/1998/namespace";
        let names = vec![name("DAV:", "a"), name("", "é"), name("<\"&\n", "c"), name(xml, "lang")];
        assert_eq!(parse_proppatch(encode_proppatch(&names).as_bytes()).as_ref(), Ok(&names));
        for properties in [Properties::All, Properties::Names, Properties::Listed(names)] {
            assert_eq!(parse_propfind(encode_propfind(&properties).as_bytes()), Ok(properties));
        }
    }
}
