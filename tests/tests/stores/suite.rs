//! What a file server does on any store.

use std::thread;

use gass_actix::transfer::{Algorithm, FileServer, Hasher, Listener, Server, Site};
use gass_tests::{
    Ceph, Fault, Finished, Harm, Relay, Response, Scratch, Wire, isolated, noise, run, shell,
};

use crate::LARGE;

/// An empty site, at two servers if its store can have several.
struct Store {
    bases: [String; 2],
    local: Scratch,
}

macro_rules! suite {
    ($($test:ident),* $(,)?) => {
        mod directory {
            $(#[test]
            fn $test() {
                let root = gass_tests::Scratch::new();
                let files = || super::FileServer::new(root.path(""), super::site()).unwrap();
                super::with_servers([files(), files()], super::$test);
            })*
        }

        mod memory {
            $(#[test]
            fn $test() {
                let files = gass_actix::internal::serve_memory(super::site(), true).unwrap();
                super::with_servers([files.clone(), files], super::$test);
            })*
        }

        #[test]
        #[ignore = "needs Ceph"]
        fn ceph() {
            isolated(|| {
                let ceph = Ceph::start(1);
                $(
                    let servers = [(); 2].map(|()| ceph.serve(stringify!($test), "--write --allow-delete -q"));
                    $test(&Store { bases: servers.each_ref().map(|it| it.base.clone()), local: Scratch::new() });
                )*
            });
        }
    };
}

suite![
    files_of_any_size_come_back_as_they_were_put,
    ranges_and_conditions_mean_the_same_at_each_server,
    of_puts_that_want_a_new_file_one_wins,
    a_cut_put_or_a_wrong_checksum_leaves_the_old_file,
    a_put_in_parts_goes_on_at_another_server,
    appends_through_both_servers_lose_nothing,
    a_log_can_be_read_listed_moved_and_replaced,
    a_file_and_a_directory_cannot_have_one_name,
    trees_keep_their_names_and_empty_directories,
    a_sync_keeps_times_and_copies_only_what_changed,
    files_and_directories_are_copied_moved_and_removed,
];

fn site() -> Site {
    Site::new().with_writes(true).with_deletes(true)
}

fn with_servers(files: [FileServer; 2], test: fn(&Store)) {
    let servers = files.map(|files| {
        let same = files.clone();
        Listener::builder()
            .webdav(move |it| same.handle_dav(it))
            .serve(move |it| files.handle(it))
            .unwrap()
    });
    let base = |server: &Server| server.base_url().as_str().trim_end_matches('/').to_owned();
    test(&Store { bases: servers.each_ref().map(base), local: Scratch::new() });
}

impl Store {
    /// Runs a script in the local directory, with the servers in `$A` and `$B`.
    fn run(&self, script: &str) -> Finished {
        let mut command = shell(&format!("set -e; {script}"));
        run(command
            .current_dir(self.local.path(""))
            .env("A", &self.bases[0])
            .env("B", &self.bases[1]))
    }

    fn ask(&self, server: usize, request: &str, headers: &str, body: impl AsRef<[u8]>) -> Response {
        let ((method, target), body) = (request.split_once(' ').unwrap(), body.as_ref());
        let headers: String = headers.lines().map(|it| format!("{it}\r\n")).collect();
        Wire::connect(&self.bases[server])
            .start_with(method, target, Some(body.len()), &headers)
            .send(body)
            .response()
    }

    #[track_caller]
    fn assert_holds(&self, target: &str, expected: impl AsRef<[u8]>) {
        let answer = self.ask(1, &format!("GET {target}"), "", "");
        assert!(answer.body == expected.as_ref(), "{}{} bytes", answer.head, answer.body.len());
    }
}

