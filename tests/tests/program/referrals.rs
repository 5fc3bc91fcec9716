use gass_tests::{Process, Scratch, Script, Serve, gass, noise, run};

#[test]
fn every_operation_follows_a_referral_to_the_first_url_that_works() {
    let (root, local, body) = (Scratch::new(), Scratch::new(), noise(3_000_000));
    let mut dead = Serve::start(&local, &["--listen", "127.0.0.8:0"]);
    dead.process.kill();
    let (unwilling, store) =
        (Serve::start(&Scratch::new(), &[]), Serve::start(&root, &["--write"]));
    let mirrors = format!("/data={},{},{}", dead.base, unwilling.base, store.url("kept/"));
    let front = Serve::start(&local, &["--refer", &mirrors]);
    let url = front.url("data/a%20b");

    run(&mut gass(&["put", &local.write("small", "small"), &url])).succeeded();
    root.assert_holds("kept/a b", "small");
    Process::start(&mut gass(&["put", "-", &url])).type_in("stream").finish().succeeded();
    root.assert_holds("kept/a b", "stream");
    run(&mut gass(&["put", &local.write("large", &body), &url])).succeeded();
    run(&mut gass(&["append", &local.path("small"), &url])).succeeded();
    Process::start(&mut gass(&["append", "-", &url])).type_in("!").finish().succeeded();
    assert!(run(&mut gass(&["get", &url, "-"])).succeeded() == [&body[..], b"small!"].concat());

    let failure = run(&mut gass(&["get", "--retries", "0", &front.url("data/none"), "-"]));
    failure.failed_with(&[
        &front.url("data/none"),
        &dead.url("none"),
        "refused",
        &store.url("kept/none"),
        "404",
    ]);
}

#[test]
fn an_upload_is_referred_with_307_before_its_body() {
    let server = Serve::start(&Scratch::new(), &["--refer", "/=http://mirror:1/x"]);
    let put = server.connect().start("PUT", "/f", Some(9)).response();
    assert!(put.code == 307 && put.head.contains("Location: http://mirror:1/x/f\r\n"), "{put:?}");
    let append = server.connect().start("APPEND", "/f", None).response();
    assert!(
        append.code == 307 && append.head.contains(":1/globus-bins/GASSappend?/x/f\r\n"),
        "{append:?}"
    );
    assert_eq!(server.ask("GET", "/f", "").code, 302);
}

#[test]
fn a_get_that_is_cut_starts_afresh_at_the_next_url() {
    let (root, local) = (Scratch::new(), Scratch::new());
    root.write("file", "short");
    let cut = Script::answering(
        [&b"HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\n"[..], &noise(500)].concat(),
    );
    let store = Serve::start(&root, &[]);
    let front =
        Serve::start(&root, &["--refer", &format!("/file={},{}", cut.url, store.url("file"))]);
    run(&mut gass(&["get", &front.url("file"), &local.path("")])).succeeded();
    local.assert_holds("file", "short");
}

#[test]
fn an_append_that_may_have_been_applied_goes_nowhere_else() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let mute = Script::start(|wire, _| wire.send("HTTP/1.1 100 Continue\r\n\r\n").take(4));
    let store = Serve::start(&root, &["--write"]);
    let front =
        Serve::start(&root, &["--refer", &format!("/file={},{}", mute.url, store.url("file"))]);
    run(&mut gass(&["append", &local.write("more", "once"), &front.url("file")]))
        .failed_with(&["acknowledge"]);
    assert_eq!(mute.finish(), b"once");
    root.assert_only(&[]);
}

#[test]
fn a_referral_to_local_files_or_in_a_circle_is_not_followed() {
    let local = Scratch::new();
    let secret = format!("file://{}", local.write("secret", "hidden"));
    for (location, reason) in
        [(secret.as_str(), "this machine's files"), ("/file", "already tried")]
    {
        let script =
            Script::answering(format!("HTTP/1.1 302 Found\r\nLocation: {location}\r\n\r\n"));
        run(&mut gass(&["get", &script.url, &local.path("copy")])).failed_with(&[reason]);
    }
    local.assert_only(&["secret"]);
}

#[test]
fn a_stream_that_is_referred_late_is_not_sent_on_in_part() {
    let root = Scratch::new();
    let store = Serve::start(&root, &["--write"]);
    let referral = format!(
        "HTTP/1.1 307 Late\r\nLocation: {}\r\nContent-Length: 0\r\n\r\n",
        store.url("file")
    );
    let late = Script::start(move |wire, _| {
        wire.send("HTTP/1.1 100 Continue\r\n\r\n").take(5);
        wire.send(referral).rest()
    });
    let mut put = Process::start(&mut gass(&["put", "-", &late.url]));
    put.type_in("first part")
        .finish()
        .failed_with(&["after part of the stream", &store.url("file")]);
    root.assert_only(&[]);
}
