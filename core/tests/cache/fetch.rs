//! The fetch machine, driven against the in-memory disk and a model server.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use gass_core::Redacted;
use gass_core::cache::{Disk, Error, File, Freshness, Key, Kind, Request, Ticket, Timestamp};
use gass_core::internal::cache::memory::Files;
use gass_core::internal::cache::{
    Comparison, Download, FetchAction, FetchMachine, FetchOptions, Notes,
};
use gass_core::transfer::{
    Algorithm, Checksum, Conditions, Denial, EntityTag, Entry, EntryKind, Hasher, Mode, Operation,
    TransferError, Version,
};
use proptest::prelude::*;

use crate::process::{Process, done};
use crate::{URL, kinds, seeded};

const DOWNLOAD: &str = "lock get miss compare commit";
const REFRESH: &str = "lock revalidate miss compare commit";
const REVALIDATE: &str = "lock revalidate hit commit";
const HIT: &str = "lock hit commit";

/// One process that fetches from one server.
struct Driver {
    process: Process,
    now: SystemTime,
    /// The server's file. `None` makes downloads fail.
    remote: Option<(String, Version)>,
    /// The status with which they then fail.
    status: u16,
    /// The names of the last fetch's actions.
    trace: Vec<&'static str>,
}

impl Driver {
    fn new(kind: Kind) -> Self {
        let process = Process::start(&Files::of(kind));
        Self { process, now: at(100), remote: None, status: 503, trace: Vec::new() }
    }

    /// Serves `content`, with itself as the ETag.
    fn serve(&mut self, content: &str) {
        let version = Version::new(EntityTag::parse(&format!("\"{content}\"")), None);
        self.remote = Some((content.into(), version.given_by(&URL.parse().unwrap())));
    }

    /// Fetches a second later. Returns the actions and the content.
    fn fetch(&mut self, options: FetchOptions) -> (String, Result<String, Error>) {
        self.now += Duration::from_secs(1);
        let result = self.run(options, self.now, |_, _| {});
        (self.trace.join(" "), result.map(|file| self.read(&file.path)))
    }

    fn expect(&mut self, options: FetchOptions, actions: &str, content: &str) {
        let (trace, result) = self.fetch(options);
        assert_eq!((&*trace, &*result.unwrap()), (actions, content));
    }

    /// `interfere` runs before each action.
    fn run(
        &mut self,
        options: FetchOptions,
        started: SystemTime,
        mut interfere: impl FnMut(&mut Self, &FetchAction),
    ) -> Result<File, Error> {
        let mut machine = FetchMachine::new(&self.process.store, options.clone(), started);
        let (mut tickets, now) = (Vec::<Ticket>::new(), self.now);
        self.trace.clear();
        loop {
            let action = machine.poll_action().expect("every action was answered");
            interfere(self, &action);
            let name = match action {
                FetchAction::Lock(request) => {
                    let (ticket, reply) = self.process.call(request);
                    tickets.push(ticket);
                    machine.handle_lock(now, reply.map(|reply| reply.file));
                    "lock"
                }
                FetchAction::Read(request) => {
                    let (ticket, reply) = self.process.call(request);
                    let file = reply.unwrap().file;
                    let is_found = file.is_some();
                    machine.handle_lock(now, Ok(file));
                    if !is_found {
                        continue;
                    }
                    tickets.push(ticket);
                    "share"
                }
                FetchAction::ReadFailure => {
                    machine.handle_failure_note(
                        now,
                        Notes(&*self.process.store).failure(Key::of(URL)),
                    );
                    continue;
                }
                FetchAction::SetFailure(note) => {
                    let ticket = Ticket::new(self.process.store.owner(), 0);
                    Notes(&*self.process.store).set_failure(Key::of(URL), note, ticket).unwrap();
                    continue;
                }
                FetchAction::Stale(_) => "stale",
                FetchAction::Checksum { path, algorithms } => {
                    let sums = algorithms.iter().map(|&it| checksum(it, &self.read(&path)));
                    machine.handle_checksums(now, Ok(sums.collect()));
                    "checksum"
                }
                FetchAction::Download { path, conditions } => {
                    machine.handle_download(now, self.download(&options, &path, &conditions));
                    if conditions == Conditions::new() { "get" } else { "revalidate" }
                }
                FetchAction::Compare { download, cached, algorithm } => {
                    let content = self.read(&download);
                    let differs = content != self.read(&cached);
                    if !differs {
                        self.process.store.disk().remove(download.to_str().unwrap()).unwrap();
                    }
                    let checksum = algorithm.map(|it| checksum(it, &content));
                    machine.handle_comparison(now, Ok(Comparison { differs, checksum }));
                    "compare"
                }
                FetchAction::Commit(unlock) => {
                    let reply = self.process.end(*tickets.last().unwrap(), unlock);
                    machine.handle_commit(reply.map(|reply| reply.file.unwrap()));
                    "commit"
                }
                FetchAction::Abort(unlock) => {
                    let reply = self.process.end(*tickets.last().unwrap(), unlock);
                    machine.handle_abort(reply.map(drop));
                    "abort"
                }
                FetchAction::ReleaseFirst => {
                    self.process.call(Request::Release(options.tag.key(), tickets[0])).1.unwrap();
                    "release"
                }
                FetchAction::Hit => "hit",
                FetchAction::Miss => "miss",
                FetchAction::Finish(result) => {
                    assert!(machine.poll_action().is_none());
                    return result;
                }
            };
            self.trace.push(name);
        }
    }

