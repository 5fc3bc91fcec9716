//! A file that changes while it is sent arrives as one version, or not at all.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, PermissionsExt};

use gass_tests::pki::Draft;
use gass_tests::{Fault, Harm, Process, Relay, Scratch, Serve, Wire, gass, shell};

/// More than a paused connection takes.
const SIZE: usize = 12 << 20;

const REWRITES: [fn(&str); 5] = [
    |path| fs::write(path, vec![b'B'; SIZE]).unwrap(),
    |path| fs::write(path, vec![b'B'; SIZE + 9]).unwrap(),
    |path| fs::write(path, vec![b'B'; SIZE / 2]).unwrap(),
    |path| open(path).write_all_at(&vec![b'B'; SIZE], 0).unwrap(),
    // No sample has either of these bytes, and only the change time moves.
    |path| {
        let (file, time) = (open(path), fs::metadata(path).unwrap().modified().unwrap());
        [5000, SIZE as u64 - 5000].iter().for_each(|&at| file.write_all_at(b"B", at).unwrap());
        file.set_modified(time).unwrap();
    },
];

fn open(path: &str) -> File {
    File::options().write(true).open(path).unwrap()
}

fn paused(server: &Serve, fault: fn(usize, Harm) -> Fault) -> Relay {
    Relay::start(&server.base, [fault(100_000, Harm::Pause)])
}

/// The first connection of a large put carries only its offer.
fn paused_in_a_part(server: &Serve) -> Relay {
    Relay::start(&server.base, [usize::MAX, 100_000].map(|at| Fault::up(at, Harm::Pause)))
}

#[test]
fn an_upload_of_a_file_that_is_rewritten_fails_and_stores_nothing() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let certificate = local.write("pem", Draft::localhost().self_signed().pem());
    let plain = Serve::start(&root, &["--write"]);
    let secure = Serve::start(&root, &["--write", "--cert", &certificate]);
    let uploads = [
        (&plain, "put f"),
        (&secure, "put f"),
        (&plain, "append f"),
        (&plain, "put - <f"),
        (&plain, "put --text f"),
    ];
    for (index, (server, upload)) in uploads.into_iter().enumerate() {
        for rewrite in REWRITES.iter().step_by(if index == 0 { 1 } else { 4 }) {
            let is_in_parts = upload.starts_with("put") && !upload.contains("--text");
            let relay =
                if is_in_parts { paused_in_a_part(server) } else { paused(server, Fault::up) };
            let file = local.write("f", vec![b'A'; SIZE]);
            let line = format!("$GASS {upload} --parallel 1 --ca pem {}", relay.url("f"));
            let mut upload = Process::start(shell(&line).current_dir(local.path("")));
            relay.during_pause(|| rewrite(&file));
            upload.finish().failed_with(&["changed while it was sent"]);
            root.await_change(|| root.names().is_empty());
        }
    }
}

#[test]
fn a_get_of_a_file_that_is_rewritten_starts_again_and_a_job_runs_on_the_new_one() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &[]);
    let commands =
        ["get --parallel 1 $URL out", "run --parallel 1 --cache cache --in in=$URL -- cp in out"];
    for (rewrite, command) in REWRITES.iter().zip(commands.iter().cycle()) {
        let (file, relay) = (root.write("f", vec![b'A'; SIZE]), paused(&server, Fault::down));
        let mut get = shell(&format!("$GASS {command}"));
        let mut get = Process::start(get.env("URL", relay.url("f")).current_dir(local.path("")));
        relay.during_pause(|| rewrite(&file));
        get.finish().succeeded();
        local.assert_holds("out", root.read("f"));
    }
}

