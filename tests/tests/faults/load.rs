//! Many connections, bad readers, and many requests.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, OnceLock, Weak};

use gass_actix::Url;
use gass_actix::transfer::protocol::{Codec, Protocol, Registry};
use gass_actix::transfer::{Attributes, FileServer, Listener, Site};
use gass_protocols::transfer::Http;
use gass_tests::{Process, Scratch, Script, Serve, Wire, gass, noise, run};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::eventually;

const APPEND: &str = "/globus-bins/GASSappend?/log";

#[test]
#[ignore = "needs 20,000 descriptors"]
fn ten_thousand_idle_and_trickling_connections_hold_up_no_transfer() {
    let maximum = getrlimit(Resource::Nofile).maximum.map(|most| most.max(20_000));
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let (root, local, content) = (Scratch::new(), Scratch::new(), noise(20_000_000));
    let (server, source) =
        (Serve::start(&root, &["--write", "--quiet"]), local.write("source", &content));
    root.write("small", "hello");
    let before = server.process.descriptors();
    let mut crowd: Vec<_> =
        (0..10_000).map(|_| TcpStream::connect(&server.base["http://".len()..]).unwrap()).collect();
    eventually(true, || server.process.descriptors() >= before + crowd.len());

    let mut put = Process::start(&mut gass(&["put", &source, &server.url("large")]));
    for byte in b"GET /small HTTP/1.0\r\n\r" {
        crowd.iter_mut().step_by(2).for_each(|trickler| trickler.write_all(&[*byte]).unwrap());
    }
    put.finish().succeeded();
    assert!(run(&mut gass(&["get", &server.url("large"), "-"])).succeeded() == content);
    for mut trickler in crowd.into_iter().step_by(2) {
        let mut answer = String::new();
        trickler.write_all(b"\n").and_then(|()| trickler.read_to_string(&mut answer)).unwrap();
        assert!(answer.ends_with("\r\n\r\nhello"), "{answer}");
    }
    eventually(true, || server.process.descriptors() <= before);
}

#[test]
#[ignore = "is slow"]
fn a_peer_that_never_reads_costs_little_and_is_dropped() {
    let (root, content) = (Scratch::new(), noise(64_000_000));
    let (server, large) = (Serve::start(&root, &["--timeout", "2"]), root.write("large", &content));
    root.write("small", noise(60_000));
    let before = server.process.descriptors();
    let mut deaf: Vec<_> = (0..40).map(|_| server.connect()).collect();
    for (index, wire) in deaf.iter_mut().enumerate() {
        match index % 2 {
            0 => wire.start("GET", "/large", Some(0)),
            _ => wire.send("GET /small HTTP/1.1\r\nHost: a\r\n\r\n".repeat(1000)),
        };
    }
    assert!(server.ask("GET", "/large", "").body == content);
    (0..deaf.len()).for_each(|_| drop(server.process.logged("failed: timed out")));
    eventually(true, || server.process.descriptors() <= before);
    assert!(server.process.memory("VmHWM") < 40_000, "{} KiB", server.process.memory("VmHWM"));

    let (release, released) = std::sync::mpsc::channel::<()>();
    let deaf_server = Script::start(move |wire, _| {
        wire.send("HTTP/1.1 100 Continue\r\n\r\n");
        released.recv().ok();
    });
    run(&mut gass(&["put", &large, &deaf_server.url, "--timeout", "1", "--retries", "0"]))
        .failed_with(&["timed out"]);
    drop(release);
}

