//! A scan of the whole cache, without locks: its entries and their inconsistencies.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::Redacted;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{GLOBAL, Holder, Key, LOCAL, Stat, Tag, Timestamp, is_fetched};
use crate::cache::store::{Request, Store, ids};
use crate::transfer::Checksum;

/// Every entry of a cache, in the order of their URLs.
#[derive(Clone, Debug)]
pub struct Scan {
    /// Those that could be read.
    pub listings: Vec<Listing>,
    /// Why others could not. In a group's cache, they may be another member's.
    pub skipped: Vec<Error>,
}

/// One entry.
#[derive(Clone, Debug)]
#[doc(alias = "entry_info")]
pub struct Listing {
    key: Key,
    url: Option<Redacted<String>>,
    timestamp: Timestamp,
    created: SystemTime,
    used: SystemTime,
    tags: Vec<Tagging>,
    holder: Option<Holder>,
    flaws: Vec<Flaw>,
    /// The content while it is unlocked, with the checksum that it had when it was downloaded.
    checkable: Option<(PathBuf, u64, Checksum)>,
    /// The content's inode, while it is unlocked and has no record.
    recordless: Option<u64>,
    size: u64,
    /// The length of each file, by inode: the content, and older content that tags hold.
    files: BTreeMap<u64, u64>,
    space: u64,
}

/// One tag of an entry.
#[derive(Clone, Debug)]
#[doc(alias = "reference_count")]
pub struct Tagging {
    pub(super) key: Key,
    tag: Tag,
    instances: usize,
}

/// An inconsistency that a crash, or a misbehaving job, has left in an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("inconsistency", "corruption"))]
pub enum Flaw {
    /// The lock's holder has died.
    DeadHolder(Holder),
    /// The entry has no content.
    NoContent,
    /// The entry has no tag.
    Untagged,
    /// The entry has a file of this name, which belongs to no running operation.
    Stray(String),
    /// The tag was being added or removed.
    HalfTag(Tag),
    /// The tag holds a file that is not known to be complete.
    Unfinished(Tag),
    /// The content is not what was downloaded.
    Altered,
    /// A process that has died left this temporary file.
    Temporary,
    /// The content was downloaded, and has lost its metadata record.
    Unrecorded,
}

/// The names in an entry's folder, if it has one, and in each of its tags' folders.
#[derive(Default)]
struct Names {
    global: Option<Vec<String>>,
    tags: BTreeMap<Key, Vec<String>>,
    /// Whether one of those cannot be read.
    is_skipped: bool,
}

impl Scan {
    /// Lists every entry of the store.
    pub fn of(store: &Store<impl Disk>) -> Result<Self, Error> {
        let mut this = Self { listings: Vec::new(), skipped: Vec::new() };
        let names =
            if store.is_flat() { store.flat_names()? } else { store.normal_names(&mut this)? };
        for (key, names) in names.into_iter().filter(|(_, names)| !names.is_skipped) {
            match store.listing(key, names) {
                Ok(listing) => this.listings.push(listing),
                Err(error) => this.skip(error)?,
            }
        }
        store.count_shared_directories(&mut this.listings);
        this.listings.sort_by(|one, other| one.url().cmp(&other.url()));
        Ok(this)
    }

    /// The bytes that all entries take on the disk.
    pub fn space(&self) -> u64 {
        self.listings.iter().map(Listing::space).sum()
    }

    /// The tags of jobs.
    pub fn jobs(&self) -> BTreeSet<Tag> {
        let tags = self.listings.iter().flat_map(|listing| &listing.tags);
        tags.map(|it| &it.tag).filter(|tag| tag.job_owner().is_some()).cloned().collect()
    }

    /// The inodes of all content.
    pub fn inodes(&self) -> impl Iterator<Item = u64> {
        self.listings.iter().flat_map(|listing| listing.files.keys().copied())
    }

