//! Reads a listing as it arrives, in whichever format it has.

use gass_core::internal::transfer::{Listing, ListingFormat};
use gass_core::transfer::Error;
use url::Url;

use super::entries::check;
use super::html::{Index, not_an_index};
use super::multistatus::Document;
use super::tail::Tail;
use super::tree::Tree;
use super::{Entry, MAX_LISTING, MAX_TOKEN, json};
use crate::transfer::markup::BYTE_ORDER_MARK;

/// Reads the listing of a directory, in pieces of any size.
#[derive(Debug)]
pub struct Parser(State);

#[derive(Debug)]
enum State {
    /// Only blanks have come.
    Undecided(Url, Vec<u8>),
    Json(Vec<u8>),
    Html(Tail, Box<Index>),
    Multistatus(Tail, Box<Document>),
    Tree(Tail, Box<Tree>),
    Failed(Error),
}

impl Parser {
    /// Reads the answer to a get of a directory, which is JSON, a generated HTML index or a tree. `url` is
    /// the one that answered, after any redirects.
    pub fn index(url: &Url) -> Self {
        Self(State::Undecided(url.clone(), Vec::new()))
    }

    /// Reads the answer to a `PROPFIND` of depth 0 or 1. `url` is the one that answered.
    pub fn multistatus(url: &Url) -> Self {
        Self(State::Multistatus(Tail::default(), Document::new(url).into()))
    }

    /// Reads the next bytes. After an error, every later call gives the same one.
    pub fn push(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.read(bytes).inspect_err(|error| self.0 = State::Failed(error.clone()))
    }

    /// Ends the input. A listing that is incomplete is an error.
    pub fn finish(self) -> Result<Listing, Error> {
        match self.0 {
            State::Undecided(..) => Err(not_an_index()),
            State::Json(text) => Ok(listing(ListingFormat::Json, None, json::parse(&text)?)),
            State::Html(mut tail, mut index) => {
                let rest = tail.flush(&mut *index)?;
                index.finish(rest)
            }
            State::Multistatus(mut tail, mut document) => {
                let rest = tail.flush(&mut *document)?;
                document.finish(rest)
            }
            State::Tree(mut tail, mut tree) => {
                let rest = tail.flush(&mut *tree)?;
                tree.finish(rest)
            }
            State::Failed(error) => Err(error),
        }
    }

    fn read(&mut self, bytes: &[u8]) -> Result<(), Error> {
        match &mut self.0 {
            State::Undecided(url, blanks) => {
                let is_blank =
                    |byte: &u8| byte.is_ascii_whitespace() || BYTE_ORDER_MARK.contains(byte);
                let (lead, rest) =
                    bytes.split_at(bytes.iter().take_while(|it| is_blank(it)).count());
                check(blanks.len() + lead.len(), MAX_TOKEN, "blanks at its start")?;
                blanks.extend_from_slice(lead);
                self.0 = match rest.first() {
                    None => return Ok(()),
                    Some(b'[' | b'{') => State::Json(std::mem::take(blanks)),
                    Some(b'<') => State::Html(Tail::default(), Index::new(url).into()),
                    Some(b'a') => State::Tree(Tail::default(), Tree::new().into()),
                    Some(_) => return Err(not_an_index()),
                };
                self.read(rest)
            }
            State::Json(text) => {
                check(text.len() + bytes.len(), MAX_LISTING, "bytes")?;
                text.extend_from_slice(bytes);
                Ok(())
            }
            State::Html(tail, index) => tail.push(bytes, &mut **index),
            State::Multistatus(tail, document) => tail.push(bytes, &mut **document),
            State::Tree(tail, tree) => tail.push(bytes, &mut **tree),
            State::Failed(error) => Err(error.clone()),
        }
    }
}

pub(super) fn listing(
    format: ListingFormat,
    own: Option<Entry>,
    entries: Vec<Result<Entry, Error>>,
) -> Listing {
    let entries = entries.into_iter().map(|entry| entry.map(Into::into)).collect();
    Listing { own: own.map(Into::into), ..Listing::new(format, entries) }
}