#[test]
fn a_get_of_a_local_file_to_a_stream_fails_if_it_is_rewritten() {
    let local = Scratch::new();
    let (file, pipe) = (local.write("f", vec![b'A'; SIZE]), local.path("pipe"));
    gass_tests::run(&mut shell(&format!("mkfifo {pipe}"))).succeeded();
    let mut get = Process::start(&mut gass(&["get", &format!("file://{file}"), &pipe]));
    let mut pipe = File::open(pipe).unwrap();
    std::io::Read::read_exact(&mut pipe, &mut [0; 9]).unwrap();
    REWRITES[3](&file);
    std::io::copy(&mut pipe, &mut std::io::sink()).unwrap();
    get.finish().failed_with(&["has changed"]);
}

/// The server's `sendfile` has returned long before such a reader takes the pages that it lent.
#[test]
fn a_reader_that_lags_near_the_end_gets_the_old_bytes_or_too_few() {
    let root = Scratch::new();
    let server = Serve::start(&root, &[]);
    for (size, lag) in [(SIZE, 3 << 20), (SIZE, 1_500_000), (SIZE, 100_000), (200_000, 199_000)] {
        let file = root.write("f", vec![b'A'; size]);
        let mut wire = server.connect();
        wire.start_with("GET", "/f", Some(0), "Connection: close\r\n").head();
        wire.take(size - lag);
        // This gives the server time to send all that it can.
        (0..20).for_each(|_| assert_eq!(server.ask("HEAD", "/", "").code, 200));
        open(&file).write_all_at(&vec![b'B'; size], 0).unwrap();
        let rest = wire.rest().unwrap_or_default();
        assert!(rest.len() < lag || rest == vec![b'A'; lag], "{size} {lag}");
    }
}

#[test]
fn a_file_that_grows_or_gets_another_name_or_mode_goes_as_it_was() {
    let changes: [fn(&str); 5] = [
        |path| fs::rename(path, format!("{path}.1")).unwrap(),
        |path| {
            fs::hard_link(path, format!("{path}.passing")).unwrap();
            fs::remove_file(format!("{path}.passing")).unwrap();
        },
        |path| File::options().append(true).open(path).unwrap().write_all(b"more\n").unwrap(),
        |path| {
            fs::write(format!("{path}.new"), "new").unwrap();
            fs::rename(format!("{path}.new"), path).unwrap();
        },
        |path| fs::set_permissions(path, PermissionsExt::from_mode(0o640)).unwrap(),
    ];
    let (root, content) = (Scratch::new(), gass_tests::noise(SIZE));
    let server = Serve::start(&root, &["--write"]);
    for (index, change) in changes.into_iter().enumerate() {
        for is_get in [true, false] {
            let relay =
                if is_get { paused(&server, Fault::down) } else { paused_in_a_part(&server) };
            fs::remove_file(root.write("f", "")).unwrap();
            let (file, copy) = (root.write("f", &content), root.write("copy", ""));
            if index == 1 {
                fs::hard_link(&file, root.path(&format!("cached-{is_get}"))).unwrap();
            }
            let mut transfer = match is_get {
                true => gass(&["get", &relay.url("f"), &copy]),
                false => gass(&["put", &file, &relay.url("copy")]),
            };
            let mut transfer = Process::start(transfer.args(["--retries", "0"]));
            relay.during_pause(|| change(&file));
            transfer.finish().succeeded();
            root.assert_holds("copy", &content);
        }
    }
}

#[test]
fn a_small_file_that_keeps_being_rewritten_is_never_served_mixed() {
    let root = Scratch::new();
    let (file, server) = (root.write("f", vec![0; 60_000]), Serve::start(&root, &[]));
    let base = &server.base;
    let get = || Wire::connect(base).start("GET", "/f", Some(0)).response();
    std::thread::scope(|scope| {
        let gets = scope.spawn(|| {
            for _ in 0..300 {
                let answer = get();
                let is_mixed = answer.body.iter().any(|&byte| byte != answer.body[0]);
                assert!(answer.code == 200 && !is_mixed, "{}", answer.head);
            }
        });
        for version in (1..=u8::MAX).cycle().take_while(|_| !gets.is_finished()) {
            fs::write(&file, vec![version; 60_000]).unwrap();
            get();
        }
    });
}
