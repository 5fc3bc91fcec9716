use std::cell::RefCell;
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use gass_core::internal::bucket::memory::Conditions as Support;
use gass_core::internal::bucket::{Bucket, Fault, Host, Put, Scope, Sizes};
use gass_core::transfer::{Conditions, EntityTags, Error};

use crate::world::{Clock, Process, SIZES, World, key, put, read, seeds};

const LOG: &str = "site/run/job.log";

#[derive(Default)]
struct History {
    acknowledged: Vec<String>,
    refused: usize,
    /// What each read found, and how many lines had been acknowledged when it began.
    reads: Vec<(Vec<u8>, usize)>,
    writing: usize,
}

/// Counts a writer out when it ends or is killed.
struct Writing(Rc<RefCell<History>>);

impl Drop for Writing {
    fn drop(&mut self) {
        self.0.borrow_mut().writing -= 1;
    }
}

/// Adds lines in each way that there is, and reads the file in between.
async fn write_lines(bucket: Bucket, clock: Arc<Clock>, writer: u64, Writing(history): &Writing) {
    let log = &key(LOG);
    for number in 0..clock.below(25) {
        let longest_pause = [1, 50, 50, 1000, 45_000][clock.below(5) as usize];
        clock.pause(Duration::from_millis(clock.below(longest_pause))).await;
        let padding = ".".repeat([0, 0, 0, 30, 100, 600][clock.below(6) as usize]);
        let line = format!("{writer} {number} {padding}\n");
        let append = Put { is_append: true, ..Put::new(log.clone()) };
        let seen = history.borrow().acknowledged.len();
        let result = match clock.below(12) {
            0 | 1 => {
                let Ok(found) = read(&bucket, log).await else { continue };
                let content = found.as_ref().map(|it| it.0.clone()).unwrap_or_default();
                history.borrow_mut().reads.push((content.clone(), seen));
                let conditions = match found.and_then(|it| it.1.tag().cloned()) {
                    Some(tag) => Conditions::new().with_if_match(EntityTags::Listed(vec![tag])),
                    None => Conditions::new().with_if_none_match(EntityTags::Any),
                };
                let whole = [&content, line.as_bytes()].concat();
                put(&bucket, Put { conditions, ..Put::new(log.clone()) }, whole).await.map(drop)
            }
            2 => {
                let result = put(&bucket, append, line.clone()).await;
                bucket.merge_logs(Some(log)).await.ok();
                result.map(drop)
            }
            3 | 4 => put(&bucket, append, line.clone()).await.map(drop),
            _ => bucket.append(log, Bytes::from(line.clone()).into()).await,
        };
        match result {
            Ok(()) => history.borrow_mut().acknowledged.push(line),
            Err(Fault::Request(Error::Denied(denial))) if denial.code() == 412 => {}
            Err(_) => history.borrow_mut().refused += 1,
        }
    }
}

/// Runs writers on three servers until all have ended, and returns the servers that are left.
fn run_writers(world: &mut World, history: &Rc<RefCell<History>>, kills: bool) -> Vec<Process> {
    let mut servers: Vec<_> = (0..3).map(|_| world.server()).collect();
    for writer in 0..6 {
        history.borrow_mut().writing += 1;
        let (clock, writing) = (Arc::clone(&world.clock), Writing(Rc::clone(history)));
        let work = |bucket| async move { write_lines(bucket, clock, writer, &writing).await };
        world.spawn(&mut servers[writer as usize % 3], work);
    }
    while history.borrow().writing > 0 {
        world.wait(Duration::from_millis(world.clock.below(400)));
        if kills && world.clock.below(100) == 0 {
            servers[world.clock.below(3) as usize] = world.server();
        }
    }
    servers
}

#[track_caller]
fn check(history: &History, content: &[u8], seed: u64) {
    let text = str::from_utf8(content).unwrap();
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let unique: HashSet<_> = lines.iter().copied().collect();
    assert_eq!(unique.len(), lines.len(), "a line is doubled (seed {seed})");
    assert!(
        lines.iter().all(|it| it.ends_with('\n') && it.split(' ').count() == 3),
        "a line is torn (seed {seed})"
    );
    for line in &history.acknowledged {
        assert!(unique.contains(&line[..]), "{line:?} is lost (seed {seed})");
    }
    for (found, seen) in &history.reads {
        assert!(content.starts_with(found), "a read found what is not there (seed {seed})");
        let found: HashSet<_> = str::from_utf8(found).unwrap().split_inclusive('\n').collect();
        assert!(
            history.acknowledged[..*seen].iter().all(|it| found.contains(&it[..])),
            "a read is stale (seed {seed})"
        );
    }
}

