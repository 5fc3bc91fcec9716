//! The answer to a `PROPFIND` or a `PROPPATCH`.

use std::fmt::Write;

use gass_core::transfer::{EntityTag, Properties, PropertyName, Version};
use httpdate::HttpDate;

use super::{DECLARATION, empty_elements};
use crate::transfer::listing::{Entry, Kind};
use crate::transfer::markup::xml::{DAV, GASS, is_text, push_escaped};

/// Writes a multistatus, a few resources at a time.
#[derive(Debug)]
pub struct Multistatus {
    properties: Properties,
    /// Those of the properties asked for that a resource may have.
    known: Vec<Property>,
    /// The elements of the others.
    unknown: String,
    text: String,
}

/// A file or a directory, as a [`Multistatus`] describes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Resource<'a> {
    entry: &'a Entry,
    tag: Option<EntityTag>,
    media_type: Option<&'a str>,
}

#[derive(Clone, Copy, Debug)]
enum Property {
    Type,
    Length,
    Modified,
    Tag,
    MediaType,
    Name,
}

enum Value<'a> {
    Kind(Kind),
    Number(u64),
    Date(HttpDate),
    Text(&'a str),
}

impl Multistatus {
    /// The media type of the answer.
    pub const MEDIA_TYPE: &str = "application/xml; charset=utf-8";

    /// Starts an answer that gives these properties of each resource.
    pub fn new(properties: Properties) -> Self {
        let (mut known, mut unknown) = (Property::ALL.to_vec(), String::new());
        if let Properties::Listed(names) = &properties {
            known.retain(|property| names.iter().any(|name| property.is(name)));
            unknown =
                empty_elements(names.iter().filter(|name| !known.iter().any(|it| it.is(name))));
        }
        let text = format!("{DECLARATION}<D:multistatus xmlns:D=\"DAV:\">\n");
        Self { properties, known, unknown, text }
    }

    /// Describes the resource at `href`, which is a percent-encoded path.
    pub fn push(&mut self, href: &str, resource: &Resource) {
        let values = || self.known.iter().map(|&it| (it.name(), resource.value(it)));
        let lacks_some = matches!(self.properties, Properties::Listed(_))
            && (!self.unknown.is_empty() || values().any(|(_, value)| value.is_none()));
        response(&mut self.text, href, |xml| {
            // A response has at least one propstat.
            if !lacks_some || values().any(|(_, value)| value.is_some()) {
                propstat(xml, "200 OK", |xml| {
                    for (name, value) in values() {
                        match (value, &self.properties) {
                            (None, _) => {}
                            (Some(_), Properties::Names) => xml.extend(["<D:", name, "/>"]),
                            (Some(value), _) => value.write(xml, name),
                        }
                    }
                });
            }
            if lacks_some {
                propstat(xml, "404 Not Found", |xml| {
                    for (name, _) in values().filter(|(_, value)| value.is_none()) {
                        xml.extend(["<D:", name, "/>"]);
                    }
                    *xml += &self.unknown;
                });
            }
        });
    }

    /// Refuses to change these properties of the resource at `href`.
    pub fn refuse(&mut self, href: &str, names: &[PropertyName]) {
        response(&mut self.text, href, |xml| {
            propstat(xml, "403 Forbidden", |xml| *xml += &empty_elements(names));
        });
    }

    /// The number of bytes that [`take`](Self::take) would give.
    pub fn buffered(&self) -> usize {
        self.text.len()
    }

    /// Takes what has been written since the last call.
    pub fn take(&mut self) -> String {
        std::mem::take(&mut self.text)
    }

    /// Ends the answer, and takes the rest of it.
    pub fn finish(self) -> String {
        self.text + "</D:multistatus>\n"
    }
}

impl<'a> Resource<'a> {
    /// A resource with the name, kind, size and time of this entry.
    pub fn new(entry: &'a Entry) -> Self {
        Self { entry, tag: None, media_type: None }
    }

    /// Sets the entity tag that a get would give.
    pub fn with_tag(self, tag: Option<EntityTag>) -> Self {
        Self { tag, ..self }
    }

    /// Sets the media type that a get would give.
    pub fn with_media_type(self, media_type: &'a str) -> Self {
        Self { media_type: Some(media_type), ..self }
    }

    fn value(&self, property: Property) -> Option<Value<'_>> {
        let text = |text: &'a str| (!text.is_empty() && is_text(text)).then_some(Value::Text(text));
        match property {
            Property::Type => Some(Value::Kind(self.entry.kind)),
            Property::Length => self.entry.size.map(Value::Number),
            // A version has a time that HTTP can write.
            Property::Modified => {
                Version::new(None, self.entry.modified).modified().map(|it| Value::Date(it.into()))
            }
            Property::Tag => self.tag.as_ref().map(|tag| Value::Text(tag.as_str())),
            Property::MediaType => self.media_type.and_then(text),
            Property::Name => str::from_utf8(&self.entry.name).ok().and_then(text),
        }
    }
}

impl Property {
    const ALL: [Self; 6] =
        [Self::Type, Self::Length, Self::Modified, Self::Tag, Self::MediaType, Self::Name];

    fn name(self) -> &'static str {
        match self {
            Self::Type => "resourcetype",
            Self::Length => "getcontentlength",
            Self::Modified => "getlastmodified",
            Self::Tag => "getetag",
            Self::MediaType => "getcontenttype",
            Self::Name => "displayname",
        }
    }

    fn is(self, name: &PropertyName) -> bool {
        name.namespace == DAV && name.name == self.name()
    }
}

impl Value<'_> {
    fn write(&self, xml: &mut String, name: &str) {
        xml.extend(["<D:", name, ">"]);
        match *self {
            Self::Kind(Kind::File) => {}
            Self::Kind(Kind::Directory) => *xml += "<D:collection/>",
            Self::Kind(Kind::DirectoryLink) => {
                xml.extend(["<D:collection/><link xmlns=\"", GASS, "\"/>"]);
            }
            Self::Kind(Kind::Other) => xml.extend(["<other xmlns=\"", GASS, "\"/>"]),
            Self::Number(number) => *xml += itoa::Buffer::new().format(number),
            Self::Date(date) => _ = write!(xml, "{date}"),
            Self::Text(text) => push_escaped(xml, text),
        }
        xml.extend(["</D:", name, ">"]);
    }
}

fn response(xml: &mut String, href: &str, content: impl FnOnce(&mut String)) {
    *xml += "<D:response><D:href>";
    push_escaped(xml, href);
    *xml += "</D:href>";
    content(xml);
    *xml += "</D:response>\n";
}

fn propstat(xml: &mut String, status: &str, properties: impl FnOnce(&mut String)) {
    *xml += "<D:propstat><D:prop>";
    properties(xml);
    xml.extend(["</D:prop><D:status>HTTP/1.1 ", status, "</D:status></D:propstat>"]);
}
