//! Reads the index pages that nginx, Apache and Python's `http.server` generate.
//!
//! Any page has links, but only a generated one is known to link every entry. It has a title such
//! as `Index of /path`, repeats that as a heading, and puts the links in a `pre`, `ul` or `table`.
//! Apache can replace the heading with a file's text, and is then known by its links for sorting.

use gass_core::internal::transfer::{Listing, ListingFormat};
use gass_core::transfer::Error;
use url::Url;

use super::entries::Entries;
use super::href::{Base, Target, unsafe_name};
use super::parser::listing;
use super::tail::Tokens;
use super::{Entry, Kind};
use crate::transfer::markup::html::{Token, token};

const TITLE: &[u8] = b"Index of /";
const PYTHON_TITLE: &[u8] = b"Directory listing for /";

#[derive(Debug)]
pub(super) struct Index {
    base: Base,
    entries: Entries,
    title: Option<Vec<u8>>,
    /// The start tag that the next token follows, if its text matters.
    after: Option<Opened>,
    is_generated: bool,
    has_list: bool,
    open_lists: usize,
    /// Whether the last tag was `</html>`.
    is_closed: bool,
}

#[derive(Debug)]
enum Opened {
    Title,
    Heading,
    Link(Entry),
}

impl Index {
    pub(super) fn new(url: &Url) -> Self {
        Self {
            base: Base::new(url),
            entries: Entries::default(),
            title: None,
            after: None,
            is_generated: false,
            has_list: false,
            open_lists: 0,
            is_closed: false,
        }
    }

    /// `rest` is what follows the last whole token.
    pub(super) fn finish(self, rest: &[u8]) -> Result<Listing, Error> {
        if self.title.is_some() && (!self.is_closed || rest.starts_with(b"<")) {
            return Err(Error::Listing("the directory index ends before it is complete".into()));
        }
        if !(self.is_generated && self.has_list) {
            return Err(not_an_index());
        }
        Ok(listing(ListingFormat::Html, None, self.entries.into_list()))
    }

    fn start(&mut self, name: &[u8], href: Option<&[u8]>) -> Result<(), Error> {
        match (&name.to_ascii_lowercase()[..], href) {
            (b"title", _) if self.title.is_none() => self.after = Some(Opened::Title),
            (b"body" | b"h1" | b"a", _) if self.title.is_none() => return Err(not_an_index()),
            // It would change where each link leads.
            (b"base", Some(_)) => return Err(not_an_index()),
            (b"h1", _) => self.after = Some(Opened::Heading),
            (b"a", Some(href)) if self.open_lists > 0 => self.link(href)?,
            _ if is_list(name) => self.open_lists += 1,
            _ => {}
        }
        Ok(())
    }

    fn link(&mut self, href: &[u8]) -> Result<(), Error> {
        self.is_generated |= href.starts_with(b"?C=N;O=");
        match self.base.link(href) {
            (Target::Child(name), has_slash) => {
                let kind = if has_slash { Kind::Directory } else { Kind::File };
                self.after = Some(Opened::Link(Entry { name, kind, size: None, modified: None }));
            }
            (Target::Unsafe, _) => self.entries.add(Err(unsafe_name(href)))?,
            (Target::Itself | Target::Elsewhere, _) => {}
        }
        Ok(())
    }

    fn text(&mut self, opened: Opened, text: &[u8]) -> Result<(), Error> {
        match opened {
            Opened::Title if text.starts_with(TITLE) || text.starts_with(PYTHON_TITLE) => {
                self.title = Some(text.into());
            }
            Opened::Title => return Err(not_an_index()),
            Opened::Heading => self.is_generated |= self.title.as_deref() == Some(text),
            Opened::Link(mut entry) => {
                let is_python = self.title.as_ref().is_some_and(|it| it.starts_with(PYTHON_TITLE));
                if is_python && entry.kind == Kind::Directory && text.ends_with(b"@") {
                    entry.kind = Kind::DirectoryLink;
                }
                self.entries.add(Ok(entry))?;
            }
        }
        Ok(())
    }
}

impl Tokens for Index {
    fn read(&mut self, input: &[u8]) -> Result<Option<usize>, Error> {
        let Some((token, length)) = token(input) else { return Ok(None) };
        self.entries.pass(length)?;
        if let Some(opened) = self.after.take() {
            self.text(
                opened,
                if let Token::Text(text) = &token { text.trim_ascii() } else { b"" },
            )?;
        }
        match token {
            Token::Start { name, href } => {
                self.is_closed = false;
                self.start(name, href.as_deref())?;
            }
            Token::End { name } => {
                self.is_closed = name.eq_ignore_ascii_case(b"html");
                if is_list(name) && self.open_lists > 0 {
                    self.open_lists -= 1;
                    self.has_list = true;
                }
            }
            Token::Text(_) | Token::Other => {}
        }
        Ok(Some(length))
    }
}

pub(super) fn not_an_index() -> Error {
    Error::Listing("the server's answer is not a directory index".into())
}

fn is_list(name: &[u8]) -> bool {
    [&b"pre"[..], b"ul", b"table"].iter().any(|list| list.eq_ignore_ascii_case(name))
}
