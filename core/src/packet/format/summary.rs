//! The one-line summary of a packet.

use std::fmt::Write;

use super::values::{LONGEST_VALUE, Style, write_direct};
use crate::packet::decode::Decoded;
use crate::packet::definition::fast_path::FastInput;
use crate::packet::definition::{Kind, Phrase, Piece, Step};
use crate::packet::fields::{Item, View};

/// How many fields are shown for a mapper that has no `summary`.
const FIRST_FIELDS: usize = 8;

impl Decoded<'_> {
    /// Appends a one-line summary to `text`: each layer's `summary`, and then any fault. Control
    /// characters are escaped, so the result is safe for a terminal.
    pub fn write_summary(&self, text: &mut String) {
        let (context, start) = (self.context(), text.len());
        let mut places = self.places().iter().peekable();
        while let Some(&place) = places.next() {
            let view = context.view(place);
            if view.mapper.is_shown_only_last && places.peek().is_some() {
                continue;
            }
            text.push_str(if text.len() > start { " / " } else { "" });
            text.push_str(&view.mapper.name);
            match &view.mapper.summary[..] {
                [] => view.write_first_fields(text),
                phrases => phrases.iter().for_each(|phrase| view.write_phrase(phrase, text)),
            }
        }
        if let Some(fault) = self.fault() {
            write!(text, " [{fault}]").ok();
        }
    }
}

impl View<'_> {
    fn write_phrase(&self, phrase: &Phrase, text: &mut String) {
        if let Some((expr, fast)) = &phrase.condition {
            let bytes = self.available();
            let input = FastInput { bytes, available: bytes.len() as u32, size: 0 };
            if fast.evaluate(&input).or_else(|| self.evaluate(expr).ok()).unwrap_or(0) == 0 {
                return;
            }
        }
        let start = text.len();
        text.push(' ');
        for piece in &phrase.pieces {
            match piece {
                Piece::Text(words) => text.push_str(words),
                Piece::Path(steps) if self.write_path(steps, text) => {}
                Piece::Path(_) => return text.truncate(start),
            }
        }
    }

    fn write_first_fields(&self, text: &mut String) {
        let fields = self.mapper.fields.iter().enumerate();
        let simple = fields.filter(|(_, it)| !matches!(it.kind, Kind::Mapper(_) | Kind::None));
        for (id, field) in simple.take(FIRST_FIELDS) {
            let start = text.len();
            text.extend([" ", &field.name, "="]);
            if !self.write_path(&[Step::Field(id)], text) {
                text.truncate(start);
            }
        }
    }

    /// Returns whether there was anything to write.
    fn write_path(&self, steps: &[Step], text: &mut String) -> bool {
        let (start, mut is_first) = (text.len(), true);
        if let [Step::Field(id)] = *steps
            && self.mapper.fields[id].is_direct()
        {
            return write_direct(&self.mapper.fields[id], self.available(), Style::Summary, text)
                .is_some()
                && text.len() > start;
        }
        let mut write = |item: &Item<'_>| match text.len() - start {
            ..=LONGEST_VALUE => item.write(Style::Summary, &mut is_first, text),
            _ if text.ends_with("...") => Ok(()),
            _ => write!(text, ",...").map_err(|_| item.malformed()),
        };
        self.visit(steps, &mut write).ok();
        text.len() > start
    }
}
