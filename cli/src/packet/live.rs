//! `gass packet capture` and `send`.

use std::fs::File;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use futures::stream::{self, LocalBoxStream};
use futures::{FutureExt, StreamExt};
use gass_actix::packet::capture::{Capture, Error, Format, Interface, Listen, Transmit, Writer};
use gass_actix::packet::{Frame, Mappers, Packet, unescape};
use gass_actix::printable;
use tokio::sync::mpsc;

use super::edit::frame_of;
use super::files::{FormatName, Input, create, is_stdio, new_format};
use super::printer::{OutputOptions, Printer};
use super::warnings::{UnknownLinks, checked_filter};
use crate::outcome::{Failure, Outcome, report};
use crate::signals::StopSignals;
use crate::values::{seconds, timeout};

#[derive(Debug, Args)]
struct LiveOptions {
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
    options: LiveOptions,
    /// Take packets that are addressed to others too
    #[arg(long)]
    promiscuous: bool,
    #[command(flatten)]
    output_options: OutputOptions,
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
    options: LiveOptions,
    /// Wait this long between packets
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    interval: Duration,
}

/// The packets to send, each with its frame number.
type Packets = LocalBoxStream<'static, Result<(u64, Transmit), Error>>;

enum Sink<'a> {
    Printer(Printer<'a>),
    Writer(Box<Writer>),
}

impl CaptureArguments {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let LiveOptions { interface, filter, count, timeout } = &self.options;
        let mut listen = Listen::new().filter(checked_filter(mappers, filter)?);
        listen = count.iter().fold(listen, |listen, count| listen.count(count.get()));
        listen = timeout.iter().fold(listen, |listen, &limit| listen.time_limit(limit));
        listen = if self.promiscuous { listen.promiscuous() } else { listen };
        let mut sink = Sink::Printer(Printer::new(mappers, &self.output_options)?);
        crate::runtime::system()?.block_on(async {
            let signals = StopSignals::catch()?.with_hangup()?;
            let mut capture = Interface::start(interface)?.send(listen).await??;
            if let Some(path) = &self.write {
                let mut writer = create_in_place(path, new_format(self.format, path))?;
                writer.declare(capture.link())?;
                sink = Sink::Writer(writer.into());
            }
            sink.flush()?;
            report(&format_args!("capturing on {}", printable(interface)));
            let mut taken = 0;
            let result = drain(&mut capture, signals, &mut sink, &mut taken).await;
            let finished = sink.finish();
            if result.is_ok() || capture.dropped() > 0 {
                report(&format_args!("{taken} captured, {} dropped", capture.dropped()));
            }
            result.and(finished)
        })
    }
}

impl SendArguments {
    pub(super) fn run(self, mappers: &Mappers) -> Outcome {
        let count = self
            .options
            .count
            .map_or(if self.build.is_some() { 1 } else { u64::MAX }, NonZeroU64::get);
        let mut packets = self.packets(mappers)?;
        crate::runtime::system()?.block_on(async {
            let (mut signals, interface, mut sent) =
                (StopSignals::catch()?, Interface::start(&self.options.interface)?, 0);
            let (started, limit) = (Instant::now(), self.options.timeout.unwrap_or(Duration::MAX));
            while sent < count {
                let (pause, left) = (
                    if sent == 0 { Duration::ZERO } else { self.interval },
                    limit.saturating_sub(started.elapsed()),
                );
                let next = async {
                    let next = packets.next().await;
                    if next.is_some() && !pause.is_zero() {
                        tokio::time::sleep(pause).await;
                    }
                    next
                };
                let next = tokio::select! {
                    next = tokio::time::timeout(left, next), if pause < left => next.ok().flatten(),
                    () = signals.next(), if pause < left => None,
                    else => None,
                };
                let Some((number, packet)) = next.transpose()? else { break };
                let outcome = interface.send(packet).await?;
                outcome.map_err(|error| format!("packet {number}, after {sent} sent: {error}"))?;
                sent += 1;
            }
            report(&format_args!("{sent} sent"));
            Ok(())
        })
    }

    /// A file is read on its own thread, so that a blocked pipe cannot delay `--timeout`.
    fn packets(&self, mappers: &Mappers) -> Result<Packets, Failure> {
        let Some(path) = &self.input else {
            let data = unescape(self.data.as_deref().unwrap_or_default());
            let packet = Packet::build(mappers, self.build.as_deref().unwrap_or_default(), data)?;
            let packet = Transmit::new(&frame_of(&packet)?);
            return Ok(stream::iter(1..)
                .map(move |number| Ok((number, packet.clone())))
                .boxed_local());
        };
        let (filter, mut reader) =
            (checked_filter(mappers, &self.options.filter)?, Input::open(path)?.into_reader());
        let (queue, mut packets) = mpsc::channel(16);
        thread::spawn(move || {
            let mut links = UnknownLinks::default();
            while let Some(frame) = reader.next_frame().transpose() {
                frame.iter().for_each(|frame| links.check(frame));
                let is_wanted = frame.as_ref().map_or(true, |frame| filter.matches(frame));
                if is_wanted
                    && queue
                        .blocking_send(frame.map(|frame| (frame.number, Transmit::new(&frame))))
                        .is_err()
                {
                    return;
                }
            }
        });
        Ok(stream::poll_fn(move |cx| packets.poll_recv(cx)).boxed_local())
    }
}

impl Sink<'_> {
    fn take(&mut self, frame: &Frame<'_>) -> Outcome {
        match self {
            Self::Printer(printer) => Ok(printer.print(frame, None)?),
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

/// Writes straight to `path`, with no temporary file, because live packets cannot be captured
/// again.
fn create_in_place(path: &Path, format: Format) -> Result<Writer, Failure> {
    if is_stdio(path) {
        return create(path, format);
    }
    let name = path.display().to_string();
    let file = File::create(path).map_err(|error| format!("{}: {error}", printable(&name)))?;
    Ok(Writer::new(name, file, format))
}
