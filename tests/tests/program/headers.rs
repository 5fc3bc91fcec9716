//! `--header`, `--user`, `--netrc` and `--trust-host`, and where what they give may go.

use gass_tests::{Process, Scratch, Script, Serve, gass, run, shell};

/// `ada:open sesame`
const BASIC: &str = "Authorization: Basic YWRhOm9wZW4gc2VzYW1l\r\n";

fn answer(status: &str) -> Vec<u8> {
    format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").into()
}

fn referral(url: &str) -> Vec<u8> {
    answer(&format!("307 There\r\nLocation: {url}"))
}

fn host_of(url: &str) -> &str {
    url.split('/').nth(2).unwrap()
}

#[test]
fn every_command_that_makes_requests_sends_them() {
    let local = Scratch::new();
    let (file, cache) = (local.write("file", "x"), local.path("cache"));
    let options =
        "--retries 0 --user 'ada:open sesame' --header 'X-Key: 7' --header User-Agent:mine";
    for command in [
        format!("get {options} URL -"),
        format!("get -r {options} URL {}", local.path("tree")),
        format!("put {options} {file} URL"),
        format!("append {options} {file} URL"),
        format!("ls {options} URL/"),
        format!("stat {options} URL"),
        format!("mkdir {options} URL"),
        format!("rm {options} URL"),
        format!("mv {options} URL URL2"),
        format!("cache --dir {cache} add {options} URL --tag t"),
        format!("run {options} --in input=URL -- true"),
    ] {
        let script = Script::answering_each(vec![answer("503 Busy")]);
        let line = format!("\"$GASS\" {}", command.replace("URL", &script.url));
        let ended =
            run(shell(&line).current_dir(local.path("")).env("GLOBUS_GASS_CACHE_DEFAULT", &cache));
        assert!(
            ended.code != Some(0) && ended.stderr.contains("503"),
            "{command}: {}",
            ended.stderr
        );
        let head = &script.finish()[0];
        let has_all =
            [BASIC, "X-Key: 7\r\n", "User-Agent: mine\r\n"].iter().all(|it| head.contains(it));
        assert!(has_all && !head.contains("gass/"), "{command}: {head}");
    }
}

#[test]
fn secrets_follow_a_referral_only_along_trusted_hosts() {
    let local = Scratch::new();
    let (token, netrc) = (
        local.write("token", "sesame"),
        local.write("netrc", "default login ada password \"open sesame\""),
    );
    for (option, sent) in [
        (&["--user", "ada:open sesame"][..], BASIC),
        (&["--netrc"], BASIC),
        (&["--token-file", &token], "Bearer sesame"),
        (&["--header", "Cookie: a=b"], "Cookie: a=b"),
    ] {
        for (trusted, expected) in [
            (&[][..], [false, false]),
            (&[0], [true, false]),
            (&[1], [false, false]),
            (&[0, 1], [true, true]),
        ] {
            let last = Script::answering_each(vec![answer("200 OK")]);
            let middle = Script::answering_each(vec![referral(&last.url)]);
            let front = Script::answering_each(vec![referral(&middle.url)]);
            let hosts = trusted
                .iter()
                .flat_map(|&at| ["--trust-host", host_of([&middle.url, &last.url][at])]);
            run(gass(&["get", &front.url, "-"]).args(option).args(hosts).env("NETRC", &netrc))
                .succeeded();
            assert!(front.finish()[0].contains(sent));
            let reached = [middle, last].map(|script| script.finish()[0].contains(sent));
            assert_eq!(reached, expected, "{option:?} with {trusted:?} trusted");
        }
    }
}

#[test]
fn a_front_refers_a_token_to_its_storage_server() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let (token, file) = (local.write("token", "sesame"), local.write("file", "x"));
    let storage = Serve::start(&root, &["--write", "--token-file", &token]);
    let front =
        Serve::start(&local, &["--token-file", &token, "--refer", &format!("/={}", storage.base)]);
    let put = ["put", "--token-file", &token, &file, &front.url("")];
    run(&mut gass(&put)).failed_with(&["401", "--trust-host"]);
    run(gass(&put).args(["--trust-host", "127.0.0.1"])).succeeded();
    root.assert_holds("file", "x");
}

#[test]
fn a_header_that_would_break_a_request_is_bad_usage_and_is_not_repeated() {
    for header in [
        "X: hunter2\r\nY: 1",
        "X: hunter2\n",
        "hunter2",
        "X Y: hunter2",
        ": hunter2",
        "content-length: hunter2",
        "Transfer-Encoding: hunter2",
        "Host: hunter2",
        "Range: hunter2",
        "Destination: hunter2",
    ] {
        let refused = run(&mut gass(&["get", "--header", header, "http://127.0.0.1:1/f", "-"]));
        let is_told = refused.stderr.contains("--header") && !refused.stderr.contains("hunter2");
        assert!(refused.code == Some(2) && is_told, "{header:?}: {}", refused.stderr);
    }
}

#[test]
fn a_server_that_quotes_a_secret_does_not_get_it_printed() {
    let reason = "401 open sesame, YWRhOm9wZW4gc2VzYW1l and key-12345\r\nWWW-Authenticate: Basic realm=\"x\"";
    let script = Script::answering(answer(reason));
    let refused = run(&mut gass(&[
        "stat",
        "--user",
        "ada:open sesame",
        "--header",
        "K: key-12345",
        &script.url,
    ]));
    refused.failed_with(&["401 ***, *** and ***", "--user or --netrc"]);
}

#[test]
fn a_netrc_file_gives_each_host_its_own_login_or_names_its_fault() {
    let local = Scratch::new();
    let text = "# mine\r\nmachine other login x password y\r\nmachine 127.0.0.1\r\n login ada\r\n password \"open sesame\"\r\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let get = |url: &str| {
        run(gass(&["get", "--netrc", url, "-"]).env_remove("NETRC").env("HOME", local.path("")))
    };
    get("http://127.0.0.1:1/f").failed_with(&[".netrc"]);
    for content in [text.as_bytes(), &utf16] {
        local.write(".netrc", content);
        let script = Script::answering_each(vec![answer("200 OK")]);
        get(&script.url).succeeded();
        assert!(script.finish()[0].contains(BASIC));
    }
    local.write(".netrc", "machine 127.0.0.1\nlogin ada password open sesame");
    let refused = get("http://127.0.0.1:1/f");
    assert!(!refused.stderr.contains("sesame"));
    refused.failed_with(&["line 2", "double quotes"]);
}

#[test]
#[ignore = "needs script and setsid"]
fn a_password_is_asked_for_on_the_terminal_and_not_shown() {
    let script = Script::answering_each(vec![answer("200 OK")]);
    let get = format!("\"$GASS\" get -q --user ada {} -", script.url);
    let alone = run(&mut shell(&format!("setsid -w {get}")));
    assert!(alone.code == Some(2) && alone.stderr.contains("no terminal"), "{}", alone.stderr);

    // The prompt has no line end, so one is put after its blank.
    let line = format!("script -qec '{get}' /dev/null | stdbuf -o0 tr ' ' '\\n'");
    let mut process = Process::start(&mut shell(&line));
    assert_eq!([process.line(), process.line(), process.line()], ["Password", "for", "ada:"]);
    process.type_in("open sesame\n");
    assert!(script.finish()[0].contains(BASIC));
    assert_eq!(process.finish().printed().trim(), "");
}
