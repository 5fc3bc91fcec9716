//! What is to happen in one run. Shrinking leads to the first of each set of choices.

use std::fmt;
use std::time::Duration;

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;

pub(super) const SERVERS: usize = 3;
pub(super) const CLIENTS: usize = 3;
pub(super) const FILES: [&str; 2] = ["/a", "/b"];
pub(super) const TAGS: [&str; 2] = ["red", "blue"];

/// Servers, clients with errands, and all that goes wrong for them.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(super) errands: Vec<Errand>,
    pub(super) servers: [Conduct; SERVERS],
    /// For the connections, in the order in which they are made.
    pub(super) faults: Vec<Option<Fault>>,
    pub(super) mishaps: Vec<(Duration, Mishap)>,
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
pub(super) struct Errand {
    pub(super) work: Work,
    pub(super) client: usize,
    pub(super) file: usize,
    pub(super) start: Duration,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Work {
    Get { into_stream: bool },
    Put(Upload),
    Append(Upload),
    Fetch(Fetch),
    Evict,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Upload {
    pub(super) size: usize,
    /// Whether it can be read only once.
    pub(super) is_stream: bool,
    pub(super) hides_length: bool,
    /// The source fails when so many bytes are left, even if that is none.
    pub(super) breaks_before: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Fetch {
    pub(super) tag: usize,
    pub(super) refreshes: bool,
    /// How long it takes over its lock, and then how long it keeps its tag.
    pub(super) holds: (Duration, Duration),
    pub(super) gives_up_after: Option<Duration>,
    /// Its process dies after so many more calls on the disk.
    pub(super) dies_after: Option<usize>,
}

/// How a server behaves, apart from what the handler says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Conduct {
    pub(super) refers_to: Vec<usize>,
    /// How many requests get a 503 first.
    pub(super) busy_for: u32,
    pub(super) max_connections: Option<usize>,
    pub(super) max_upload: Option<u64>,
    pub(super) slowness: Duration,
    /// Whether a file changes, but for its size, just after each of the first gets has begun.
    pub(super) is_restless: bool,
    pub(super) quirk: Option<Quirk>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quirk {
    HidesLengths,
    HidesVersions,
    /// Its tags are not known to be gass's, so a client compares some bytes too.
    PlainTags,
    IgnoresRanges,
    /// It sends the range that was asked for, even of another version.
    IgnoresIfRange,
    /// It stores an upload and then answers 502, as a gateway may.
    FailsAfterStoring,
    DropsRequests,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    pub(super) harm: Harm,
    pub(super) is_upstream: bool,
    pub(super) offset: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Harm {
    Reset,
    HalfClose,
    Stall(Duration),
    /// Nothing more arrives, not even the end.
    Silence,
    /// Endless letters arrive in place of the first message.
    Flood,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Mishap {
    Rewrite { file: usize, size: Option<usize> },
    Close { server: usize, grace: Duration },
    CrashServer { server: usize, down_for: Duration },
    CrashClient(usize),
}

impl Scenario {
    /// The proptest strategy for any scenario.
    pub fn any() -> impl Strategy<Value = Self> {
        prop_oneof![5 => Self::stormy(), 1 => Self::with_cut_gets()]
    }

    /// The strategy for those whose servers are sound, and whose network only splits and delays. It is
    /// the place to start with a new protocol.
    pub fn calm() -> impl Strategy<Value = Self> {
        let errand =
            (work(), 0..CLIENTS, prop_oneof![3 => Just(0), 1 => Just(1)], milliseconds(100))
                .prop_map(|(work, client, file, start)| Errand { work, client, file, start });
        (vec(errand, 1..7), [size(), size()], settings()).prop_map(|(errands, sizes, settings)| {
            Self {
                errands,
                servers: Default::default(),
                faults: Vec::new(),
                mishaps: Vec::new(),
                sizes,
                settings,
            }
        })
    }

    /// Whether every get and put that can be repeated has retries enough to succeed.
    pub(super) fn is_survivable(&self) -> bool {
        let is_sound = |(index, server): (usize, &Conduct)| {
            server.refers_to.iter().all(|&other| other > index)
                && server.max_connections.is_none()
                && server.max_upload.is_none()
                && !server.is_restless
                && server.slowness < Duration::from_secs(1)
                && !matches!(server.quirk, Some(Quirk::FailsAfterStoring | Quirk::DropsRequests))
        };
        let busy: u32 = self.servers.iter().map(|server| server.busy_for).sum();
        let harms = || self.faults.iter().flatten();
        self.mishaps.is_empty()
            && self.servers.iter().enumerate().all(is_sound)
            && harms().all(|fault| fault.harm != Harm::Flood)
            && harms().count() as u32 + busy <= self.settings.retries
    }

    pub(super) fn largest_size(&self) -> usize {
        let uploads = self.errands.iter().filter_map(|errand| Some(errand.work.upload()?.size));
        let rewrites = self
            .mishaps
            .iter()
            .filter_map(|(_, it)| if let Mishap::Rewrite { size, .. } = it { *size } else { None });
        uploads.chain(rewrites).chain(self.sizes).max().unwrap_or(0)
    }

    fn stormy() -> impl Strategy<Value = Self> {
        let mishaps = vec((milliseconds(150), mishap()), 0..4);
        let conducts = [conduct(0.4), conduct(0.1), conduct(0.1)];
        (
            Self::calm(),
            conducts,
            vec(weighted(0.8, fault()), 0..5),
            prop_oneof![1 => Just(Vec::new()), 2 => mishaps],
        )
            .prop_map(|(calm, servers, faults, mishaps)| Self {
                servers,
                faults,
                mishaps,
                ..calm
            })
    }

    /// It takes several things together to resume a get, which they would otherwise rarely be.
    fn with_cut_gets() -> impl Strategy<Value = Self> {
        use Quirk::*;
        let quirk = weighted(
            0.8,
            prop::sample::select(&[PlainTags, IgnoresRanges, IgnoresIfRange, HidesLengths]),
        );
        let cut = (300..900_usize)
            .prop_map(|offset| Some(Fault { harm: Harm::HalfClose, is_upstream: false, offset }));
        (Self::stormy(), quirk, any::<[bool; 2]>(), vec(cut, 1..4)).prop_map(
            |(mut scenario, quirk, [is_restless, into_stream], faults)| {
                scenario.servers[0] = Conduct { quirk, is_restless, ..Conduct::default() };
                scenario
                    .errands
                    .iter_mut()
                    .for_each(|errand| errand.work = Work::Get { into_stream });
                Self { faults, sizes: [1500; FILES.len()], ..scenario }
            },
        )
    }
}

/// A line for each thing in it.
impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "files {FILES:?} of {:?} bytes; {:?}", self.sizes, self.settings)?;
        for (index, conduct) in
            self.servers.iter().enumerate().filter(|it| *it.1 != Conduct::default())
        {
            writeln!(f, "server {index}: {conduct:?}")?;
        }
        for Errand { work, client, file, start } in &self.errands {
            writeln!(f, "at {start:?}, client {client} on {}: {work:?}", FILES[*file])?;
        }
        for (index, fault) in self.faults.iter().enumerate() {
            fault.iter().try_for_each(|fault| writeln!(f, "connection {index}: {fault:?}"))?;
        }
        self.mishaps.iter().try_for_each(|(time, mishap)| writeln!(f, "at {time:?}: {mishap:?}"))
    }
}

impl Work {
    pub(super) fn upload(&self) -> Option<&Upload> {
        if let Self::Put(upload) | Self::Append(upload) = self { Some(upload) } else { None }
    }
}

impl Harm {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Reset => "reset",
            Self::HalfClose => "half-close",
            Self::Stall(_) | Self::Silence => "stall",
            Self::Flood => "flood",
        }
    }
}