fn files_of_any_size_come_back_as_they_were_put(store: &Store) {
    for size in [0, 1, 300_000, 8 << 20, LARGE] {
        store.local.write("in", noise(size));
        let script = "$GASS put in $A/a/b; $GASS get $B/a/b out; cmp in out
                      cat in | $GASS put - $B/stream; $GASS get $A/stream - | cmp in";
        store.run(script).succeeded();
    }
    let mut hasher = Hasher::new(Algorithm::Adler32);
    hasher.update(&noise(LARGE));
    let script = format!(
        "$GASS put in $A/c --checksum crc32c; $GASS get $B/c out --checksum {}; cmp in out
         cat in | $GASS put - $A/d --checksum adler32; $GASS get $B/d - | cmp in",
        hasher.finish()
    );
    store.run(&script).succeeded();
    store.run("$GASS get $A/absent").failed_with(&["404 No such file"]);
}

fn ranges_and_conditions_mean_the_same_at_each_server(store: &Store) {
    let stored = store.ask(0, "PUT /f.txt", "", "0123456789");
    let (tag, head) = (stored.header("ETag").unwrap(), store.ask(1, "GET /f.txt", "", ""));
    assert_eq!((head.header("ETag"), head.header("Content-Type")), (Some(tag), Some("text/plain")));
    for (headers, code, body) in [
        ("Range: bytes=2-4".to_owned(), 206, "234"),
        (format!("Range: bytes=-3\nIf-Range: {tag}"), 206, "789"),
        ("Range: bytes=2-4\nIf-Range: \"other\"".into(), 200, "0123456789"),
    ] {
        let answer = store.ask(1, "GET /f.txt", &headers, "");
        assert_eq!((answer.code, &answer.body[..]), (code, body.as_bytes()));
    }
    for (request, header, code) in [
        ("GET /f.txt", "Range: bytes=10-".to_owned(), 416),
        ("GET /f.txt", format!("If-None-Match: {tag}"), 304),
        ("PUT /f.txt", "If-None-Match: *".into(), 412),
        ("PUT /f.txt", "If-Match: \"other\"".into(), 412),
        ("PUT /absent", "If-Match: *".into(), 412),
        ("PUT /f.txt", format!("If-Match: {tag}"), 200),
        ("APPEND /f.txt", format!("If-Match: {tag}"), 412),
        ("GET /f.txt", format!("If-None-Match: {tag}"), 200),
    ] {
        let body = if request.starts_with("GET") { "" } else { "new" };
        assert_eq!(store.ask(1, request, &header, body).code, code, "{request} {header}");
    }
    store.assert_holds("/f.txt", "new");
}

fn of_puts_that_want_a_new_file_one_wins(store: &Store) {
    for (round, size) in [10, 10, 10, 9 << 20].into_iter().enumerate() {
        store.local.write("in", noise(size));
        let put = |writer: usize| {
            let server = ["$A", "$B"][writer % 2];
            let script = format!(
                "(cat in; echo {writer}) | $GASS put - {server}/{round} --header 'If-None-Match: *'"
            );
            let finished = store.run(&script);
            assert!(
                finished.code == Some(0) || finished.stderr.contains("412"),
                "{}",
                finished.stderr
            );
            (finished.code == Some(0)).then_some(writer)
        };
        let winners: Vec<_> = thread::scope(|scope| {
            let writers = [0, 1, 2, 3, 4].map(|writer| scope.spawn(move || put(writer)));
            writers.into_iter().filter_map(|it| it.join().unwrap()).collect()
        });
        assert_eq!(winners.len(), 1);
        store.assert_holds(
            &format!("/{round}"),
            [noise(size), format!("{}\n", winners[0]).into()].concat(),
        );
    }
}

fn a_cut_put_or_a_wrong_checksum_leaves_the_old_file(store: &Store) {
    store.ask(0, "PUT /f", "", "old");
    for size in [10, LARGE] {
        for method in ["PUT", "APPEND"] {
            let mut wire = Wire::connect(&store.bases[0]);
            wire.begin_upload(method, "/f", Some(size + 1)).send(noise(size)).half_close();
            assert_eq!(wire.response().code, 400);
            assert_eq!(
                store.ask(0, &format!("{method} /f"), "Digest: adler32=1", noise(size)).code,
                422
            );
            store.assert_holds("/f", "old");
        }
    }
    assert_eq!(store.run("$GASS ls $B/").printed(), "f\n");
}

