//! Beside aria2, curl, rsync and rclone, on a link with 100 ms of round trip.

use std::fs;
use std::time::Duration;

use gass_tests::pki::Draft;
use gass_tests::{LongLink, Nginx, Process, Scratch, Serve, noise, run, shell};

use crate::table::{is_wanted, row};
use crate::{in_memory, seconds};

const LARGE_MIB: usize = 256;
pub(crate) const FILES: usize = 2000;
const DIRECTORIES: usize = 170;

/// By default rclone moves four files at once, and would take minutes.
const RCLONE: &str = "rclone --config '' --no-check-certificate --transfers 64 --checkers 64 --webdav-vendor owncloud";

/// One piece of work, for gass and for each peer.
struct Work<'a> {
    name: &'a str,
    amount: usize,
    source: &'a str,
    copy: &'a str,
    /// Whether the copy is there beforehand.
    is_repeat: bool,
    ours: String,
    /// Each with its name and our goal.
    peers: [(&'a str, f64, String); 2],
}

pub(crate) fn compare() {
    for (variant, has_tls, loss) in
        [("Far", false, 0.0), ("Far, TLS", true, 0.0), ("Far, 0.5% loss", false, 0.005)]
    {
        if ["get", "put", "tree"].iter().any(|work| is_wanted(&format!("{variant}: {work}"))) {
            compare_on(&LongLink::start(Duration::from_millis(100), loss), variant, has_tls);
        }
    }
}

fn compare_on(link: &LongLink, variant: &str, has_tls: bool) {
    let (root, local, authority) = (in_memory(), in_memory(), Draft::authority("CA").self_signed());
    let (ca, key) = (
        local.write("ca.pem", authority.certificate()),
        local.write("host.pem", authority.issue(Draft::localhost()).pem()),
    );
    run(&mut shell(&format!("chmod 600 {key}"))).succeeded();
    let _servers = start_servers(link, &root, &local, has_tls.then_some(&key));
    let (large, tree) = (root.write("large", noise(LARGE_MIB << 20)), plant_tree(&root));
    let (down, up, far) = (local.path("down"), root.path("up"), LongLink::FAR);

    let scheme = if has_tls { "https" } else { "http" };
    let [ours, nginx] = [8080, 8081].map(|port| format!("{scheme}://{far}:{port}"));
    let trust = if has_tls { format!("--ca {ca} --subject host@localhost") } else { String::new() };
    let gass = |arguments: String| format!("$GASS {arguments} {trust}");
    let rclone = |arguments: String| {
        ("rclone", 1.0, format!("{RCLONE} --webdav-url {scheme}://{far}:8082 {arguments}"))
    };
    let rsync = |goal, from: String, to: String| ("rsync", goal, format!("rsync -a {from}/ {to}"));
    let (module, aria2) =
        (format!("rsync://{far}/root"), "aria2c -q -x16 -s16 -k1M --check-certificate=false");
    let of_file = |name, copy, ours, peers| Work {
        name,
        amount: LARGE_MIB,
        source: &large,
        copy,
        is_repeat: false,
        ours,
        peers,
    };
    let of_tree = |name, copy, ours, peers| Work {
        amount: FILES,
        source: &tree,
        ..of_file(name, copy, ours, peers)
    };
    let put_tree = |goal| {
        [
            rsync(goal, tree.clone(), format!("{module}/up")),
            rclone(format!("sync {tree} :webdav:up")),
        ]
    };
    for work in [
        of_file(
            "get 256 MiB, MiB/s",
            &down,
            gass(format!("get {ours}/large {down}")),
            [
                ("aria2", 1.3, format!("{aria2} -d / -o {down} {nginx}/large")),
                rclone(format!("copyto :webdav:large {down}")),
            ],
        ),
        of_file(
            "put 256 MiB, MiB/s",
            &up,
            gass(format!("put {large} {ours}/up")),
            [
                ("curl", 4.0, format!("curl -sSfk -T {large} {nginx}/up")),
                rclone(format!("copyto {large} :webdav:up")),
            ],
        ),
        of_tree(
            "tree of 2,000 files down, files a second",
            &down,
            gass(format!("get -r {ours}/tree {down}")),
            [
                rsync(1.5, format!("{module}/tree"), down.clone()),
                rclone(format!("sync :webdav:tree {down}")),
            ],
        ),
        of_tree(
            "tree up, files a second",
            &up,
            gass(format!("put -r {tree} {ours}/up")),
            put_tree(1.5),
        ),
        Work {
            is_repeat: true,
            ..of_tree(
                "tree unchanged, files a second",
                &up,
                gass(format!("sync {tree} {ours}/up")),
                put_tree(2.0),
            )
        },
    ] {
        work.compare(link, variant);
    }
}

impl Work<'_> {
    /// A peer that takes many seconds runs once.
    fn compare(&self, link: &LongLink, variant: &str) {
        if !is_wanted(&format!("{variant}: {}", self.name)) {
            return;
        }
        let (mut ours, mut theirs) = (Vec::new(), [Vec::new(), Vec::new()]);
        for _ in 0..7 {
            ours.push(self.rate(link, &self.ours));
            for ((_, _, command), rates) in self.peers.iter().zip(&mut theirs) {
                if rates.first().is_none_or(|rate| self.amount as f64 / rate < 5.0) {
                    rates.push(self.rate(link, command));
                }
            }
        }
        for ((peer, goal, _), rates) in self.peers.iter().zip(theirs) {
            row(&format!("{variant}: {}, beside {peer}", self.name), *goal)
                .print(ours.clone(), rates);
        }
    }

    fn rate(&self, link: &LongLink, command: &str) -> f64 {
        let (Self { source, copy, .. }, sh) =
            (self, |line: String| drop(run(&mut shell(&line)).succeeded()));
        if self.is_repeat {
            sh(format!("cp -a {source} {copy}"));
        }
        // A peer may take longer than a test would wait.
        let mut timed = shell(&format!("exec {} {command} >/dev/null", link.near));
        let took = seconds(|| assert!(timed.status().unwrap().success(), "{command}"));
        sh(format!("diff -r {source} {copy} && rm -r {copy}"));
        self.amount as f64 / took
    }
}