fn milliseconds(most: u64) -> impl Strategy<Value = Duration> + Clone {
    (0..most).prop_map(Duration::from_millis)
}

/// Mostly a moment, and now and then past the limits on waiting.
fn pause() -> impl Strategy<Value = Duration> + Clone {
    prop_oneof![30 => milliseconds(40), 3 => milliseconds(3000), 1 => milliseconds(150_000)]
}

/// The largest take the direct path.
fn size() -> impl Strategy<Value = usize> {
    prop_oneof![4 => 0..3_usize, 10 => 0..300_usize, 30 => 300..1200_usize, 1 => 70_000..90_000_usize]
}

fn rarely() -> impl Strategy<Value = bool> {
    prop::bool::weighted(0.25)
}

fn work() -> impl Strategy<Value = Work> {
    let upload = || {
        (size(), rarely(), rarely(), weighted(0.15, prop_oneof![Just(0), 0..300_usize])).prop_map(
            |(size, is_stream, hides_length, breaks_before)| Upload {
                size,
                is_stream,
                hides_length,
                breaks_before,
            },
        )
    };
    let fetch = (
        0..TAGS.len(),
        rarely(),
        (prop_oneof![20 => pause(), 1 => Just(Duration::from_secs(150))], pause()),
        weighted(0.25, prop_oneof![milliseconds(3), milliseconds(60)]),
        weighted(0.15, 0..60_usize),
    )
        .prop_map(|(tag, refreshes, holds, gives_up_after, dies_after)| Fetch {
            tag,
            refreshes,
            holds,
            gives_up_after,
            dies_after,
        });
    prop_oneof![
        6 => rarely().prop_map(|into_stream| Work::Get { into_stream }),
        4 => upload().prop_map(Work::Put),
        4 => upload().prop_map(Work::Append),
        5 => fetch.prop_map(Work::Fetch),
        1 => Just(Work::Evict),
    ]
}

