//! `gass packet decode`.

use std::path::{Path, PathBuf};

use clap::Args;
use gass_actix::internal::packet::Needs;
use gass_actix::packet::capture::Format;
use gass_actix::packet::{Frame, Link, Mappers};

use super::files::{FormatName, Input, format_of, rewrite};
use super::printer::{OutputOptions, Printer};
use super::selection::{Selection, SelectionOptions};
use crate::outcome::Outcome;

#[derive(Debug, Args)]
pub(super) struct Decode {
    /// A pcap or pcapng file, with or without gzip; - is standard input
    #[arg(value_name = "FILE|-")]
    input: PathBuf,
    #[command(flatten)]
    selection_options: SelectionOptions,
    /// Print Wireshark's field of this name, as `tshark -T fields` does; repeat it for more
    #[arg(long = "field", short = 'e', value_name = "FIELD")]
    #[arg(conflicts_with_all = ["fields", "json", "verbose", "write", "from"])]
    display_fields: Vec<String>,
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
        let mut printer = Printer::new(mappers, &self.output_options)?;
        let mut needs =
            if self.write.is_some() { Needs::default() } else { Needs::all_layers(mappers) };
        let has_display_fields = !self.display_fields.is_empty();
        if has_display_fields {
            needs = printer.use_display_fields(&self.display_fields)?;
        }
        let mut selection =
            Selection::new(mappers, &self.selection_options, needs, has_display_fields)?;
        let first = self.from.as_deref().map(|name| mappers.get(name)).transpose()?;
        let input = Input::open(&self.input)?;
        let outcome = match (&self.write, first) {
            (Some(output), _) => self.save(input, output, &mut selection),
            (_, Some(first)) => {
                let packet = input.read_packet(mappers, first.name())?;
                if packet.matches(&selection.filter) {
                    printer.start_with(Link::ETHERNET, Some(first));
                    printer.print(&Frame::new(Link::ETHERNET, packet.bytes()), None)?;
                }
                Ok(printer.flush()?)
            }
            _ => print(input, &mut selection, &mut printer),
        };
        selection.finish();
        outcome
    }

    fn save(&self, input: Input, output: &Path, selection: &mut Selection) -> Outcome {
        let named = format_of(output).filter(|&named| format_of(&self.input) != Some(named));
        rewrite(input, output, self.format.map(Format::from).or(named), |block, writer| match block
            .frame()
        {
            Some(frame) => selection.handle_frame(frame, |_| Ok(writer.copy(block, None)?)),
            None => Ok(writer.copy(block, None)?),
        })
    }
}

fn print(input: Input, selection: &mut Selection, printer: &mut Printer<'_>) -> Outcome {
    let mut reader = input.into_reader();
    loop {
        if !reader.is_ready() {
            printer.flush()?;
        }
        match reader.next_block() {
            Ok(Some(block)) => {
                let Some(frame) = block.frame() else { continue };
                selection.handle_frame(frame, |packet| Ok(printer.print(frame, packet)?))?;
            }
            result => return Ok(printer.flush().map(|()| result.map(drop))??),
        }
    }
}