    fn download(
        &self,
        options: &FetchOptions,
        path: &Path,
        conditions: &Conditions,
    ) -> Result<Download, Error> {
        let denied =
            || TransferError::new(Operation::Get, URL, Denial::new(self.status, "No").into());
        let (content, version) = self.remote.clone().ok_or_else(denied)?;
        if *conditions != Conditions::new() && *conditions == Conditions::changed_from(&version) {
            return Ok(Download::NotModified);
        }
        self.process.store.disk().create(path.to_str().unwrap(), content.as_bytes(), 0o666)?;
        let verified = options.verification.as_ref().map(|it| checksum(it.algorithm(), &content));
        Ok(Download::Stored { version, verified })
    }

    fn read(&self, path: &Path) -> String {
        self.process.world.borrow().content(path).unwrap()
    }

    /// Writes to the file that the tag A holds, as a misbehaving job would.
    fn corrupt(&mut self) {
        let path = self.process.call(Request::QueryNow("A".into())).1.unwrap().file.unwrap().path;
        self.process.world.borrow_mut().write(path, "corrupt");
    }
}

fn options(freshness: Freshness) -> FetchOptions {
    let (url, entry, tag) = (Redacted(URL.into()), Redacted(URL.into()), "A".into());
    FetchOptions {
        url,
        entry,
        listed: None,
        tag,
        freshness,
        verification: None,
        mode: Mode::Binary,
        keep: false,
    }
}

fn online() -> FetchOptions {
    options(Freshness::Revalidate)
}

/// A cache that holds the server's file, "one", under the tag A.
fn filled() -> Driver {
    let mut driver = Driver::new(Kind::Normal);
    driver.serve("one");
    driver.expect(online(), DOWNLOAD, "one");
    driver
}

fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}

fn checksum(algorithm: Algorithm, content: &str) -> Checksum {
    let mut hasher = Hasher::new(algorithm);
    hasher.update(content.as_bytes());
    hasher.finish()
}

#[test]
fn a_cached_file_is_revalidated_and_replaced_if_it_has_changed() {
    let mut driver = filled();
    driver.expect(online(), REVALIDATE, "one");
    driver.serve("two");
    driver.expect(options(Freshness::Cached), HIT, "one");
    driver.expect(FetchOptions { keep: true, ..online() }, REFRESH, "two");
    assert_eq!(driver.process.instances(), [("A".into(), 4), ("gass:kept".into(), 1)]);
}

#[test]
fn a_tag_is_not_sent_if_the_record_does_not_say_which_url_gave_it() {
    for (tag, expected) in [("\"5-a\"", DOWNLOAD), ("\"gass-5-a\"", REVALIDATE)] {
        let mut driver = Driver::new(Kind::Normal);
        driver.remote = Some(("one".into(), Version::new(EntityTag::parse(tag), None)));
        driver.expect(online(), DOWNLOAD, "one");
        driver.expect(online(), expected, "one");
    }
}

