//! A link that goes wrong at chosen bytes.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::Duration;

use crate::PATIENCE;

/// Passes connections on to a server. The first few each suffer a fault, and the rest none.
#[derive(Debug)]
pub struct Relay {
    base: String,
    counts: Arc<Counts>,
}

/// What happens to one connection.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    is_down: bool,
    at: usize,
    harm: Harm,
}

/// What a [`Fault`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    /// Closes both sides in an orderly way.
    Cut,
    /// Resets both sides.
    Reset,
    /// Passes nothing more in that direction.
    Stall,
    /// Passes nothing more, until the sender goes, and then closes.
    Hold,
    /// Flips a bit of one byte.
    Corrupt,
    /// Reads nothing more until [`Relay::during_pause`] has run, and loses nothing.
    Pause,
}

#[derive(Debug, Default)]
struct Counts {
    connections: AtomicUsize,
    downloaded: AtomicUsize,
    uploaded: AtomicUsize,
    uploaded_after_first: AtomicUsize,
    is_paused: Mutex<bool>,
    pause_changed: Condvar,
}

impl Fault {
    /// Strikes after so many bytes from the server.
    pub fn down(at: usize, harm: Harm) -> Self {
        Self { is_down: true, at, harm }
    }

    /// Strikes after so many bytes from the client.
    pub fn up(at: usize, harm: Harm) -> Self {
        Self { is_down: false, at, harm }
    }
}

impl Relay {
    /// Starts it in front of the server with this base URL. Its threads last as long as the process.
    pub fn start(server: &str, faults: impl IntoIterator<Item = Fault>) -> Self {
        let (scheme, server) = server.split_once("://").unwrap();
        let (server, mut faults) = (server.to_owned(), faults.into_iter().collect::<VecDeque<_>>());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            base: format!("{scheme}://{}", listener.local_addr().unwrap()),
            counts: Arc::default(),
        };
        let counts = Arc::clone(&relay.counts);
        thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                let Ok(server) = TcpStream::connect(&server) else { continue };
                let is_first = counts.connections.fetch_add(1, Ordering::SeqCst) == 0;
                let (ends, fault) = (Arc::new([client, server]), faults.pop_front());
                for is_down in [false, true] {
                    let (ends, counts) = (Arc::clone(&ends), Arc::clone(&counts));
                    thread::spawn(move || {
                        pass(
                            &ends,
                            (is_down, is_first),
                            fault.filter(|it| it.is_down == is_down),
                            &counts,
                        )
                    });
                }
            }
        });
        relay
    }

    /// The URL of a path, given without its first slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}/{path}", self.base)
    }

    /// Waits for a [`Harm::Pause`] to strike, does `work`, and lets the connection go on.
    pub fn during_pause(&self, work: impl FnOnce()) {
        assert!(self.counts.await_pause(true), "the link did not pause");
        work();
        self.counts.set_pause(false);
    }

    /// The connections so far.
    pub fn connections(&self) -> usize {
        self.counts.connections.load(Ordering::SeqCst)
    }

    /// The bytes passed to the server so far.
    pub fn uploaded(&self) -> usize {
        self.counts.uploaded.load(Ordering::SeqCst)
    }

    /// The same without the first connection. A put's offer goes there, and if the server is slow to
    /// ask for parts, any amount of the body.
    pub fn uploaded_in_parts(&self) -> usize {
        self.counts.uploaded_after_first.load(Ordering::SeqCst)
    }

    /// The bytes passed to clients so far.
    pub fn downloaded(&self) -> usize {
        self.counts.downloaded.load(Ordering::SeqCst)
    }
}

impl Counts {
    fn set_pause(&self, is_paused: bool) {
        *self.is_paused.lock().unwrap() = is_paused;
        self.pause_changed.notify_all();
    }

    fn await_pause(&self, wanted: bool) -> bool {
        let state = self.is_paused.lock().unwrap();
        *self.pause_changed.wait_timeout_while(state, PATIENCE, |it| *it != wanted).unwrap().0
            == wanted
    }
}

fn pass(
    ends: &[TcpStream; 2],
    (is_down, is_first): (bool, bool),
    mut fault: Option<Fault>,
    counts: &Counts,
) {
    let (mut from, mut to) = (&ends[usize::from(is_down)], &ends[usize::from(!is_down)]);
    let (mut buffer, mut passed, mut stall) = (vec![0; 64 * 1024], 0, None);
    to.set_nodelay(true).ok();
    while let Ok(mut length @ 1..) = from.read(&mut buffer) {
        let struck = fault.take_if(|fault| fault.at < passed + length);
        match struck {
            Some(Fault { at, harm: Harm::Corrupt, .. }) => buffer[at - passed] ^= 0x04,
            Some(Fault { harm: Harm::Pause, .. }) => {
                counts.set_pause(true);
                counts.await_pause(false);
            }
            Some(Fault { at, .. }) => length = at - passed,
            None if stall.is_some() => continue,
            None => {}
        }
        passed += length;
        (if is_down { &counts.downloaded } else { &counts.uploaded })
            .fetch_add(length, Ordering::SeqCst);
        if !is_down && !is_first {
            counts.uploaded_after_first.fetch_add(length, Ordering::SeqCst);
        }
        let has_failed = to.write_all(&buffer[..length]).is_err();
        match struck.map(|fault| fault.harm) {
            Some(harm @ (Harm::Stall | Harm::Hold)) => stall = Some(harm),
            Some(Harm::Reset) => {
                // The reset goes out when the other direction's thread has let go too.
                for end in ends {
                    rustix::net::sockopt::set_socket_linger(end, Some(Duration::ZERO)).ok();
                    end.shutdown(Shutdown::Read).ok();
                }
                return;
            }
            Some(Harm::Cut) => return ends.iter().for_each(|end| _ = end.shutdown(Shutdown::Both)),
            _ if has_failed => break,
            _ => {}
        }
    }
    if stall != Some(Harm::Stall) {
        to.shutdown(Shutdown::Write).ok();
    }
}