    /// The repairs that garbage collection makes. It skips an entry with a file that is not known to
    /// be complete: that file may be in use, so only an explicit repair removes it.
    pub fn safe_repairs(&self) -> Vec<(Key, Request)> {
        let is_safe = |flaw: &Flaw| !matches!(flaw, Flaw::Unfinished(_) | Flaw::Unrecorded);
        let flawed =
            self.listings.iter().filter(|it| !it.flaws.is_empty() && it.flaws.iter().all(is_safe));
        flawed.map(|listing| (listing.key, Self::repair(listing))).collect()
    }

    /// The request that repairs an entry's flaws.
    pub fn repair(listing: &Listing) -> Request {
        match listing.recordless.filter(|_| listing.flaws.contains(&Flaw::Unrecorded)) {
            Some(inode) => Self::discard(listing, inode),
            None => Request::Repair(listing.tags.iter().map(|tagging| tagging.key).collect()),
        }
    }

    /// The request that removes an entry's corrupt content, which has this inode.
    pub fn discard(listing: &Listing, inode: u64) -> Request {
        Request::Discard(inode, listing.tags.iter().map(|tagging| tagging.key).collect())
    }

    /// An entry's content, its inode, and the checksum that it should have if it was downloaded.
    pub fn check(listing: &Listing) -> Option<(PathBuf, u64, Checksum)> {
        listing.checkable.clone()
    }

    fn skip(&mut self, error: Error) -> Result<(), Error> {
        if error.io_kind() != Some(ErrorKind::PermissionDenied) {
            return Err(error);
        }
        self.skipped.push(error);
        Ok(())
    }
}

impl Listing {
    /// Its name on disk.
    pub fn key(&self) -> Key {
        self.key
    }

    /// Its URL, unless a crash has lost that. Show it [`Redacted`].
    pub fn url(&self) -> Option<&str> {
        self.url.as_ref().map(|url| url.0.as_str())
    }

    /// The length of its content.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The same, with any older content that tags still hold.
    pub fn size_on_disk(&self) -> u64 {
        self.files.values().sum()
    }

    /// The bytes of the disk that it takes: the blocks of that content, of its small files and of its
    /// directories.
    #[doc(alias("disk usage", "du"))]
    pub fn space(&self) -> u64 {
        self.space
    }

    /// Its timestamp.
    pub fn timestamp(&self) -> Timestamp {
        self.timestamp
    }

    /// When its content came into the cache.
    pub fn created(&self) -> SystemTime {
        self.created
    }

    /// When it was last locked or unlocked.
    pub fn used(&self) -> SystemTime {
        self.used
    }

    /// Its tags.
    pub fn tags(&self) -> &[Tagging] {
        &self.tags
    }

    /// Who has its lock.
    pub fn holder(&self) -> Option<&Holder> {
        self.holder.as_ref()
    }

    /// Its inconsistencies. An operation in progress can look like one.
    pub fn flaws(&self) -> &[Flaw] {
        &self.flaws
    }

    fn add_file(&mut self, file: &Stat, space: u64) {
        if self.files.insert(file.inode, file.length).is_none() {
            self.space += space;
        }
    }
}

impl Tagging {
    /// The tag. If a crash lost its text, this is its key.
    pub fn tag(&self) -> &Tag {
        &self.tag
    }

    /// How many times it has been added and not deleted.
    pub fn instances(&self) -> usize {
        self.instances
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DeadHolder(holder) => write!(f, "locked by {holder}, which has died"),
            Self::NoContent => f.write_str("an entry without content"),
            Self::Untagged => f.write_str("an entry without a tag"),
            Self::Stray(name) => write!(f, "a stray file, {}", crate::printable(name)),
            Self::HalfTag(tag) => write!(f, "the tag \"{tag}\" is half added or half removed"),
            Self::Unfinished(tag) => write!(f, "the tag \"{tag}\" holds an unfinished file"),
            Self::Altered => f.write_str("the content is not what was downloaded"),
            Self::Unrecorded => f.write_str(
                "a download that has lost its record, as in an archive without extended attributes",
            ),
            Self::Temporary => f.write_str("left by a process that has died"),
        }
    }
}

