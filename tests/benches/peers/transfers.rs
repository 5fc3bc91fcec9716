//! Beside curl, wrk and nginx.

use std::cell::LazyCell;
use std::fs;
use std::net::TcpListener;

use gass_tests::pki::Draft;
use gass_tests::{Nginx, Scratch, Serve, noise};

use crate::table::{is_wanted, row};
use crate::{in_memory, on_client_core, seconds};

const LARGE_MIB: usize = 1024;
const FILES: usize = 10_000;
/// It is what gass chooses.
const CIPHER: &str = "TLS_AES_256_GCM_SHA384";
const ON_SERVER_CORE: &str = "exec taskset -c 0";

/// Our server and theirs, on one directory.
struct Servers {
    ours: Serve,
    theirs: String,
    _nginx: Nginx,
}

pub(crate) fn compare() {
    let (root, local, authority) = (in_memory(), in_memory(), Draft::authority("CA").self_signed());
    let (ca, host) = (
        local.write("ca.pem", authority.certificate()),
        local.write("host.pem", authority.issue(Draft::localhost()).pem()),
    );
    fs::set_permissions(&host, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
    let (plain, secure) = (Servers::start(&root, None), Servers::start(&root, Some(&host)));
    let (large, down, up) = (
        LazyCell::new(|| root.write("large", noise(LARGE_MIB << 20))),
        local.path("down"),
        root.path("up"),
    );

    let with_tls =
        (format!("--ca {ca}"), format!("--cacert {ca} --tlsv1.3 --tls13-ciphers {CIPHER}"));
    for (name, Servers { ours, theirs, .. }, (our_flags, their_flags), goals) in
        [("", &plain, Default::default(), [1.5, 1.3]), (" over TLS", &secure, with_tls, [1.2, 1.2])]
    {
        let (ours, curl) = (&ours.base, format!("curl -sSf {their_flags}"));
        row(&format!("1 GiB get{name}, MiB/s"), goals[0]).compare(
            || copy(&format!("$GASS get {our_flags} {ours}/large {down}"), &large, &down),
            || copy(&format!("{curl} -o {down} {theirs}/large"), &large, &down),
        );
        row(&format!("1 GiB put{name}, MiB/s"), goals[1]).compare(
            || copy(&format!("$GASS put {our_flags} {} {ours}/up", *large), &large, &up),
            || copy(&format!("{curl} -T {} {theirs}/up", *large), &large, &up),
        );
    }

    row("1 GiB put, beside cp as the limit, MiB/s", 0.0).compare(
        || copy(&format!("$GASS put {} {}/up", *large, plain.ours.base), &large, &up),
        || copy(&format!("cp {} {up}", *large), &large, &up),
    );

    let (ours, theirs) = (&plain.ours.base, &plain.theirs);
    root.write("small", noise(4096));
    for (work, flags, goal) in [
        ("4 KiB gets a second, 64 kept connections", "", 1.1),
        ("4 KiB gets a second, a connection each", "-H 'Connection: close'", 1.0),
    ] {
        row(work, goal).compare(|| requests(flags, ours), || requests(flags, theirs));
    }

    let work = "4 KiB gets a second with a signed token, beside none";
    if is_wanted(work) {
        let (key, keys, issuer) = (local.path("key"), local.path("keys"), "https://lab.invalid");
        on_client_core(&format!("$GASS token keygen {key} > {keys}"));
        let token = on_client_core(&format!(
            "$GASS token create --key {key} --issuer {issuer} --scope storage.read:/small"
        ));
        let header = format!("-H 'Authorization: Bearer {}'", token.trim());
        let server = serve(&root, &["--issuer", issuer, "--issuer-keys", &keys]);
        // Both run at once, since the machine's speed varies by more than a token costs.
        let round = |_| {
            std::thread::scope(|scope| {
                let without = scope.spawn(|| requests("", ours));
                (requests(&header, &server.base), without.join().unwrap())
            })
        };
        let (with, without) = (0..7).map(round).unzip();
        row(work, 0.9).print(with, without);
    }

    let tree = LazyCell::new(|| {
        let content = noise(4096 + FILES);
        (0..FILES).for_each(|number| {
            _ = root.write(&format!("tree/{number}"), &content[number..][..4096])
        });
        root.path("tree")
    });
    let copy_tree = |command: &str| {
        let source = &*tree;
        fs::create_dir(&down).unwrap();
        let took = seconds(|| _ = on_client_core(command));
        on_client_core(&format!("diff -r {source} {down}"));
        fs::remove_dir_all(&down).map(|()| FILES as f64 / took).unwrap()
    };
    row("10,000 files of 4 KiB, files a second", 1.2).compare(
        || copy_tree(&format!("$GASS get -r {ours}/tree/ {down}")),
        || {
            copy_tree(&format!(
                "curl -sSf --parallel -o '{down}/#1' '{theirs}/tree/[0-{}]'",
                FILES - 1
            ))
        },
    );
}

/// What wrk prints, if every answer was good.
pub(crate) fn wrk(flags: &str, base: &str) -> String {
    assert!(
        on_client_core(&format!(
            "curl -sSf {flags} -o /dev/null -w %{{size_download}} {base}/small"
        )) == "4096"
    );
    let report = on_client_core(&format!("wrk -t1 -c64 -d2 {flags} {base}/small"));
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{report}");
    report
}

pub(crate) fn serve(root: &Scratch, flags: &[&str]) -> Serve {
    Serve::under(ON_SERVER_CORE, root, &[&["--write", "--quiet"], flags].concat())
}

impl Servers {
    fn start(root: &Scratch, certificate: Option<&str>) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let (scheme, flags, directives) = match certificate {
            None => ("http", vec![], "backlog=4096;".into()),
            Some(file) => (
                "https",
                vec!["--cert", file, "--public-host", "localhost"],
                format!(
                    "ssl; ssl_certificate {file}; ssl_certificate_key {file}; ssl_protocols TLSv1.3; sendfile off; output_buffers 2 256k;"
                ),
            ),
        };
        let nginx =
            Nginx::start(ON_SERVER_CORE, root, &format!("listen 127.0.0.1:{port} {directives}"));
        let host = if certificate.is_some() { "localhost" } else { "127.0.0.1" };
        Self {
            ours: serve(root, &flags),
            theirs: format!("{scheme}://{host}:{port}"),
            _nginx: nginx,
        }
    }
}

fn copy(command: &str, source: &str, copy: &str) -> f64 {
    let took = seconds(|| _ = on_client_core(command));
    on_client_core(&format!("cmp {source} {copy}"));
    fs::remove_file(copy).map(|()| LARGE_MIB as f64 / took).unwrap()
}

fn requests(flags: &str, base: &str) -> f64 {
    let report = wrk(flags, base);
    report
        .lines()
        .find_map(|line| line.strip_prefix("Requests/sec:"))
        .unwrap()
        .trim()
        .parse()
        .unwrap()
}
