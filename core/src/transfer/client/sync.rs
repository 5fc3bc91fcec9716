//! Comparing a directory with its copy: what to copy, what to leave, and what to remove.

use std::collections::{HashSet, VecDeque};
use std::time::SystemTime;

use super::walk::Subdirectory;
use super::{Directory, Exclusion, ListingFormat, Sides};
use crate::transfer::types::{Entry, EntryKind, Error};

/// The settings of a sync.
#[derive(Clone, Debug, Default)]
pub struct SyncRules {
    pub exclusions: Vec<Exclusion>,
    pub deletes: bool,
    pub is_dry_run: bool,
    /// Whether content decides, and not time.
    pub compares_content: bool,
}

/// What a sync has done, or in a dry run would do. The name of an entry is its path from the top.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// A file was copied, or an empty directory was made.
    Copied(Entry),
    /// A file was removed, or a directory with all that it held.
    Removed(Entry),
    /// So many files were the same already.
    Unchanged(u64),
}

/// What is to be done in one directory.
#[derive(Debug, Default)]
pub(super) struct Differences {
    pub(super) to_copy: Vec<Result<Entry, Error>>,
    /// Each file with its copy, where the listings do not show whether they differ.
    pub(super) to_inspect: Vec<[Entry; 2]>,
    pub(super) unchanged: u64,
    pub(super) below: Vec<Subdirectory>,
}

/// What the destination has and the source lacks.
#[derive(Debug, Default)]
pub(super) struct Extraneous {
    /// Named by their paths.
    entries: Vec<Entry>,
    /// The directories that hold something excluded, and so have to stay.
    kept: HashSet<Vec<u8>>,
    /// Those that stand where the source has an entry of another kind.
    in_the_way: HashSet<Vec<u8>>,
    /// Whether the source is listed by another server's index. That leaves out names that start with a
    /// dot, and may leave out any other, such as one that is forbidden.
    is_from_index: bool,
}

/// The last stage of a sync.
#[derive(Debug)]
pub(super) struct Removals {
    /// These are removed only if the source, when it is asked for them, says that it lacks them.
    pub(super) to_look_up: Vec<Entry>,
    pub(super) to_remove: VecDeque<Entry>,
    pub(super) has_begun: bool,
}

/// The listings of one directory. A side that lacks it has no entries.
pub(super) struct Comparison<'a> {
    pub(super) directory: &'a Directory,
    pub(super) source: Vec<Result<Entry, Error>>,
    pub(super) source_format: Option<ListingFormat>,
    pub(super) destination: Vec<Result<Entry, Error>>,
    /// Those of a directory that only the source has.
    pub(super) source_side: Sides,
}

impl SyncRules {
    pub(super) fn compare(
        &self,
        sides: Comparison<'_>,
        extraneous: &mut Extraneous,
    ) -> Differences {
        let Comparison { directory, source_format, source_side, .. } = sides;
        let other_side = Sides { is_remote: source_side.is_local, is_local: source_side.is_remote };
        let (mut found, mut errors) = (Differences::default(), Vec::new());
        let mut copies = sorted(sides.destination, &mut errors).into_iter().peekable();
        let hides_dots = matches!(source_format, Some(ListingFormat::Json | ListingFormat::Html));
        extraneous.is_from_index |= hides_dots;
        let lacks = |copy: Entry, found: &mut Differences, extraneous: &mut Extraneous| {
            let path = directory.path_of(&copy.name);
            if self.excludes(&path, &copy) || hides_dots && copy.name.starts_with(b".") {
                extraneous.keep_all_above(&path);
            } else if self.deletes {
                if copy.kind == EntryKind::Directory && !self.exclusions.is_empty() {
                    found.below.push((copy.name.clone(), other_side));
                }
                extraneous.entries.push(Entry { name: path, ..copy });
            }
        };
        for original in sorted(sides.source, &mut errors) {
            while let Some(copy) = copies.next_if(|copy| copy.name < original.name) {
                lacks(copy, &mut found, extraneous);
            }
            let copy = copies.next_if(|copy| copy.name == original.name);
            let is_excluded = |it: &Entry| self.excludes(&directory.path_of(&it.name), it);
            if !self.exclusions.is_empty() && [&original].into_iter().chain(&copy).any(is_excluded)
            {
                continue;
            }
            match (original.kind, copy) {
                (EntryKind::Directory, None) => found.below.push((original.name, source_side)),
                (EntryKind::Directory, Some(copy)) if copy.kind == EntryKind::Directory => {
                    found.below.push((original.name, Sides::BOTH));
                }
                // A write through a link would change another file.
                (EntryKind::File, Some(copy)) if copy.kind == EntryKind::File && !copy.is_link => {
                    match self.differs(&original, &copy) {
                        Some(true) => found.to_copy.push(Ok(original)),
                        Some(false) => found.unchanged += 1,
                        None => found.to_inspect.push([original, copy]),
                    }
                }
                (EntryKind::File | EntryKind::Directory, Some(copy)) if self.deletes => {
                    extraneous.in_the_way.insert(directory.path_of(&copy.name));
                    lacks(copy, &mut found, extraneous);
                }
                (EntryKind::File | EntryKind::Directory, Some(copy)) => {
                    let name =
                        crate::printable(&String::from_utf8_lossy(&original.name)).into_owned();
                    let is_link = copy.is_link || copy.kind == EntryKind::DirectoryLink;
                    let what = if is_link { "a link" } else { "of another kind" };
                    let cause =
                        format!("'{name}' is {what} in the destination; --delete replaces it");
                    errors.push(Error::Listing(cause));
                }
                _ => found.to_copy.push(Ok(original)),
            }
        }
        copies.for_each(|copy| lacks(copy, &mut found, extraneous));
        found.to_copy.extend(errors.into_iter().map(Err));
        found
    }

