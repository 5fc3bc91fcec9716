//! The proptest strategies that make scenarios. Shrinking leads to the first of each set of choices.

use std::time::Duration;

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;

use super::scenario::{
    Behaviour, CLIENTS, ClientTask, FILES, Fault, FaultKind, Fetch, Get, Incident, PATHS, Payload,
    Quirk, SERVERS, Scenario, Settings, SourceFault, TAGS, Upload, Work,
};

impl Scenario {
    /// The proptest strategy for any scenario.
    pub fn any() -> impl Strategy<Value = Self> {
        // Unboxed, their value trees overflow a thread's stack in a debug build.
        prop_oneof![
            10 => Self::faulty().sboxed(),
            2 => Self::with_cut_gets().sboxed(),
            2 => Self::with_changing_inputs().sboxed(),
            1 => Self::with_cut_puts().sboxed(),
            1 => Self::with_a_killed_get().sboxed(),
            1 => Self::with_rewrites_under_parts().sboxed(),
        ]
    }

    /// The strategy for those whose servers are sound, and whose network only splits and delays. It is
    /// the place to start with a new protocol.
    pub fn calm() -> impl Strategy<Value = Self> {
        let task = (
            work(),
            0..CLIENTS,
            prop_oneof![6 => Just(0), 2 => Just(1), 1 => Just(2)],
            milliseconds(100),
        )
            .prop_map(|(work, client, file, start)| {
                let file = if work.upload().is_some() { file % FILES.len() } else { file };
                ClientTask { work, client, file, start }
            });
        (vec(task, 1..7), [size(), size()], settings()).prop_map(|(tasks, sizes, settings)| Self {
            tasks,
            servers: Default::default(),
            faults: Vec::new(),
            incidents: Vec::new(),
            sizes,
            settings,
        })
    }

    fn faulty() -> impl Strategy<Value = Self> {
        let incidents = vec((milliseconds(150), incident()), 0..4);
        let behaviours = [behaviour(0.4), behaviour(0.1), behaviour(0.1)];
        (
            Self::calm(),
            behaviours,
            vec(weighted(0.8, fault()), 0..5),
            prop_oneof![1 => Just(Vec::new()), 2 => incidents],
        )
            .prop_map(|(calm, servers, faults, incidents)| Self {
                servers,
                faults,
                incidents,
                ..calm
            })
    }

    /// It takes several things together to resume a get, which they would otherwise rarely be.
    fn with_cut_gets() -> impl Strategy<Value = Self> {
        use Quirk::*;
        let quirk = weighted(
            0.8,
            prop::sample::select(&[
                PlainTags,
                IgnoresRanges,
                IgnoresIfRange,
                HidesLengths,
                CutsRanges,
                HidesTotals,
            ]),
        );
        let cut = (300..900_usize).prop_map(|offset| {
            Some(Fault { kind: FaultKind::HalfClose, is_upstream: false, offset })
        });
        (Self::faulty(), quirk, any::<[bool; 2]>(), vec(cut, 1..4)).prop_map(
            |(mut scenario, quirk, [rewrites_files, into_stream], faults)| {
                scenario.servers[0] = Behaviour { quirk, rewrites_files, ..Behaviour::default() };
                scenario
                    .tasks
                    .iter_mut()
                    .for_each(|task| task.work = Work::Get(Get { into_stream, ..Get::default() }));
                Self { faults, sizes: [1500; FILES.len()], ..scenario }
            },
        )
    }

    /// The same for a get that goes on from what a killed one has left.
    fn with_a_killed_get() -> impl Strategy<Value = Self> {
        (Self::calm(), milliseconds(300)).prop_map(|(mut scenario, at)| {
            let work = Work::Get(Get::default());
            let get = |start| ClientTask { work, client: 0, file: 0, start };
            scenario.tasks = vec![get(Duration::ZERO), get(at + Duration::from_millis(1))];
            scenario.settings.window = 100;
            let incidents = vec![(at, Incident::CrashClient(0))];
            Self { incidents, sizes: [6000; FILES.len()], ..scenario }
        })
    }

    /// The same for resuming a put.
    fn with_cut_puts() -> impl Strategy<Value = Self> {
        let cut = (200..1200_usize).prop_map(|offset| Fault {
            kind: FaultKind::Reset,
            is_upstream: true,
            offset,
        });
        (Self::faulty(), vec(weighted(0.8, cut), 2..8)).prop_map(|(mut scenario, faults)| {
            scenario.servers[0] = Behaviour::default();
            for task in &mut scenario.tasks {
                if let Work::Put(upload) | Work::Append(upload) = task.work {
                    task.work = Work::Put(Upload { size: 1500, is_stream: false, ..upload });
                }
            }
            Self { faults, ..scenario }
        })
    }

    /// The same for a file that is rewritten in place while one part of its get lags.
    fn with_rewrites_under_parts() -> impl Strategy<Value = Self> {
        let stall = (milliseconds(200), 200..700_usize).prop_map(|(length, offset)| {
            Some(Fault { kind: FaultKind::Stall(length), is_upstream: false, offset })
        });
        (Self::calm(), stall, milliseconds(200)).prop_map(|(mut scenario, stall, at)| {
            let (work, start) = (Work::Get(Get::default()), Duration::ZERO);
            scenario.tasks = vec![ClientTask { work, client: 0, file: 0, start }];
            scenario.settings.window = 100;
            let incidents =
                vec![(at, Incident::Rewrite { file: 0, size: None, is_in_place: true })];
            Self { faults: vec![stall], incidents, sizes: [6000; FILES.len()], ..scenario }
        })
    }

