//! File systems and kernels that report late, lack calls, or have more than modes.

use std::fs;

use gass_tests::{Finished, Process, Scratch, Serve, isolated, noise, run, shell};

fn in_directory(directory: &Scratch, server: &Serve, line: &str) -> Finished {
    run(shell(line).env("U", &server.base).current_dir(directory.path("")))
}

#[test]
#[ignore = "needs libfuse3-dev, /dev/fuse and namespaces"]
fn an_error_at_close_fails_the_transfer_and_loses_nothing() {
    isolated(|| {
        let (behind, mounted, local) = (Scratch::new(), Scratch::new(), Scratch::new());
        local.write("fs.c", include_str!("quota_fs.c"));
        local.write("tree/good", "new\n");
        local.write("tree/large", noise(300_000));
        let source = Serve::start(&local, &[]);
        in_directory(&local, &source, "cc fs.c -o fs $(pkg-config --cflags --libs fuse3)")
            .succeeded();
        let mount = format!("exec {} {}", local.path("fs"), mounted.path(""));
        let file_system = Process::start(shell(&mount).current_dir(behind.path("")));
        assert_eq!(file_system.line(), "mounted");
        let servers =
            [&["--write"][..], &["--write", "--no-sync"]].map(|it| Serve::start(&mounted, it));
        in_directory(&local, &servers[0], "echo old | $GASS append - $U/good").succeeded();

        behind.write("full", "");
        for server in &servers {
            for upload in
                ["echo new | $GASS append -", "$GASS append tree/good", "$GASS put tree/large"]
            {
                in_directory(&local, server, &format!("{upload} $U/good"))
                    .failed_with(&["507", "quota"]);
            }
        }
        for line in [
            "get --no-sync $U/tree/good good",
            "get $U/tree/large good",
            "get -r --no-sync $U/tree .",
            "get $U/tree/good - >>good",
            "get $U/tree/good /dev/stdout >>good",
            &format!("put {} file://$PWD/good", local.path("tree/good")),
            &format!("run --cache {} --in in=$U/tree/good -- true", local.path("cache")),
        ] {
            in_directory(&mounted, &source, &format!("$GASS {line}")).failed_with(&["quota"]);
        }
        behind.assert_holds("good", "old\n");
        drop(servers);
        run(&mut shell(&format!("umount -l {}", mounted.path("")))).succeeded();
    });
}

#[test]
#[ignore = "needs strace"]
fn a_log_that_is_rotated_is_synced_in_each_file_that_it_wrote() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let trace = format!("exec strace -f -qq -y -e trace=fsync -o {}", local.path("trace"));
    let mut server = Serve::under(&trace, &root, &["--write", "--allow-shutdown"]);
    let mut log = server.connect();
    log.start("APPEND", "/log", None).chunk("one\n");
    root.await_content("log", "one\n");
    fs::rename(root.path("log"), root.path("log.1")).unwrap();
    assert_eq!(log.chunk("two\n").chunk("").response().code, 200);
    server.ask("PUT", "/dev/globus_gass_client_shutdown", "");
    server.process.finish().succeeded();
    let trace = String::from_utf8(local.read("trace")).unwrap();
    assert!(trace.contains("/log.1>") && trace.contains("/log>"), "{trace}");
    root.assert_holds("log", "two\n");
}

#[test]
#[ignore = "needs acl"]
fn a_replaced_file_keeps_its_access_list_and_gains_none() {
    let root = Scratch::new();
    root.write("new", "new");
    let server = Serve::start(&root, &["--write"]);
    for setup in
        ["chmod 600 d/f; setfacl -m u:nobody:rw d/f", "chmod 660 d/f; setfacl -d -m u:nobody:rw d"]
    {
        for replace in ["put new $U/d/f", "get $U/new d/f", "put new file://$PWD/d/f"] {
            let list = |first: String| {
                in_directory(&root, &server, &format!("{first} && getfacl d/f")).printed()
            };
            let before = list(format!("rm -rf d; mkdir d; touch d/f; {setup}"));
            assert_eq!(list(format!("$GASS {replace}")), before);
            root.assert_holds("d/f", "new");
        }
    }
}

