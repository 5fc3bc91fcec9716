//! `gass packet decode`.

use std::path::PathBuf;

use clap::Args;
use gass_actix::packet::capture::Format;
use gass_actix::packet::limits::MAX_SIZE;
use gass_actix::packet::{Filter, Frame, Link, Mappers, Packet};

use super::files::{FormatName, Input, format_of, rewrite};
use super::printer::{OutputOptions, Printer};
use crate::outcome::Outcome;

#[derive(Debug, Args)]
pub(super) struct Decode {
    /// A pcap or pcapng file, with or without gzip; - is standard input
    #[arg(value_name = "FILE|-")]
    input: PathBuf,
    /// Only the packets that pass, as in 'tcp port 80 and ip.ttl < 5'
    #[arg(long, value_name = "EXPR", default_value = "", hide_default_value = true)]
    filter: String,
    /// Take the whole file as one packet that starts with this mapper
    #[arg(long, value_name = "MAPPER", conflicts_with = "write")]
    from: Option<String>,
    #[command(flatten)]
    output_options: OutputOptions,
    /// Save the packets, and print nothing; - is standard output
    #[arg(long, short, value_name = "FILE", conflicts_with_all = ["fields", "json", "verbose"])]
    write: Option<PathBuf>,
    /// The format to save in [default: the input's, unless the names end differently]
    #[arg(long, requires = "write")]
    format: Option<FormatName>,
}

impl Decode {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let (filter, mut printer) =
            (Filter::new(mappers, &self.filter)?, Printer::new(mappers, &self.output_options)?);
        let first = self.from.as_deref().map(|name| mappers.get(name)).transpose()?;
        let input = Input::open(&self.input)?;
        if let Some(output) = &self.write {
            let named = format_of(output).filter(|&named| format_of(&self.input) != Some(named));
            return rewrite(
                input,
                output,
                self.format.map(Format::from).or(named),
                |block, writer| match block.frame().is_none_or(|frame| filter.matches(frame)) {
                    true => Ok(writer.copy(block, None)?),
                    false => Ok(()),
                },
            );
        }
        if let Some(first) = first {
            let name = input.name.clone();
            let mut packet = Packet::from_bytes(mappers, input.read(MAX_SIZE)?)
                .map_err(|error| format!("{name}: {error}"))?;
            packet.decode_from(first.name())?;
            if packet.matches(&filter) {
                printer.start_with(Link::ETHERNET, Some(first));
                printer.print(&Frame::new(Link::ETHERNET, packet.bytes()))?;
            }
            return Ok(printer.flush()?);
        }
        let mut reader = input.into_reader();
        loop {
            if !reader.is_ready() {
                printer.flush()?;
            }
            match reader.next_block() {
                Ok(Some(block)) => match block.frame() {
                    Some(frame) if filter.matches(frame) => printer.print(frame)?,
                    _ => {}
                },
                result => return Ok(printer.flush().map(|()| result.map(drop))??),
            }
        }
    }
}