    /// The same for a stale cache: one URL is fetched again and again while its content changes.
    fn with_changing_inputs() -> impl Strategy<Value = Self> {
        let quirk = weighted(0.8, prop::sample::select(&[Quirk::PlainTags, Quirk::BehindCache]));
        let changes = vec((milliseconds(3000), change()), 1..4);
        (Self::calm(), quirk, changes, 0..PATHS.len()).prop_map(
            |(mut scenario, quirk, incidents, file)| {
                scenario.servers[0].quirk = quirk;
                for (number, task) in scenario.tasks.iter_mut().enumerate() {
                    // Each third needs no server, and may find the lock held.
                    let holds = (Duration::from_millis(300), Duration::ZERO);
                    let fetch = Fetch { revalidates: number % 3 < 2, holds, ..Fetch::default() };
                    *task = ClientTask {
                        work: Work::Fetch(fetch),
                        file,
                        start: 30 * task.start,
                        ..*task
                    };
                }
                Self { incidents, ..scenario }
            },
        )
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
    let payload = || prop_oneof![4 => Just(Payload::Plain), 1 => Just(Payload::Verified), 1 => Just(Payload::Text)];
    let upload =
        || {
            let fails =
                prop_oneof![Just(0), 0..300_usize].prop_map(|left| SourceFault::Fails { left });
            let fault = weighted(0.25, prop_oneof![3 => fails, 2 => Just(SourceFault::Rewritten)]);
            (size(), rarely(), payload(), fault).prop_map(|(size, is_stream, payload, fault)| {
                Upload { size, is_stream, payload, fault }
            })
        };
    let get = (rarely(), payload(), prop::bool::weighted(0.05)).prop_map(
        |(into_stream, payload, fails_at_close)| Get { into_stream, payload, fails_at_close },
    );
    let fetch =
        (
            0..TAGS.len(),
            any::<bool>(),
            payload(),
            (prop_oneof![20 => pause(), 1 => Just(Duration::from_secs(150))], pause()),
            weighted(0.25, prop_oneof![milliseconds(3), milliseconds(60)]),
            weighted(0.15, 0..60_usize),
        )
            .prop_map(|(tag, revalidates, payload, holds, gives_up_after, dies_after)| {
                Fetch { tag, revalidates, payload, holds, gives_up_after, dies_after }
            });
    prop_oneof![
        6 => get.prop_map(Work::Get),
        4 => upload().prop_map(Work::Put),
        4 => upload().prop_map(Work::Append),
        5 => fetch.prop_map(Work::Fetch),
        1 => Just(Work::Evict),
        2 => (0..8_usize).prop_map(|lines| Work::Log { lines }),
        1 => Just(Work::GetTree),
    ]
}

fn behaviour(referring: f64) -> impl Strategy<Value = Behaviour> {
    use Quirk::*;
    let quirks = &[
        HidesLengths,
        HidesVersions,
        PlainTags,
        IgnoresRanges,
        IgnoresIfRange,
        FailsAfterStoring,
        DropsRequests,
        NeedsLengths,
        BehindCache,
        Corrupts,
        FailsAtClose,
        CrashesInAppend,
    ];
    let limits = (weighted(0.1, 1..3_usize), weighted(0.1, 0..1000_u64));
    let (mirrors, busy) = (weighted(referring, vec(0..SERVERS, 1..3)), weighted(0.1, 1..3_u32));
    (
        mirrors,
        busy,
        limits,
        rarely(),
        weighted(0.4, pause()),
        weighted(0.5, prop::sample::select(quirks)),
    )
        .prop_map(
            |(mirrors, busy, (max_connections, max_upload), rewrites_files, slowness, quirk)| {
                Behaviour {
                    refers_to: mirrors.unwrap_or_default(),
                    busy_for: busy.unwrap_or_default(),
                    max_connections,
                    max_upload,
                    slowness: slowness.unwrap_or_default(),
                    rewrites_files,
                    quirk,
                }
            },
        )
}

fn fault() -> impl Strategy<Value = Fault> {
    let kind = prop_oneof![
        10 => Just(FaultKind::Reset),
        10 => Just(FaultKind::HalfClose),
        5 => pause().prop_map(FaultKind::Stall),
        3 => Just(FaultKind::Silence),
        1 => Just(FaultKind::Flood),
    ];
    (
        kind,
        prop::bool::weighted(0.4),
        prop_oneof![1 => 0..2_usize, 3 => 0..400_usize, 3 => 150..900_usize],
    )
        .prop_map(|(kind, is_upstream, offset)| Fault {
            kind,
            is_upstream,
            offset: if kind == FaultKind::Flood { 0 } else { offset },
        })
}

fn change() -> impl Strategy<Value = Incident> {
    let rewrite = (0..FILES.len(), weighted(0.5, size()), any::<bool>())
        .prop_map(|(file, size, is_in_place)| Incident::Rewrite { file, size, is_in_place });
    prop_oneof![2 => rewrite, 1 => Just(Incident::MoveRedirect)]
}

fn incident() -> impl Strategy<Value = Incident> {
    let server = || prop_oneof![Just(0), 0..SERVERS];
    prop_oneof![
        change(),
        (server(), pause()).prop_map(|(server, grace)| Incident::Close { server, grace }),
        (server(), pause())
            .prop_map(|(server, down_for)| Incident::CrashServer { server, down_for }),
        (0..CLIENTS).prop_map(Incident::CrashClient),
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
