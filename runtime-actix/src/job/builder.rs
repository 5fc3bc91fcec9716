//! What a job is to do.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use futures::Stream;
use gass_core::Redacted;
use gass_core::transfer::{Algorithm, Checksum};

use super::outputs::check_destinations;
use super::{Ended, Fault, Input, Output, Signal};
use crate::cache::{Cache, Fetch, Tag};
use crate::transfer::{Client, Progress};

/// A command, with the files that it needs and makes. Their names are relative to its working
/// directory.
#[must_use = "a job does nothing until it is run"]
pub struct Job {
    pub(super) command: Command,
    pub(super) before_start: Option<Box<dyn FnOnce() + Send + Sync>>,
    pub(super) settings: Settings,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    /// The command's directory, unless it gets a scratch one.
    pub(super) directory: PathBuf,
    pub(super) inputs: Vec<Input>,
    pub(super) expected: BTreeMap<PathBuf, Checksum>,
    pub(super) outputs: Vec<Output>,
    pub(super) stdout: Option<Redacted<String>>,
    pub(super) stderr: Option<Redacted<String>>,
    pub(super) links_inputs: bool,
    pub(super) has_scratch: bool,
    pub(super) algorithm: Option<Algorithm>,
    /// The outer `None` is the default.
    pub(super) patience: Option<Option<Duration>>,
    pub(super) progress: Progress,
}

impl Job {
    /// How long outputs and logs keep trying by default, unless the client has a number of retries of
    /// its own.
    pub const PATIENCE: Duration = Duration::from_secs(600);

    /// A job without files.
    pub fn new(command: Command) -> Self {
        let directory = command.get_current_dir().unwrap_or(Path::new("."));
        let directory = std::path::absolute(directory).unwrap_or_else(|_| directory.into());
        Self {
            command,
            before_start: None,
            settings: Settings { directory, ..Settings::default() },
        }
    }

    /// Fetches `url` through the cache, where it stays for later jobs, and gives the job a copy called
    /// `name` for as long as it runs. If there is such a file already, the job does not run, unless
    /// that is the same input of another job.
    pub fn input(self, name: impl Into<PathBuf>, url: impl AsRef<str>) -> Self {
        self.input_with(name, Fetch::new(url, Tag::default()))
    }

    /// As [`input`](Self::input), with options. The job's own tag takes the place of the fetch's.
    pub fn input_with(self, name: impl Into<PathBuf>, fetch: Fetch) -> Self {
        self.stage(Input::file(name, fetch))
    }

    /// As [`input`](Self::input), for a tree or an input that may be missing.
    pub fn stage(mut self, input: Input) -> Self {
        self.settings.inputs.push(input);
        self
    }

    /// Verifies the input of this name, which may be a file of a tree.
    pub fn expect(mut self, name: impl Into<PathBuf>, checksum: Checksum) -> Self {
        self.settings.expected.insert(name.into(), checksum);
        self
    }

    /// Puts the file `name` to `url` if the command succeeds. The file itself stays.
    pub fn output(self, name: impl Into<PathBuf>, url: impl AsRef<str>) -> Self {
        self.store(Output::file(name, url))
    }

    /// As [`output`](Self::output), for a tree, a pattern or a checkpoint.
    pub fn store(mut self, output: Output) -> Self {
        self.settings.outputs.push(output);
        self
    }

    /// Appends the command's standard output to `url`, line by line.
    pub fn stdout(mut self, url: impl AsRef<str>) -> Self {
        self.settings.stdout = Some(Redacted(url.as_ref().into()));
        self
    }

    /// Appends the command's standard error to `url`, line by line.
    pub fn stderr(mut self, url: impl AsRef<str>) -> Self {
        self.settings.stderr = Some(Redacted(url.as_ref().into()));
        self
    }

    /// Gives the job symbolic links into the cache, in place of copies. A job that writes through
    /// one corrupts that input for other running jobs. Later jobs download it again. An input that
    /// is also an output is always a copy.
    pub fn link_inputs(mut self, link_inputs: bool) -> Self {
        self.settings.links_inputs = link_inputs;
        self
    }

    /// Verifies each output with its server.
    pub fn verify_outputs(mut self, algorithm: Algorithm) -> Self {
        self.settings.algorithm = Some(algorithm);
        self
    }

    /// Sets whether the command runs in a new directory below [`std::env::temp_dir`]. That is removed
    /// afterwards, unless an output could not be stored. Give the program by a path that holds there.
    pub fn scratch(mut self, has_scratch: bool) -> Self {
        self.settings.has_scratch = has_scratch;
        self
    }

    /// Sets how long outputs and logs keep trying without progress, and so does the check of their
    /// destinations. With `None`, the client's number of retries counts. See [`PATIENCE`](Self::PATIENCE).
    pub fn patience(mut self, time: Option<Duration>) -> Self {
        self.settings.patience = Some(time);
        self
    }

    /// A view of the bytes that have been downloaded for its inputs.
    pub fn progress(&self) -> Progress {
        self.settings.progress.clone()
    }

    /// Calls this when the inputs are there, just before the command starts.
    pub fn before_start(self, call: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self { before_start: Some(Box::new(call)), ..self }
    }

    /// Finds an output or a log that `client` could never send, or that another would overwrite, and
    /// a checksum of no input. It asks no server. [`run`](Self::run) does this first.
    pub fn check(&self, client: &Client) -> Result<(), Fault> {
        self.settings.check(client)
    }

    /// Checks the destinations, stages the inputs, runs the command, uploads the outputs and releases
    /// the inputs. It needs a tokio runtime, as on an arbiter.
    ///
    /// `signals` are forwarded to the command. One that arrives before it stops the job. After it, USR1
    /// and USR2 are ignored, any other cancels the uploads, and only a second those that are
    /// [always](Output::always) stored. Dropping the future kills the command.
    pub async fn run(self, cache: &Cache, signals: impl Stream<Item = Signal>) -> Ended {
        Box::pin(super::run::run(self, cache, signals)).await
    }
}

impl Settings {
    pub(super) fn check(&self, client: &Client) -> Result<(), Fault> {
        check_destinations(&self.outputs, self.logs(), client)?;
        let is_input = |name: &&PathBuf| {
            self.inputs
                .iter()
                .any(|it| it.name == **name || it.is_tree && name.starts_with(&it.name))
        };
        let unknown = self.expected.keys().find(|name| !is_input(name));
        unknown.map_or(Ok(()), |name| Err(Fault::NoSuchInput(name.clone())))
    }

    pub(super) fn logs(&self) -> impl Iterator<Item = &str> {
        self.stdout.iter().chain(&self.stderr).map(|url| url.0.as_str())
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { command, settings, .. } = self;
        f.debug_struct("Job").field("command", command).field("settings", settings).finish()
    }
}
