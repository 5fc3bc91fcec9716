//! Prints layers as a tree of fields. The newline is written before each line, not after it.

use std::fmt::Write;

use anstyle::AnsiColor::{Blue, Cyan, Green, Magenta, Red, Yellow};
use anstyle::Style;
use gass_actix::packet::{Decoded, Form, Layer, Value};

use super::hex_dump::HexDump;

/// Longer byte fields are abbreviated. The hex dump shows them in full.
const LONGEST_BYTES: usize = 32;

pub(super) struct Tree<'a> {
    pub(super) text: &'a mut String,
    pub(super) indent: usize,
    pub(super) is_coloured: bool,
}

/// Each layer has a colour, for its name and for its bytes in the dump.
pub(super) fn write_packet(
    bytes: &[u8],
    decoded: Option<&Decoded<'_>>,
    is_coloured: bool,
    text: &mut String,
) {
    let (mut tree, mut dump) = (Tree { text, indent: 2, is_coloured }, HexDump::new());
    let colours = [Cyan, Green, Yellow, Magenta, Blue].into_iter().cycle();
    for (layer, colour) in decoded.iter().flat_map(|it| it.layers()).zip(colours) {
        tree.layer(layer.name(), &layer, colour.on_default().bold());
        dump.styles.extend(is_coloured.then(|| (layer.range(), colour.on_default())));
    }
    let data = decoded.and_then(|it| it.layers().last()).map_or(bytes, |last| last.payload());
    if !data.is_empty() {
        write!(text, "\ndata, {} bytes", data.len()).ok();
    }
    writeln!(text, "\n{}", dump.of(bytes)).ok();
}

impl Tree<'_> {
    pub(super) fn layer(&mut self, name: &str, layer: &Layer<'_>, style: Style) {
        let (style, range) = (self.styled(style), layer.range());
        write!(self.text, "\n{style}{name}{style:#}, {} bytes at {}", range.len(), range.start)
            .ok();
        for (name, value) in layer.fields() {
            match value {
                Ok(value) => self.field(1, name, &value),
                Err(fault) => {
                    let style = self.styled(Red.on_default());
                    self.line(1, name, &format!("{style}{fault}{style:#}"));
                }
            }
        }
    }

    fn field(&mut self, depth: usize, name: &str, value: &Value) {
        let shown = match value {
            Value::None => return,
            Value::Record(fields) => {
                self.line(depth, name, "");
                return fields.iter().for_each(|(name, value)| self.field(depth + 1, name, value));
            }
            Value::Array(values) if matches!(values.first(), None | Some(Value::Record(_))) => {
                return (0..)
                    .zip(values)
                    .for_each(|(at, value)| self.field(depth, &format!("{name}({at})"), value));
            }
            Value::Keyword(_) | Value::Flags(_) => {
                let [plain, raw, verbose] =
                    [Form::Plain, Form::Raw, Form::Verbose].map(|form| value.format(form));
                match value {
                    _ if plain == raw => plain,
                    Value::Keyword(_) if verbose != plain => format!("{plain} ({raw}): {verbose}"),
                    _ => format!("{plain} ({raw})"),
                }
            }
            Value::Bytes(bytes) if bytes.len() > LONGEST_BYTES => {
                format!(
                    "{}... ({} bytes)",
                    Value::Bytes(bytes[..LONGEST_BYTES].into()),
                    bytes.len()
                )
            }
            _ => value.to_string(),
        };
        self.line(depth, name, &shown);
    }

    fn line(&mut self, depth: usize, name: &str, value: &str) {
        let (indent, between) = (depth * self.indent, if value.is_empty() { "" } else { " " });
        write!(self.text, "\n{:indent$}{name}:{between}{value}", "").ok();
    }

    fn styled(&self, style: Style) -> Style {
        if self.is_coloured { style } else { Style::new() }
    }
}
