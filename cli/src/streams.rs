//! Standard input and output, and pipes, as the local end of a transfer.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use gass_actix::transfer::{Destination, Error, Source};
use rustix::event::{PollFd, PollFlags, poll};

use crate::signals::Interruption;

/// Ctrl-C signals a whole pipeline, so end of input may arrive just before this process's own
/// signal.
const SIGNAL_LAG: Duration = Duration::from_millis(20);

/// A descriptor without the buffers of `Stdin` and `Stdout`. It blocks even if another process has
/// set `O_NONBLOCK` on it.
pub(crate) struct Stream {
    file: File,
    /// After a signal, end of input means that the data was truncated.
    interruption: Option<Interruption>,
}

pub(crate) fn source(path: PathBuf, interruption: Option<&Interruption>) -> Result<Source, Error> {
    let (name, file) = if path.as_os_str() == "-" {
        ("standard input".to_owned(), duplicate(io::stdin()))
    } else if is_pipe(&path) {
        (path.display().to_string(), File::open(&path))
    } else {
        return Ok(path.into());
    };
    let file = file.map_err(|error| Error::file(&name, error))?;
    if file.metadata().is_ok_and(|file| file.is_file()) {
        return Ok(Source::file(name, file));
    }
    Ok(Source::reader(name, Stream { file, interruption: interruption.cloned() }))
}

pub(crate) fn destination(path: PathBuf) -> Result<Destination, Error> {
    const NAME: &str = "standard output";
    if path.as_os_str() != "-" {
        return Ok(path.into());
    }
    let file = duplicate(io::stdout()).map_err(|error| Error::file(NAME, error))?;
    Ok(Destination::file(NAME, file))
}

pub(crate) fn is_pipe(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.file_type().is_fifo())
}

impl Stream {
    fn when_ready(
        &self,
        events: PollFlags,
        mut call: impl FnMut(&File) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match call(&self.file) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    poll(&mut [PollFd::new(&self.file, events)], None)?;
                }
                result => return result,
            }
        }
    }
}

impl From<File> for Stream {
    fn from(file: File) -> Self {
        Self { file, interruption: None }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.when_ready(PollFlags::IN, |mut file| file.read(buffer))?;
        if let (0, Some(interruption)) = (length, &self.interruption) {
            std::thread::sleep(SIGNAL_LAG);
            if interruption.was_received() {
                return Err(io::Error::other("interrupted"));
            }
        }
        Ok(length)
    }
}

impl Write for Stream {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, |mut file| file.write(data))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}
