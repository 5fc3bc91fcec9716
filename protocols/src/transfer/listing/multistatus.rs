//! Reads the answer to a `PROPFIND` of depth 0 or 1 (RFC 4918, section 14).

use std::mem::take;
use std::time::SystemTime;

use gass_core::internal::transfer::{Listing, ListingFormat};
use gass_core::transfer::Error;
use url::Url;

use super::entries::Entries;
use super::href::{Base, Target, unsafe_name};
use super::parser::listing;
use super::tail::Tokens;
use super::{Entry, Kind};
use crate::transfer::markup::excerpt;
use crate::transfer::markup::xml::{DAV, Fault, GASS, Handler, Reader};

#[derive(Debug)]
pub(super) struct Document {
    reader: Reader,
    content: Content,
}

#[derive(Debug)]
struct Content {
    base: Base,
    own: Option<Entry>,
    entries: Entries,
    open: Vec<Element>,
    text: Vec<u8>,
    response: Response,
    propstat: Propstat,
}

#[derive(Clone, Copy, Debug)]
enum Element {
    Multistatus,
    Response,
    Propstat,
    Prop,
    ResourceType,
    Text(Field),
    Other,
}

#[derive(Clone, Copy, Debug)]
enum Field {
    Href,
    ResponseStatus,
    PropstatStatus,
    Length,
    Modified,
}

#[derive(Debug, Default)]
struct Response {
    hrefs: Vec<Vec<u8>>,
    /// The status line of a failure that leaves the resource or its type unknown.
    failure: Option<Vec<u8>>,
    /// The status line of a propstat that failed.
    lack: Option<Vec<u8>>,
    has_success: bool,
    values: Values,
}

#[derive(Debug, Default)]
struct Propstat {
    status: Vec<u8>,
    has_type: bool,
    values: Values,
}

#[derive(Debug, Default)]
struct Values {
    is_collection: bool,
    is_link: bool,
    is_other: bool,
    size: Option<u64>,
    modified: Option<SystemTime>,
}

impl Document {
    pub(super) fn new(url: &Url) -> Self {
        let content = Content {
            base: Base::new(url),
            own: None,
            entries: Entries::default(),
            open: Vec::new(),
            text: Vec::new(),
            response: Response::default(),
            propstat: Propstat::default(),
        };
        Self { reader: Reader::default(), content }
    }

    /// `rest` is what follows the last whole token.
    pub(super) fn finish(self, rest: &[u8]) -> Result<Listing, Error> {
        self.reader.finish(rest)?;
        let own =
            self.content.own.ok_or_else(|| fault("says nothing of the URL that was asked for"))?;
        let entries = self.content.entries.into_list();
        if !own.kind.is_directory() && !entries.is_empty() {
            return Err(fault("describes a file, but has other entries too"));
        }
        Ok(listing(ListingFormat::Multistatus, Some(own), entries))
    }
}

impl Tokens for Document {
    fn read(&mut self, input: &[u8]) -> Result<Option<usize>, Error> {
        let length = self.reader.read(input, &mut self.content)?;
        self.content.entries.pass(length.unwrap_or(0))?;
        Ok(length)
    }
}

impl Handler for Content {
    type Error = Error;

    fn start(&mut self, namespace: &str, name: &str) -> Result<(), Error> {
        let element = match (self.open.last(), namespace, name) {
            (None, DAV, "multistatus") => Element::Multistatus,
            (None, ..) => return Err(fault("is not a WebDAV multistatus")),
            (Some(Element::Multistatus), DAV, "response") => Element::Response,
            // To skip these, as other unknown elements are, would lose an entry or part of its name.
            (Some(Element::Multistatus), _, "response") => {
                return Err(fault("has a response outside the XML namespace of WebDAV"));
            }
            (Some(Element::Text(Field::Href)), ..) => {
                return Err(fault("has an element in an href"));
            }
            (Some(Element::Response), DAV, "href") => Element::Text(Field::Href),
            (Some(Element::Response), DAV, "status") => Element::Text(Field::ResponseStatus),
            (Some(Element::Response), DAV, "propstat") => Element::Propstat,
            (Some(Element::Propstat), DAV, "status") => Element::Text(Field::PropstatStatus),
            (Some(Element::Propstat), DAV, "prop") => Element::Prop,
            (Some(Element::Prop), DAV, "getcontentlength") => Element::Text(Field::Length),
            (Some(Element::Prop), DAV, "getlastmodified") => Element::Text(Field::Modified),
            (Some(Element::Prop), DAV, "resourcetype") => {
                self.propstat.has_type = true;
                Element::ResourceType
            }
            (Some(Element::ResourceType), ..) => {
                let values = &mut self.propstat.values;
                values.is_collection |= (namespace, name) == (DAV, "collection");
                values.is_link |= (namespace, name) == (GASS, "link");
                values.is_other |= (namespace, name) == (GASS, "other");
                Element::Other
            }
            _ => Element::Other,
        };
        self.open.push(element);
        Ok(())
    }

