//! Subscribers, and what the library leaves alone in its host.

use std::process::Command;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use gass_actix::cache::blocking::Cache;
use gass_actix::transfer::{Client, FileServer, Listener, Server, Site, blocking};
use gass_actix::{Event, Events};
use gass_tests::{Scratch, noise, run};

fn serve(root: &Scratch) -> Server {
    let files = FileServer::new(root.path(""), Site::new().with_writes(true)).unwrap();
    Listener::builder().serve(move |request| files.handle(request)).unwrap()
}

/// Progress that follows progress is left out, since there is more of it on a slow machine.
fn told(events: Events) -> Vec<String> {
    let tell = |event| match event {
        Event::Accepted { request, operation, url, peer, .. } => {
            format!("{request}: {operation} {} {}", url.path(), peer.is_some())
        }
        Event::Progress { request, length, .. } => format!("{request}: some of {length:?}"),
        Event::Ended { request, transferred, outcome: Ok(()), .. } => {
            format!("{request}: done, {transferred}")
        }
        Event::Ended { request, outcome: Err(error), .. } => format!("{request}: {error}"),
        Event::CacheHit { .. } => "hit".into(),
        Event::CacheMiss { .. } => "miss".into(),
        other => format!("{other:?}"),
    };
    let mut told: Vec<String> = pollster::block_on(events.map(tell).collect());
    told.dedup_by(|one, other| one == other && one.contains("some"));
    told
}

#[test]
fn both_ends_and_the_cache_tell_what_they_do() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (server, client) = (serve(&root), Client::new());
    let cache = Cache::builder().directory(local.path("cache")).open_blocking().unwrap();
    let (of_server, of_client, of_cache) =
        (server.subscribe(), client.subscribe(), cache.subscribe());
    let (client, url) = (blocking::Client::from(client), server.base_url().join("a").unwrap());

    let body = client.put(&url, Some(2000)).unwrap();
    body.send_block(noise(1000), false).unwrap();
    body.finish_with(noise(1000)).unwrap();
    client.get(format!("{url}b")).unwrap_err();
    let leases = [cache.fetch(&url, "one").unwrap(), cache.fetch(&url, "two").unwrap()];
    pollster::block_on(server.shut_down(Duration::from_secs(60)));
    drop((leases, cache, client, server));

    let expected = [
        "1: put /a false",
        "1: some of Some(2000)",
        "1: done, 2000",
        "2: get /ab false",
        "2: denied: 404 No such file",
    ];
    assert_eq!(told(of_client), expected);
    assert_eq!(told(of_server)[..5], expected.map(|line| line.replace("false", "true")));
    assert_eq!(told(of_cache), ["miss", "hit"]);
}

#[test]
fn a_subscriber_that_never_reads_holds_up_nothing_and_learns_what_it_missed() {
    let root = Scratch::new();
    let (server, client) = (serve(&root), blocking::Client::new());
    let mut events = server.subscribe();
    for _ in 0..1000 {
        client.get(server.base_url().join("absent").unwrap()).unwrap_err();
    }
    pollster::block_on(server.shut_down(Duration::from_secs(60)));
    assert!(matches!(events.next().now_or_never(), Some(Some(Event::Missed(976)))));
}

#[test]
fn the_library_prints_nothing_and_installs_nothing() {
    const INSIDE: &str = "GASS_TEST_IS_ALONE";
    if std::env::var_os(INSIDE).is_none() {
        let mut again = Command::new(std::env::current_exe().unwrap());
        let finished = run(again
            .args(["--nocapture", "--exact", std::thread::current().name().unwrap()])
            .env(INSIDE, "1"));
        assert_eq!(finished.stderr, "");
        return assert!(finished.printed().contains("[]"));
    }
    let caught = || {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        status.lines().find(|line| line.starts_with("SigCgt")).unwrap().to_owned()
    };
    let mark =
        |text: &str| std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes()).unwrap();
    let (root, before) = (Scratch::new(), caught());
    mark("[");
    let (server, cache) = (serve(&root), Cache::open(root.path("cache")).unwrap());
    let url = server.base_url().join("a").unwrap();
    cache.fetch(&url, "tag").unwrap_err();
    blocking::Client::new().put_file("Cargo.toml", &url).unwrap();
    drop(cache.fetch(&url, "tag").unwrap());
    pollster::block_on(server.shut_down(Duration::ZERO));
    mark("]");
    assert_eq!(caught(), before);
    assert!(
        !tracing::dispatcher::has_been_set()
            && rustls::crypto::CryptoProvider::get_default().is_none()
    );
}
