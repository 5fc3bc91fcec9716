//! `gass packet build` and `edit`.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use gass_actix::internal::packet::selected_fields;
use gass_actix::packet::capture::Format;
use gass_actix::packet::{Filter, Frame, Link, Mappers, Packet, unescape};

use super::files::{FormatName, Input, create, format_of, new_format, rewrite, save};
use super::hex_dump::HexDump;
use super::warnings::{UnknownLinks, check_lengths, checked_filter};
use crate::outcome::{Failure, Outcome, print, report};
use crate::values::usage_error;

#[derive(Debug, Args)]
pub(super) struct Build {
    /// Mappers with slashes between them, each with any FIELD=VALUE
    #[arg(required = true)]
    layers: Vec<String>,
    /// What follows the last layer; it may have C's escapes, such as \x00
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    data: String,
    /// Save it as a capture, and print nothing; - is standard output
    #[arg(long, short, value_name = "FILE")]
    write: Option<PathBuf>,
    /// The format to save in [default: as the name says, or pcap]
    #[arg(long, requires = "write")]
    format: Option<FormatName>,
    /// Save only its bytes, as for a file format
    #[arg(long, requires = "write", conflicts_with = "format")]
    raw: bool,
}

#[derive(Debug, Args)]
pub(super) struct Edit {
    /// A pcap or pcapng file, with or without gzip; - is standard input
    #[arg(value_name = "FILE|-")]
    input: Option<PathBuf>,
    /// A field of the first such layer, or of the second as in ip#2.ttl, and its new value
    #[arg(long, value_name = "FIELD=VALUE", required = true, num_args = 1..)]
    set: Vec<String>,
    /// Change only the packets that pass; the others are kept as they are
    #[arg(long, value_name = "EXPR", default_value = "", hide_default_value = true)]
    filter: String,
    /// Take the whole file as one packet that starts with this mapper
    #[arg(long, value_name = "MAPPER", conflicts_with = "format")]
    from: Option<String>,
    /// Where to save all the packets; it may be the input, or - for standard output
    #[arg(long, short, value_name = "FILE")]
    write: PathBuf,
    /// The format to save in [default: the input's, or pcapng if the name says so]
    #[arg(long)]
    format: Option<FormatName>,
}

impl Build {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let packet = Packet::build(mappers, &self.layers.join(" "), unescape(&self.data))?;
        check_lengths(&packet);
        let Some(path) = &self.write else { return print(HexDump::new().of(packet.bytes())) };
        if self.raw {
            return save(path, packet.bytes());
        }
        let mut frame = frame_of(&packet)?;
        frame.time = SystemTime::UNIX_EPOCH.elapsed().ok();
        let mut writer = create(path, new_format(self.format, path))?;
        writer.write(&frame)?;
        Ok(writer.finish()?)
    }
}

impl Edit {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let ((input, settings), filter) =
            (self.input_and_settings(), checked_filter(mappers, &self.filter)?);
        for (path, _) in &settings {
            if let [others @ .., last] = &selected_fields(&mappers.selector(path)?)[..]
                && !others.is_empty()
            {
                report(&format_args!("warning: {path} sets {} and {last}", others.join(", ")));
            }
        }
        let input = Input::open(input)?;
        let written = match &self.from {
            Some(first) => {
                self.edit_file(input.read_packet(mappers, first)?, &filter, &settings)?
            }
            None => self.edit_capture(mappers, input, &filter, &settings)?,
        };
        if written == 0 {
            report(&"no packet was changed: none that passes the filter has those fields");
        }
        Ok(())
    }

    /// Returns the number of values written.
    fn edit_file(
        &self,
        mut packet: Packet,
        filter: &Filter,
        settings: &[(&str, &str)],
    ) -> Result<usize, Failure> {
        if let Some(fault) = packet.fault() {
            return Err(format!("the file is not a whole one of that kind: {fault}").into());
        }
        let written =
            if packet.matches(filter) { packet.edit(settings.iter().copied())? } else { 0 };
        save(&self.write, packet.bytes()).map(|()| written)
    }

    /// Returns the number of values written.
    fn edit_capture(
        &self,
        mappers: &Mappers,
        input: Input,
        filter: &Filter,
        settings: &[(&str, &str)],
    ) -> Result<usize, Failure> {
        let format = self
            .format
            .map(Format::from)
            .or(format_of(&self.write).filter(|&it| it == Format::Pcapng));
        let (mut written, mut links) = (0, UnknownLinks::default());
        rewrite(input, &self.write, format, |block, writer| {
            let matching =
                block.frame().inspect(|it| links.check(it)).filter(|it| filter.matches(it));
            let Some((frame, link)) =
                matching.and_then(|frame| Some((frame, frame.link.mapper()?)))
            else {
                return Ok(writer.copy(block, None)?);
            };
            let mut packet = Packet::from_bytes(mappers, frame.bytes)?;
            packet.decode_from(link)?;
            let edited = packet.edit(settings.iter().copied());
            written += edited.map_err(|error| format!("packet {}: {error}", frame.number))?;
            Ok(writer.copy(block, Some(packet.bytes()))?)
        })?;
        Ok(written)
    }

    /// Separates the input file from the settings. `--set` takes any number of values, so it also
    /// swallows a file name that follows them.
    fn input_and_settings(&self) -> (&Path, Vec<(&str, &str)>) {
        let settings = self
            .set
            .iter()
            .filter_map(|it| it.split_once('=').map(|(path, value)| (path.trim(), value)));
        let others = self.set.iter().filter(|it| !it.contains('=')).map(Path::new);
        match (
            &self.input.as_deref().into_iter().chain(others).collect::<Vec<_>>()[..],
            settings.collect::<Vec<_>>(),
        ) {
            (&[input], settings) if !settings.is_empty() => (input, settings),
            _ => usage_error(
                "give one capture file, and each --set a field and a value, as in ip.ttl=9",
            ),
        }
    }
}

/// Wraps a built packet in a frame, with the link type of its first layer.
pub(super) fn frame_of(packet: &Packet) -> Result<Frame<'_>, Failure> {
    let first = packet.layers().next().map_or("", |layer| layer.name());
    let link = Link::of_mapper(first).ok_or_else(|| {
        format!(
            "no link type starts with {first}; put ethernet or ip before it, or save it with --raw"
        )
    })?;
    Ok(Frame::new(link, packet.bytes()))
}
