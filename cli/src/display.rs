//! Output of a transfer: a progress bar, a record for each file, and a final list of failures.

use std::io::{self, Write};
use std::time::Duration;

use futures::{Stream, StreamExt};
use gass_actix::Redacted;
use gass_actix::transfer::{Error, Progress, Report, Tally, TransferError};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::outcome::{Outcome, report};

const REDRAW_EVERY: Duration = Duration::from_millis(100);

const UNMEASURED: &str = "{spinner} {binary_bytes}  {binary_bytes_per_sec}  {wide_msg}";
const MEASURED: &str =
    "{wide_bar} {binary_bytes} of {binary_total_bytes}  {binary_bytes_per_sec}  {eta} left  {msg}";

/// Failures that are kept for the list at the end. Any more are printed as they come.
const MAX_LISTED: usize = 10_000;

pub(crate) struct Display {
    bar: ProgressBar,
    json: bool,
    is_tree: bool,
    /// The attempt and the length that were last drawn.
    stage: (u32, Option<u64>),
    done: u64,
    failed: u64,
    failures: Vec<TransferError>,
}

/// One line of `--json`.
#[derive(Serialize)]
struct Record {
    url: String,
    bytes: u64,
    seconds: f64,
    attempts: u32,
    checksum: Option<String>,
    outcome: &'static str,
    error: Option<String>,
}

impl Display {
    pub(crate) fn new(show_bar: bool, json: bool, is_tree: bool) -> Self {
        let target =
            if show_bar { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
        let bar = ProgressBar::with_draw_target(None, target).with_finish(ProgressFinish::AndClear);
        Self { bar, json, is_tree, stage: (0, None), done: 0, failed: 0, failures: Vec::new() }
    }

    pub(crate) async fn follow(
        &mut self,
        results: impl Stream<Item = Result<Report, TransferError>> + Unpin,
        progress: Progress,
    ) {
        self.follow_with(results, progress, Self::record).await;
    }

    /// Draws the bar, and gives each item to `handle`.
    pub(crate) async fn follow_with<T>(
        &mut self,
        mut results: impl Stream<Item = T> + Unpin,
        progress: Progress,
        mut handle: impl FnMut(&mut Self, T),
    ) {
        let mut redraw =
            tokio::time::interval_at(tokio::time::Instant::now() + REDRAW_EVERY, REDRAW_EVERY);
        loop {
            tokio::select! {
                result = results.next() => match result {
                    Some(result) => handle(self, result),
                    None => return,
                },
                _ = redraw.tick(), if !self.bar.is_hidden() => self.draw(&progress),
            }
        }
    }

    /// Draws the bar until `work` is done.
    pub(crate) async fn during<T>(
        &mut self,
        work: impl Future<Output = T>,
        progress: Progress,
    ) -> T {
        tokio::select! {
            done = work => {
                self.bar.finish_and_clear();
                done
            }
            () = self.follow(futures::stream::pending(), progress) => unreachable!("the stream has no end"),
        }
    }

    /// Takes the bar away for good, when it is called.
    pub(crate) fn eraser(&self) -> impl FnOnce() + Send + Sync + use<> {
        let bar = self.bar.clone();
        move || {
            bar.finish_and_clear();
            bar.set_draw_target(ProgressDrawTarget::hidden());
        }
    }

    pub(crate) fn record(&mut self, result: Result<Report, TransferError>) {
        if self.json {
            let line = serde_json::to_string(&Record::of(&result)).expect("a record is plain data");
            // Keep copying even if the reader of the records has closed the pipe.
            writeln!(io::stdout(), "{line}").ok();
        }
        self.count(result.map(drop));
    }

    /// Prints a line of the result without harming the bar.
    pub(crate) fn print(&self, line: &str) {
        self.bar.suspend(|| writeln!(io::stdout(), "{line}").ok());
    }

    /// Clears the bar, reports the failures, and returns their number.
    pub(crate) fn report_failures(&self) -> u64 {
        self.bar.finish_and_clear();
        self.failures.iter().for_each(report);
        self.failed
    }

    pub(crate) fn into_last_failure(mut self) -> Option<TransferError> {
        self.failures.pop()
    }

    pub(crate) fn count(&mut self, result: Result<(), TransferError>) {
        match result {
            Ok(()) => self.done += 1,
            Err(failure) => {
                self.failed += 1;
                self.failures.push(failure);
                if let Some(surplus) = self.failures.pop_if(|_| self.failed > MAX_LISTED as u64) {
                    self.bar.suspend(|| report(&surplus));
                }
            }
        }
    }

    pub(crate) fn finish(mut self) -> Outcome {
        self.bar.finish_and_clear();
        if !self.is_tree {
            return self.failures.pop().map_or(Ok(()), |failure| Err(failure.into()));
        }
        match self.report_failures() {
            0 => Ok(()),
            failed => Err(format!("{} copied, {failed} failed", self.done).into()),
        }
    }

    fn draw(&mut self, progress: &Progress) {
        if !self.is_tree && progress.attempts() == 0 {
            return;
        }
        let message = match progress.setback() {
            Some(setback) => format!("trying again: {setback}"),
            None if self.is_tree && self.failed > 0 => {
                format!("{} files, {} failed", self.done, self.failed)
            }
            None if self.is_tree && self.done > 0 => format!("{} files", self.done),
            None => String::new(),
        };
        let length = progress.length().filter(|_| progress.setback().is_none());
        let template = if length.is_some() { MEASURED } else { UNMEASURED };
        self.bar
            .set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
        self.bar.update(|state| {
            state.set_len(length.unwrap_or(u64::MAX));
            state.set_pos(progress.transferred());
        });
        // Resumed bytes must not count towards the transfer rate.
        let stage = (progress.attempts(), progress.length());
        if std::mem::replace(&mut self.stage, stage) != stage {
            self.bar.reset_eta();
        }
        self.bar.set_message(message);
    }
}

impl Record {
    fn of(result: &Result<Report, TransferError>) -> Self {
        let record = |url, Tally { bytes, elapsed, attempts, .. }, outcome| {
            let seconds = elapsed.as_micros() as f64 / 1e6;
            Self {
                url: Redacted(url).to_string(),
                bytes,
                seconds,
                attempts,
                checksum: None,
                outcome,
                error: None,
            }
        };
        match result {
            Ok(report) => Self {
                checksum: report.checksum().map(ToString::to_string),
                ..record(report.url().as_str(), report.tally(), "done")
            },
            Err(failure) => {
                let outcome =
                    if matches!(failure.error(), Error::Denied(_)) { "denied" } else { "failed" };
                Self {
                    error: Some(failure.error().to_string()),
                    ..record(failure.url(), failure.tally(), outcome)
                }
            }
        }
    }
}
