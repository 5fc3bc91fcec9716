//! The object that lists what has been appended to a file since its own object was written.

use std::ops::Range;
use std::time::SystemTime;

use bytes::{Buf, Bytes};

use super::metadata::Receipts;
use super::{Id, Sizes};
use crate::transfer::types::Timestamp;

const FORMAT: &str = "gass-journal 1";

/// So many short pieces in a row are copied into one segment.
const MAX_RUN: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Journal {
    /// Once it is, it never changes, and the next write goes to the file's own object.
    pub(super) is_sealed: bool,
    /// The process that answers for merging it.
    pub(super) writer: Id,
    pub(super) modified: SystemTime,
    pub(super) receipts: Receipts,
    /// None is empty.
    pieces: Vec<Piece>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    Inline(Bytes),
    /// An object beside the journal, and its length.
    Segment(Id, u64),
}

impl Journal {
    pub(super) fn new(writer: Id, modified: SystemTime, receipts: Receipts) -> Self {
        Self { is_sealed: false, writer, modified, receipts, pieces: Vec::new() }
    }

    pub(super) fn length(&self) -> u64 {
        length_of(&self.pieces)
    }

    pub(super) fn push(&mut self, piece: Piece) {
        match (self.pieces.last_mut(), piece) {
            (Some(Piece::Inline(last)), Piece::Inline(new)) => {
                *last = [&last[..], &new].concat().into();
            }
            (_, piece) => self.pieces.push(piece),
        }
    }

    /// The piece that has this offset, and where it starts.
    pub(super) fn piece_at(&self, offset: u64) -> Option<(u64, &Piece)> {
        self.placed().find(|(start, piece)| offset < start + piece.length())
    }

    /// The bytes that are due to be copied into one segment. That keeps the journal short and reads
    /// few, and copies each byte only a few times.
    pub(super) fn to_compact(&self, sizes: &Sizes) -> Option<Range<u64>> {
        let is_inline = |piece: &Piece| matches!(piece, Piece::Inline(_));
        let mut first = 0;
        for run in self.pieces.split(|piece| piece.length() >= sizes.full_segment) {
            let (end, inline) = (first + run.len(), run.iter().position(is_inline));
            let inline_bytes: u64 = run.iter().filter(|it| is_inline(it)).map(Piece::length).sum();
            let is_closed = end < self.pieces.len() && (run.len() > 1 || inline.is_some());
            let start = match inline {
                _ if run.len() >= MAX_RUN || is_closed => Some(first),
                Some(inline) if inline_bytes >= 2 * sizes.inline => Some(first + inline),
                _ => None,
            };
            if let Some(start) = start {
                return Some(length_of(&self.pieces[..start])..length_of(&self.pieces[..end]));
            }
            first = end + 1;
        }
        None
    }

    /// Puts a segment in the place of these bytes, and returns the segments that it replaces. `None`
    /// if another writer has been compacting them.
    pub(super) fn replace(&mut self, range: Range<u64>, segment: Id) -> Option<Vec<Id>> {
        let first = self.placed().position(|(start, _)| start == range.start)?;
        let last = self.placed().position(|(start, it)| start + it.length() >= range.end)?;
        let beyond = length_of(&self.pieces[..=last]) - range.end;
        let rest = match &self.pieces[last] {
            Piece::Inline(bytes) if beyond > 0 => {
                Some(Piece::Inline(bytes.slice(bytes.len() - beyond as usize..)))
            }
            Piece::Segment(..) if beyond > 0 || first == last => return None,
            _ => None,
        };
        let new = [Piece::Segment(segment, range.end - range.start)].into_iter().chain(rest);
        let id = |piece| if let Piece::Segment(id, _) = piece { Some(id) } else { None };
        Some(self.pieces.splice(first..=last, new).filter_map(id).collect())
    }

    pub(super) fn encode(&self) -> Bytes {
        let Self { is_sealed, writer, modified, receipts, pieces } = self;
        let modified = Timestamp(*modified);
        let mut all = Vec::from(format!(
            "{FORMAT}\nsealed {is_sealed}\nwriter {writer}\nmodified {modified}\nreceipts {receipts}\n"
        ));
        for piece in pieces {
            match piece {
                Piece::Segment(id, length) => {
                    all.extend(format!("segment {id} {length}\n").bytes())
                }
                Piece::Inline(bytes) => {
                    all.extend(format!("bytes {}\n", bytes.len()).bytes());
                    all.extend_from_slice(bytes);
                }
            }
        }
        all.extend(b"end\n");
        all.into()
    }

    pub(super) fn decode(mut rest: Bytes) -> Option<Self> {
        let mut field = |name: &str| Some(take_line(&mut rest)?.strip_prefix(name)?.to_owned());
        field(FORMAT).filter(String::is_empty)?;
        let mut this = Self {
            is_sealed: field("sealed ")?.parse().ok()?,
            writer: Id::parse(&field("writer ")?)?,
            modified: Timestamp::parse(&field("modified ")?)?,
            receipts: Receipts::parse(&field("receipts ")?)?,
            pieces: Vec::new(),
        };
        // No sum of so short lengths overflows.
        let length = |text: &str| text.parse().ok().filter(|it| (1..1u64 << 40).contains(it));
        loop {
            let line = take_line(&mut rest)?;
            this.pieces.push(match line.split(' ').collect::<Vec<_>>()[..] {
                ["segment", id, text] => Piece::Segment(Id::parse(id)?, length(text)?),
                ["bytes", text] => {
                    let length = length(text).filter(|&it| it <= rest.len() as u64)?;
                    Piece::Inline(rest.split_to(length as usize))
                }
                ["end"] if rest.is_empty() => return Some(this),
                _ => return None,
            });
        }
    }

    fn placed(&self) -> impl Iterator<Item = (u64, &Piece)> {
        self.pieces.iter().scan(0, |end, piece| {
            *end += piece.length();
            Some((*end - piece.length(), piece))
        })
    }
}

impl Piece {
    pub(super) fn length(&self) -> u64 {
        match self {
            Self::Inline(bytes) => bytes.len() as u64,
            Self::Segment(_, length) => *length,
        }
    }
}

fn length_of(pieces: &[Piece]) -> u64 {
    pieces.iter().map(Piece::length).sum()
}

fn take_line(rest: &mut Bytes) -> Option<String> {
    let line = rest.split_to(memchr::memchr(b'\n', rest)?);
    rest.advance(1);
    String::from_utf8(line.into()).ok()
}
