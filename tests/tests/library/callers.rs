//! The client works for any caller, and for the `file` scheme as for `http`.

use std::io::{self, Read};
use std::sync::mpsc;

use gass_actix::transfer::*;
use gass_tests::{PATIENCE, Scratch, Script, noise};

use crate::{denied, in_system};

fn serve(root: &Scratch) -> Server {
    let files = FileServer::new(root.path(""), Site::new().with_writes(true)).unwrap();
    Listener::builder().serve(move |request| files.handle(request)).unwrap()
}

/// Makes every blocking call, with enough blocks to use up a tokio task's budget.
fn exercise(client: &blocking::Client, base: &str) {
    let (scratch, body, url) = (Scratch::new(), noise(1_500_000), format!("{base}new/a b#1"));
    let mut sender = client.put(&url, None).unwrap();
    io::copy(&mut &body[..], &mut sender).unwrap();
    sender.finish().unwrap();
    client.append(&url, Some(1)).unwrap().finish_with("!").unwrap();
    client.append_file(scratch.write("more", "?"), &url).unwrap();

    let (expected, mut read) = ([&body[..], b"!?"].concat(), Vec::new());
    client.get(&url).unwrap().read_to_end(&mut read).unwrap();
    assert!(read == expected);
    let report = client.get_file(&url, scratch.path("")).unwrap();
    assert_eq!(
        (report.path().unwrap(), report.tally().bytes),
        (scratch.path("a b#1").as_ref(), 1_500_002)
    );
    scratch.assert_holds("a b#1", &expected);

    client.put_file(scratch.write("empty", ""), &url).unwrap();
    assert_eq!(client.get(&url).unwrap().length(), Some(0));
    assert_eq!(denied(client.get(format!("{base}missing"))), 404);
}

#[test]
fn blocking_calls_work_on_a_plain_thread_under_tokio_and_under_actix() {
    let (root, client) = (Scratch::new(), blocking::Client::new());
    let server = serve(&root);
    let exercise = || exercise(&client, server.base_url().as_str());
    exercise();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async { exercise() });
    in_system(async { exercise() });
}

#[test]
fn one_blocking_client_serves_many_threads() {
    let (root, client) = (Scratch::new(), blocking::Client::new());
    let server = serve(&root);
    std::thread::scope(|scope| {
        for number in 0..4 {
            let (client, base) = (&client, format!("{}{number}/", server.base_url()));
            scope.spawn(move || exercise(client, &base));
        }
    });
    root.assert_only(&["0", "1", "2", "3"]);
}

#[test]
fn the_file_scheme_does_all_that_http_does() {
    let root = Scratch::new();
    exercise(&blocking::Client::new(), &format!("file://{}", root.path("")));
    root.assert_holds("new/a b#1", "");
}

#[test]
fn async_calls_work_under_any_executor_and_outlive_their_client() {
    let root = Scratch::new();
    root.write("file", "content");
    let server = serve(&root);
    let url = server.base_url().join("file").unwrap();
    let fetch = || async {
        let mut body = Client::new().get(&url).await.unwrap();
        body.receive_to_end(99).await.unwrap()
    };
    assert_eq!(pollster::block_on(fetch()), "content");
    // The thread has an arbiter from here on, but never runs it.
    let _idle = actix::System::new();
    assert_eq!(
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(fetch()),
        "content"
    );
}

#[test]
fn dropping_a_transfer_cancels_it() {
    in_system(async {
        let (scratch, (started, start)) = (Scratch::new(), futures::channel::oneshot::channel());
        let (ended, end) = mpsc::channel();
        let script = Script::start(move |wire, _| {
            wire.send("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart");
            started.send(()).unwrap();
            ended.send(wire.rest().map_err(|error| error.kind())).unwrap();
        });
        let (client, path) = (Client::new(), scratch.write("file", "old"));
        tokio::select! {
            result = client.get_file(&script.url, &path) => panic!("{result:?}"),
            _ = start => {}
        }
        let end = tokio::task::spawn_blocking(move || end.recv_timeout(PATIENCE)).await.unwrap();
        assert_eq!(end, Ok(Err(io::ErrorKind::ConnectionReset)));
        scratch.await_change(|| scratch.names().len() == 1);
        scratch.assert_holds("file", "old");
    });
}
