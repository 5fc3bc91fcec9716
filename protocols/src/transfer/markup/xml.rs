//! Reads XML as it arrives, with its namespaces resolved and within limits.
//!
//! quick-xml reads each tag. Its reader cannot wait for more input and wants text to be UTF-8, so
//! the open elements are kept here, and text is passed on as bytes: a server may put any file name
//! in a property that nobody reads.

use quick_xml::XmlVersion;
use quick_xml::errors::{Error, SyntaxError};
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::{
    Namespace, NamespaceError, NamespaceResolver, PrefixDeclaration, ResolveResult,
};

use super::{BYTE_ORDER_MARK, excerpt, expand};

/// Elements that are open at once in an XML document.
pub const MAX_NESTING: usize = 32;
/// Attributes of one XML element, including namespace declarations.
pub const MAX_ATTRIBUTES: usize = 64;
/// Namespace declarations that are in scope at once.
pub const MAX_NAMESPACES: usize = 128;

/// The namespace of WebDAV.
pub(in crate::transfer) const DAV: &str = "DAV:";
/// The namespace of the resource types that only gass knows.
pub(in crate::transfer) const GASS: &str = "urn:gass";

/// Receives the content of a document.
pub(in crate::transfer) trait Handler {
    type Error: From<Fault>;

    fn start(&mut self, namespace: &str, name: &str) -> Result<(), Self::Error>;
    /// Part of an element's text, with its references expanded.
    fn text(&mut self, text: &[u8]);
    fn end(&mut self) -> Result<(), Self::Error>;
}

/// What is wrong with a document. The message is a predicate, to follow "the body".
#[derive(Debug, thiserror::Error)]
pub(in crate::transfer) enum Fault {
    #[error("is not well-formed XML: {0}")]
    IllFormed(String),
    #[error("has a bad XML namespace: {0}")]
    Namespace(String),
    #[error("has a DOCTYPE, which is not accepted in XML")]
    Doctype,
    #[error("has more than {0} {1}")]
    Limit(usize, &'static str),
    #[error("ends before its XML is complete")]
    Truncated,
}

#[derive(Debug, Default)]
pub(in crate::transfer) struct Reader {
    namespaces: NamespaceResolver,
    /// The names of the open elements as they are written, and where each starts.
    names: String,
    starts: Vec<usize>,
    has_root: bool,
}

impl Reader {
    /// Reads one tag or run of text and returns its length, unless its end is yet to come.
    pub(in crate::transfer) fn read<H: Handler>(
        &mut self,
        input: &[u8],
        handler: &mut H,
    ) -> Result<Option<usize>, H::Error> {
        match input {
            [] | [b'<'] | [b'<', b'!'] => Ok(None),
            [b'<', b'!', b'D' | b'd', ..] => Err(Fault::Doctype.into()),
            [b'<', ..] => self.read_markup(input, handler),
            _ => {
                let Some(length) = memchr::memchr(b'<', input) else { return Ok(None) };
                match expand(&input[..length]) {
                    _ if self.starts.is_empty() => self.check_outside(&input[..length])?,
                    (text, None) => handler.text(&text),
                    (_, Some(rest)) => {
                        let shown = excerpt(&rest[..rest.len().min(16)]);
                        return Err(ill_formed(format!("unknown entity at '{shown}'")).into());
                    }
                }
                Ok(Some(length))
            }
        }
    }

    /// Checks that the document is complete. `rest` is what `read` has left.
    pub(in crate::transfer) fn finish(&self, rest: &[u8]) -> Result<(), Fault> {
        if !self.starts.is_empty() || rest.starts_with(b"<") {
            return Err(Fault::Truncated);
        }
        self.check_outside(rest)?;
        if self.has_root { Ok(()) } else { Err(Fault::Truncated) }
    }

    fn read_markup<H: Handler>(
        &mut self,
        input: &[u8],
        handler: &mut H,
    ) -> Result<Option<usize>, H::Error> {
        let mut reader = quick_xml::Reader::from_reader(input);
        reader.config_mut().allow_unmatched_ends = true;
        match reader.read_event() {
            Ok(Event::Start(tag)) => self.start(&tag, handler)?,
            Ok(Event::Empty(tag)) => {
                self.start(&tag, handler)?;
                self.end(tag.name().0, handler)?;
            }
            Ok(Event::End(tag)) => self.end(tag.name().0, handler)?,
            Ok(Event::CData(_)) if self.starts.is_empty() => return Err(outside().into()),
            Ok(Event::CData(text)) => handler.text(text.as_bytes()),
            Ok(_) => {}
            // The other errors of syntax are about markup that has not been closed.
            Err(Error::Syntax(cause)) if cause != SyntaxError::InvalidBangMarkup => {
                return Ok(None);
            }
            Err(error) => return Err(ill_formed(error).into()),
        }
        Ok(Some(input.len() - reader.get_ref().len()))
    }

    fn start<H: Handler>(&mut self, tag: &BytesStart, handler: &mut H) -> Result<(), H::Error> {
        self.open(tag)?;
        let (namespace, name) = self.namespaces.resolve_element(tag.name());
        handler.start(bound(namespace)?, name.into_inner())
    }

