//! Asking for a password on the terminal.
//!
//! `rpassword` shows its prompt before it turns the echo off, so a quick answer would be shown.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::{Mutex, PoisonError};

use rustix::termios::{LocalModes, OptionalActions, SpecialCodeIndex, tcgetattr, tcsetattr};
use signal_hook::consts::SIGINT;

/// The controlling terminal. Standard input may be the file to upload.
pub(crate) struct Terminal(File);

/// Asks for the password of a key, once: the key is read again whenever its file changes.
pub(crate) fn key_password(name: &str) -> io::Result<String> {
    static TYPED: Mutex<Option<String>> = Mutex::new(None);
    let mut typed = TYPED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(password) = &*typed {
        return Ok(password.clone());
    }
    let nobody = |_| {
        io::Error::other(
            "the private key is encrypted, and there is no terminal to ask for its password",
        )
    };
    let password = Terminal::open()
        .map_err(nobody)?
        .ask(&format!("Password for {}: ", gass_actix::printable(name)))?;
    Ok(typed.insert(password).clone())
}

impl Terminal {
    pub(crate) fn open() -> io::Result<Self> {
        File::options().read(true).write(true).open("/dev/tty").map(Self)
    }

    /// Reads a line without showing it. Ctrl-C ends the process, once the terminal is as it was.
    pub(crate) fn ask(&mut self, prompt: &str) -> io::Result<String> {
        let before = tcgetattr(&self.0)?;
        let (mut hidden, interrupt) =
            (before.clone(), before.special_codes[SpecialCodeIndex::VINTR]);
        // Ctrl-C ends the line and sends no signal, which would leave the echo off.
        hidden.local_modes.remove(LocalModes::ECHO | LocalModes::ECHONL | LocalModes::ISIG);
        hidden.local_modes.insert(LocalModes::ICANON);
        hidden.special_codes[SpecialCodeIndex::VEOL] = interrupt;
        tcsetattr(&self.0, OptionalActions::Now, &hidden)?;
        let typed = self.0.write_all(prompt.as_bytes()).and_then(|()| self.read_line(interrupt));
        tcsetattr(&self.0, OptionalActions::Now, &before)?;
        self.0.write_all(b"\n")?;
        let Some(typed) = typed? else {
            signal_hook::low_level::emulate_default_handler(SIGINT)?;
            return Err(io::ErrorKind::Interrupted.into());
        };
        String::from_utf8(typed).map_err(|_| io::Error::other("what was typed is not UTF-8"))
    }

    /// `None` if it ends with `interrupt`. It reads no further, as the rest may be standard input's.
    fn read_line(&mut self, interrupt: u8) -> io::Result<Option<Vec<u8>>> {
        let (mut line, mut byte) = (Vec::new(), [0]);
        loop {
            match (self.0.read(&mut byte)?, byte[0]) {
                (0, _) => return Err(io::Error::other("none was typed")),
                (_, b'\n') => return Ok(Some(line)),
                (_, byte) if byte == interrupt => return Ok(None),
                (_, byte) => line.push(byte),
            }
        }
    }
}
