use gass_actix::transfer::{Attributes, Client, Source, Transfer, blocking};
use gass_tests::{Fault, Harm, Process, Relay, Scratch, Script, Serve, gass, noise, run};

use crate::records;

fn answers(statuses: &[&str]) -> Script<Vec<String>> {
    let answer = |status| {
        format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").into_bytes()
    };
    Script::answering_each(statuses.iter().map(answer).collect())
}

#[test]
fn a_status_that_may_pass_is_retried_after_the_time_that_the_server_asks() {
    let script = answers(&["502 A", "429 B\r\nRetry-After: 2", "504 C", "200 OK"]);
    let output = run(&mut gass(&["get", "--json", &script.url, "/dev/null"])).succeeded();
    assert!(
        records(&output)[0]["attempts"] == 4 && records(&output)[0]["seconds"].as_f64() > Some(2.0)
    );

    for (statuses, retries) in [
        (&["503 A", "503 B", "503 Last"][..], "2"),
        (&["503 Last"], "0"),
        (&["503 A", "500 Last"], "9"),
    ] {
        let failed = run(&mut gass(&[
            "get",
            "--json",
            "--retries",
            retries,
            &answers(statuses).url,
            "/dev/null",
        ]));
        let [record] = &records(&failed.stdout)[..] else { panic!() };
        assert!(record["attempts"] == statuses.len() && record["outcome"] == "denied", "{record}");
        failed.failed_with(&["Last"]);
    }
}

#[test]
fn every_operation_waits_for_a_server_that_is_not_there_yet() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("there", "content");
    let server = Serve::start(&root, &["--write"]);
    let late = || Relay::start(&server.base, [Fault::up(0, Harm::Reset), Fault::up(0, Harm::Cut)]);
    assert_eq!(run(&mut gass(&["get", &late().url("there"), "-"])).printed(), "content");
    for command in ["put", "append"] {
        run(&mut gass(&[command, &local.write("source", noise(100_000)), &late().url("new")]))
            .succeeded();
        Process::start(&mut gass(&[command, "-", &late().url("stream")]))
            .type_in("line\n")
            .finish()
            .succeeded();
    }
    root.assert_holds("new", noise(100_000).repeat(2));
    root.assert_holds("stream", "line\nline\n");
}

#[test]
fn an_append_whose_acknowledgement_is_lost_is_not_sent_again_but_a_put_is() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let after_continue = || Relay::start(&server.base, [Fault::down(30, Harm::Cut)]);
    run(&mut gass(&["append", &local.write("source", "once"), &after_continue().url("log")]))
        .failed_with(&["may have applied"]);
    root.assert_holds("log", "once");
    run(&mut gass(&["put", &local.path("source"), &after_continue().url("file")])).succeeded();
}

#[test]
fn a_stream_that_was_cut_is_not_sent_again_in_part() {
    let root = Scratch::new();
    let server = Serve::start(&root, &["--write"]);
    let relay = Relay::start(&server.base, [Fault::up(1000, Harm::Cut)]);
    Process::start(&mut gass(&["put", "-", &relay.url("file")]))
        .type_in(noise(50_000))
        .finish()
        .failed_with(&["connection"]);
    assert_eq!(relay.connections(), 1);
    root.await_change(|| root.names().is_empty());
}

#[test]
fn a_kept_connection_that_dies_as_it_is_used_costs_nothing() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("first", "");
    let (server, source) = (Serve::start(&root, &["--write"]), local.write("source", "data"));
    let transfers: [&dyn Fn(String) -> Transfer; 4] = [
        &|url| Transfer::put(&source, url),
        &|url| Transfer::append(&source, url),
        &|url| Transfer::append(Source::reader("text", &b"data"[..]), url),
        &|url| Transfer::get(url, local.path("copy")),
    ];
    for transfer in transfers {
        let client: blocking::Client =
            Client::builder().attributes(Attributes::new().with_retries(0)).build().into();
        // The first request is shorter than this, and the second is cut in its head.
        let relay = Relay::start(&server.base, [Fault::up(150, Harm::Cut)]);
        client.get(relay.url("first")).unwrap().receive_to_end(0).unwrap();
        assert_eq!(client.run(transfer(relay.url("file"))).unwrap().tally().attempts, 1);
        assert_eq!(relay.connections(), 2);
    }
    local.assert_holds("copy", "data".repeat(3));
}

#[test]
fn a_conditional_put_is_not_sent_again_to_fail_against_itself() {
    use gass_actix::transfer::{Conditions, EntityTags, Transfer, blocking};
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let relay = Relay::start(&server.base, [Fault::down(30, Harm::Cut)]);
    let put = Transfer::put(local.write("source", "once"), relay.url("file"));
    let put = put.only_if(Conditions::new().with_if_none_match(EntityTags::Any));
    let failure = blocking::Client::new().run(put).unwrap_err();
    assert!(failure.to_string().contains("acknowledge"), "{failure}");
    assert_eq!(relay.connections(), 1);
}

#[test]
fn a_wait_that_is_too_long_and_a_proxy_that_is_none_are_named() {
    let script = Script::answering("HTTP/1.1 503 Busy\r\nRetry-After: 3600\r\n\r\n");
    run(&mut gass(&["get", &script.url, "-"])).failed_with(&["a wait of 3600s"]);
    for answer in ["", "SSH-2.0\r\n\r\n"] {
        let proxy = Script::answering(answer).url.replace("/file", "");
        run(&mut gass(&[
            "get",
            "--retries",
            "0",
            "--proxy",
            &proxy,
            "http://store.invalid/a",
            "-",
        ]))
        .failed_with(&["the proxy 127.0.0.1:"]);
    }
}