    fn text(&mut self, text: &[u8]) {
        if let Some(Element::Text(_)) = self.open.last() {
            self.text.extend_from_slice(text);
        }
    }

    fn end(&mut self) -> Result<(), Error> {
        match self.open.pop() {
            Some(Element::Text(field)) => self.end_field(field),
            Some(Element::Propstat) => self.response.add(take(&mut self.propstat)),
            Some(Element::Response) => self.end_response()?,
            _ => {}
        }
        Ok(())
    }
}

impl Content {
    fn end_field(&mut self, field: Field) {
        let text = take(&mut self.text);
        let trimmed = str::from_utf8(text.trim_ascii()).unwrap_or_default();
        match field {
            Field::Href => self.response.hrefs.push(text),
            Field::ResponseStatus if is_success(&text) => self.response.has_success = true,
            Field::ResponseStatus => self.response.failure = Some(text),
            Field::PropstatStatus => self.propstat.status = text,
            Field::Length => self.propstat.values.size = trimmed.parse().ok(),
            Field::Modified => {
                self.propstat.values.modified = httpdate::parse_http_date(trimmed).ok()
            }
        }
    }

    fn end_response(&mut self) -> Result<(), Error> {
        let response = take(&mut self.response);
        if response.hrefs.is_empty() {
            self.entries
                .add(Err(Error::Listing("the listing has an entry without an href".into())))?;
        }
        for href in &response.hrefs {
            let entry = match self.base.response(href) {
                (Target::Itself, has_slash) => {
                    let own = response.entry(href, self.base.name(), has_slash)?;
                    if *self.own.get_or_insert_with(|| own.clone()) != own {
                        return Err(fault("describes the URL that was asked for in two ways"));
                    }
                    continue;
                }
                (Target::Child(name), has_slash) => response.entry(href, name, has_slash),
                (Target::Unsafe, _) => Err(unsafe_name(href)),
                (Target::Elsewhere, _) => Err(Error::Listing(format!(
                    "the listing has '{}', which is not an entry of the directory",
                    excerpt(href)
                ))),
            };
            self.entries.add(entry)?;
        }
        Ok(())
    }
}

impl Response {
    fn add(&mut self, Propstat { status, has_type, values }: Propstat) {
        if is_success(&status) {
            self.has_success = true;
            self.values.is_collection |= values.is_collection;
            self.values.is_link |= values.is_link;
            self.values.is_other |= values.is_other;
            self.values.size = self.values.size.or(values.size);
            self.values.modified = self.values.modified.or(values.modified);
        } else if has_type && code(&status) != Some(404) {
            self.failure = Some(status);
        } else {
            self.lack = Some(status);
        }
    }

    fn entry(&self, href: &[u8], name: Vec<u8>, has_slash: bool) -> Result<Entry, Error> {
        if self.failure.is_some() || !self.has_success {
            let line = self.failure.as_ref().or(self.lack.as_ref()).map(|it| it.trim_ascii());
            let status = excerpt(line.filter(|it| !it.is_empty()).unwrap_or(b"no status"));
            return Err(Error::Listing(format!(
                "the listing gives {status} for '{}'",
                excerpt(href)
            )));
        }
        let Values { is_collection, is_link, is_other, size, modified } = self.values;
        let kind = match is_collection || has_slash {
            true if is_link => Kind::DirectoryLink,
            true => Kind::Directory,
            false if is_other => Kind::Other,
            false => Kind::File,
        };
        Ok(Entry { name, kind, size: size.filter(|_| kind == Kind::File), modified })
    }
}

impl From<Fault> for Error {
    fn from(cause: Fault) -> Self {
        fault(&cause.to_string())
    }
}

fn fault(predicate: &str) -> Error {
    Error::Listing(format!("the server's answer {predicate}"))
}

/// The code in a line such as `HTTP/1.1 200 OK`.
fn code(status: &[u8]) -> Option<u16> {
    let code = status.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).nth(1)?;
    str::from_utf8(code).ok()?.parse().ok()
}

fn is_success(status: &[u8]) -> bool {
    matches!(code(status), Some(200..300))
}
