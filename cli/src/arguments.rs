//! The command line.

use clap::{Parser, Subcommand};

use crate::cache::CacheArguments;
use crate::copy::{Append, Get, Put};
use crate::manage::{List, MakeDirectory, Move, Remove, Stat};
use crate::packet::PacketArguments;
use crate::run::RunArguments;
use crate::serve::Serve;
use crate::sync::SyncArguments;
use crate::token::TokenArguments;

/// Move files to and from jobs.
#[derive(Debug, Parser)]
#[command(name = "gass", bin_name = "gass", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  gass serve --write &\n  gass put results.dat http://127.0.0.1:8080/run-1/"
)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Share a directory
    #[command(
        after_help = "Example:\n  gass serve /data --listen 127.0.0.1:0 --write --max-upload 10GiB"
    )]
    Serve(Serve),
    /// Download a file; if that fails, the destination stays as it was and the next get resumes
    #[command(after_help = "Example:\n  gass get http://127.0.0.1:8080/input.dat")]
    Get(Get),
    /// Create or replace a file on a server
    #[command(after_help = "Example:\n  gass put results.dat http://127.0.0.1:8080/run-1/")]
    Put(Put),
    /// Add to a file on a server: a file all at once, or standard input line by line
    #[command(after_help = "Example:\n  ./job | gass append - http://127.0.0.1:8080/run-1/job.log")]
    Append(Append),
    /// Make a directory the same as another, and copy only what has changed
    #[command(
        after_help = "Example:\n  gass sync results http://127.0.0.1:8080/run-1 --exclude '*.tmp'"
    )]
    Sync(SyncArguments),
    /// List a directory on a server
    #[command(after_help = "Example:\n  gass ls -l http://127.0.0.1:8080/run-1/")]
    Ls(List),
    /// Print the type, size and time of a file on a server
    #[command(after_help = "Example:\n  gass stat --json http://127.0.0.1:8080/input.dat")]
    Stat(Stat),
    /// Make a directory on a server, and any above it that are missing
    #[command(after_help = "Example:\n  gass mkdir http://127.0.0.1:8080/run-2/logs")]
    Mkdir(MakeDirectory),
    /// Rename a file or a directory on a server
    #[command(
        after_help = "Example:\n  gass mv http://127.0.0.1:8080/run-1 http://127.0.0.1:8080/done/"
    )]
    Mv(Move),
    /// Remove files or directories on a server
    #[command(after_help = "Example:\n  gass rm -r http://127.0.0.1:8080/run-1")]
    Rm(Remove),
    /// Use and look after the cache that the jobs on a machine share
    #[command(
        after_help = "Example:\n  gass cache add http://127.0.0.1:8080/input.dat --tag run-1"
    )]
    Cache(CacheArguments),
    /// Run a command with its inputs from the cache, and send its output home
    #[command(
        after_help = "Example:\n  gass run --in words=http://127.0.0.1:8080/words \\\n    --out sorted=http://127.0.0.1:8080/run-1/ -- sort words -o sorted"
    )]
    Run(RunArguments),
    /// Make a key, and tokens that give a job rights to some paths only
    #[command(after_help = "Example:\n  gass token keygen issuer.key")]
    Token(TokenArguments),
    /// Decode, build, edit, capture and send packets
    #[command(after_help = "Example:\n  gass packet decode transfer.pcap --filter 'tcp port 8080'")]
    Packet(PacketArguments),
}
