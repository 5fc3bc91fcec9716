//! Large files in parts: gets on several connections, and puts that resume.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use gass_tests::{Fault, Harm, Process, Relay, Response, Scratch, Serve, gass, noise, run};

const SIZE: usize = 20_000_000;
const BLOCK: usize = 256 * 1024;

fn uploads(root: &Scratch) -> Vec<String> {
    let names = root.names().into_iter().map(|name| name.to_str().unwrap().to_owned());
    names.filter(|name| name.starts_with(".gass-upload-")).collect()
}

/// `words` are those of `Gass-Request`, after the version.
fn ask(server: &Serve, words: &str, more: &[&str], body: &[u8]) -> Response {
    server.ask_with(
        "PATCH",
        "/new/file",
        &[more, &[&format!("Gass-Request: 1 {words}")]].concat(),
        body,
    )
}

/// Leaves an upload of which the server has more than a third.
fn put_most(source: &str, server: &Serve) {
    // The first connection carries the offer.
    let relay =
        Relay::start(&server.base, [usize::MAX, 15_000_000, 0].map(|at| Fault::up(at, Harm::Cut)));
    let put = ["put", "--parallel", "1", "--retries", "0", source, &relay.url("new/file")];
    run(&mut gass(&put)).failed_with(&["hung up"]);
}

#[test]
fn a_stalled_gets_range_goes_to_other_connections() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("file", noise(SIZE));
    let server = Serve::start(&root, &[]);
    let relay = Relay::start(&server.base, [Fault::down(100_000, Harm::Stall)]);
    let get =
        ["get", "--timeout", "600", "--checksum", "adler32", &relay.url("file"), &local.path("")];
    run(&mut gass(&get)).succeeded();
    local.assert_holds("file", noise(SIZE));
    local.assert_only(&["file"]);
    assert!(relay.connections() > 1);
}

#[test]
fn parts_of_two_versions_are_never_joined() {
    let (root, local, new) = (Scratch::new(), Scratch::new(), vec![7; SIZE]);
    root.write("file", noise(SIZE));
    let server = Serve::start(&root, &[]);
    // The second connection is held before its request has reached the server.
    let relay =
        Relay::start(&server.base, [Fault::down(100_000, Harm::Hold), Fault::up(0, Harm::Pause)]);
    let mut get =
        Process::start(&mut gass(&["get", "--timeout", "5", &relay.url("file"), &local.path("")]));
    relay.during_pause(|| fs::rename(root.write("new", &new), root.path("file")).unwrap());
    get.finish().succeeded();
    local.assert_holds("file", new);
}

#[test]
fn parallel_1_keeps_to_one_connection_and_a_bad_value_is_bad_usage() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("file", noise(SIZE));
    let server = Serve::start(&root, &[]);
    let relay = Relay::start(&server.base, [Fault::down(100_000, Harm::Stall)]);
    let get =
        |options: &[&str]| run(gass(&["get", &relay.url("file"), &local.path("")]).args(options));
    get(&["--parallel", "1", "--timeout", "2", "--retries", "0"]).failed_with(&["timed out"]);
    assert!(
        relay.connections() == 1 && local.read(".gass-note-file").starts_with(b"gass-resume 1\n")
    );
    for options in
        [["--parallel", "0"], ["--parallel", "65"], ["--limit-rate", "0"], ["--limit-rate", "fast"]]
    {
        assert_eq!(get(&options).code, Some(2));
    }
}

#[test]
fn a_put_goes_on_in_a_later_run_and_through_another_server() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (source, mut first) = (local.write("file", noise(SIZE)), Serve::start(&root, &["--write"]));
    put_most(&source, &first);
    assert!(uploads(&root).len() == 1 && root.names().len() == 1, "{:?}", root.names());
    assert_eq!(run(&mut gass(&["ls", &first.base])).printed(), "");
    first.process.kill();

    let second = Serve::start(&root, &["--write"]);
    run(&mut gass(&["mkdir", &second.url("new")])).succeeded();
    let relay = Relay::start(&second.base, []);
    run(&mut gass(&["put", "--checksum", "md5", &source, &relay.url("new/")])).succeeded();
    root.assert_holds("new/file", noise(SIZE));
    root.assert_only(&["new"]);
    let sent = relay.uploaded_in_parts();
    assert!((1..SIZE - 8_000_000).contains(&sent), "{sent}");
}