#[test]
fn no_acknowledged_line_is_lost_or_doubled_whatever_fails() {
    let (mut acknowledged, mut refused) = (0, 0);
    for seed in seeds(150) {
        let support = [Support::Honoured, Support::Unquoted][seed as usize % 2];
        let (mut world, history) = (World::new(seed, support), Rc::default());
        world.clock.state().failures = [3, 10, 25][seed as usize % 3];
        world.clock.state().stalls = [0, 0, 1, 3, 3][seed as usize % 5];
        let servers = run_writers(&mut world, &history, true);
        (world.clock.state().failures, world.clock.state().stalls) = (0, 0);
        world.wait(Duration::from_secs(300));
        let found = world.run(read(&servers[0].bucket, &key(LOG))).unwrap();
        let history: History = history.take();
        check(&history, &found.unwrap_or_default().0, seed);
        (acknowledged, refused) =
            (acknowledged + history.acknowledged.len(), refused + history.refused);
    }
    assert!(refused > 0 && acknowledged > 5 * refused, "{acknowledged} and {refused}");
}

#[test]
fn the_plain_object_has_it_all_within_a_minute_even_if_its_server_dies() {
    for seed in seeds(60) {
        let (mut world, history) = (World::new(seed, Support::Unquoted), Rc::default());
        let mut servers = run_writers(&mut world, &history, false);
        let _survivor = world.server();
        let before_kill = Duration::from_millis(world.clock.below(40_000));
        world.wait(before_kill);
        servers.retain(|_| seed % 3 == 0);
        world.wait(Duration::from_secs(60) - before_kill);
        let history: History = history.take();
        assert_eq!(history.refused, 0, "seed {seed}");
        check(&history, &world.store.objects()[LOG], seed);
        world.wait(Duration::from_secs(60));
        assert_eq!(world.keys(), [LOG], "seed {seed}");
    }
}

#[test]
fn ten_times_the_log_costs_about_ten_times_the_bytes() {
    // These are a 256th of the real sizes, and so stand for logs of 10 and 100 MB.
    let sizes = Sizes { inline: 64, full_segment: 16 << 10, ..SIZES };
    for line in [40, 1000] {
        let [short, long] = [40_000, 400_000].map(|length| {
            let mut world = World::new(0, Support::Honoured);
            let server = world.process(Scope::Server(key("site")), sizes);
            for _ in 0..length / line {
                world
                    .run(server.bucket.append(&key(LOG), Bytes::from(vec![b'x'; line]).into()))
                    .unwrap();
            }
            world.wait(Duration::from_secs(60));
            assert_eq!(world.store.objects()[LOG].len(), length);
            world.store.bytes_written()
        });
        assert!(long < 14 * short, "{short} and {long} bytes for lines of {line}");
    }
}

#[test]
fn a_put_ends_a_log_and_a_reader_goes_on_through_a_merge() {
    let mut world = World::new(0, Support::Honoured);
    let (server, log) = (world.server(), &key(LOG));
    let bucket = &server.bucket;
    for line in ["first\n", "a line that is long enough for a segment\n", "third\n"] {
        world.run(bucket.append(log, Bytes::from(line).into())).unwrap();
    }
    let file = world.run(bucket.open(log)).unwrap().unwrap();
    let whole = bucket.read(&file, 0..file.length());
    let before = world.run(whole.checksum("md5".parse().unwrap())).unwrap();
    world.run(bucket.merge_logs(None)).unwrap();
    assert_eq!(world.keys(), [LOG]);
    assert_eq!(world.run(whole.checksum(before.algorithm())).unwrap(), before);

    world.run(bucket.append(log, Bytes::from("fourth\n").into())).unwrap();
    world.run(put(bucket, Put::new(log.clone()), "new\n")).unwrap();
    assert!(matches!(world.run(whole.checksum(before.algorithm())), Err(Fault::Changed)));
    world.wait(Duration::from_secs(60));
    assert_eq!(Vec::from_iter(world.store.objects()), [(LOG.into(), "new\n".into())]);
}

#[test]
fn a_store_that_ignores_conditions_takes_only_plain_puts() {
    let mut world = World::new(0, Support::Ignored);
    let (server, plain) = (world.server(), Put::new(key(LOG)));
    let only_new = Conditions::new().with_if_none_match(EntityTags::Any);
    world.run(put(&server.bucket, plain.clone(), "kept")).unwrap();
    for unsafe_put in
        [Put { is_append: true, ..plain.clone() }, Put { conditions: only_new, ..plain }]
    {
        let refusal = world.run(put(&server.bucket, unsafe_put, "lost")).unwrap_err().to_string();
        assert!(refusal.contains("501 The object store ignores conditional writes"), "{refusal}");
    }
    assert_eq!(Vec::from_iter(world.store.objects()), [(LOG.into(), "kept".into())]);
}
