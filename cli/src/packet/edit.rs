//! `gass packet build` and `edit`.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use gass_actix::packet::capture::Format;
use gass_actix::packet::{Filter, Frame, Link, Mappers, Packet, unescape};

use super::files::{FormatName, Input, create, format_of, new_format, rewrite};
use super::hex_dump::HexDump;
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
        let Some(path) = &self.write else { return print(HexDump::new().of(packet.bytes())) };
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
            (self.input_and_settings(), Filter::new(mappers, &self.filter)?);
        settings.iter().try_for_each(|(path, _)| mappers.selector(path).map(drop))?;
        let format = self
            .format
            .map(Format::from)
            .or(format_of(&self.write).filter(|&it| it == Format::Pcapng));
        let mut written = 0;
        rewrite(Input::open(input)?, &self.write, format, |block, writer| {
            let matching = block.frame().filter(|frame| filter.matches(frame));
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
        if written == 0 {
            report(&"no packet was changed: none that passes the filter has those fields");
        }
        Ok(())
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
    let link = Link::of_mapper(first)
        .ok_or_else(|| format!("no link type starts with {first}; put ethernet or ip before it"))?;
    Ok(Frame::new(link, packet.bytes()))
}