pub(crate) fn plant_tree(root: &Scratch) -> String {
    let content = noise(4096 + FILES);
    for number in 0..FILES {
        let directory = number % (DIRECTORIES - 10);
        root.write(
            &format!("tree/{}/{directory}/{number}", directory % 10),
            &content[number..][..4096],
        );
    }
    root.path("tree")
}

fn start_servers(
    link: &LongLink,
    root: &Scratch,
    own: &Scratch,
    key: Option<&String>,
) -> (Serve, Nginx, [Process; 2]) {
    let (exec, far, files) = (format!("exec {}", link.far), LongLink::FAR, root.path(""));
    let (listen, cert) = (format!("{far}:8080"), key.map(|key| ["--cert", key]));
    let flags = [
        &["--listen", &listen, "--write", "--anonymous", "--quiet"],
        cert.as_slice().as_flattened(),
    ];
    let tls = key.map_or(";".into(), |key| {
        format!("ssl; ssl_certificate {key}; ssl_certificate_key {key}; ssl_protocols TLSv1.3; sendfile off; output_buffers 2 256k;")
    });
    let rclone_tls = key.map(|key| format!("--cert {key} --key {key}")).unwrap_or_default();
    let rclone = format!(
        "{exec} rclone --config '' serve webdav --dir-cache-time 0 --addr {far}:8082 {rclone_tls} {files}"
    );
    let rclone = Process::start(&mut shell(&rclone));
    rclone.logged("started on");
    let log = own.write("rsync.log", "");
    let settings = format!(
        "use chroot = no\nreverse lookup = no\nlog file = {log}\n[root]\npath = {files}\nuid = 0\ngid = 0\nread only = no\n"
    );
    let settings = own.write("rsync.conf", settings);
    let rsync = Process::start(&mut shell(&format!(
        "{exec} rsync --daemon --no-detach --config {settings} </dev/null"
    )));
    own.await_change(|| fs::read_to_string(&log).unwrap().contains("listening"));
    (
        Serve::under(&exec, root, &flags.concat()),
        Nginx::start(&exec, root, &format!("listen {far}:8081 {tls}")),
        [rclone, rsync],
    )
}
