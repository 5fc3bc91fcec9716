use gass_actix::transfer::{Conditions, Transfer, Version, blocking};
use gass_tests::{Fault, Harm, Nginx, Process, Relay, Scratch, gass, isolated, noise, run, shell};

use crate::SIZES;

#[test]
#[ignore = "needs nginx and namespaces"]
fn gass_puts_to_and_gets_from_nginx() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let moved = "location = /moved { return 307 /d/file; }";
        let _nginx = Nginx::start("exec", &root, &format!("listen 127.0.0.1:80; {moved}"));
        let url = "http://127.0.0.1/d/a b#+%é";
        for size in SIZES {
            let body = noise(size);
            run(&mut gass(&["put", &local.write("source", &body), url])).succeeded();
            root.assert_holds("d/a b#+%é", &body);
            run(&mut gass(&["get", url, &local.path("")])).succeeded();
            local.assert_holds("a b#+%é", &body);

            Process::start(&mut gass(&["put", "-", "http://127.0.0.1/d/file"]))
                .type_in(&body)
                .finish()
                .succeeded();
            assert!(run(&mut gass(&["get", "http://127.0.0.1/moved", "-"])).succeeded() == body);
            run(&mut gass(&[
                "put",
                &local.write("source", body.repeat(2)),
                "http://127.0.0.1/moved",
            ]))
            .succeeded();
            root.assert_holds("d/file", body.repeat(2));
        }
        run(&mut gass(&["get", "http://127.0.0.1/none", &local.path("")]))
            .failed_with(&["404 Not Found"]);
        run(&mut gass(&["append", &local.path("source"), url])).failed_with(&["404"]);
        local.assert_only(&["a b#+%é", "source"]);
    });
}

#[test]
#[ignore = "needs nginx and namespaces"]
fn a_get_from_nginx_resumes_but_not_into_a_version_that_has_the_same_tag() {
    isolated(|| {
        let (root, local, body) = (Scratch::new(), Scratch::new(), noise(2_000_000));
        let _nginx = Nginx::start("exec", &root, "listen 127.0.0.1:80;");
        // nginx makes its tag from the length and this second, which has not passed yet.
        let time = std::time::SystemTime::now() + std::time::Duration::from_secs(600);
        let store = |body: &[u8]| {
            std::fs::File::open(root.write("file", body)).unwrap().set_modified(time).unwrap()
        };
        for (then, most) in
            [(body.clone(), 2_100_000), (body.iter().map(|byte| !byte).collect(), usize::MAX)]
        {
            store(&body);
            let relay = Relay::start("http://127.0.0.1:80", [Fault::down(700_000, Harm::Cut)]);
            let get = |retries| {
                run(&mut gass(&["get", "--retries", retries, &relay.url("file"), &local.path("")]))
            };
            get("0").failed_with(&["rest of the body"]);
            store(&then);
            get("1").succeeded();
            local.assert_holds("file", &then);
            assert!(relay.downloaded() < most);
        }
    });
}

#[test]
#[ignore = "needs nginx and namespaces"]
fn conditional_gets_trees_and_checksums_with_nginx() {
    isolated(|| {
        let (root, local, client) = (Scratch::new(), Scratch::new(), blocking::Client::new());
        let _nginx = Nginx::start(
            "exec",
            &root,
            "listen 127.0.0.1:80; autoindex on; autoindex_format json;",
        );
        let url = "http://127.0.0.1/tree/a b/é#";
        local.write("tree/a b/é#", "123456789");
        run(&mut gass(&["put", "-r", &local.path("tree"), "http://127.0.0.1/tree"])).succeeded();
        run(&mut gass(&["get", "-r", "http://127.0.0.1/tree", &local.path("back")])).succeeded();
        local.assert_holds("back/a b/é#", "123456789");

        let seen = client.get_file(url, local.path("copy")).unwrap().version().clone();
        let is_unchanged = |version: &Version| {
            client
                .run(
                    Transfer::get(url, local.path("copy"))
                        .only_if(Conditions::changed_from(version)),
                )
                .unwrap()
                .is_unchanged()
        };
        assert!(is_unchanged(&seen) && is_unchanged(&Version::new(None, seen.modified())));

        let get = |checksum| run(&mut gass(&["get", url, "-", "--checksum", checksum]));
        assert_eq!(get("crc32c:e3069283").printed(), "123456789");
        get("crc32c").failed_with(&["gives no crc32c checksum"]);
        run(&mut gass(&["put", &local.write("new", "new"), url, "--checksum", "md5"]))
            .failed_with(&["stored but cannot be verified"]);
        assert!(!is_unchanged(&seen));
        local.assert_holds("copy", "new");
    });
}

#[test]
#[ignore = "needs nginx and namespaces"]
fn a_job_follows_a_redirect_that_has_moved_to_a_file_with_the_same_tag() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let moving = "location = /latest { if (-f $document_root/moved) { return 302 /v2; } return 302 /v1; }";
        let _nginx = Nginx::start("exec", &root, &format!("listen 127.0.0.1:80; {moving}"));
        let make = "echo v1 >v1; echo v2 >v2; touch -d 2020-01-01 v1 v2";
        run(shell(make).current_dir(root.path(""))).succeeded();
        let job = "$GASS run --cache cache --in in=http://127.0.0.1/latest -- cat in";
        let job = || run(shell(job).current_dir(local.path(""))).printed();
        assert_eq!([job(), job()], ["v1\n"; 2]);
        root.write("moved", "");
        assert_eq!(job(), "v2\n");
    });
}

#[test]
#[ignore = "needs nginx and namespaces"]
fn a_latin_1_name_in_nginxs_index_is_copied() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let _nginx = Nginx::start(
            "exec",
            &root,
            "listen 127.0.0.1:80; autoindex on; autoindex_format json;",
        );
        let line = format!(
            r#"echo a >a; echo b >"$(printf 'caf\351')"; $GASS get -r http://127.0.0.1/ {0} && diff -r . {0}"#,
            local.path("")
        );
        run(shell(&line).current_dir(root.path(""))).succeeded();
        run(&mut gass(&["get", "http://127.0.0.1/", &local.path("page")]))
            .failed_with(&["is a directory"]);
    });
}
