//! Finding a job's outputs, and where each goes. What looks at files blocks.

use std::collections::{HashMap, HashSet};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use gass_core::Redacted;
use gass_core::internal::job::{OutputKind, Pattern, Sent, conflicts, url_of_path};
use gass_core::internal::transfer::is_unfinished;
use gass_core::transfer::parse_url;

use super::{Fault, Input, Output};
use crate::files::check_close;
use crate::transfer::Client;

/// A file or a tree that an output names.
#[derive(Debug)]
pub(super) struct Item {
    pub(super) path: PathBuf,
    pub(super) url: String,
    pub(super) is_tree: bool,
    /// Itself, and all that is below it.
    pub(super) contents: Vec<(PathBuf, Fingerprint)>,
}

/// Changes whenever a file is written or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint {
    stamp: [i64; 4],
    pub(super) is_directory: bool,
}

/// What the outputs name at one moment.
pub(super) type Snapshot = HashMap<PathBuf, Fingerprint>;

impl Output {
    /// The URL of a file, or else that of the directory that its files go to.
    pub(super) fn destination(&self) -> String {
        match self.rule.kind {
            OutputKind::File => self.url_of_file(),
            _ => url_of_path(&self.url.0, b""),
        }
    }

    pub(super) fn find(&self, directory: &Path) -> io::Result<Vec<Item>> {
        let path = directory.join(&self.name);
        let (url, is_tree) = match &self.rule.kind {
            OutputKind::Tree if path.is_dir() => (self.destination(), true),
            // A file may have a wildcard in its name.
            OutputKind::Pattern(pattern) if !path.exists() => {
                let (top, mut items) = (directory.join(pattern.directory()), Vec::new());
                return self.find_matches(pattern, &top, Path::new(""), &mut items).map(|()| items);
            }
            _ => (self.url_of_file(), false),
        };
        Ok(Item::at(path, url, is_tree).into_iter().collect())
    }

    fn find_matches(
        &self,
        pattern: &Pattern,
        top: &Path,
        below: &Path,
        items: &mut Vec<Item>,
    ) -> io::Result<()> {
        for name in names_in(&top.join(below))? {
            let relative = below.join(name);
            let (path, found) =
                (top.join(&relative), pattern.test(relative.iter().map(|it| it.as_bytes())));
            // Reading a pipe or a device might never end.
            if found.is_whole && (path.is_file() || path.is_dir()) {
                let (url, is_tree) =
                    (url_of_path(&self.url.0, relative.as_os_str().as_bytes()), path.is_dir());
                items.extend(Item::at(path, url, is_tree));
            } else if found.may_lead_on && path.is_dir() && !path.is_symlink() {
                self.find_matches(pattern, top, &relative, items)?;
            }
        }
        Ok(())
    }

    fn url_of_file(&self) -> String {
        let is_directory = parse_url(&self.url.0).is_ok_and(|url| url.path().ends_with('/'));
        match self.name.file_name().filter(|_| is_directory) {
            Some(name) => url_of_path(&self.url.0, name.as_bytes()),
            None => self.url.0.clone(),
        }
    }
}

impl Item {
    pub(super) fn is_written_since(&self, before: &Snapshot) -> bool {
        self.contents.iter().any(|(path, now)| before.get(path) != Some(now))
    }

    pub(super) fn is_fetched_by(&self, input: &Input, directory: &Path) -> bool {
        let url = input.fetch.url();
        let url = if self.is_tree { url_of_path(url, b"") } else { url.into() };
        self.path == directory.join(&input.name)
            && parse_url(&url).ok() == parse_url(&self.url).ok()
    }

    /// The path and the URL of each of its files.
    pub(super) fn files(&self) -> impl Iterator<Item = (&Path, String)> {
        let files = self.contents.iter().filter(|(_, it)| !it.is_directory);
        files.map(|(path, _)| match path.strip_prefix(&self.path) {
            Ok(below) if self.is_tree => {
                (&**path, url_of_path(&self.url, below.as_os_str().as_bytes()))
            }
            _ => (&**path, self.url.clone()),
        })
    }

    /// What cannot be read of a tree is left for its upload to report.
    fn at(path: PathBuf, url: String, is_tree: bool) -> Option<Self> {
        let (mut contents, mut next) = (vec![(path.clone(), Fingerprint::of(&path)?)], 0);
        while let Some((found, fingerprint)) = contents.get(next).filter(|_| is_tree) {
            if fingerprint.is_directory && (next == 0 || !found.is_symlink()) {
                let below: Vec<_> =
                    names_in(found).into_iter().flatten().map(|name| found.join(name)).collect();
                contents.extend(
                    below.into_iter().filter_map(|it| Fingerprint::of(&it).map(|now| (it, now))),
                );
            }
            next += 1;
        }
        Some(Self { path, url, is_tree, contents })
    }
}

impl Fingerprint {
    fn of(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok()?;
        let stamp = [file.ino() as i64, file.size() as i64, file.ctime(), file.ctime_nsec()];
        Some(Self { stamp, is_directory: file.is_dir() })
    }
}

pub(super) fn snapshot(outputs: &[Output], directory: &Path) -> Snapshot {
    let items = outputs.iter().flat_map(|output| output.find(directory)).flatten();
    items.flat_map(|item| item.contents).collect()
}

/// Rejects a URL that is invalid or unsupported, or that two files would be sent to.
pub(super) fn check_destinations<'a>(
    outputs: &'a [Output],
    logs: impl Iterator<Item = &'a str>,
    client: &Client,
) -> Result<(), Fault> {
    let sent = |output: &'a Output| match output.rule.kind {
        OutputKind::File => (output.destination(), Sent::File(&output.name)),
        _ => (output.destination(), Sent::Directory),
    };
    let mut destinations = Vec::new();
    for (url, sent) in outputs.iter().map(sent).chain(logs.map(|url| (url.into(), Sent::Log))) {
        let url = parse_url(&url).and_then(|url| client.check_url(&url).map(|()| url));
        destinations.push((url.map_err(Fault::BadDestination)?, sent));
    }
    match conflicts(&destinations).first() {
        Some(&[one, _]) => {
            Err(Fault::SharedDestination { url: Redacted(&destinations[one].0).to_string() })
        }
        None => Ok(()),
    }
}

/// Replaces each output with a copy if it is a symbolic link to something about to be removed.
pub(super) fn detach(outputs: &HashSet<PathBuf>, to_be_removed: &[PathBuf]) -> io::Result<()> {
    let links: Vec<_> = outputs.iter().filter(|path| path.is_symlink()).collect();
    let to_be_removed = to_be_removed.iter().filter(|_| !links.is_empty());
    let to_be_removed: HashSet<_> = to_be_removed.flat_map(|path| path.canonicalize()).collect();
    for link in links {
        if let Ok(real) = link.canonicalize()
            && real.ancestors().any(|above| to_be_removed.contains(above))
        {
            let mut copy = tempfile::Builder::new()
                .prefix(".gass-tmp-")
                .permissions(fs::metadata(&real)?.permissions())
                .tempfile_in(link.parent().unwrap_or(link))?;
            io::copy(&mut fs::File::open(real)?, copy.as_file_mut())?;
            check_close(copy.as_file())?;
            copy.persist(link)?;
        }
    }
    Ok(())
}

/// In order, and without gass's own unfinished files. A directory that is missing has none.
fn names_in(directory: &Path) -> io::Result<Vec<std::ffi::OsString>> {
    let entries = match fs::read_dir(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut names = entries.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !is_unfinished(name.as_bytes()));
    names.sort_unstable();
    Ok(names)
}
