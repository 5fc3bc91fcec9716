//! The files that the commands read and write.

use std::fs::{self, File, Metadata};
use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use gass_actix::internal::save_whole;
use gass_actix::packet::capture::{self, Block, Format, Reader, Writer};
use gass_actix::packet::limits::{MAX_SIZE, MAX_SOURCE};
use gass_actix::packet::{Mappers, Packet, mappers};
use gass_actix::printable;

use crate::outcome::{Failure, Outcome, printed};
use crate::streams::{Stream, duplicate};
use crate::values::usage_error;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum FormatName {
    Pcap,
    Pcapng,
}

/// A file, or standard input.
pub(super) struct Input {
    pub(super) name: String,
    pub(super) file: File,
}

impl Input {
    pub(super) fn open(path: &Path) -> Result<Self, Failure> {
        let (name, file) = match is_stdio(path) {
            true => ("standard input".into(), duplicate(io::stdin())),
            false => (printable(&path.display().to_string()).into_owned(), File::open(path)),
        };
        Ok(Self { file: file.map_err(|error| format!("{name}: {error}"))?, name })
    }

    pub(super) fn into_reader(self) -> Reader {
        if self.file.is_terminal() {
            usage_error("that is a terminal; name a capture file, or pipe one in");
        }
        Reader::new(self.name, Stream::from(self.file))
    }

    /// Takes the whole file as one packet that starts with this mapper.
    pub(super) fn read_packet(self, mappers: &Mappers, first: &str) -> Result<Packet, Failure> {
        let name = self.name.clone();
        let mut packet = Packet::from_bytes(mappers, self.read(MAX_SIZE)?)
            .map_err(|error| format!("{name}: {error}"))?;
        packet.decode_from(first)?;
        Ok(packet)
    }

    /// Reads to the end, but at most `limit + 1` bytes, so that the caller can detect an oversized
    /// file.
    pub(super) fn read(self, limit: usize) -> Result<Vec<u8>, Failure> {
        read_bounded(Stream::from(self.file), limit)
            .map_err(|error| format!("{}: {error}", self.name).into())
    }
}

/// Loads the shipped mappers and then `files`. `#include` is relative to the directory of each
/// file.
pub(super) fn load_mappers(files: &[PathBuf]) -> Result<Mappers, Failure> {
    let mut mappers = mappers();
    for path in files {
        let included = |name: &str| {
            read_bounded(File::open(path.parent().unwrap_or(path).join(name))?, MAX_SOURCE)
        };
        mappers.load_with(
            &path.display().to_string(),
            Input::open(path)?.read(MAX_SOURCE)?,
            included,
        )?;
    }
    Ok(mappers)
}

/// Opens a capture for writing: standard output, or a file that is renamed into place when
/// finished.
pub(super) fn create(path: &Path, format: Format) -> Result<Writer, Failure> {
    if !is_stdio(path) {
        return Ok(Writer::create(path, format)?);
    } else if io::stdout().is_terminal() {
        usage_error("a capture is not for a terminal; give --write a file, or pipe it");
    }
    Ok(Writer::new("standard output", Stream::from(duplicate(io::stdout())?), format))
}

/// Saves bytes that are not a capture: to standard output, or to a file that appears only when whole.
pub(super) fn save(path: &Path, bytes: &[u8]) -> Outcome {
    if !is_stdio(path) {
        return Ok(save_whole(path, bytes)?);
    } else if io::stdout().is_terminal() {
        usage_error("those bytes are not for a terminal; give --write a file, or pipe it");
    }
    printed(io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()))
}

/// Copies a capture block by block through `each`. The output has the input's format unless
/// `format` is given.
///
/// If the input is damaged, the packets before the damage are saved, unless they would replace it.
pub(super) fn rewrite(
    input: Input,
    output: &Path,
    format: Option<Format>,
    mut each: impl FnMut(&Block<'_>, &mut Writer) -> Outcome,
) -> Outcome {
    let identity = |file: io::Result<Metadata>| file.ok().map(|file| (file.dev(), file.ino()));
    let source = input.file.metadata()?;
    let (is_file, is_input) =
        (source.is_file(), identity(fs::metadata(output)) == identity(Ok(source)));
    // A pipe may be fed from the output file, as in `cat a.pcap | gass packet edit - -w a.pcap`.
    let may_be_input = is_input || !is_file && !is_stdio(output) && output.is_file();
    let mut reader = input.into_reader();
    let Some(first) = reader.next_block()? else { return Ok(()) };
    let mut writer = create(output, format.unwrap_or(first.format()))?;
    writer.copy(&first, None)?;
    if is_input && reader.is_compressed() {
        writer = writer.compressed();
    }
    let damage: capture::Error = loop {
        if !reader.is_ready() {
            writer.flush()?;
        }
        match reader.next_block() {
            Ok(Some(block)) => each(&block, &mut writer)?,
            Ok(None) => return Ok(writer.finish()?),
            Err(damage) => break damage,
        }
    };
    if may_be_input {
        writer.flush()?;
        return Err(
            format!("{damage}; {} is as it was", printable(&output.display().to_string())).into()
        );
    }
    writer.finish()?;
    Err(damage.into())
}

/// The format that a file name's extension implies.
pub(super) fn format_of(path: &Path) -> Option<Format> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    match name.trim_end_matches(".gz").rsplit_once('.')?.1 {
        "pcap" => Some(Format::Pcap),
        "pcapng" => Some(Format::Pcapng),
        _ => None,
    }
}

/// The format for a new capture: `--format`, else the extension, else pcap.
pub(super) fn new_format(given: Option<FormatName>, path: &Path) -> Format {
    given.map(Format::from).or(format_of(path)).unwrap_or(Format::Pcap)
}

pub(super) fn is_stdio(path: &Path) -> bool {
    path.as_os_str() == "-"
}

impl From<FormatName> for Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Pcap => Self::Pcap,
            FormatName::Pcapng => Self::Pcapng,
        }
    }
}

fn read_bounded(input: impl Read, limit: usize) -> io::Result<Vec<u8>> {
    // To grow by doubling would take three times the limit.
    let mut bytes = Vec::with_capacity(limit + 1);
    input.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    bytes.shrink_to_fit();
    Ok(bytes)
}