fn a_put_in_parts_goes_on_at_another_server(store: &Store) {
    store.local.write("in", noise(LARGE));
    for (name, flags) in [("plain", ""), ("verified", "--checksum crc32c")] {
        // The first connection has the offer, and the second gets one part through.
        let cuts = Relay::start(
            &store.bases[0],
            [usize::MAX, 9 << 20].into_iter().chain([0; 18]).map(|at| Fault::up(at, Harm::Cut)),
        );
        let put = |relay: &Relay| {
            store.run(&format!("$GASS put in {} --retries 0 --parallel 1 {flags}", relay.url(name)))
        };
        assert_eq!(put(&cuts).code, Some(1));
        assert_eq!(store.ask(1, &format!("GET /{name}"), "", "").code, 404);
        let other = Relay::start(&store.bases[1], []);
        put(&other).succeeded();
        let sent = other.uploaded_in_parts();
        assert!((1..LARGE - 8_000_000).contains(&sent), "{sent}");
        store.assert_holds(&format!("/{name}"), noise(LARGE));
    }
}

fn appends_through_both_servers_lose_nothing(store: &Store) {
    let line =
        |writer: usize, number: usize| format!("{writer} {number} {}\n", "x".repeat(number * 1000));
    thread::scope(|scope| {
        for writer in 0..6 {
            scope.spawn(move || {
                let mut live = Wire::connect(&store.bases[writer % 2]);
                live.begin_upload("APPEND", "/log", None);
                for number in 0..30 {
                    match writer < 2 {
                        true => _ = live.chunk(line(writer, number)),
                        false => assert_eq!(
                            store.ask(writer % 2, "APPEND /log", "", line(writer, number)).code,
                            200
                        ),
                    }
                }
                assert_eq!(live.chunk("").response().code, 200);
            });
        }
    });
    let log = String::from_utf8(store.ask(0, "GET /log", "", "").body).unwrap();
    assert_eq!(log.lines().count(), 6 * 30);
    for writer in 0..6 {
        let own = log.split_inclusive('\n').filter(|it| it.starts_with(&format!("{writer} ")));
        assert!(own.eq((0..30).map(|number| line(writer, number))), "writer {writer}");
    }
}