    /// `None` if the entries do not say enough.
    pub(super) fn differs(&self, original: &Entry, copy: &Entry) -> Option<bool> {
        let executable = original.is_executable.zip(copy.is_executable);
        if original.size? != copy.size? || executable.is_some_and(|(one, other)| one != other) {
            return Some(true);
        }
        Some(match self.compares_content {
            true => original.checksum.as_ref()? != copy.checksum.as_ref()?,
            false => !is_same_time(original.modified?, copy.modified?),
        })
    }

    fn excludes(&self, path: &[u8], entry: &Entry) -> bool {
        self.exclusions.iter().any(|exclusion| exclusion.matches(path, entry.is_directory()))
    }
}

impl Extraneous {
    pub(super) fn is_any_in_the_way(&self) -> bool {
        !self.in_the_way.is_empty()
    }

    /// What is to be removed, each with all that it holds.
    pub(super) fn take_removals(&mut self) -> Removals {
        let mut entries = std::mem::take(&mut self.entries);
        entries.retain(|entry| !self.kept.contains(&entry.name));
        let whole: HashSet<_> =
            entries.iter().filter(|it| it.is_directory()).map(|it| it.name.clone()).collect();
        entries.retain(|entry| !directories_above(&entry.name).any(|it| whole.contains(it)));
        let is_doubtful =
            |it: &mut Entry| self.is_from_index && !self.in_the_way.contains(&it.name);
        let to_look_up = entries.extract_if(.., is_doubtful).collect();
        Removals { to_look_up, to_remove: entries.into(), has_begun: false }
    }

    fn keep_all_above(&mut self, path: &[u8]) {
        self.kept.extend(directories_above(path).map(Vec::from));
    }
}

fn directories_above(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    memchr::memchr_iter(b'/', path).map(|slash| &path[..slash])
}

fn sorted(listing: Vec<Result<Entry, Error>>, errors: &mut Vec<Error>) -> Vec<Entry> {
    let entries = listing.into_iter().filter_map(|it| it.map_err(|error| errors.push(error)).ok());
    let mut entries: Vec<_> = entries.collect();
    entries.sort_unstable_by(|one, other| one.name.cmp(&other.name));
    entries
}

/// Servers and file systems keep times to the second, the microsecond or the nanosecond, so they are
/// compared as finely as the coarser one seems to be.
fn is_same_time(one: SystemTime, other: SystemTime) -> bool {
    let nanoseconds = |time: SystemTime| match time.duration_since(SystemTime::UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    let (one, other) = (nanoseconds(one), nanoseconds(other));
    [1, 100, 1000, 1_000_000_000].into_iter().any(|unit: i128| {
        (one % unit == 0 || other % unit == 0) && one.div_euclid(unit) == other.div_euclid(unit)
    })
}