#[test]
#[ignore = "needs namespaces"]
fn a_file_that_is_a_mount_point_is_written_over_by_a_get_and_refused_by_a_server() {
    isolated(|| {
        let (root, elsewhere) = (Scratch::new(), Scratch::within("/dev/shm"));
        let (real, server) =
            (elsewhere.write("real", noise(400_000)), Serve::start(&root, &["--write"]));
        root.write("new", noise(300_000));
        in_directory(
            &root,
            &server,
            &format!("touch f; mount --bind {real} f; $GASS get $U/new f"),
        )
        .succeeded();
        elsewhere.assert_holds("real", noise(300_000));
        let fields = "Expect: 100-continue\r\n";
        assert_eq!(server.connect().start_with("PUT", "/f", Some(9), fields).response().code, 409);
        in_directory(&root, &server, "umount f").succeeded();
        root.assert_only(&["f", "new"]);
    });
}

#[test]
#[ignore = "needs strace"]
fn transfers_work_without_splice_sendfile_and_fchmod() {
    for errno in ["ENOSYS", "EINVAL"] {
        let (root, body) = (Scratch::new(), noise(3_000_000));
        let calls = "splice,sendfile,fchmod";
        let without =
            format!("strace -f -qq -o /dev/null -e trace={calls} -e inject={calls}:error={errno}");
        let mut server =
            Serve::under(&format!("exec {without}"), &root, &["--write", "--allow-shutdown"]);
        root.write("source", &body);
        let line = format!(
            "touch up down; chmod 640 up down; {without} $GASS put source $U/up && {without} $GASS get $U/up down \
            && {without} $GASS run --cache cache --in in=$U/up -- cmp in down && stat -c %a up down"
        );
        assert_eq!(in_directory(&root, &server, &line).printed(), "640\n640\n");
        root.assert_holds("down", &body);
        server.ask("PUT", "/dev/globus_gass_client_shutdown", "");
        server.process.finish().succeeded();
    }
}

#[test]
#[ignore = "needs strace"]
fn a_running_jobs_input_is_safe_where_flock_does_not_exclude() {
    let (root, directory) = (Scratch::new(), Scratch::new());
    ["a", "b"].iter().for_each(|name| _ = root.write(name, name));
    let server = Serve::start(&root, &[]);
    for link in ["", "--link"] {
        let job = |cache: &str, input: &str| {
            let (cache, url) = (root.path(cache), server.url(input));
            let line = format!(
                "exec strace -f -qq -o /dev/null -e trace=flock -e inject=flock:retval=0 \
                $GASS run {link} --cache {cache} --in in={url} -- sh -c 'echo; read go; cat in'"
            );
            Process::start(shell(&line).current_dir(directory.path("")))
        };
        let mut first = job("one", "a");
        first.line();
        ["one", "two"]
            .iter()
            .for_each(|cache| job(cache, "b").finish().failed_with(&["there already"]));
        assert_eq!(first.finish().printed(), "a");
    }
}

#[test]
#[ignore = "needs namespaces"]
fn a_token_to_another_address_is_warned_of() {
    isolated(|| {
        let root = Scratch::new();
        root.write("token", "s3cret");
        run(&mut shell("ip address add 192.0.2.1/32 dev lo")).succeeded();
        for (address, warnings) in [("192.0.2.1:0", 1), ("127.0.0.2:0", 0)] {
            let server = Serve::start(&root, &["--listen", address]);
            let finished = in_directory(&root, &server, "$GASS get --token-file token $U/token -");
            assert_eq!(finished.stderr.matches("gass: warning: the token goes").count(), warnings);
        }
    });
}