    fn open(&mut self, tag: &BytesStart) -> Result<(), Fault> {
        if self.starts.is_empty() && self.has_root {
            return Err(ill_formed("it has a second root element"));
        }
        if self.starts.len() == MAX_NESTING {
            return Err(Fault::Limit(MAX_NESTING, "levels of XML elements"));
        }
        let name = tag.name().0;
        check_name(name)?;
        if name.starts_with("xmlns:") {
            return Err(Fault::Namespace("an element has the prefix 'xmlns'".into()));
        }
        self.has_root = true;
        self.starts.push(self.names.len());
        self.names += name;
        self.declare(tag)
    }

    /// Opens the scope of an element. The resolver's own `push` would not expand references.
    fn declare(&mut self, tag: &BytesStart) -> Result<(), Fault> {
        self.namespaces.set_max_namespace_bindings(MAX_NAMESPACES);
        self.namespaces.set_level(self.starts.len() as u16);
        for (count, attribute) in tag.attributes().enumerate() {
            if count == MAX_ATTRIBUTES {
                return Err(Fault::Limit(MAX_ATTRIBUTES, "attributes in an XML element"));
            }
            let attribute = attribute.map_err(ill_formed)?;
            check_name(attribute.key.0)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(ill_formed)?;
            if attribute.value.contains('<') || !is_text(&value) {
                return Err(ill_formed("an attribute has a character that is not allowed there"));
            }
            match attribute.key.as_namespace_binding() {
                Some(PrefixDeclaration::Named(prefix)) if value.is_empty() => {
                    let cause = format!("the prefix '{}' is declared as empty", excerpt(prefix));
                    return Err(Fault::Namespace(cause));
                }
                Some(prefix) => self.namespaces.add(prefix, Namespace(&value))?,
                None => {}
            }
        }
        for attribute in tag.attributes().flatten() {
            bound(self.namespaces.resolve_attribute(attribute.key).0)?;
        }
        Ok(())
    }

    fn end<H: Handler>(&mut self, name: &str, handler: &mut H) -> Result<(), H::Error> {
        let Some(start) = self.starts.pop().filter(|&start| self.names[start..] == *name) else {
            return Err(ill_formed(format!("</{}> matches no start tag", excerpt(name))).into());
        };
        self.names.truncate(start);
        self.namespaces.pop();
        handler.end()
    }

    fn check_outside(&self, text: &[u8]) -> Result<(), Fault> {
        let text = text.strip_prefix(BYTE_ORDER_MARK).filter(|_| !self.has_root).unwrap_or(text);
        if text.trim_ascii().is_empty() { Ok(()) } else { Err(outside()) }
    }
}

impl From<NamespaceError> for Fault {
    fn from(error: NamespaceError) -> Self {
        match error {
            NamespaceError::TooManyBindings(limit) => Self::Limit(limit, "XML namespaces in scope"),
            _ => Self::Namespace(excerpt(error.to_string())),
        }
    }
}

/// Whether XML 1.0 can hold this text (its production `Char`).
pub(in crate::transfer) fn is_text(text: &str) -> bool {
    text.chars().all(|it| matches!(it, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..))
}

/// Whether this can be a prefix or a local name (the production `NCName`).
pub(in crate::transfer) fn is_name(name: &str) -> bool {
    let can_start = |character| {
        matches!(character, 'a'..='z' | 'A'..='Z' | '_' | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}'
            | '\u{f8}'..='\u{2ff}' | '\u{370}'..='\u{37d}' | '\u{37f}'..='\u{1fff}'
            | '\u{200c}'..='\u{200d}' | '\u{2070}'..='\u{218f}' | '\u{2c00}'..='\u{2fef}'
            | '\u{3001}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}'
            | '\u{10000}'..='\u{effff}')
    };
    let can_follow = |character| {
        matches!(character, '-' | '.' | '0'..='9' | '\u{b7}' | '\u{300}'..='\u{36f}'
            | '\u{203f}'..='\u{2040}')
    };
    name.starts_with(can_start) && name.chars().all(|it| can_start(it) || can_follow(it))
}

/// Appends text, which passes `is_text`, so that an element or an attribute keeps it exactly.
pub(in crate::transfer) fn push_escaped(xml: &mut String, mut text: &str) {
    while let Some(at) = text.bytes().position(|byte| b"&<>\"\t\n\r".contains(&byte)) {
        *xml += &text[..at];
        *xml += match text.as_bytes()[at] {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            b'\t' => "&#9;",
            b'\n' => "&#10;",
            _ => "&#13;",
        };
        text = &text[at + 1..];
    }
    *xml += text;
}

fn check_name(name: &str) -> Result<(), Fault> {
    if name.splitn(2, ':').all(is_name) {
        return Ok(());
    }
    Err(ill_formed(format!("'{}' is not a name", excerpt(name))))
}

fn bound(namespace: ResolveResult<'_>) -> Result<&str, Fault> {
    Ok(Option::<Namespace>::try_from(namespace)?.map_or("", Namespace::into_inner))
}

fn ill_formed(cause: impl ToString) -> Fault {
    Fault::IllFormed(excerpt(cause.to_string()))
}

fn outside() -> Fault {
    ill_formed("it has text outside the root element")
}