#[test]
fn a_put_goes_on_within_its_run_through_more_cuts_than_retries() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let relay = Relay::start(&server.base, [Fault::up(3_000_000, Harm::Cut); 10]);
    let source = local.write("file", noise(SIZE));
    run(&mut gass(&["put", "--parallel", "1", "--retries", "2", &source, &relay.url("")]))
        .succeeded();
    root.assert_holds("file", noise(SIZE));
}

#[test]
fn a_source_that_has_changed_does_not_go_on_with_the_old_parts() {
    let (root, local, mut content) = (Scratch::new(), Scratch::new(), noise(SIZE));
    let (source, server) = (local.write("file", &content), Serve::start(&root, &["--write"]));
    put_most(&source, &server);
    let modified = fs::metadata(&source).unwrap().modified().unwrap();
    content[5000] ^= 1;
    File::open(local.write("file", &content)).unwrap().set_modified(modified).unwrap();
    run(&mut gass(&["put", &source, &server.url("new/file")])).succeeded();
    root.assert_holds("new/file", content);
}

#[test]
fn an_upload_appears_only_whole_and_with_its_conditions_and_checksum() {
    let (root, content) = (Scratch::new(), noise(2 * BLOCK + 5));
    let server = Serve::start(&root, &["--write", "--max-upload", "1M"]);
    let (length, ask) =
        (content.len(), |words: &str, more: &[&str], body: &[u8]| ask(&server, words, more, body));
    let part = |start: usize, end: usize| {
        ask(&format!("put-part k {length} {start}"), &[], &content[start..end])
    };
    let finish = |more: &[&str]| ask(&format!("finish-upload k {length}"), more, b"").code;

    assert_eq!(part(BLOCK, length).header("Gass-Upload"), Some("262144 262144..524293"));
    assert_eq!(part(0, BLOCK - 1).header("Gass-Upload"), Some("262144 262144..524293"));
    assert_eq!((finish(&[]), part(1, 2).code), (410, 400));
    assert_eq!(ask(&format!("put-part k {length} {}", 2 * BLOCK), &[], b"too long").code, 400);
    assert_eq!(ask("put-part k 2000000 0", &[], b"x").code, 413);
    assert_eq!(ask(&format!("put-part k 9 {}", u64::MAX), &[], b"x").code, 400);
    assert_eq!(ask("put-part ../k 9 0", &[], b"x").code, 501);
    for (header, code) in [("Digest: adler32=00000001", 422), ("If-Match: *", 412)] {
        part(0, length);
        assert_eq!(finish(&[header]), code);
        root.await_change(|| root.names().is_empty());
    }

    // A part that is still coming in must not change the file once that is in its place.
    let mut late = server.connect();
    let header = format!("Gass-Request: 1 put-part k {length} 0\r\nExpect: 100-continue\r\n");
    assert!(late.start_with("PATCH", "/new/file", Some(BLOCK), &header).head().contains(" 100 "));
    root.await_change(|| uploads(&root).len() == 1);
    part(0, length);
    assert_eq!(finish(&["If-None-Match: *"]), 200);
    assert_eq!(late.send([0; 1000]).response().code, 410);
    root.assert_holds("new/file", &content);
    assert!(server.offer_parts("/new/file", "k", 9, "If-None-Match: *\r\n").contains(" 412 "));
    // A proxy that has taken the body asks for no leave to send it.
    assert_eq!(server.ask_with("PUT", "/new/file", &["Gass-Parts: 1 k"], "plain").code, 200);
}

