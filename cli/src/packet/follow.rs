//! `gass packet follow`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use gass_actix::internal::packet::{Chunk, Follower, Reassembler, Side, Transport};
use gass_actix::packet::{Mappers, escape};

use super::files::Input;
use super::warnings::{UnknownLinks, report_losses};
use crate::outcome::Outcome;
use crate::streams::{Stream, duplicate};

#[derive(Debug, Args)]
pub(super) struct Follow {
    /// A pcap or pcapng file, with or without gzip; - is standard input
    #[arg(value_name = "FILE|-")]
    input: PathBuf,
    /// Its number, as `decode -e tcp.stream` prints it
    stream: u64,
    /// Follow a UDP flow, by its udp.stream
    #[arg(long)]
    udp: bool,
    /// Only what this end sent [default: both]
    #[arg(long)]
    side: Option<SideName>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum SideName {
    Client,
    Server,
}

struct Output {
    side: Option<Side>,
    stream: BufWriter<Stream>,
    is_terminal: bool,
    written: u64,
    missing: u64,
    /// How much had been written at the first gap.
    first_gap: Option<u64>,
}

impl Follow {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let (transport, name) =
            if self.udp { (Transport::Udp, "UDP") } else { (Transport::Tcp, "TCP") };
        let mut follower = Follower::new(transport, self.stream);
        let mut reassembler = Reassembler::new(mappers, follower.needs())?;
        let (mut reader, mut links) =
            (Input::open(&self.input)?.into_reader(), UnknownLinks::default());
        let mut output = Output {
            side: self.side.map(Side::from),
            stream: BufWriter::new(duplicate(io::stdout())?.into()),
            is_terminal: io::stdout().is_terminal(),
            written: 0,
            missing: 0,
            first_gap: None,
        };
        let read = loop {
            let is_ready = reader.is_ready();
            output.drain(&mut follower, !is_ready)?;
            match reader.next_frame() {
                Ok(Some(frame)) => {
                    links.check(&frame);
                    follower.handle_frame(&reassembler.handle_frame(&frame));
                }
                end => break end.map(drop),
            }
        };
        let is_found = follower.handle_end();
        output.drain(&mut follower, true)?;
        report_losses(&reassembler);
        read?;
        match output.first_gap {
            _ if !is_found => Err(format!("the capture has no {name} stream {}", self.stream).into()),
            Some(at) => Err(format!(
                "the capture lacks {} bytes of the stream; the first gap is at byte {at} of the output",
                output.missing
            )
            .into()),
            None => Ok(()),
        }
    }
}

impl Output {
    fn drain(&mut self, follower: &mut Follower, flush: bool) -> io::Result<()> {
        let mut written = Ok(());
        while let Some((side, chunk)) = follower.poll_chunk() {
            match chunk {
                _ if self.side.is_some_and(|wanted| wanted != side) => {}
                Chunk::Data(bytes) => written = written.and_then(|()| self.write(&bytes)),
                Chunk::Missing(count) => {
                    self.missing += count;
                    self.first_gap.get_or_insert(self.written);
                }
            }
        }
        written
            .and_then(|()| if flush { self.stream.flush() } else { Ok(()) })
            .map_err(|error| io::Error::new(error.kind(), format!("standard output: {error}")))
    }

    /// A terminal gets lines of text, with all other bytes escaped.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.written += bytes.len() as u64;
        match self.is_terminal {
            true => {
                let text = escape(bytes).replace("\\x0d\\x0a", "\n").replace("\\x0a", "\n");
                self.stream.write_all(text.as_bytes())
            }
            false => self.stream.write_all(bytes),
        }
    }
}

impl From<SideName> for Side {
    fn from(name: SideName) -> Self {
        match name {
            SideName::Client => Self::Client,
            SideName::Server => Self::Server,
        }
    }
}