impl<D: Disk> Store<D> {
    fn normal_names(&self, scan: &mut Scan) -> Result<BTreeMap<Key, Names>, Error> {
        let mut keys_in = |folder| self.readable_keys_in(&folder, |error| scan.skip(error));
        let mut folders: Vec<_> =
            keys_in(self.layout.root(GLOBAL))?.into_iter().map(|key| (key, None)).collect();
        for tag in keys_in(self.layout.root(LOCAL))? {
            folders.extend(keys_in(self.layout.tag(tag))?.into_iter().map(|key| (key, Some(tag))));
        }
        let mut entries = BTreeMap::<Key, Names>::new();
        for (key, tag) in folders {
            let folder = tag.map_or(self.layout.global(key), |tag| self.layout.local(tag, key));
            match (self.names(&folder), tag) {
                (Ok(None), _) => {}
                (Ok(names), None) => entries.entry(key).or_default().global = names,
                (Ok(Some(names)), Some(tag)) => {
                    _ = entries.entry(key).or_default().tags.insert(tag, names)
                }
                (Err(error), _) => {
                    scan.skip(error)?;
                    entries.entry(key).or_default().is_skipped = true;
                }
            }
        }
        Ok(entries)
    }

    /// A directory above several entries counts for the one that would be evicted last.
    fn count_shared_directories(&self, listings: &mut [Listing]) {
        listings.sort_by_key(|listing| Reverse(listing.used));
        let mut counted = HashSet::new();
        for listing in listings {
            let tagged = listing.tags.iter().map(|tag| self.layout.local(tag.key, listing.key));
            for folder in tagged.chain([self.layout.global(listing.key)]) {
                // The first two, such as `global/md5`, are never removed.
                for (end, _) in folder.path.match_indices('/').skip(2) {
                    let above = &folder.path[..end];
                    if !counted.contains(above) && counted.insert(above.to_owned()) {
                        listing.space += self.disk.stat_with_space(above).map_or(0, |it| it.1);
                    }
                }
            }
        }
    }

    fn measure(&self, path: &str) -> Result<Option<(Stat, u64)>, Error> {
        self.disk.stat_with_space(path).if_exists()
    }

    /// Lists the flat directory twice in all, instead of once for each entry.
    fn flat_names(&self) -> Result<BTreeMap<Key, Names>, Error> {
        let mut entries = BTreeMap::<Key, Names>::new();
        let file = |name: &str| Some(name.to_owned()).filter(|name| !name.is_empty());
        for path in self.names(&self.layout.root(GLOBAL))?.unwrap_or_default() {
            if let Some((key, name)) = self.layout.unmangle(&path) {
                entries.entry(key).or_default().global.get_or_insert_default().extend(file(name));
            }
        }
        for path in self.names(&self.layout.root(LOCAL))?.unwrap_or_default() {
            if let Some((tag, rest)) = self.layout.unmangle(&path)
                && let Some((key, name)) = self.layout.unmangle(rest)
            {
                entries.entry(key).or_default().tags.entry(tag).or_default().extend(file(name));
            }
        }
        Ok(entries)
    }

    fn listing(&self, key: Key, Names { global, tags, .. }: Names) -> Result<Listing, Error> {
        let entry = self.layout.global(key);
        let (url, folder) = (self.measure(&entry.file("url"))?, self.measure(&entry.path)?);
        let time_of = |found: Option<(Stat, u64)>| found.map_or(UNIX_EPOCH, |it| it.0.modified);
        let mut listing = Listing {
            key,
            url: self.read_text(&entry.file("url")).map(Redacted),
            timestamp: Timestamp::UNKNOWN,
            created: time_of(url),
            used: time_of(folder),
            tags: Vec::new(),
            holder: None,
            flaws: Vec::new(),
            checkable: None,
            recordless: None,
            size: 0,
            files: BTreeMap::new(),
            space: url.map_or(0, |it| it.1) + folder.map_or(0, |it| it.1),
        };
        let (content, is_in_use) = self.list_content(&mut listing, global.as_deref())?;
        for (tag, names) in tags {
            self.list_tag(&mut listing, tag, &names, content.as_ref())?;
        }
        listing.tags.sort_by(|one, other| one.tag.cmp(&other.tag));
        if content.is_some_and(|content| content.links == 1) {
            listing.flaws.push(Flaw::Untagged);
        }
        if is_in_use {
            listing.flaws.clear();
        }
        Ok(listing)
    }

