use crate::{Process, Response, Scratch, Wire, shell};

/// A running `gass serve`, on a free port of the loopback address.
#[derive(Debug)]
pub struct Serve {
    /// The server.
    pub process: Process,
    /// The base URL that it printed.
    pub base: String,
}

impl Serve {
    /// Serves `root` with the given flags.
    pub fn start(root: &Scratch, flags: &[&str]) -> Self {
        Self::under("exec", root, flags)
    }

    /// The same, behind a shell prefix that ends in `exec` or in a program that runs another.
    pub fn under(prefix: &str, root: &Scratch, flags: &[&str]) -> Self {
        let listen = if flags.contains(&"--listen") { "" } else { "--listen 127.0.0.1:0" };
        let mut command = shell(&format!(r#"{prefix} "$GASS" serve {listen} "$@""#));
        let process = Process::start(command.args(["sh", &root.path("")]).args(flags));
        Self { base: process.line(), process }
    }

    /// The URL of a path, given without its first slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}/{path}", self.base)
    }

    /// A raw connection.
    pub fn connect(&self) -> Wire {
        Wire::connect(&self.base)
    }

    /// Makes one request, with the target exactly as given.
    pub fn ask(&self, method: &str, target: &str, body: impl AsRef<[u8]>) -> Response {
        self.ask_with(method, target, &[], body)
    }

    /// Sends the head of a put that offers to come in parts, and returns that of the first answer.
    pub fn offer_parts(&self, target: &str, key: &str, length: usize, more: &str) -> String {
        let more = format!("Expect: 100-continue\r\nGass-Parts: 1 {key}\r\n{more}");
        self.connect().start_with("PUT", target, Some(length), &more).head()
    }

    /// As [`ask`](Self::ask), with more headers.
    pub fn ask_with(
        &self,
        method: &str,
        target: &str,
        headers: &[&str],
        body: impl AsRef<[u8]>,
    ) -> Response {
        let (headers, body) = (
            headers.iter().map(|header| format!("{header}\r\n")).collect::<String>(),
            body.as_ref(),
        );
        self.connect().start_with(method, target, Some(body.len()), &headers).send(body).response()
    }
}