#[test]
fn an_upload_belongs_to_whoever_began_it_and_expires() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let (ada, other) = (["Authorization: Bearer ada"], ["Authorization: Bearer other"]);
    let held = |server: &Serve, who: &[&str; 1]| {
        let head = server.offer_parts("/new/file", "k", 3, &format!("{}\r\n", who[0]));
        head.lines().find_map(|line| line.strip_prefix("Gass-Upload: ")).map(String::from)
    };
    let age = || {
        let two_days_ago = SystemTime::now() - Duration::from_secs(48 * 3600);
        File::open(root.path(&uploads(&root)[0])).unwrap().set_modified(two_days_ago).unwrap();
    };
    ask(&server, "put-part k 3 0", &ada, b"abc");
    assert_eq!(held(&server, &other).unwrap(), "262144");
    assert_eq!(ask(&server, "finish-upload k 3", &other, b"").code, 410);
    ask(&server, "abort-upload k 3", &other, b"");
    assert_eq!(held(&server, &ada).unwrap(), "262144 0..3");
    assert_eq!(server.ask("GET", &format!("/{}", uploads(&root)[0]), "").code, 403);
    age();
    assert_eq!(held(&server, &ada).unwrap(), "262144");
    root.assert_only(&[]);

    ask(&server, "put-part k 3 0", &ada, b"abc");
    age();
    let (_restarted, read_only) = (Serve::start(&root, &["--write"]), Serve::start(&root, &[]));
    root.await_change(|| root.names().is_empty());
    assert_eq!(
        (held(&read_only, &ada), ask(&read_only, "put-part k 3 0", &ada, b"abc").code),
        (None, 405)
    );
}

#[test]
fn an_idle_upload_goes_when_its_owner_begins_another_to_its_path() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let (ada, other) = (["Authorization: Bearer ada"], ["Authorization: Bearer other"]);
    ask(&server, "put-part old 3 0", &ada, b"abc");
    ask(&server, "put-part old 3 0", &other, b"abc");
    for name in uploads(&root) {
        let a_minute_ago = SystemTime::now() - Duration::from_secs(60);
        File::open(root.path(&name)).unwrap().set_modified(a_minute_ago).unwrap();
    }
    ask(&server, "put-part new 3 0", &ada, b"def");
    assert_eq!(uploads(&root).len(), 2);
    assert_eq!(ask(&server, "finish-upload old 3", &ada, b"").code, 410);
    assert_eq!(ask(&server, "finish-upload old 3", &other, b"").code, 200);
}

#[test]
fn past_the_limit_on_unfinished_uploads_a_put_is_plain() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write", "--quiet", "--no-sync"]);
    let begin = |owner| {
        ask(&server, "put-part k 3 0", &[&format!("Authorization: Bearer {owner}")], b"").code
    };
    assert!((0..1024).all(|owner| begin(owner) == 200) && begin(1024) == 409);
    run(&mut gass(&["put", &local.write("file", noise(SIZE)), &server.url("")])).succeeded();
    root.assert_holds("file", noise(SIZE));
    assert_eq!(ask(&server, "abort-upload k 3", &["Authorization: Bearer 0"], b"").code, 200);
    assert_eq!(begin(1024), 200);
}

#[test]
fn a_limited_rate_brings_the_same_bytes_and_no_sooner_than_it_allows() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let sizes = [300_000, 270_000, 20_000, 10_000];
    sizes.iter().for_each(|size| drop(local.write(&format!("tree/{size}"), noise(*size))));
    let server = Serve::start(&root, &["--write"]);
    let (tree, url, back) = (local.path("tree"), server.url("tree"), local.path("back"));
    for command in [["put", "-r", &tree, &url], ["get", "-r", &url, &back]] {
        // A busy machine can only make it longer.
        let started = std::time::Instant::now();
        run(gass(&command).args(["--limit-rate", "1MB"])).succeeded();
        assert!(started.elapsed() > Duration::from_millis(500), "{command:?}");
    }
    assert!(local.tree("back") == local.tree("tree"));
}
