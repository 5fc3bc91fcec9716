//! Storing a job's outputs.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::pin::pin;

use futures::{StreamExt, stream};
use gass_core::Redacted;
use gass_core::internal::job::{Candidate, Sent, conflicts};
use gass_core::internal::transfer::{Patience, decode_name};
use gass_core::transfer::{Algorithm, Error, Operation, TransferError, parse_url};

use super::builder::Settings;
use super::outputs::{Item, Snapshot};
use super::signal::{Cancellation, Cancelled};
use super::{CONCURRENCY, Ended, Fault, Moved, Outcome, Role, Unsent, UnsentKind};
use crate::transfer::{Client, Report, Transfer, Tree};

/// What the outputs name once the command has ended.
#[derive(Debug, Default)]
pub(super) struct Selection {
    /// Each with whether it is always stored. Those come first, since time may be short.
    pub(super) due: Vec<(Item, bool)>,
    /// Every file that an output names, whether or not it is due.
    pub(super) named: HashSet<PathBuf>,
    pub(super) faults: Vec<Fault>,
}

pub(super) struct Uploader<'a> {
    pub(super) client: &'a Client,
    pub(super) directory: &'a Path,
    pub(super) algorithm: Option<Algorithm>,
    pub(super) patience: Option<Patience>,
}

impl Selection {
    /// This blocks.
    pub(super) fn new(
        settings: &Settings,
        directory: &Path,
        before: &Snapshot,
        inputs: &HashSet<PathBuf>,
        has_succeeded: bool,
    ) -> Self {
        let mut this = Self::default();
        for output in &settings.outputs {
            let (rule, mut items) = match output.find(directory) {
                Ok(items) => (&output.rule, items),
                Err(error) => {
                    let error = Error::file(output.name.display(), error);
                    let cause = TransferError::new(Operation::Put, &output.url.0, error);
                    this.faults.push(Fault::Output { cause, kept: directory.into() });
                    continue;
                }
            };
            this.named.extend(items.iter().flat_map(Item::files).map(|(path, _)| path.into()));
            items.retain(|item| {
                let candidate = Candidate {
                    is_written: item.is_written_since(before),
                    is_input: item.contents.iter().any(|(path, _)| inputs.contains(path)),
                    is_from_destination: (settings.inputs.iter())
                        .any(|input| item.is_fetched_by(input, directory)),
                };
                rule.stores(candidate, has_succeeded)
            });
            if items.is_empty() && rule.is_required(has_succeeded) {
                this.faults.push(Fault::NotWritten(output.name.clone()));
            }
            this.due.extend(items.into_iter().map(|item| (item, rule.is_always)));
        }
        this.withhold_conflicts(settings.logs());
        this.due.sort_by_key(|(_, is_always)| !is_always);
        this
    }

    /// Only now are the names known that trees and patterns have.
    fn withhold_conflicts<'a>(&mut self, logs: impl Iterator<Item = &'a str>) {
        let files = (0..).zip(&self.due).flat_map(|(index, (item, _))| {
            item.files().map(move |(path, url)| (index, url, Sent::File(path)))
        });
        let all = files.chain(logs.map(|url| (usize::MAX, url.into(), Sent::Log)));
        let (items, destinations): (Vec<_>, Vec<_>) = all
            .filter_map(|(index, url, sent)| Some((index, (parse_url(&url).ok()?, sent))))
            .unzip();
        let mut withheld = HashSet::new();
        for [one, other] in conflicts(&destinations) {
            withheld.extend([items[one], items[other]]);
            let url = Redacted(&destinations[one].0).to_string();
            self.faults.push(Fault::SharedDestination { url });
        }
        let mut indices = 0..;
        self.due.retain(|_| !withheld.contains(&indices.next().unwrap_or_default()));
    }
}

impl Uploader<'_> {
    /// Also returns the files that are stored.
    pub(super) async fn run(
        &self,
        due: Vec<(Item, bool)>,
        cancellation: &Cancellation,
    ) -> (Ended, HashSet<PathBuf>) {
        let store = |(item, is_always): (Item, bool)| async move {
            (self.store(&item, cancellation.of(is_always)).await, item)
        };
        let mut uploads = stream::iter(due).map(store).buffer_unordered(CONCURRENCY);
        let (mut ended, mut stored) = (Ended::default(), HashSet::new());
        while let Some((part, item)) = uploads.next().await {
            if part.unsent.is_empty() {
                stored.extend(item.contents.into_iter().map(|(path, _)| path));
            }
            ended.absorb(part);
        }
        ended.moved.sort_by(|one, other| one.name.cmp(&other.name));
        (ended, stored)
    }

    async fn store(&self, item: &Item, cancelled: Cancelled) -> Ended {
        let results = match item.is_tree {
            true => {
                let tree =
                    self.algorithm.into_iter().fold(Tree::put(&item.path, &item.url), Tree::verify);
                self.client.run_tree(tree.sharing_patience(self.patience.clone())).left_stream()
            }
            false => stream::once(self.put(item)).right_stream(),
        };
        let results = pin!(results);
        let (mut results, mut ended) = (results.take_until(cancelled), Ended::default());
        while let Some(result) = results.next().await {
            let (url, outcome, tally) = match &result {
                Ok(report) => (report.url().as_str(), Outcome::Done, report.tally()),
                Err(failure) => (failure.url(), Outcome::failed(failure.error()), failure.tally()),
            };
            let name = self.name_of(item, url);
            ended.moved.push(Moved::new(Role::Output, Some(&name), url, outcome, tally));
            ended.faults.extend(
                result.err().map(|cause| Fault::Output { cause, kept: self.directory.join(name) }),
            );
        }
        let is_cancelled = results.take_result().is_some();
        if is_cancelled {
            let (name, outcome) = (self.name_of(item, &item.url), Outcome::failed(&"interrupted"));
            ended.moved.push(Moved::new(
                Role::Output,
                Some(&name),
                &item.url,
                outcome,
                Default::default(),
            ));
        }
        if is_cancelled || !ended.faults.is_empty() {
            let kind = if item.path.is_dir() { UnsentKind::Tree } else { UnsentKind::File };
            ended.unsent.push(Unsent {
                path: item.path.clone(),
                url: Redacted(item.url.clone()),
                kind,
            });
        }
        ended
    }

    /// A WebDAV server answers 409 if the directory has to be made first. RFC 4918, 9.7.1.
    async fn put(&self, item: &Item) -> Result<Report, TransferError> {
        let put = || {
            let put = self
                .algorithm
                .into_iter()
                .fold(Transfer::put(&item.path, &item.url), Transfer::verify);
            self.client.run(put.sharing_patience(self.patience.clone()))
        };
        let result = put().await;
        if let Err(Error::Denied(denial)) = result.as_ref().map_err(TransferError::error)
            && denial.code() == 409
            && let Ok(Ok(directory)) = parse_url(&item.url).map(|url| url.join("."))
            && self.client.make_directory(directory).await.is_ok()
        {
            return put().await;
        }
        result
    }

    /// The path from the working directory of the item's file that has this URL.
    fn name_of(&self, item: &Item, url: &str) -> PathBuf {
        let names = |url: &str| -> Vec<_> {
            parse_url(url)
                .map(|url| url.path().split('/').filter_map(decode_name).collect())
                .unwrap_or_default()
        };
        let mut name = item.path.strip_prefix(self.directory).unwrap_or(&item.path).to_owned();
        name.extend(names(url).into_iter().skip(names(&item.url).len()).map(super::place::path_of));
        name
    }
}
