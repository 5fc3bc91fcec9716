//! `gass packet capture` and `send`.

use std::fs::File;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use actix::{Addr, System};
use clap::Args;
use futures::{FutureExt, StreamExt};
use gass_actix::packet::capture::{Capture, Format, Interface, Listen, Transmit, Writer};
use gass_actix::packet::{Filter, Frame, Mappers, Packet, unescape};
use gass_actix::printable;

use super::edit::frame_of;
use super::files::{FormatName, Input, create, is_standard, new_format};
use super::printer::{Printer, Showing};
use crate::arguments::{seconds, timeout};
use crate::signals::StopSignals;
use crate::{Failure, Outcome, report};

#[derive(Debug, Args)]
struct Bounds {
    /// The network interface; for capturing, any is all of them
    #[arg(long, short, value_name = "NAME")]
    interface: String,
    /// Only the packets that pass, as in 'tcp port 80 and ip.ttl < 5'
    #[arg(long, value_name = "EXPR", default_value = "", hide_default_value = true)]
    filter: String,
    /// Stop after so many packets
    #[arg(long, short, value_name = "N")]
    count: Option<NonZeroU64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = timeout)]
    timeout: Option<Duration>,
}

#[derive(Debug, Args)]
pub(super) struct CaptureArguments {
    #[command(flatten)]
    bounds: Bounds,
    /// Take packets that are addressed to others too
    #[arg(long)]
    promiscuous: bool,
    #[command(flatten)]
    showing: Showing,
    /// Save the packets as they come, and print none; - is standard output
    #[arg(long, short, value_name = "FILE", conflicts_with_all = ["fields", "json", "verbose"])]
    write: Option<PathBuf>,
    /// The format to save in [default: as the name says, or pcap]
    #[arg(long, requires = "write")]
    format: Option<FormatName>,
}

#[derive(Debug, Args)]
pub(super) struct SendArguments {
    /// A capture of Ethernet packets; - is standard input
    #[arg(value_name = "FILE|-", required_unless_present = "build")]
    input: Option<PathBuf>,
    /// Send a packet made from these layers, once or --count times
    #[arg(long, value_name = "LAYERS", conflicts_with_all = ["input", "filter"])]
    build: Option<String>,
    /// What follows the last of those layers
    #[arg(
        long,
        value_name = "TEXT",
        requires = "build",
        conflicts_with = "input",
        allow_hyphen_values = true
    )]
    data: Option<String>,
    #[command(flatten)]
    bounds: Bounds,
    /// Wait this long between packets
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    interval: Duration,
}

enum Sink<'a> {
    Printer(Printer<'a>),
    Writer(Box<Writer>),
}

struct Sender {
    interface: Addr<Interface>,
    interval: Duration,
    count: u64,
    deadline: Option<Instant>,
    sent: u64,
}

impl CaptureArguments {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let Bounds { interface, filter, count, timeout } = &self.bounds;
        let mut listen = Listen::new().filter(Filter::new(mappers, filter)?);
        listen = count.iter().fold(listen, |listen, count| listen.count(count.get()));
        listen = timeout.iter().fold(listen, |listen, &limit| listen.time_limit(limit));
        listen = if self.promiscuous { listen.promiscuous() } else { listen };
        let mut sink = Sink::Printer(Printer::new(mappers, &self.showing)?);
        System::new().block_on(async {
            let signals = StopSignals::catch()?;
            let mut capture = Interface::start(interface)?.send(listen).await??;
            if let Some(path) = &self.write {
                let mut writer = create_at_once(path, new_format(self.format, path))?;
                writer.declare(capture.link())?;
                sink = Sink::Writer(writer.into());
            }
            sink.flush()?;
            report(&format_args!("capturing on {}", printable(interface)));
            let mut taken = 0;
            let ending = drain(&mut capture, signals, &mut sink, &mut taken).await;
            let finished = sink.finish();
            if ending.is_ok() || capture.dropped() > 0 {
                report(&format_args!("{taken} captured, {} dropped", capture.dropped()));
            }
            ending.and(finished)
        })
    }
}

impl SendArguments {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let (filter, data) =
            (Filter::new(mappers, &self.bounds.filter)?, unescape(&self.data.unwrap_or_default()));
        let built = self.build.map(|layers| Packet::build(mappers, &layers, data)).transpose()?;
        let mut reader =
            self.input.map(|path| Input::open(&path)).transpose()?.map(Input::into_reader);
        System::new().block_on(async {
            let mut sender = Sender {
                interface: Interface::start(&self.bounds.interface)?,
                interval: self.interval,
                count: self
                    .bounds
                    .count
                    .map_or(if built.is_some() { 1 } else { u64::MAX }, NonZeroU64::get),
                deadline: self.bounds.timeout.and_then(|limit| Instant::now().checked_add(limit)),
                sent: 0,
            };
            while sender.sent < sender.count {
                let frame = match &mut reader {
                    Some(reader) => reader.next_frame()?,
                    None => built.as_ref().map(frame_of).transpose()?,
                };
                match frame {
                    Some(frame) if !filter.matches(&frame) || sender.send(&frame).await? => {}
                    _ => break,
                }
            }
            report(&format_args!("{} sent", sender.sent));
            Ok(())
        })
    }
}

impl Sink<'_> {
    fn take(&mut self, frame: &Frame<'_>) -> Outcome {
        match self {
            Self::Printer(printer) => Ok(printer.print(frame)?),
            Self::Writer(writer) => Ok(writer.write(frame)?),
        }
    }

    fn flush(&mut self) -> Outcome {
        match self {
            Self::Printer(printer) => Ok(printer.flush()?),
            Self::Writer(writer) => Ok(writer.flush()?),
        }
    }

    fn finish(mut self) -> Outcome {
        if let Self::Writer(writer) = self { Ok(writer.finish()?) } else { self.flush() }
    }
}

impl Sender {
    /// Returns whether there was still time for it.
    async fn send(&mut self, frame: &Frame<'_>) -> Result<bool, Failure> {
        let pause = if self.sent == 0 { Duration::ZERO } else { self.interval };
        if self
            .deadline
            .is_some_and(|deadline| deadline.saturating_duration_since(Instant::now()) <= pause)
        {
            return Ok(false);
        } else if !pause.is_zero() {
            tokio::time::sleep(pause).await;
        }
        let sent = self.interface.send(Transmit::new(frame)).await?;
        sent.map_err(|error| {
            format!("packet {}, after {} sent: {error}", frame.number, self.sent)
        })?;
        self.sent += 1;
        Ok(true)
    }
}

async fn drain(
    capture: &mut Capture,
    mut signals: StopSignals,
    sink: &mut Sink<'_>,
    taken: &mut u64,
) -> Outcome {
    loop {
        let next = match capture.next().now_or_never() {
            Some(next) => next,
            None => {
                sink.flush()?;
                tokio::select! {
                    next = capture.next() => next,
                    () = signals.next() => {
                        capture.stop();
                        continue;
                    }
                }
            }
        };
        let Some(packet) = next.transpose()? else { return Ok(()) };
        sink.take(&packet.frame())?;
        *taken += 1;
    }
}

/// Packets cannot be had again, so they are not held back until the end.
fn create_at_once(path: &Path, format: Format) -> Result<Writer, Failure> {
    if is_standard(path) {
        return create(path, format);
    }
    let name = path.display().to_string();
    let file = File::create(path).map_err(|error| format!("{}: {error}", printable(&name)))?;
    Ok(Writer::new(name, file, format))
}