#[test]
fn a_date_is_trusted_unless_it_could_hide_a_second_change() {
    // The file's date, the time of the first fetch, and the start and the present of the second.
    for (modified, fetched, started, now, expected) in [
        (50, 100, 199, 200, REVALIDATE),
        (100, 100, 109, 110, REVALIDATE),
        (100, 100, 199, 200, DOWNLOAD),
        (50, 200, 199, 200, HIT),
        (50, 900, 199, 200, REVALIDATE),
    ] {
        let mut driver = Driver::new(Kind::Normal);
        driver.remote = Some(("one".into(), Version::new(None, Some(at(modified)))));
        driver.now = at(fetched);
        let file = driver.run(online(), at(fetched), |_, _| {}).unwrap();
        assert_eq!(file.timestamp, Timestamp(modified));
        driver.now = at(now);
        driver.run(online(), at(started), |_, _| {}).unwrap();
        assert_eq!(driver.trace.join(" "), expected, "{modified} {fetched} {now}");
    }
}

#[test]
fn a_file_in_another_mode_or_not_verified_as_asked_is_downloaded_again() {
    filled().expect(FetchOptions { mode: Mode::Text, ..online() }, DOWNLOAD, "one");
    let mut driver = filled();
    let verified = FetchOptions { verification: Some(Algorithm::Md5.into()), ..online() };
    driver.expect(verified.clone(), DOWNLOAD, "one");
    driver.expect(verified, REVALIDATE, "one");
}

#[test]
fn a_known_checksum_decides_without_the_server() {
    let known = |content| FetchOptions {
        verification: Some(checksum(Algorithm::Md5, content).into()),
        ..online()
    };
    let mut driver = filled();
    driver.serve("two");
    driver.expect(known("one"), "lock checksum hit commit", "one");
    driver.expect(known("two"), "lock checksum get miss compare commit", "two");
}

#[test]
fn a_file_that_a_caller_added_is_revalidated_by_its_timestamp() {
    let mut driver = Driver::new(Kind::Normal);
    let (ticket, file) = driver.process.add("B");
    driver.process.world.borrow_mut().write(file.path, "one");
    driver.process.end(ticket, done(7)).unwrap();
    driver.remote = Some(("one".into(), Version::new(None, Some(at(7)))));
    driver.expect(online(), "lock checksum revalidate hit commit", "one");
}

#[test]
fn an_offline_fetch_fails_if_the_file_is_absent_or_corrupt() {
    let (trace, result) = Driver::new(Kind::Normal).fetch(options(Freshness::Offline));
    assert!(trace == "lock" && matches!(result, Err(Error::NotCached { .. })));
    let mut driver = filled();
    driver.corrupt();
    let (trace, result) = driver.fetch(options(Freshness::Offline));
    assert!(trace == "lock checksum abort" && matches!(result, Err(Error::Unfit { .. })));
}

#[test]
fn a_url_with_a_password_is_refused_before_the_lock() {
    let url = Redacted("http://me:secret@example.org/a".into());
    let (trace, result) = Driver::new(Kind::Normal).fetch(FetchOptions { url, ..online() });
    assert!(trace.is_empty() && matches!(result, Err(Error::Transfer(_))));
}

#[test]
fn a_write_during_revalidation_causes_one_retry() {
    let mut driver = filled();
    driver.now = at(200);
    let mut is_first = true;
    let file = driver.run(online(), at(200), |driver, action| {
        if matches!(action, FetchAction::Download { .. }) && std::mem::take(&mut is_first) {
            driver.corrupt();
        }
    });
    let retry = "lock checksum get miss compare commit release";
    assert_eq!(driver.trace.join(" "), format!("{REVALIDATE} {retry}"));
    assert_eq!(driver.read(&file.unwrap().path), "one");
    assert_eq!(driver.process.instances(), [("A".into(), 2)]);
}

#[test]
fn a_lost_lock_is_reported_in_place_of_the_download_error() {
    let mut driver = Driver::new(Kind::Normal);
    let result = driver.run(online(), at(100), |driver, action| {
        if matches!(action, FetchAction::Download { .. }) {
            Process::start(&driver.process.world).call(Request::Cleanup(Key::of("A"))).1.unwrap();
        }
    });
    assert!(matches!(result, Err(Error::LockLost { .. })), "{result:?}");
}

#[test]
fn a_stale_copy_is_taken_only_if_it_is_sound_and_the_server_is_down() {
    let (mut driver, stale_ok) = (filled(), || options(Freshness::StaleIfError));
    driver.remote = None;
    driver.expect(stale_ok(), "lock revalidate stale hit commit", "one");
    for status in [403, 404, 429] {
        driver.status = status;
        assert_eq!(driver.fetch(stale_ok()).0, "lock revalidate abort", "{status}");
    }
    driver.status = 500;
    driver.corrupt();
    assert_eq!(driver.fetch(stale_ok()).0, "lock checksum get abort");
}