fn a_log_can_be_read_listed_moved_and_replaced(store: &Store) {
    store.local.write("large", noise(LARGE));
    let script = "$GASS append /dev/null $A/d/log; echo one | $GASS append - $A/d/log; echo two | $GASS append - $B/d/log";
    store.run(script).succeeded();
    assert_eq!(store.ask(0, "GET /d/log", "Range: bytes=2-5", "").body, b"e\ntw");
    let listing = store.run("$GASS ls --json $A/d").printed();
    assert!(listing.lines().count() == 1 && listing.contains(r#""size":8"#), "{listing}");
    store
        .run("$GASS get -r $A/d; $GASS append large $A/d/log; $GASS mv $B/d/log $B/d/old")
        .succeeded();
    assert_eq!(store.local.tree("d"), ["log=one\\ntwo\\n"]);
    store.assert_holds("/d/old", [&b"one\ntwo\n"[..], &noise(LARGE)].concat());
    let script = "for n in 1 2; do echo $n | $GASS append - $A/d/log; done
                  echo 1 | $GASS put - $B/d/log; echo 3 | $GASS append - $A/d/log";
    store.run(script).succeeded();
    store.assert_holds("/d/log", "1\n3\n");
}

fn a_file_and_a_directory_cannot_have_one_name(store: &Store) {
    assert_eq!(store.ask(0, "PUT /d/f", "", "kept").code, 200);
    for (request, code) in [
        ("PUT /d", 409),
        ("APPEND /d", 409),
        ("PUT /d/f/below/it", 409),
        ("MKCOL /d/f", 405),
        ("MKCOL /d/f/below", 409),
        ("GET /d/f/", 404),
        ("GET /d", 302),
        ("GET /../outside", 403),
        ("GET /d/..%2F..%2Foutside", 400),
        ("GET /.gass-work-1/", 403),
    ] {
        assert_eq!(store.ask(1, request, "", "").code, code, "{request}");
    }
    store.local.write("one/d", "a file");
    store.local.write("other/d/f/below", "a file");
    store.run("$GASS put -r one $A/").failed_with(&["409"]);
    store.run("$GASS put -r other/d $A/d").failed_with(&["409"]);
    assert_eq!(store.run("$GASS ls -r $A/").printed(), "d/\nd/f\n");
}

fn trees_keep_their_names_and_empty_directories(store: &Store) {
    store.local.plant_odd_names("in");
    store.local.write("in/ blanks around ", "kept");
    store.local.write("in/medium", noise(300_000));
    (0..1100)
        .for_each(|number| _ = store.local.write(&format!("in/many/{number}"), number.to_string()));
    store.run("$GASS put -r in $A/tree; $GASS get -r $B/tree out").succeeded();
    assert!(store.local.tree("out") == store.local.tree("in"));
}

fn a_sync_keeps_times_and_copies_only_what_changed(store: &Store) {
    for (name, size) in [("a", 1), ("d/b", 300_000), ("d/c", 9 << 20), ("gone/e", 5)] {
        store.local.write(&format!("in/{name}"), noise(size));
    }
    let sync = |sides: &str| store.run(&format!("$GASS sync {sides} --delete")).printed();
    store.run("chmod +x in/a in/d/c; touch -d @1500000000.25 in/a in/d/*").succeeded();
    assert!(sync("in $A/s").starts_with("4 copied"));
    assert!(sync("in $B/s").contains("4 unchanged"));
    store.run("printf x > in/a; touch -d @1500000000.5 in/a; rm in/gone/e").succeeded();
    assert!(sync("in $A/s").ends_with("2 unchanged, 1 removed, 0 failed\n"));
    sync("$B/s out");
    assert!(store.local.tree("out") == store.local.tree("in"));
    let describe = |top| store.run(&format!("cd {top}; stat -c '%n %.9Y %a' a d/b d/c")).printed();
    assert_eq!(describe("out"), describe("in"));
    assert!(sync("$B/s out --checksum crc32c").contains("3 unchanged"));
}

fn files_and_directories_are_copied_moved_and_removed(store: &Store) {
    store
        .run("$GASS mkdir $A/d/empty; echo 1 | $GASS put - $A/d/sub/f; echo 2 | $GASS put - $A/g")
        .succeeded();
    for (request, headers, code) in [
        ("COPY /d/", "Destination: /copy/", 201),
        ("COPY /g", "Destination: /copy/sub/f\nOverwrite: F", 412),
        ("COPY /g", "Destination: /copy/sub/f", 204),
        ("COPY /g", "Destination: /absent/g", 409),
        ("MOVE /g", "Destination: /d/g\nOverwrite: F", 201),
        ("MOVE /d/", "Destination: /moved/", 201),
        ("DELETE /d/", "", 404),
        ("DELETE /moved/sub/f", "", 204),
        ("DELETE /copy/empty/", "", 204),
    ] {
        assert_eq!(store.ask(0, request, headers, "").code, code, "{request}");
    }
    store.run("$GASS get -r $B/ out").succeeded();
    let expected = [
        "copy/",
        "copy/sub/",
        "copy/sub/f=2\\n",
        "moved/",
        "moved/empty/",
        "moved/g=2\\n",
        "moved/sub/",
    ];
    assert_eq!(store.local.tree("out"), expected);
    assert_eq!(store.run("$GASS rm -r $A/copy $A/moved; $GASS ls $B/").printed(), "");
}
