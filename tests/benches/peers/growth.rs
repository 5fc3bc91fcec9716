//! Memory, latency, and the same work at ten times the size.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use gass_tests::{LongLink, Relay, Scratch, Serve, noise};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::table::{is_wanted, summarize};
use crate::transfers::{serve, wrk};
use crate::{cache, in_memory, on_client_core, seconds, traffic};

pub(crate) fn measure() {
    let rows = [
        ("MiB put and got", file as fn(usize) -> String, 300),
        ("idle connections", connections, 1000),
        ("entries listed by PROPFIND", listing, 10_000),
        ("files got and synced", tree, 100_000),
        ("cache entries", entries, 10_000),
        ("entries evicted", evicted, 2000),
        ("jobs at once on one input of 500 MB", crowd, 20),
        ("packets, a line each", packets, 1_000_000),
        ("packets, reassembled", reassembled, 1_000_000),
    ];
    for (work, measure, size) in rows.into_iter().filter(|row| is_wanted(row.0)) {
        [size, 10 * size]
            .into_iter()
            .for_each(|size| println!("| {size} {work} | {} |", measure(size)));
    }
    if is_wanted("10 GiB in parts") {
        println!("| 10 GiB in parts | {} |", huge_file());
    }
    if is_wanted("latency") {
        latency();
    }
}

pub(crate) fn megabytes(kibibytes: u64) -> String {
    format!("{:.1} MB", kibibytes as f64 * 1024.0 / 1e6)
}

/// Seconds, and peak memory in KiB.
fn timed(arguments: &str, scratch: &Scratch) -> (f64, u64) {
    let took = seconds(|| {
        _ = on_client_core(&format!(
            "/usr/bin/time -f %M -o {} $GASS {arguments}",
            scratch.path("peak")
        ))
    });
    (took, fs::read_to_string(scratch.path("peak")).unwrap().trim().parse().unwrap())
}

fn file(mebibytes: usize) -> String {
    let (root, local) = (in_memory(), in_memory());
    let (source, copy, server) = (local.path("source"), local.path("copy"), serve(&root, &[]));
    File::create(&source)
        .unwrap()
        .write_all_at(&noise(4096), ((mebibytes as u64) << 20) - 4096)
        .unwrap();
    let [put, get] =
        [format!("put {source} {}", server.url("a")), format!("get {} {copy}", server.url("a"))]
            .map(|it| timed(&it, &local));
    on_client_core(&format!("cmp {source} {copy}"));
    // The same writes without gass, since a machine may itself be slower to supply more memory.
    let copies = [root.path("a"), copy];
    copies.iter().for_each(|copy| fs::remove_file(copy).unwrap());
    let plain = seconds(|| {
        copies
            .iter()
            .for_each(|copy| _ = on_client_core(&format!("cp --sparse=never {source} {copy}")))
    });
    format!(
        "{:.2} s (cp twice: {plain:.2} s); client {}, server {}",
        put.0 + get.0,
        megabytes(put.1.max(get.1)),
        megabytes(server.process.memory("VmHWM"))
    )
}

/// Each has had an answer, and so has been taken.
fn connections(count: usize) -> String {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let (root, mut idle) = (in_memory(), Vec::new());
    let server = serve(&root, &[]);
    root.write("small", noise(4096));
    let took = seconds(|| {
        for _ in 0..count {
            let mut wire = server.connect();
            assert_eq!(wire.start("GET", "/small", Some(0)).response().code, 200);
            idle.push(wire);
        }
    });
    format!("{took:.2} s to open; server {}", megabytes(server.process.memory("VmHWM")))
}

fn listing(count: usize) -> String {
    let (root, local) = (in_memory(), in_memory());
    (0..count).for_each(|number| _ = root.write(&format!("file-{number}"), ""));
    let (server, answer) = (serve(&root, &[]), local.path("answer"));
    let propfind = format!("curl -sSf -X PROPFIND -H Depth:1 -o {answer} {}", server.url(""));
    let took = seconds(|| _ = on_client_core(&propfind));
    assert_eq!(fs::read_to_string(&answer).unwrap().matches("<D:response>").count(), count + 1);
    let (ls, peak) = timed(&format!("ls {} > {answer}", server.url("")), &local);
    assert_eq!(fs::read_to_string(&answer).unwrap().lines().count(), count);
    let served = megabytes(server.process.memory("VmHWM"));
    format!("{took:.3} s; server {served}. `gass ls`: {ls:.3} s; {}", megabytes(peak))
}

/// The files are empty, and a thousand are in each directory.
fn tree(count: usize) -> String {
    let (root, local) = (in_memory(), in_memory());
    (0..count).for_each(|number| _ = root.write(&format!("{}/file-{number}", number / 1000), ""));
    let (server, copy) = (serve(&root, &[]), local.path("copy"));
    let [first, again] =
        [(); 2].map(|()| timed(&format!("sync -q {} {copy}", server.base), &local));
    assert_eq!(on_client_core(&format!("find {copy} -type f -printf .")).len(), count);
    let (peak, served) =
        (megabytes(first.1.max(again.1)), megabytes(server.process.memory("VmHWM")));
    format!("{:.1} s, and {:.1} s unchanged; client {peak}, server {served}", first.0, again.0)
}

