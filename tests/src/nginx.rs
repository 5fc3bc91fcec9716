use std::path::Path;

use crate::{Process, Scratch, shell};

/// A running nginx, in one process, that serves a directory and takes puts.
#[derive(Debug)]
pub struct Nginx {
    /// The server.
    pub process: Process,
    _files: Scratch,
}

impl Nginx {
    /// Starts it behind a prefix, as for [`Serve::under`](crate::Serve::under), with `directives`
    /// in its server block. They have to say where it listens.
    pub fn start(prefix: &str, root: &Scratch, directives: &str) -> Self {
        // Beside the root, so that an upload is renamed into place and not copied.
        let files = Scratch::within(Path::new(&root.path("")).parent().unwrap());
        let (root, own) = (root.path(""), files.path(""));
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {own}{kind};"))
            .concat();
        let configuration = format!(
            "daemon off; master_process off; user root; pid {own}pid;
            events {{ worker_connections 4096; }}
            http {{
                {temporary} access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
                client_max_body_size 0; client_body_buffer_size 1m;
                server {{ root {root}; dav_methods PUT; create_full_put_path on; {directives} }}
            }}"
        );
        let configuration = files.write("nginx.conf", configuration);
        let process = Process::start(&mut shell(&format!(
            "{prefix} /usr/sbin/nginx -e stderr -c {configuration}"
        )));
        // It writes this file once it is listening.
        files.await_change(|| Path::new(&files.path("pid")).exists());
        Self { process, _files: files }
    }
}
