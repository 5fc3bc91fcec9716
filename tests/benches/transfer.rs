//! gass beside curl and nginx, in turn and in one run: `cargo bench -p gass-tests --bench transfer`.
//!
//! It needs nginx, curl, wrk, GNU time, two cores, 4 GiB in `/dev/shm` and 10 GiB in the temporary
//! directory. Servers run on core 0 and clients on core 1.

#![expect(clippy::print_stdout)]

use std::fs::{self, File};
use std::net::TcpListener;
use std::time::Instant;

use gass_tests::{Nginx, Scratch, Serve, compare, noise, run, shell};

const LARGE_MIB: usize = 1024;
const ON_SERVER_CORE: &str = "exec taskset -c 0";

fn main() {
    let (root, local) = (Scratch::within("/dev/shm"), Scratch::within("/dev/shm"));
    let large = root.write("large", noise(LARGE_MIB << 20));
    root.write("small", noise(4096));
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let _nginx = Nginx::start(ON_SERVER_CORE, &root, &format!("listen {address} backlog=4096;"));
    let server = Serve::under(ON_SERVER_CORE, &root, &["--write", "--quiet"]);
    let (ours, theirs) = (&server.base, &format!("http://{address}"));

    println!("| Work | gass | curl or wrk, and nginx | Ratio |\n|---|---|---|---|");
    let (down, up) = (local.path("down"), root.path("up"));
    compare(
        "1 GiB get, MiB/s",
        [&|| copy(&format!(r#""$GASS" get {ours}/large {down}"#), &large, &down), &|| {
            copy(&format!("curl -sSf -o {down} {theirs}/large"), &large, &down)
        }],
    );
    compare(
        "1 GiB put, MiB/s",
        [&|| copy(&format!(r#""$GASS" put {large} {ours}/up"#), &large, &up), &|| {
            copy(&format!("curl -sSf -T {large} {theirs}/up"), &large, &up)
        }],
    );
    for (work, flags) in [
        ("4 KiB gets a second, 64 kept connections", ""),
        ("4 KiB gets a second, a connection each", "-H 'Connection: close'"),
    ] {
        compare(work, [&|| requests(flags, ours), &|| requests(flags, theirs)]);
    }
    memory();
}

fn on_client_core(command: &str) -> String {
    run(&mut shell(&format!("exec taskset -c 1 {command}"))).printed()
}

fn copy(command: &str, source: &str, copy: &str) -> f64 {
    let started = Instant::now();
    on_client_core(command);
    let seconds = started.elapsed().as_secs_f64();
    on_client_core(&format!("cmp {source} {copy}"));
    fs::remove_file(copy).unwrap();
    LARGE_MIB as f64 / seconds
}

fn requests(flags: &str, base: &str) -> f64 {
    let report = on_client_core(&format!("wrk -t1 -c64 -d2 {flags} {base}/small"));
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{report}");
    report
        .lines()
        .find_map(|line| line.strip_prefix("Requests/sec:"))
        .unwrap()
        .trim()
        .parse()
        .unwrap()
}

fn memory() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (source, peaks) = (local.path("source"), local.path("peaks"));
    // Sparse, and so cheap to read, but with an end that shows whether offsets survive 32 bits.
    let file = File::create(&source).unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, &noise(4096), (5 << 30) - 4096).unwrap();
    let server = Serve::start(&root, &["--write", "--quiet", "--no-sync"]);
    let (url, copy) = (server.url("file"), local.path("copy"));
    for transfer in [format!("put {source} {url}"), format!("get --no-sync {url} {copy}")] {
        on_client_core(&format!(r#"/usr/bin/time -f %M -a -o {peaks} "$GASS" {transfer}"#));
    }
    on_client_core(&format!("cmp {source} {copy}"));

    let megabytes = |kibibytes: &str| kibibytes.trim().parse::<f64>().unwrap() * 1024.0 / 1e6;
    let client = fs::read_to_string(peaks).unwrap().lines().map(megabytes).fold(0.0, f64::max);
    let status = fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    let server =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    println!(
        "\nPeak memory over a 5 GiB put and get: client {client:.1} MB, server {:.1} MB",
        megabytes(server)
    );
}
