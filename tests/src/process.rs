//! Running programs.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::PATIENCE;

/// A running program with all three streams piped. It is killed when this is dropped.
#[derive(Debug)]
pub struct Process {
    child: Child,
    stdout: Receiver<Vec<u8>>,
    stderr: Receiver<Vec<u8>>,
}

/// A program that has ended, and what it printed that had not been read.
#[derive(Debug)]
#[must_use]
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    /// Standard output.
    pub stdout: Vec<u8>,
    /// Standard error.
    pub stderr: String,
}

/// The path of the `gass` program that was built with these tests.
pub fn program() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("gass-under-test")
}

/// A command for `gass`.
pub fn gass(arguments: &[&str]) -> Command {
    let mut command = Command::new(program());
    command.args(arguments);
    command
}

/// A command for a shell script, in which `$GASS` is the program.
pub fn shell(script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script]).env("GASS", program());
    command
}

/// Runs a command to its end, with no input.
pub fn run(command: &mut Command) -> Finished {
    Process::start(command).finish()
}

impl Process {
    /// Starts the command. A program that is not installed is a failure.
    pub fn start(command: &mut Command) -> Self {
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy().to_uppercase();
            let would_interfere =
                text.ends_with("_PROXY") || ["X509_", "AWS_"].iter().any(|it| text.starts_with(it));
            if would_interfere && command.get_envs().all(|(set, _)| set != name) {
                command.env_remove(name);
            }
        }
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self {
            stdout: lines(child.stdout.take().unwrap()),
            stderr: lines(child.stderr.take().unwrap()),
            child,
        }
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Writes to standard input.
    pub fn type_in(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.child.stdin.as_mut().unwrap().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Takes standard input, which then stays open for as long as the caller likes.
    pub fn take_input(&mut self) -> ChildStdin {
        self.child.stdin.take().unwrap()
    }

    /// The next line of standard output.
    pub fn line(&self) -> String {
        let line = self.stdout.recv_timeout(PATIENCE);
        let line = line.unwrap_or_else(|_| {
            panic!("no output: {:?}", text(self.stderr.try_iter().flatten().collect()))
        });
        text(line).trim_end().to_owned()
    }

    /// The next line of standard error that contains `wanted`.
    pub fn logged(&self, wanted: &str) -> String {
        let mut passed = Vec::new();
        loop {
            match self.stderr.recv_timeout(PATIENCE).map(text) {
                Ok(line) if line.contains(wanted) => return line,
                Ok(line) => passed.push(line),
                Err(_) => panic!("{wanted:?} was not logged, only {passed:#?}"),
            }
        }
    }

    /// Whether it has not ended yet.
    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// How many descriptors it has open.
    pub fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap().count()
    }

    /// A figure from its status in `/proc`, such as `VmRSS`, in KiB.
    pub fn memory(&self, figure: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(figure)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    /// Sends a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Closes standard input, and waits for the end.
    pub fn finish(&mut self) -> Finished {
        self.finish_within(PATIENCE)
    }

    /// The same for a program that may be silent for longer than usual.
    pub fn finish_within(&mut self, silence: Duration) -> Finished {
        self.child.stdin = None;
        let (stdout, stderr) = (rest(&self.stdout, silence), text(rest(&self.stderr, silence)));
        Finished { code: self.child.wait().unwrap().code(), stdout, stderr }
    }

    /// Kills it outright.
    pub fn kill(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Finished {
    /// Checks that it exited with 0, and returns its output.
    #[track_caller]
    pub fn succeeded(self) -> Vec<u8> {
        assert_eq!(
            self.code,
            Some(0),
            "{}{}",
            self.stderr,
            self.stdout[..self.stdout.len().min(4000)].escape_ascii()
        );
        self.stdout
    }

    /// As [`succeeded`](Self::succeeded), for text.
    #[track_caller]
    pub fn printed(self) -> String {
        text(self.succeeded())
    }

    /// Checks that it exited with 1, and said each of the phrases. A number at the edge of one has
    /// to stand by itself, and not in a port, a path or a longer number.
    #[track_caller]
    pub fn failed_with(self, phrases: &[&str]) {
        assert_eq!(self.code, Some(1), "{}", self.stderr);
        assert!(
            phrases.iter().all(|phrase| says(&self.stderr, phrase)),
            "{phrases:?} not in {}",
            self.stderr
        );
    }
}

fn says(message: &str, phrase: &str) -> bool {
    let is_digit = |it: char| it.is_ascii_digit();
    message.match_indices(phrase).any(|(at, _)| {
        let (before, after) = (&message[..at], &message[at + phrase.len()..]);
        let joins_before = before.ends_with(|it: char| it.is_alphanumeric() || ":./".contains(it));
        !(phrase.starts_with(is_digit) && joins_before
            || phrase.ends_with(is_digit) && after.starts_with(is_digit))
    })
}

fn lines(stream: impl Read + Send + 'static) -> Receiver<Vec<u8>> {
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        let (mut stream, mut line) = (BufReader::new(stream), Vec::new());
        while stream.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            sender.send(std::mem::take(&mut line)).ok();
        }
    });
    lines
}

fn rest(lines: &Receiver<Vec<u8>>, silence: Duration) -> Vec<u8> {
    let mut all = Vec::new();
    loop {
        match lines.recv_timeout(silence) {
            Ok(line) => all.extend(line),
            Err(RecvTimeoutError::Disconnected) => return all,
            Err(RecvTimeoutError::Timeout) => panic!("the program hangs, after {:?}", text(all)),
        }
    }
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8_lossy(&bytes).into_owned()
}

#[test]
fn a_number_is_not_found_in_a_port_or_a_longer_number() {
    let message = "get http://127.0.0.1:404/.tmp32: denied: 403 after 2000 bytes";
    assert_eq!(
        ["404", "32", "200", "403", "2000 bytes"].map(|it| says(message, it)),
        [false, false, false, true, true]
    );
}
