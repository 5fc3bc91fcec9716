//! `gass run --json`

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use gass_actix::job::{Ended, Moved, Outcome, Role};
use gass_actix::{Redacted, printable};
use rustix::fs::{fstat, stat};
use serde_json::{Value, json};

/// Its file is emptied before the job starts, so that a mistake in its path costs no work, and an
/// earlier job's record cannot pass for this one's.
pub(super) struct Summary {
    path: PathBuf,
    file: Box<dyn Write>,
    started: SystemTime,
}

impl Summary {
    pub(super) fn start(path: &Path) -> Result<Self, String> {
        // Opening `/dev/stdout` anew would empty the file that the job writes to.
        let is = |stream: BorrowedFd<'_>| {
            let both = fstat(stream).ok().zip(stat(path).ok());
            both.is_some_and(|(one, other)| {
                (one.st_dev, one.st_ino) == (other.st_dev, other.st_ino)
            })
        };
        let file: Box<dyn Write> = if path.as_os_str() == "-" || is(io::stdout().as_fd()) {
            Box::new(io::stdout())
        } else if is(io::stderr().as_fd()) {
            Box::new(io::stderr())
        } else {
            Box::new(File::create(path).map_err(|error| failed(path, &error))?)
        };
        Ok(Self { path: path.into(), file, started: SystemTime::now() })
    }

    pub(super) fn finish(
        self,
        command: &[OsString],
        ended: &Ended,
        code: u8,
    ) -> Result<(), String> {
        let (now, status) = (SystemTime::now(), ended.status());
        let ran = ended.command_times().map(|(started, finished)| {
            json!({
                "code": status.and_then(|it| it.code()),
                "signal": status.and_then(|it| it.signal()),
                "started": time(started),
                "ended": time(finished),
                "seconds": seconds(finished.duration_since(started).unwrap_or_default()),
            })
        });
        let redacted = |text: &dyn std::fmt::Display| Redacted(text).to_string();
        let summary = json!({
            "status": code,
            "started": time(self.started),
            "ended": time(now),
            "seconds": seconds(now.duration_since(self.started).unwrap_or_default()),
            "arguments": Vec::from_iter(command.iter().map(|it| redacted(&it.display()))),
            "command": ran,
            "transfers": Vec::from_iter(ended.transfers().iter().map(transfer)),
            "errors": Vec::from_iter(ended.faults().iter().map(|it| redacted(it))),
            "scratch": ended.scratch().map(Path::to_string_lossy),
        });
        let mut file = BufWriter::new(self.file);
        writeln!(file, "{summary}")
            .and_then(|()| file.flush())
            .map_err(|it| failed(&self.path, &it))
    }
}

fn transfer(moved: &Moved) -> Value {
    let role = match moved.role {
        Role::Input => "input",
        Role::Stdout => "stdout",
        Role::Stderr => "stderr",
        _ => "output",
    };
    let (outcome, error) = match &moved.outcome {
        Outcome::Stale => ("stale", None),
        Outcome::Missing => ("missing", None),
        Outcome::Failed(error) => ("failed", Some(error)),
        _ => ("done", None),
    };
    let is_hit = matches!(moved.outcome, Outcome::CacheHit | Outcome::Stale);
    json!({
        "role": role,
        "name": moved.name.as_deref().map(Path::to_string_lossy),
        "url": moved.url,
        "cache_hit": (moved.role == Role::Input).then_some(is_hit),
        "bytes": moved.tally.bytes,
        "seconds": seconds(moved.tally.elapsed),
        "attempts": moved.tally.attempts,
        "outcome": outcome,
        "error": error,
    })
}

fn time(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}

fn seconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e6
}

fn failed(path: &Path, error: &io::Error) -> String {
    format!("{}: {error}", printable(&path.to_string_lossy()))
}