/// Good requests, refused ones and broken ones, on kept connections and on new ones.
fn mixed_requests(base: &str, count: usize) {
    let client = |seed| {
        let (mut random, mut kept) = (fastrand::Rng::with_seed(seed), Wire::connect(base));
        for _ in 0..count / 4 {
            let mut ask = |method, target: &str, body: &str| {
                kept.start(method, target, Some(body.len())).send(body).response().code
            };
            match random.u8(..100) {
                0..60 => assert_eq!(ask("GET", "/small", ""), 200),
                60..62 => assert_eq!(ask("GET", "/large", ""), 200),
                62..64 => assert_eq!(ask("GET", "/directory", ""), 302),
                64..74 => assert_eq!(ask("GET", &format!("/absent{}", random.u32(..)), ""), 404),
                74..82 => assert_eq!(ask("PUT", &format!("/put{}", random.u8(..)), "new") / 100, 2),
                82..88 => assert_eq!(ask("POST", APPEND, "line\n"), 200),
                88..91 => kept = Wire::connect(base),
                91..94 => {
                    assert_eq!(Wire::connect(base).send("nonsense\r\n\r\n").response().code, 400)
                }
                94..97 => _ = Wire::connect(base).start("PUT", "/cut", Some(100)).send("part"),
                _ => _ = Wire::connect(base).start("GET", "/large", Some(0)),
            }
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || client(seed))));
}

fn mixed_root() -> Scratch {
    let root = Scratch::within("/dev/shm");
    for (name, size) in [("small", 1000), ("large", 200_000), ("directory/file", 0)] {
        root.write(name, noise(size));
    }
    root
}

#[test]
#[ignore = "is slow"]
fn descriptors_and_memory_are_back_after_100_000_requests() {
    let root = mixed_root();
    let server = Serve::start(&root, &["--write", "--quiet"]);
    let descriptors = server.process.descriptors();
    // The allocator and the pool of threads first grow to their working size.
    mixed_requests(&server.base, 5000);
    let mut memory = vec![server.process.memory("RssAnon")];
    for _ in 0..10 {
        mixed_requests(&server.base, 10_000);
        memory.push(server.process.memory("RssAnon"));
    }
    eventually(true, || server.process.descriptors() <= descriptors);
    // A leak adds to every round. A further thread in the pool adds to one.
    let mut growth: Vec<_> = memory.windows(2).map(|it| it[1].saturating_sub(it[0])).collect();
    growth.sort_unstable();
    assert!(growth[4] < 200 && memory[10] < memory[0] + 4096, "{memory:?} KiB");
    assert!(!root.names().contains(&"cut".into()));
}

/// HTTP. Each request's actor has a codec, and each of those shares the base URL that this notes.
struct Counted(Arc<OnceLock<Weak<Url>>>);

impl Protocol for Counted {
    fn scheme(&self) -> &str {
        "http"
    }

    fn client(&self, attributes: &Attributes) -> Box<dyn Codec> {
        Http.client(attributes)
    }

    fn server(&self, base: &Arc<Url>, attributes: &Attributes) -> Option<Box<dyn Codec>> {
        self.0.get_or_init(|| Arc::downgrade(base));
        Http.server(base, attributes)
    }
}

#[test]
#[ignore = "is slow"]
fn so_are_the_actors_and_the_handlers() {
    let (root, base, handlers, mut registry) =
        (mixed_root(), Arc::default(), Arc::new(()), Registry::default());
    registry.register(Counted(Arc::clone(&base))).unwrap();
    let (files, token) = (
        FileServer::new(root.path(""), Site::new().with_writes(true)).unwrap(),
        Arc::clone(&handlers),
    );
    let handler = move |request| {
        let (handling, token) = (files.handle(request), Arc::clone(&token));
        async move { (handling.await, token).0 }
    };
    let server = Listener::builder().registry(registry).serve(handler).unwrap();
    let alive = || (base.get().unwrap().strong_count(), Arc::strong_count(&handlers));
    let (before, mut held) = (alive(), Wire::connect(server.base_url()));
    held.begin_upload("PUT", "/held", Some(1));
    assert_eq!(alive(), (before.0 + 1, before.1 + 1));
    drop(held);
    mixed_requests(server.base_url().as_str(), 100_000);
    eventually(before, alive);
}
