//! `gass packet`. The subcommands are in `decode`, `follow`, `edit`, `describe`, `live` and `shell`.
//! They share `files` for input and output, `selection` and `warnings`, and `printer`, `column`, `json`,
//! `tree` and `hex_dump` for printing.

mod column;
mod decode;
mod describe;
mod edit;
mod files;
mod follow;
mod hex_dump;
mod json;
#[cfg(target_os = "linux")]
mod live;
mod printer;
mod selection;
mod shell;
mod tree;
mod warnings;

use std::io;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use gass_actix::internal::packet::display_names;
use gass_actix::packet::capture;

use crate::outcome::{Outcome, print};

#[derive(Debug, Args)]
pub(crate) struct PacketArguments {
    /// Add the mappers of a file to the shipped ones
    #[arg(long, global = true, value_name = "FILE.pro")]
    load: Vec<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Print the packets of a capture file, or save some of them
    #[command(
        after_help = "Example:\n  gass packet decode in.pcap --filter 'tcp port 80' --fields ip.src,tcp.len"
    )]
    Decode(decode::Decode),
    /// Print the data of one TCP connection or UDP flow of a capture file
    #[command(after_help = "Example:\n  gass packet follow in.pcap 0 --side server")]
    Follow(follow::Follow),
    /// Make a packet from its layers
    #[command(
        after_help = "Example:\n  gass packet build 'ethernet / ip dest=10.0.0.3 / udp destport=9' --data hello"
    )]
    Build(edit::Build),
    /// Set fields in a capture, and put right the lengths and checksums that this affects
    #[command(
        after_help = "Example:\n  gass packet edit in.pcap --filter udp --set ip.ttl=9 --write out.pcap"
    )]
    Edit(edit::Edit),
    /// Work on packets with GASP's commands
    #[command(
        after_help = "Example:\n  printf 'packet p 16\\np set16 -offset 2 7\\ndumpraw p\\n' | gass packet shell"
    )]
    Shell {
        /// The commands, one a line [default: standard input]
        script: Option<PathBuf>,
    },
    /// List the mappers, or describe one
    #[command(after_help = "Example:\n  gass packet mappers tcp")]
    Mappers {
        /// The one to describe
        name: Option<String>,
    },
    /// List the fields that decode's -Y and -e know
    #[command(after_help = "Example:\n  gass packet fields --load buoy.pro")]
    Fields,
    /// Print or save the packets on a network interface
    #[cfg(target_os = "linux")]
    #[command(
        after_help = "Example:\n  gass packet capture -i lo --filter 'port 8080' --count 20 --write out.pcap"
    )]
    Capture(live::CaptureArguments),
    /// Send packets on a network interface
    #[cfg(target_os = "linux")]
    #[command(
        after_help = "Example:\n  gass packet send -i lo --build 'ethernet / ip / udp destport=9' --count 3"
    )]
    Send(live::SendArguments),
}

pub(crate) fn run(PacketArguments { load, command }: PacketArguments) -> Outcome {
    let mappers = files::load_mappers(&load)?;
    let outcome = match command {
        Command::Decode(decode) => decode.run(&mappers),
        Command::Follow(follow) => follow.run(&mappers),
        Command::Build(build) => build.run(&mappers),
        Command::Edit(edit) => edit.run(&mappers),
        Command::Shell { script } => shell::run(mappers, script),
        Command::Mappers { name } => describe::run(&mappers, name.as_deref()),
        Command::Fields => display_names(&mappers).into_iter().try_for_each(print),
        #[cfg(target_os = "linux")]
        Command::Capture(capture) => capture.run(&mappers),
        #[cfg(target_os = "linux")]
        Command::Send(send) => send.run(&mappers),
    };
    outcome.or_else(|error| if is_broken_pipe(&*error) { Ok(()) } else { Err(error) })
}

/// A closed pipe is not a failure: a reader such as `head` has read all it wants.
fn is_broken_pipe(error: &(dyn std::error::Error + 'static)) -> bool {
    let cause = match error.downcast_ref() {
        Some(capture::Error::Io { cause, .. }) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}
