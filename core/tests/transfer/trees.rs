//! The machine of a tree, on trees in memory, with its actions carried out in any order.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, UNIX_EPOCH};

use gass_core::internal::transfer::{
    Directories, Directory, Known, Listing, ListingFormat, Listings, Plan, SyncRules, TreeAction,
    TreeMachine,
};
use gass_core::transfer::limits::MAX_FAULTS_IN_A_ROW;
use gass_core::transfer::{
    Attributes, Change, Denial, Entry, EntryKind, Error, Exclusion, Operation, Registry,
    TransferError,
};

use crate::url;

/// Each path with a file's time, or with `None` for a directory. The top is `""`.
type Tree = BTreeMap<String, Option<u64>>;

struct World {
    random: fastrand::Rng,
    operation: Operation,
    source: Tree,
    destination: Tree,
    /// One in so many actions fails.
    failure_odds: usize,
    is_gass: bool,
    connections: usize,
    has_failed: bool,
    copied: Vec<String>,
    removed: Vec<String>,
}

fn plan(operation: Operation, connections: usize) -> Plan {
    let attributes = Attributes::new().with_parallel(connections);
    Plan::new(operation, url("http://h/t"), &attributes, Registry::default(), 0)
}

fn text(path: &[u8]) -> String {
    String::from_utf8(path.into()).unwrap()
}

fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

fn is_within(path: &str, directory: &str) -> bool {
    directory.is_empty()
        || path.strip_prefix(directory).is_some_and(|it| it.is_empty() || it.starts_with('/'))
}

fn grow(tree: &mut Tree, directory: &str, depth: usize, random: &mut fastrand::Rng) {
    tree.insert(directory.into(), None);
    for name in ["a", "ab", "c", "x.tmp"] {
        let path = format!("{directory}/{name}").trim_start_matches('/').to_owned();
        match random.usize(..5) {
            0 | 1 if depth < 3 => grow(tree, &path, depth + 1, random),
            2 | 3 => _ = tree.insert(path, Some(random.u64(1..3))),
            _ => {}
        }
    }
}

