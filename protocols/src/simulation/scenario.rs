//! What is to happen in one run.

use std::fmt;
use std::time::Duration;

use gass_core::transfer::{Algorithm, Mode, Verification};

pub(super) const SERVERS: usize = 3;
pub(super) const CLIENTS: usize = 3;
pub(super) const FILES: [&str; 2] = ["/a", "/b"];
/// It leads to one of the files, and may move.
pub(super) const REDIRECT: &str = "/latest";
/// What can be got.
pub(super) const PATHS: [&str; 3] = [FILES[0], FILES[1], REDIRECT];
pub(super) const LOG: &str = "/log";
pub(super) const TAGS: [&str; 2] = ["red", "blue"];

/// Servers, clients with tasks, and all that goes wrong for them.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(super) tasks: Vec<ClientTask>,
    pub(super) servers: [Behaviour; SERVERS],
    /// For the connections, in the order in which they are made.
    pub(super) faults: Vec<Option<Fault>>,
    pub(super) incidents: Vec<(Duration, Incident)>,
    pub(super) sizes: [usize; FILES.len()],
    pub(super) settings: Settings,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    /// For how bytes are split and delayed, and for the order of tasks.
    pub(super) seed: u64,
    pub(super) retries: u32,
    pub(super) latency: Duration,
    pub(super) window: usize,
    pub(super) block_size: usize,
    pub(super) is_cache_flat: bool,
    /// Whether the cache's users can tell each other's death only by a missing heartbeat.
    pub(super) is_cluster: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ClientTask {
    pub(super) work: Work,
    pub(super) client: usize,
    /// One of [`PATHS`]. For an upload, it is one of [`FILES`].
    pub(super) file: usize,
    pub(super) start: Duration,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Work {
    Get(Get),
    Put(Upload),
    Append(Upload),
    Fetch(Fetch),
    Evict,
    Log { lines: usize },
    GetTree,
}

/// What is done to a transfer's bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Payload {
    #[default]
    Plain,
    Verified,
    Text,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Get {
    pub(super) into_stream: bool,
    pub(super) payload: Payload,
    pub(super) fails_at_close: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Upload {
    pub(super) size: usize,
    /// Whether it can be read only once.
    pub(super) is_stream: bool,
    pub(super) payload: Payload,
    pub(super) fault: Option<SourceFault>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum SourceFault {
    /// A read fails when so many bytes are left, even if that is none.
    Fails { left: usize },
    /// A file is rewritten in place while it is sent.
    Rewritten,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fetch {
    pub(super) tag: usize,
    pub(super) revalidates: bool,
    pub(super) payload: Payload,
    /// How long it takes over its lock, and then how long it keeps its tag.
    pub(super) holds: (Duration, Duration),
    pub(super) gives_up_after: Option<Duration>,
    /// Its process dies after so many more calls on the disk.
    pub(super) dies_after: Option<usize>,
}

/// How a server behaves, apart from what the handler says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Behaviour {
    pub(super) refers_to: Vec<usize>,
    /// How many requests get a 503 first.
    pub(super) busy_for: u32,
    pub(super) max_connections: Option<usize>,
    pub(super) max_upload: Option<u64>,
    pub(super) slowness: Duration,
    /// Whether a file changes, but for its size, during each of the first gets.
    pub(super) rewrites_files: bool,
    pub(super) quirk: Option<Quirk>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quirk {
    HidesLengths,
    HidesVersions,
    /// Its tags are not known to be gass's, so a client compares some bytes too.
    PlainTags,
    IgnoresRanges,
    /// It ends each range at the next boundary of a block. Its tags are plain.
    CutsRanges,
    /// The same, and it says how long a file is only when a range lies past the end.
    HidesTotals,
    /// It sends the range that was asked for, even of another version.
    IgnoresIfRange,
    /// It stores an upload and then answers 502, as a gateway may.
    FailsAfterStoring,
    DropsRequests,
    /// It answers 411 to an upload in chunks.
    NeedsLengths,
    /// A caching proxy stands in front of it.
    BehindCache,
    /// It changes a byte of any transfer that is verified.
    Corrupts,
    /// Its disk loses writes, and reports that only when the file is closed.
    FailsAtClose,
    CrashesInAppend,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    pub(super) kind: FaultKind,
    pub(super) is_upstream: bool,
    pub(super) offset: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FaultKind {
    Reset,
    HalfClose,
    Stall(Duration),
    /// Nothing more arrives, not even the end.
    Silence,
    /// Endless letters arrive in place of the first message.
    Flood,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Incident {
    Rewrite { file: usize, size: Option<usize>, is_in_place: bool },
    MoveRedirect,
    Close { server: usize, grace: Duration },
    CrashServer { server: usize, down_for: Duration },
    CrashClient(usize),
}

impl Scenario {
    /// Whether every get and put that can be repeated has retries enough to succeed.
    pub(super) fn is_survivable(&self) -> bool {
        let is_sound = |(index, server): (usize, &Behaviour)| {
            server.refers_to.iter().all(|&other| other > index)
                && server.max_connections.is_none()
                && server.max_upload.is_none()
                && !server.rewrites_files
                && server.slowness < Duration::from_secs(1)
                && server.quirk.is_none_or(Quirk::is_harmless)
        };
        let busy: u32 = self.servers.iter().map(|server| server.busy_for).sum();
        let faults = || self.faults.iter().flatten();
        self.incidents.is_empty()
            && self.servers.iter().enumerate().all(is_sound)
            && faults().all(|fault| fault.kind != FaultKind::Flood)
            && faults().count() as u32 + busy <= self.settings.retries
    }

    pub(super) fn largest_size(&self) -> usize {
        let uploads = self.tasks.iter().filter_map(|task| Some(task.work.upload()?.size));
        let rewrites = self.incidents.iter().filter_map(|(_, it)| {
            if let Incident::Rewrite { size, .. } = it { *size } else { None }
        });
        uploads.chain(rewrites).chain(self.sizes).max().unwrap_or(0)
    }
}

/// A line for each thing in it.
impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "files {FILES:?} of {:?} bytes; {:?}", self.sizes, self.settings)?;
        for (index, behaviour) in
            self.servers.iter().enumerate().filter(|it| *it.1 != Behaviour::default())
        {
            writeln!(f, "server {index}: {behaviour:?}")?;
        }
        for ClientTask { work, client, file, start } in &self.tasks {
            writeln!(f, "at {start:?}, client {client} on {}: {work:?}", PATHS[*file])?;
        }
        for (index, fault) in self.faults.iter().enumerate() {
            fault.iter().try_for_each(|fault| writeln!(f, "connection {index}: {fault:?}"))?;
        }
        self.incidents
            .iter()
            .try_for_each(|(time, incident)| writeln!(f, "at {time:?}: {incident:?}"))
    }
}

impl Work {
    pub(super) fn upload(&self) -> Option<&Upload> {
        if let Self::Put(upload) | Self::Append(upload) = self { Some(upload) } else { None }
    }
}

impl Payload {
    pub(super) fn mode(self) -> Mode {
        if matches!(self, Self::Text) { Mode::Text } else { Mode::Binary }
    }

    pub(super) fn verification(self) -> Option<Verification> {
        matches!(self, Self::Verified).then(|| Algorithm::Adler32.into())
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain transfer",
            Self::Verified => "verified transfer",
            Self::Text => "text transfer",
        }
    }
}

impl Quirk {
    /// Whether a transfer has to succeed in spite of it.
    fn is_harmless(self) -> bool {
        use Quirk::*;
        matches!(
            self,
            HidesLengths
                | HidesVersions
                | PlainTags
                | IgnoresRanges
                | IgnoresIfRange
                | BehindCache
                | CutsRanges
                | HidesTotals
        )
    }
}

impl FaultKind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Reset => "reset",
            Self::HalfClose => "half-close",
            Self::Stall(_) | Self::Silence => "stall",
            Self::Flood => "flood",
        }
    }
}