/// On a link that is long enough for sixteen connections. The source is nearly all a hole.
fn huge_file() -> String {
    let (link, root, local) =
        (LongLink::start(Duration::from_millis(12), 0.0), in_memory(), in_memory());
    let flags =
        ["--listen", &format!("{}:8080", LongLink::FAR), "--write", "--anonymous", "--quiet"];
    let (server, peak) =
        (Serve::under(&format!("exec {}", link.far), &root, &flags), local.path("peak"));
    let [source, up, down] = [root.path("source"), root.path("up"), local.path("down")];
    File::create(&source).unwrap().write_all_at(&noise(4096), (10 << 30) - 4096).unwrap();
    let measure = |(arguments, copy): (String, String)| {
        let line = format!(
            "{} /usr/bin/time -f %M -o {peak} $GASS {arguments} && cmp {source} {copy} && rm {copy}",
            link.near
        );
        assert!(gass_tests::shell(&line).status().unwrap().success());
        megabytes(fs::read_to_string(&peak).unwrap().trim().parse().unwrap())
    };
    let commands = [
        (format!("put {source} {}", server.url("up")), up),
        (format!("get {} {down}", server.url("source")), down),
    ];
    let [put, get] = commands.map(measure);
    format!(
        "client {put} to put and {get} to get; server {}",
        megabytes(server.process.memory("VmHWM"))
    )
}

fn entries(count: usize) -> String {
    let (rates, peak) = cache::steps(&cache::ours, count);
    format!(
        "{:.1} s for all the steps; {}",
        rates.iter().map(|rate| count as f64 / rate).sum::<f64>(),
        megabytes(peak)
    )
}

fn packets(count: usize) -> String {
    let scratch = in_memory();
    traffic::write(&scratch.path("capture"), count);
    let (took, peak) =
        timed(&format!("packet decode {} > /dev/null", scratch.path("capture")), &scratch);
    format!("{took:.2} s; {}", megabytes(peak))
}

fn reassembled(count: usize) -> String {
    let scratch = in_memory();
    traffic::write_streams(&scratch.path("capture"), count);
    let fields = "-e tcp.stream -e http.response.code -e tls.record.length";
    let (took, peak) =
        timed(&format!("packet decode {} {fields} > /dev/null", scratch.path("capture")), &scratch);
    format!("{took:.2} s; {}", megabytes(peak))
}

/// The root is in the build directory, as the temporary one may be in memory.
fn latency() {
    let (root, local, is_done) =
        (Scratch::within(env!("CARGO_TARGET_TMPDIR")), in_memory(), AtomicBool::new(false));
    let (server, source) = (serve(&root, &[]), local.write("large", noise(1 << 30)));
    root.write("small", noise(4096));
    let slowest = || {
        let report = wrk("--latency", &server.base);
        let figure =
            report.lines().find_map(|line| line.trim().strip_prefix("99%")).unwrap().trim();
        let unit = [("us", 0.001), ("ms", 1.0), ("s", 1000.0)]
            .into_iter()
            .find(|unit| figure.ends_with(unit.0))
            .unwrap();
        figure.trim_end_matches(unit.0).parse::<f64>().unwrap() * unit.1
    };
    let print = |when| {
        println!(
            "| 99th percentile of 4 KiB gets {when}, ms | {} |",
            summarize((0..5).map(|_| slowest()).collect()).1
        )
    };
    print("alone");
    let url = server.url("large");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                on_client_core(&format!("$GASS put {source} {url}"));
            }
        });
        print("during synced 1 GiB puts to a disk");
        is_done.store(true, Ordering::Relaxed);
    });
}

/// The cache is on a disk, where an entry's directories take blocks too.
fn evicted(count: usize) -> String {
    let (root, local) = (in_memory(), Scratch::new());
    (0..count).for_each(|number| _ = root.write(&format!("tree/{number}"), "x"));
    let (server, cache) = (serve(&root, &[]), local.path("cache"));
    let job =
        format!("run --no-sync --scratch --cache {cache} --in t/={} true", server.url("tree/"));
    let [(first, _), (again, _)] = [(); 2].map(|()| timed(&job, &local));
    let (took, peak) = timed(&format!("cache --dir {cache} gc --max-size 0"), &local);
    let peak = megabytes(peak);
    format!(
        "{took:.2} s; {peak}. A job with them as its tree: {first:.1} s, and {again:.1} s cached"
    )
}

fn crowd(jobs: usize) -> String {
    const SIZE: usize = 500_000_000;
    let (root, local) = (in_memory(), in_memory());
    root.write("input", noise(SIZE));
    let server = serve(&root, &[]);
    let (relay, directory) = (Relay::start(&server.base, []), local.path(""));
    // Each waits until all have started.
    let job = format!(
        "test $(stat -c %s in) = {SIZE} && touch ran/$0 && until test -e ran/all; do sleep 1; done"
    );
    let script = format!(
        "cd {directory}; mkdir ran; (until test $(ls ran | wc -l) = {jobs}; do sleep 0.2; done; touch ran/all) &
        seq {jobs} | xargs -P {jobs} -n 1 $GASS run -q --cache cache --in in={} sh -c '{job}'",
        relay.url("input")
    );
    let took = seconds(|| _ = gass_tests::run(&mut gass_tests::shell(&script)).succeeded());
    format!("{took:.1} s; {:.2} downloads", relay.downloaded() as f64 / SIZE as f64)
}