fn entries(tree: &Tree, directory: &str, hides_times: bool) -> Vec<Result<Entry, Error>> {
    let entry = |(path, time): (&String, &Option<u64>)| {
        let kind = if time.is_some() { EntryKind::File } else { EntryKind::Directory };
        let mut entry = Entry::new(path.rsplit('/').next().unwrap().into(), kind);
        entry.size = time.map(|_| 1);
        entry.modified =
            time.filter(|_| !hides_times).map(|it| UNIX_EPOCH + Duration::from_secs(it));
        Ok(entry)
    };
    tree.iter()
        .filter(|(path, _)| !path.is_empty() && parent(path) == directory)
        .map(entry)
        .collect()
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let [source, destination] = [(); 2].map(|()| {
            let mut tree = Tree::new();
            if random.usize(..10) > 0 {
                grow(&mut tree, "", 0, &mut random);
            }
            tree
        });
        Self {
            operation: if random.bool() { Operation::Get } else { Operation::Put },
            failure_odds: if random.usize(..3) == 0 { 20 } else { usize::MAX },
            is_gass: random.bool(),
            connections: random.usize(1..20),
            random,
            source,
            destination,
            has_failed: false,
            copied: Vec::new(),
            removed: Vec::new(),
        }
    }

    fn run(&mut self, rules: Option<SyncRules>) {
        let mut machine = TreeMachine::new(plan(self.operation, self.connections), rules);
        let mut due = Vec::new();
        loop {
            match machine.poll_action() {
                Some(TreeAction::Finish) => return assert!(due.is_empty()),
                Some(TreeAction::Report(_)) => self.has_failed = true,
                Some(TreeAction::Note(Change::Copied(it))) if !it.is_directory() => {
                    self.copied.push(text(&it.name))
                }
                Some(TreeAction::Note(Change::Removed(it))) => self.removed.push(text(&it.name)),
                Some(TreeAction::Note(_)) => {}
                Some(action) => {
                    let is_removal = |it: &TreeAction| matches!(it, TreeAction::Remove(_));
                    assert!(
                        !is_removal(&action) || due.iter().all(is_removal),
                        "a removal is not last"
                    );
                    due.push(action);
                    assert!(due.len() <= self.connections);
                }
                None => {
                    assert!(!due.is_empty(), "it is stuck");
                    let action = due.swap_remove(self.random.usize(..due.len()));
                    self.perform(action, &mut machine);
                }
            }
        }
    }

    fn perform(&mut self, action: TreeAction, machine: &mut TreeMachine) {
        let result = self.chance();
        match action {
            TreeAction::List(directory, known) => {
                let is_get = self.operation == Operation::Get;
                let [remote, local] = if is_get {
                    [&self.source, &self.destination]
                } else {
                    [&self.destination, &self.source]
                };
                let remote = directory
                    .sides
                    .is_remote
                    .then(|| result.and(self.list(remote, &directory, Some(known))));
                let local = directory.sides.is_local.then(|| self.list(local, &directory, None));
                machine.handle_listing(directory, Listings { remote, local });
            }
            TreeAction::PrepareDirectory(directory) => {
                let path = text(&directory.path);
                assert!(path.is_empty() || self.destination.get(parent(&path)) == Some(&None));
                result.iter().for_each(|()| self.store(&path));
                let is_gass = self.is_gass && self.operation == Operation::Put;
                let needs =
                    if is_gass { Directories::MadeByBatches } else { Directories::MadeFirst };
                machine.handle_directory(result.map(|()| needs));
            }
            TreeAction::Copy { entry, connections } => {
                self.has_failed |= result.is_err();
                result.iter().for_each(|()| self.store(&text(&entry.name)));
                machine.handle_copy(
                    &entry,
                    connections,
                    result.as_ref().err().map(TransferError::error),
                );
            }
            TreeAction::CopyBatch(mut left) => {
                assert!(self.is_gass);
                for entry in left
                    .extract_if(.., |_| result.is_ok() && self.random.usize(..9) > 0)
                    .collect::<Vec<_>>()
                {
                    self.store(&text(&entry.name));
                }
                machine.handle_batch(0, left, result.as_ref().err().map(TransferError::error));
            }
            TreeAction::Inspect([mut original, mut copy]) => {
                for (entry, tree) in [(&mut original, &self.source), (&mut copy, &self.destination)]
                {
                    entry.modified =
                        tree[&text(&entry.name)].map(|it| UNIX_EPOCH + Duration::from_secs(it));
                }
                machine.handle_inspection(result.map(|()| [original, copy]));
            }
            TreeAction::Remove(entry) => {
                assert!(!self.has_failed, "it removes after a failure");
                self.removed.push(text(&entry.name));
                self.destination.retain(|path, _| !is_within(path, &text(&entry.name)));
                machine.handle_removal(None);
            }
            other => panic!("{other:?}"),
        }
    }

    fn chance(&mut self) -> Result<(), TransferError> {
        match self.random.usize(..self.failure_odds) {
            0 => Err(TransferError::new(self.operation, "", Denial::new(403, "No").into())),
            _ => Ok(()),
        }
    }

    /// A server is asked with what is `known`. One that is not gass gives no times.
    fn list(
        &self,
        tree: &Tree,
        directory: &Directory,
        known: Option<Known>,
    ) -> Result<Listing, TransferError> {
        let path = text(&directory.path);
        if tree.get(&path) != Some(&None) {
            return Err(TransferError::new(self.operation, "", Denial::new(404, "None").into()));
        }
        Ok(match known {
            None => Listing::new(ListingFormat::Local, entries(tree, &path, false)),
            Some(Known { entries: Some(entries), .. }) => {
                Listing::new(ListingFormat::Tree, entries)
            }
            Some(Known { wants_tree, .. }) if self.is_gass => {
                let is_told = |other: &&String| {
                    wants_tree
                        && **other != path
                        && is_within(other, &path)
                        && !other.ends_with('c')
                };
                let below = tree.iter().filter(|it| it.1.is_none()).map(|it| it.0).filter(is_told);
                let below = below.map(|it| {
                    (it[path.len()..].trim_start_matches('/').into(), entries(tree, it, false))
                });
                Listing {
                    below: below.collect(),
                    ..Listing::new(ListingFormat::Tree, entries(tree, &path, false))
                }
            }
            Some(_) => Listing::new(ListingFormat::Multistatus, entries(tree, &path, true)),
        })
    }

    fn store(&mut self, path: &str) {
        let makes_parents = self.is_gass && self.operation == Operation::Put;
        if !path.is_empty() && !self.destination.contains_key(parent(path)) {
            assert!(makes_parents, "{path} has no directory");
            self.store(parent(path));
        }
        let old = self.destination.insert(path.into(), self.source[path]);
        assert!(
            old.is_none_or(|old| old.is_some() == self.source[path].is_some()),
            "{path} is of another kind"
        );
        self.copied.extend(self.source[path].map(|_| path.to_owned()));
    }
}

#[test]
fn a_copy_has_every_file_once_or_says_that_it_failed() {
    for seed in 0..1000 {
        let mut world = World { destination: Tree::new(), ..World::new(seed) };
        world.run(None);
        assert!(world.has_failed || world.destination == world.source, "seed {seed}");
        assert_eq!(world.copied.len(), world.destination.values().flatten().count(), "seed {seed}");
    }
}