fn conduct(referring: f64) -> impl Strategy<Value = Conduct> {
    use Quirk::*;
    let quirks = &[
        HidesLengths,
        HidesVersions,
        PlainTags,
        IgnoresRanges,
        IgnoresIfRange,
        FailsAfterStoring,
        DropsRequests,
    ];
    let limits = (weighted(0.1, 1..3_usize), weighted(0.1, 0..1000_u64));
    let (mirrors, busy) = (weighted(referring, vec(0..SERVERS, 1..3)), weighted(0.1, 1..3_u32));
    (
        mirrors,
        busy,
        limits,
        rarely(),
        weighted(0.4, pause()),
        weighted(0.35, prop::sample::select(quirks)),
    )
        .prop_map(
            |(mirrors, busy, (max_connections, max_upload), is_restless, slowness, quirk)| {
                Conduct {
                    refers_to: mirrors.unwrap_or_default(),
                    busy_for: busy.unwrap_or_default(),
                    max_connections,
                    max_upload,
                    slowness: slowness.unwrap_or_default(),
                    is_restless,
                    quirk,
                }
            },
        )
}

fn fault() -> impl Strategy<Value = Fault> {
    let harm = prop_oneof![
        10 => Just(Harm::Reset),
        10 => Just(Harm::HalfClose),
        5 => pause().prop_map(Harm::Stall),
        3 => Just(Harm::Silence),
        1 => Just(Harm::Flood),
    ];
    (
        harm,
        prop::bool::weighted(0.4),
        prop_oneof![1 => 0..2_usize, 3 => 0..400_usize, 3 => 150..900_usize],
    )
        .prop_map(|(harm, is_upstream, offset)| Fault {
            harm,
            is_upstream,
            offset: if harm == Harm::Flood { 0 } else { offset },
        })
}

fn mishap() -> impl Strategy<Value = Mishap> {
    let server = || prop_oneof![Just(0), 0..SERVERS];
    prop_oneof![
        (0..FILES.len(), weighted(0.5, size()))
            .prop_map(|(file, size)| Mishap::Rewrite { file, size }),
        (server(), pause()).prop_map(|(server, grace)| Mishap::Close { server, grace }),
        (server(), pause()).prop_map(|(server, down_for)| Mishap::CrashServer { server, down_for }),
        (0..CLIENTS).prop_map(Mishap::CrashClient),
    ]
}

fn settings() -> impl Strategy<Value = Settings> {
    let of = |sizes: &'static [usize]| prop::sample::select(sizes);
    let cache = (rarely(), rarely());
    (
        any::<u64>().no_shrink(),
        0..6_u32,
        milliseconds(20),
        of(&[65_536, 500, 100]),
        of(&[65_536, 256, 50]),
        cache,
    )
        .prop_map(
            |(seed, retries, latency, window, block_size, (is_cache_flat, is_cluster))| Settings {
                seed,
                retries,
                latency,
                window,
                block_size,
                is_cache_flat,
                is_cluster,
            },
        )
}