#[test]
fn an_outage_is_shared_with_those_that_waited_and_with_no_later_fetch() {
    for (status, waiters) in [(503, "lock abort"), (403, "lock revalidate hit commit")] {
        let mut driver = filled();
        (driver.remote, driver.status, driver.now) = (None, status, at(200));
        driver.run(online(), at(190), |_, _| {}).unwrap_err();
        driver.serve("one");
        let result = driver.run(online(), at(195), |_, _| {});
        assert_eq!(driver.trace.join(" "), waiters);
        assert_eq!(matches!(result, Err(Error::SharedFailure { .. })), status == 503);
        driver.expect(online(), REVALIDATE, "one");
    }
}

#[test]
fn a_reader_passes_the_lock_of_a_fetch_but_not_that_of_a_writer() {
    let mut driver = filled();
    let mut holder = Process::start(&driver.process.world);
    let (ticket, _) = holder.call(Request::Fetch { tag: "B".into(), create: true });
    driver.expect(options(Freshness::Offline), "share hit", "one");
    holder.end(ticket, holder.download("two", 5)).unwrap();
    holder.add("B");
    assert!(matches!(driver.fetch(options(Freshness::Offline)).1, Err(Error::Locked { .. })));
}

#[test]
fn a_listing_spares_the_request_only_if_it_shows_the_same_version() {
    for (tag, size, modified, fetched, expected) in [
        (Some("\"gass-1\""), 9, 9, 100, HIT),
        (Some("\"gass-2\""), 3, 50, 100, REVALIDATE),
        (None, 3, 50, 100, HIT),
        (None, 4, 50, 100, REVALIDATE),
        (None, 3, 51, 100, REVALIDATE),
        (None, 3, 50, 50, REVALIDATE),
    ] {
        let (mut driver, mut entry) =
            (Driver::new(Kind::Normal), Entry::new(vec![], EntryKind::File));
        let version = Version::new(EntityTag::parse("\"gass-1\""), Some(at(50)));
        (driver.remote, driver.now) = (Some(("one".into(), version)), at(fetched));
        driver.expect(online(), DOWNLOAD, "one");
        (entry.tag, entry.size) = (tag.and_then(EntityTag::parse), Some(size));
        entry.modified = Some(at(modified));
        driver.expect(FetchOptions { listed: Some(entry), ..online() }, expected, "one");
    }
}

#[test]
fn a_signed_url_is_checked_even_if_another_has_just_been() {
    let (mut driver, url) = (filled(), Redacted(format!("{URL}?sig=mine")));
    driver.run(FetchOptions { url, ..online() }, at(0), |_, _| {}).unwrap();
    assert_eq!(driver.trace.join(" "), REVALIDATE);
}

proptest! {
    #![proptest_config(seeded(200))]

    /// In each round the server is down or has one of three versions, and a job may corrupt the file.
    #[test]
    fn a_fetch_returns_the_version_that_its_freshness_allows_or_changes_nothing(
        kind in kinds(),
        rounds in prop::collection::vec(
            (prop::option::weighted(0.8, 0..3u8), prop::bool::weighted(0.2), 0..3usize),
            1..12,
        ),
    ) {
        let (mut driver, mut cached, mut instances) = (Driver::new(kind), None, 0);
        for (version, corrupts, freshness) in rounds {
            let freshness = [Freshness::Revalidate, Freshness::Cached, Freshness::Offline][freshness];
            let remote = version.map(|version| format!("v{version}"));
            driver.remote = None;
            remote.iter().for_each(|content| driver.serve(content));
            if corrupts && cached.take().is_some() {
                driver.corrupt();
            }
            let expected = match freshness {
                Freshness::Revalidate => remote,
                Freshness::Cached => cached.clone().or(remote),
                _ => cached.clone(),
            };
            prop_assert_eq!(&driver.fetch(options(freshness)).1.ok(), &expected);
            instances += usize::from(expected.is_some());
            cached = expected.or(cached);
            let found: usize = driver.process.instances().iter().map(|tag| tag.1).sum();
            prop_assert_eq!(found, instances);
        }
    }
}