#[test]
fn a_sync_makes_the_trees_equal_but_for_what_is_excluded() {
    let mut removals = 0;
    for seed in 0..3000 {
        let (mut world, excludes) = (World::new(seed), seed % 2 == 0);
        let exclusions = Vec::from_iter(excludes.then(|| "*.tmp".parse::<Exclusion>().unwrap()));
        let is_excluded = |path: &str| excludes && path.contains(".tmp");
        let (rules, before) = (
            SyncRules { exclusions, deletes: true, ..SyncRules::default() },
            world.destination.clone(),
        );
        world.run(Some(SyncRules { is_dry_run: true, ..rules.clone() }));
        assert_eq!(world.destination, before, "seed {seed}");

        (world.has_failed, world.copied, world.removed) = Default::default();
        world.run(Some(rules));
        assert!(
            world.copied.iter().all(|path| before.get(path) != world.source.get(path)),
            "seed {seed}"
        );
        let kept =
            |tree: &Tree| Vec::from_iter(tree.clone().into_iter().filter(|it| is_excluded(&it.0)));
        assert_eq!(kept(&world.destination), kept(&before), "seed {seed}");
        if world.source.is_empty() {
            assert!(world.has_failed && world.destination == before, "seed {seed}");
        } else if !world.has_failed {
            let stays = |path: &String| kept(&before).iter().any(|it| is_within(&it.0, path));
            world.destination.retain(|path, _| {
                !is_excluded(path) && (world.source.contains_key(path) || !stays(path))
            });
            world.source.retain(|path, _| !is_excluded(path));
            assert_eq!(world.destination, world.source, "seed {seed}");
            removals += world.removed.len();
        } else {
            // Only a directory that has to stay can keep a file from taking its place.
            assert!(world.failure_odds != usize::MAX || excludes, "seed {seed}");
        }
    }
    assert!(removals > 1000);
}

fn listed(files: impl IntoIterator<Item = u64>, format: ListingFormat) -> TreeMachine {
    let mut machine = TreeMachine::new(plan(Operation::Get, 16), None);
    let Some(TreeAction::List(top, _)) = machine.poll_action() else { panic!("it lists first") };
    let file = |(name, size): (usize, u64)| {
        let mut entry = Entry::new(name.to_string().into(), EntryKind::File);
        entry.size = Some(size);
        Ok(entry)
    };
    let listing = Listing::new(format, files.into_iter().enumerate().map(file).collect());
    machine.handle_listing(top, Listings { remote: Some(Ok(listing)), local: None });
    assert!(matches!(machine.poll_action(), Some(TreeAction::PrepareDirectory(_))));
    machine.handle_directory(Ok(Directories::MadeFirst));
    machine
}

#[test]
fn connections_are_shared_out_by_size_and_small_files_evenly() {
    let shares = |mut machine: TreeMachine| {
        let share = |action| match action {
            TreeAction::Copy { connections, .. } => connections,
            TreeAction::CopyBatch(entries) => entries.len(),
            other => panic!("{other:?}"),
        };
        std::iter::from_fn(|| machine.poll_action()).map(share).collect::<Vec<_>>()
    };
    assert_eq!(shares(listed([3 << 30, 1 << 30], ListingFormat::Tree)), [12, 4]);
    assert_eq!(shares(listed([4096; 2000], ListingFormat::Tree)), [125; 16]);
    assert_eq!(shares(listed([4096; 2000], ListingFormat::Json)), [1; 16]);
}

#[test]
fn a_tree_is_given_up_when_its_server_is_gone() {
    let mut machine = listed([1; 1000], ListingFormat::Json);
    let refused = Error::Connect(io::Error::from(io::ErrorKind::ConnectionRefused).into());
    for _ in 0..MAX_FAULTS_IN_A_ROW {
        let Some(TreeAction::Copy { entry, connections }) = machine.poll_action() else {
            panic!("it stops early")
        };
        machine.handle_copy(&entry, connections, Some(&refused));
    }
    assert!(matches!(machine.poll_action(), Some(TreeAction::Report(_))));
    assert!(matches!(machine.poll_action(), Some(TreeAction::Finish)));
}

#[test]
fn exclusions_read_as_rsync_reads_them() {
    for (pattern, path, is_directory, expected) in [
        ("*.o", "a/b/c.o", false, true),
        ("*.o", ".o", false, true),
        ("*.o", "c.ox", false, false),
        ("/build", "build", true, true),
        ("/build", "a/build", true, false),
        ("build/", "a/build", true, true),
        ("build/", "a/build", false, false),
        ("/a/*", "a/b/c", false, false),
        ("/a/**/[cd]", "a/b/b/c", false, true),
    ] {
        let exclusion: Exclusion = pattern.parse().unwrap();
        assert_eq!(
            exclusion.matches(path.as_bytes(), is_directory),
            expected,
            "{pattern} on {path}"
        );
    }
    assert!(
        ["", "/", "[a", "[z-a]", "[[:odd:]]"]
            .iter()
            .all(|pattern| pattern.parse::<Exclusion>().is_err())
    );
}
