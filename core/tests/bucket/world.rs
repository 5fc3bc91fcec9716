use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use bytes::Bytes;
use futures::channel::oneshot;
use futures::executor::LocalPool;
use futures::future::RemoteHandle;
use futures::task::LocalSpawnExt;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use gass_core::internal::bucket::memory::{Conditions, Effect, Memory};
use gass_core::internal::bucket::{
    Bucket, Fault, Host, Key, Put, Scope, Sizes, Source, Spool, StoreFault,
};
use gass_core::transfer::Version;

/// So small that a few lines make segments, compactions and parts.
pub(crate) const SIZES: Sizes =
    Sizes { part: 64, single_put: 1 << 22, inline: 16, full_segment: 512 };

pub(crate) struct World {
    pub(crate) clock: Arc<Clock>,
    pub(crate) store: Memory,
    pool: LocalPool,
}

/// Dropping it kills it. Its requests that are under way may still land.
pub(crate) struct Process {
    pub(crate) bucket: Bucket,
    tasks: Vec<RemoteHandle<()>>,
}

pub(crate) struct Clock(Mutex<ClockState>);

pub(crate) struct ClockState {
    elapsed: Duration,
    timers: BTreeMap<(Duration, u64), Effect>,
    pub(crate) rng: fastrand::Rng,
    /// Of a hundred requests, so many fail, and so many take up to two minutes.
    pub(crate) failures: u32,
    pub(crate) stalls: u32,
}

struct Collected(Vec<u8>);

/// The fixed seeds, or so many from a fresh one if `GASS_SEEDS` gives a number.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(count) = std::env::var("GASS_SEEDS") else { return 0..usual };
    let first = u64::from(fastrand::u32(..));
    first..first + count.parse::<u64>().unwrap()
}

pub(crate) fn key(path: &str) -> Key {
    Key::default().below(path.as_bytes()).unwrap()
}

pub(crate) async fn put(
    bucket: &Bucket,
    put: Put,
    content: impl Into<Bytes>,
) -> Result<Version, Fault> {
    bucket.check(&put).await?;
    let staged = bucket.receive(&put, stream::iter([Ok(content.into())]).boxed()).await?;
    bucket.commit(&put, staged).await
}

pub(crate) async fn read(bucket: &Bucket, key: &Key) -> Result<Option<(Vec<u8>, Version)>, Fault> {
    let Some((file, blocks)) = bucket.open_whole(key).await? else { return Ok(None) };
    Ok(Some((blocks.map_ok(Vec::from).try_concat().await?, bucket.version(&file))))
}

impl World {
    pub(crate) fn new(seed: u64, conditions: Conditions) -> Self {
        let (elapsed, timers, rng) =
            (Duration::ZERO, BTreeMap::new(), fastrand::Rng::with_seed(seed));
        let clock =
            Arc::new(Clock(ClockState { elapsed, timers, rng, failures: 0, stalls: 0 }.into()));
        Self { store: Memory::new(clock.clone(), conditions), clock, pool: LocalPool::new() }
    }

    /// A server for the prefix `site`, with its maintenance.
    pub(crate) fn server(&self) -> Process {
        self.process(Scope::Server(key("site")), SIZES)
    }

    pub(crate) fn process(&self, scope: Scope, sizes: Sizes) -> Process {
        let clock = Arc::clone(&self.clock);
        let store = self.store.with_link(Arc::new(move |effect| clock.carry(effect).boxed()));
        let bucket = Bucket::new("store", scope, Arc::new(store), self.clock.clone(), sizes);
        let mut process = Process { bucket, tasks: Vec::new() };
        self.spawn(&mut process, |bucket| bucket.maintain());
        process
    }

    pub(crate) fn spawn<F: Future<Output = ()> + 'static>(
        &self,
        on: &mut Process,
        work: impl FnOnce(Bucket) -> F,
    ) {
        on.tasks
            .push(self.pool.spawner().spawn_local_with_handle(work(on.bucket.clone())).unwrap());
    }

    pub(crate) fn run<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            self.pool.run_until_stalled();
            if let Some(result) = (&mut work).now_or_never() {
                return result;
            }
            self.pool.run_until_stalled();
            self.clock.fire_next();
        }
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        let clock = Arc::clone(&self.clock);
        self.run(clock.pause(time));
    }

    pub(crate) fn keys(&self) -> Vec<String> {
        self.store.objects().into_keys().collect()
    }
}

impl Clock {
    pub(crate) fn state(&self) -> MutexGuard<'_, ClockState> {
        self.0.lock().unwrap()
    }

    pub(crate) fn below(&self, limit: u64) -> u64 {
        self.state().rng.u64(..limit)
    }

    fn carry(self: &Arc<Self>, effect: Effect) -> impl Future<Output = Result<(), Fault>> + use<> {
        let (failures, stalls) = {
            let state = self.state();
            (state.failures.into(), state.stalls.into())
        };
        let delay = || {
            Duration::from_millis(self.below(if self.below(100) < stalls { 120_000 } else { 20 }))
        };
        let (fails, there) = (self.below(100) < failures, delay());
        // A request that fails may have been lost, have landed, or be yet to land.
        if !fails || self.below(3) > 0 {
            self.after(there, effect);
        }
        let back = if fails { delay() } else { there + delay() + Duration::from_millis(1) };
        let fault = Fault::Store(StoreFault::Failed, "500".into());
        self.timer(back).map(move |_| if fails { Err(fault) } else { Ok(()) })
    }

    fn timer(&self, time: Duration) -> oneshot::Receiver<()> {
        let (done, wait) = oneshot::channel();
        self.after(time, Box::new(move || _ = done.send(())));
        wait
    }

    fn after(&self, time: Duration, effect: Effect) {
        let mut state = self.state();
        let at = (state.elapsed + time, state.rng.u64(..));
        state.timers.insert(at, effect);
    }

    fn fire_next(&self) {
        let ((at, _), effect) = self.state().timers.pop_first().expect("all processes are stuck");
        assert!(at < Duration::from_secs(10 * 24 * 3600), "the work has no end");
        self.state().elapsed = at;
        effect();
    }
}

#[async_trait]
impl Host for Clock {
    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000) + self.state().elapsed
    }

    fn random(&self) -> u64 {
        self.state().rng.u64(..)
    }

    async fn pause(&self, time: Duration) {
        self.timer(time).await.ok();
    }

    fn spool(&self) -> Box<dyn Spool> {
        Box::new(Collected(Vec::new()))
    }

    fn warn(&self, _: &str, _: &Fault) {}
}

impl std::fmt::Debug for Clock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Clock")
    }
}

#[async_trait]
impl Spool for Collected {
    async fn push(&mut self, bytes: Bytes) -> Result<(), Fault> {
        self.0.extend(bytes);
        Ok(())
    }

    fn finish(self: Box<Self>) -> Source {
        Bytes::from(self.0).into()
    }
}
