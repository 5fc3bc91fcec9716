//! HTTP by hand, with no code in common with the product.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread::{self, JoinHandle};

use crate::PATIENCE;

/// One end of a raw connection.
#[derive(Debug)]
pub struct Wire(BufReader<TcpStream>);

/// A response with a sized body.
#[derive(Debug)]
pub struct Response {
    /// The status code.
    pub code: u16,
    /// The status line and the headers.
    pub head: String,
    /// The body.
    pub body: Vec<u8>,
}

/// A server that takes one connection and plays a part on it.
#[derive(Debug)]
pub struct Script<T> {
    /// A URL on the server.
    pub url: String,
    thread: JoinHandle<T>,
}

impl Response {
    /// The value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

impl Wire {
    /// Connects to the host and port of a URL.
    pub fn connect(url: impl AsRef<str>) -> Self {
        Self::new(TcpStream::connect(url.as_ref().split('/').nth(2).unwrap()).unwrap())
    }

    /// Sends bytes.
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Sends the head of a request, whose body has the given length or is chunked. The method
    /// `APPEND` stands for GASS's way of spelling one.
    pub fn start(&mut self, method: &str, target: &str, length: Option<usize>) -> &mut Self {
        self.start_with(method, target, length, "")
    }

    /// As [`start`](Self::start), and waits until the server asks for the body.
    #[track_caller]
    pub fn begin_upload(&mut self, method: &str, target: &str, length: Option<usize>) -> &mut Self {
        let answer = self.start_with(method, target, length, "Expect: 100-continue\r\n").head();
        assert!(answer.starts_with("HTTP/1.1 100 "), "{answer}");
        self
    }

    /// Sends a chunk. An empty one ends the body.
    pub fn chunk(&mut self, data: impl AsRef<[u8]>) -> &mut Self {
        let data = data.as_ref();
        self.send([format!("{:x}\r\n", data.len()).as_bytes(), data, b"\r\n"].concat())
    }

    /// Closes the sending side.
    pub fn half_close(&mut self) -> &mut Self {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
        self
    }

    /// Reads a head, with its empty line.
    #[track_caller]
    pub fn head(&mut self) -> String {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(self.0.read_line(&mut head).unwrap() > 0, "closed after {head:?}");
        }
        head
    }

    /// Reads so many bytes.
    #[track_caller]
    pub fn take(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// Reads the body of a request with this head, sized or chunked.
    #[track_caller]
    pub fn request_body(&mut self, head: &str) -> Vec<u8> {
        if let Some(length) = head.lines().find_map(|line| line.strip_prefix("Content-Length: ")) {
            return self.take(length.parse().unwrap());
        }
        let mut body = Vec::new();
        loop {
            let mut line = String::new();
            self.0.read_line(&mut line).unwrap();
            let size = usize::from_str_radix(line.trim(), 16).unwrap();
            body.extend(&self.take(size + 2)[..size]);
            if size == 0 {
                return body;
            }
        }
    }

    /// Reads a response.
    #[track_caller]
    pub fn response(&mut self) -> Response {
        let head = self.head();
        let length = head.lines().find_map(|line| line.strip_prefix("Content-Length: "));
        let body = self.take(length.map_or(0, |length| length.parse().unwrap()));
        Response { code: head[9..12].parse().unwrap(), head, body }
    }

    /// Reads until the peer closes or resets the connection.
    pub fn rest(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.0.read_to_end(&mut bytes).map(|_| bytes)
    }

    fn new(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// As [`start`](Self::start), with more header lines, each ending in CRLF.
    pub fn start_with(
        &mut self,
        method: &str,
        target: &str,
        length: Option<usize>,
        more: &str,
    ) -> &mut Self {
        let start = if method == "APPEND" {
            "POST /globus-bins/GASSappend?".into()
        } else {
            format!("{method} ")
        };
        let framing = length.map_or("Transfer-Encoding: chunked".into(), |length| {
            format!("Content-Length: {length}")
        });
        self.send(format!("{start}{target} HTTP/1.1\r\nHost: test\r\n{framing}\r\n{more}\r\n"))
    }
}

impl<T: Send + 'static> Script<T> {
    /// Starts the server. `part` gets the connection, and the head of the first request on it.
    pub fn start(part: impl FnOnce(&mut Wire, String) -> T + Send + 'static) -> Self {
        Self::listen(|listener| {
            let mut wire = Wire::new(listener.accept().unwrap().0);
            let head = wire.head();
            part(&mut wire, head)
        })
    }

    /// A server that plays `part` on one connection after another, until that returns something.
    pub fn until(mut part: impl FnMut(&mut Wire, String) -> Option<T> + Send + 'static) -> Self {
        Self::listen(move |listener| {
            // Closing one early would reset it, and could destroy its answer.
            let mut open = Vec::new();
            loop {
                let mut wire = Wire::new(listener.accept().unwrap().0);
                let head = wire.head();
                match part(&mut wire, head) {
                    Some(result) => return result,
                    None => open.push(wire),
                }
            }
        })
    }

    fn listen(serve: impl FnOnce(TcpListener) -> T + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/file", listener.local_addr().unwrap());
        Self { url, thread: thread::spawn(|| serve(listener)) }
    }

    /// Waits for the part to be played.
    pub fn finish(self) -> T {
        self.thread.join().unwrap()
    }
}

impl Script<Vec<String>> {
    /// A server that takes a connection for each answer in turn. It returns the heads that it read.
    pub fn answering_each(answers: Vec<Vec<u8>>) -> Self {
        Self::listen(|listener| {
            let answer = |answer: Vec<u8>| {
                let mut wire = Wire::new(listener.accept().unwrap().0);
                let head = wire.head();
                // The client may hang up as soon as it has seen the head.
                wire.0.get_mut().write_all(&answer).ok();
                head
            };
            answers.into_iter().map(answer).collect()
        })
    }
}

impl Script<()> {
    /// A server that answers with these bytes, and closes.
    pub fn answering(answer: impl AsRef<[u8]> + Send + 'static) -> Self {
        Self::start(|wire, _| _ = wire.send(answer))
    }
}