    /// Returns the content, and whether a live process has it locked.
    fn list_content(
        &self,
        listing: &mut Listing,
        names: Option<&[String]>,
    ) -> Result<(Option<Stat>, bool), Error> {
        let Some(names) = names else { return Ok((None, false)) };
        let (entry, is_free) =
            (self.layout.global(listing.key), names.iter().any(|it| it == "data"));
        let (mut path, mut is_in_use) = (entry.data(), false);
        for name in names.iter().filter(|name| !["data", "url"].contains(&name.as_str())) {
            match name.strip_prefix("data.") {
                Some(id) if !self.is_dead(listing.key, id)? => {
                    (path, listing.holder, is_in_use) =
                        (entry.file(name), Some(self.holder(id)), true);
                }
                Some(id) if !is_free && !is_in_use => {
                    (path, listing.holder) = (entry.file(name), Some(self.holder(id)));
                    listing.flaws.push(Flaw::DeadHolder(self.holder(id)));
                }
                _ => listing.flaws.push(Flaw::Stray(name.clone())),
            }
        }
        if !is_free && listing.holder.is_none() {
            listing.flaws.push(Flaw::NoContent);
        }
        // It was in the listing, so if it is missing now, another process is changing it.
        let Some((content, space)) = self.measure(&path)? else {
            return Ok((None, is_free || is_in_use));
        };
        let record = self.record(&path)?;
        (listing.size, listing.timestamp) =
            (content.length, Timestamp::of(&content, record.as_ref()));
        listing.add_file(&content, space);
        listing.recordless = (is_free && record.is_none()).then_some(content.inode);
        if let Some(origin) = record.and_then(|record| record.origin) {
            listing.created = origin.fetched;
            listing.checkable =
                is_free.then(|| (self.disk.root().join(&path), content.inode, origin.checksum));
        }
        Ok((Some(content), is_in_use))
    }

    fn list_tag(
        &self,
        listing: &mut Listing,
        key: Key,
        names: &[String],
        content: Option<&Stat>,
    ) -> Result<(), Error> {
        let local = self.layout.local(key, listing.key);
        let tag = Tag::from(self.read_text(&local.file("tag")).unwrap_or_else(|| key.to_string()));
        let (instances, mut is_unfinished) = (ids(names).count(), false);
        for path in ids(names).map(|id| local.data_of(id)) {
            let Some((stat, space)) = self.measure(&path)? else { continue };
            listing.add_file(&stat, space);
            if listing.recordless == Some(stat.inode)
                && is_fetched(&path)
                && !listing.flaws.contains(&Flaw::Unrecorded)
            {
                listing.flaws.push(Flaw::Unrecorded);
            }
            if content.is_none_or(|content| content.inode != stat.inode) {
                let record = self.record(&path)?;
                is_unfinished |= record.is_none();
                if let Some(record) = record.filter(|_| listing.url.is_none()) {
                    (listing.url, listing.size) = (record.url.map(Redacted), stat.length);
                    listing.created = record.origin.map_or(stat.changed, |origin| origin.fetched);
                }
            }
        }
        if is_unfinished {
            listing.flaws.push(Flaw::Unfinished(tag.clone()));
        }
        if instances == 0 || names.iter().any(|name| name == "lock") {
            listing.flaws.push(Flaw::HalfTag(tag.clone()));
        }
        listing.space += self.measure(&local.path)?.map_or(0, |it| it.1);
        listing.tags.push(Tagging { key, tag, instances });
        Ok(())
    }
}
