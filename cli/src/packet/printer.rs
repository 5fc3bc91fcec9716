//! Prints packets to standard output as summary lines, columns, JSON or trees.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use clap::{Args, ColorChoice};
use gass_actix::internal::packet::{DisplayField, Needs, Reassembled};
use gass_actix::packet::{Decoded, Focus, Frame, Link, Mapper, Mappers};

use super::column::{Column, push_number};
use super::warnings::check_path;
use super::{json, tree};
use crate::outcome::Failure;
use crate::streams::{Stream, duplicate};

const BUFFER: usize = 64 * 1024;

#[derive(Debug, Args)]
pub(super) struct OutputOptions {
    /// Print these, with tabs between them, as in frame.number,ip.src,tcp.dstport
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    fields: Vec<String>,
    /// Print a line of JSON for each packet
    #[arg(long)]
    json: bool,
    /// Print a tree of fields and a hex dump for each packet
    #[arg(long, short, conflicts_with_all = ["fields", "json"])]
    verbose: bool,
    /// Whether to colour that tree
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    color: ColorChoice,
}

pub(super) struct Printer<'a> {
    mappers: &'a Mappers,
    /// The link type of the previous frame, and its first mapper.
    first: (Option<Link>, Option<FirstMapper<'a>>),
    form: Form,
    text: String,
    output: Stream,
}

enum FirstMapper<'a> {
    Whole(Mapper<'a>),
    Focused(Focus),
}

enum Form {
    Line,
    Columns(Vec<Column>),
    DisplayFields(Vec<DisplayField>),
    Json(Vec<(String, Column)>),
    Tree { is_coloured: bool },
}

impl<'a> Printer<'a> {
    pub(super) fn new(
        mappers: &'a Mappers,
        output_options: &OutputOptions,
    ) -> Result<Self, Failure> {
        let named = output_options
            .fields
            .iter()
            .map(|name| Ok((name.trim().into(), Column::new(mappers, name.trim())?)));
        let named: Vec<(String, Column)> = named.collect::<Result<_, Failure>>()?;
        named.iter().for_each(|(name, _)| check_path(mappers, name, "-e"));
        let form = match output_options {
            OutputOptions { json: true, .. } => Form::Json(named),
            OutputOptions { verbose: true, color, .. } => {
                Form::Tree { is_coloured: wants_colour(*color) }
            }
            _ if named.is_empty() => Form::Line,
            _ => Form::Columns(named.into_iter().map(|(_, column)| column).collect()),
        };

        Ok(Self {
            mappers,
            first: (None, None),
            form,
            text: String::new(),
            output: duplicate(io::stdout())?.into(),
        })
    }

    /// Prints these fields of Wireshark's instead. Returns what they need of a reassembler.
    pub(super) fn use_display_fields(&mut self, names: &[String]) -> Result<Needs, Failure> {
        let fields = names.iter().map(|name| DisplayField::new(self.mappers, name.trim()));
        let (fields, mut needs) = (fields.collect::<Result<Vec<_>, _>>()?, Needs::default());
        fields.iter().for_each(|field| needs.add(&field.needs()));
        self.form = Form::DisplayFields(fields);
        Ok(needs)
    }

    /// Sets the first mapper for frames of this link type.
    pub(super) fn start_with(&mut self, link: Link, first: Option<Mapper<'a>>) {
        let first = first.map(|first| match &self.form {
            Form::Columns(columns) if !columns.iter().any(|it| matches!(it, Column::Layers)) => {
                FirstMapper::Focused(first.focus(columns.iter().filter_map(Column::selector)))
            }
            _ => FirstMapper::Whole(first),
        });
        self.first = (Some(link), first);
    }

    /// Prints a frame, with its reassembled layers if it has those.
    pub(super) fn print(
        &mut self,
        frame: &Frame<'_>,
        packet: Option<&Reassembled<'_>>,
    ) -> io::Result<()> {
        if Some(frame.link) != self.first.0 {
            self.start_with(
                frame.link,
                frame.link.mapper().and_then(|name| self.mappers.get(name).ok()),
            );
        }
        let mut write =
            |decoded: Option<&Decoded<'_>>| self.form.write(frame, decoded, packet, &mut self.text);
        match (packet, &self.first.1) {
            (Some(packet), _) => write(packet.layers()),
            (_, Some(FirstMapper::Whole(mapper))) => write(Some(&mapper.decode(frame.bytes))),
            (_, Some(FirstMapper::Focused(focus))) => write(Some(&focus.decode(frame.bytes))),
            (None, None) => write(None),
        }
        if self.text.len() < BUFFER { Ok(()) } else { self.flush() }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        let written = self.output.write_all(self.text.as_bytes());
        self.text.clear();
        written.map_err(|error| io::Error::new(error.kind(), format!("standard output: {error}")))
    }
}

impl Form {
    fn write(
        &self,
        frame: &Frame<'_>,
        decoded: Option<&Decoded<'_>>,
        packet: Option<&Reassembled<'_>>,
        text: &mut String,
    ) {
        match self {
            Self::Line => write_line(frame, decoded, text),
            Self::Columns(columns) => {
                for (at, column) in columns.iter().enumerate() {
                    text.extend((at > 0).then_some('\t'));
                    column.write(frame, decoded, text);
                }
            }
            Self::DisplayFields(fields) => {
                for (at, field) in fields.iter().enumerate() {
                    text.extend((at > 0).then_some('\t'));
                    packet.iter().for_each(|packet| field.write(packet, text));
                }
            }
            Self::Json(columns) => text.push_str(&json::packet(frame, decoded, columns)),
            Self::Tree { is_coloured } => {
                write_line(frame, decoded, text);
                tree::write_packet(
                    packet.map_or(frame.bytes, Reassembled::bytes),
                    decoded,
                    *is_coloured,
                    text,
                );
            }
        }
        text.push('\n');
    }
}

/// The number, the time of day in UTC, the length and the layers.
fn write_line(frame: &Frame<'_>, decoded: Option<&Decoded<'_>>, text: &mut String) {
    push_number(frame.number, 1, text);
    text.push(' ');
    match frame.time {
        Some(time) => push_time_of_day(time, text),
        None => text.push('-'),
    }
    text.push(' ');
    push_number(frame.length as u64, 1, text);
    text.push(' ');
    match decoded {
        Some(decoded) => decoded.write_summary(text),
        None => text.push_str(&format!("{}, which has no mapper", frame.link)),
    }
}

fn push_time_of_day(time: Duration, text: &mut String) {
    let seconds = time.as_secs();
    for (number, after) in
        [(seconds / 3600 % 24, ':'), (seconds / 60 % 60, ':'), (seconds % 60, '.')]
    {
        push_number(number, 2, text);
        text.push(after);
    }
    push_number(time.subsec_micros().into(), 6, text);
}

fn wants_colour(choice: ColorChoice) -> bool {
    let is_refused = std::env::var_os("NO_COLOR").is_some_and(|it| !it.is_empty())
        || std::env::var_os("TERM").is_some_and(|it| it == "dumb");
    choice == ColorChoice::Always
        || choice == ColorChoice::Auto && io::stdout().is_terminal() && !is_refused
}
