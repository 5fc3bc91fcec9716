//! Listing and managing files on Apache, rclone, nginx and Python's `http.server`.

use std::path::Path;

use gass_tests::{Finished, Nginx, ODD_NAMES, Process, Scratch, gass, isolated, run, shell};

const BASE: &str = "http://127.0.0.1:8080";

fn apache(root: &Scratch, own: &Scratch, directives: &str) -> Process {
    let modules =
        ["mpm_event", "authz_core", "authn_core", "authn_file", "authz_user", "auth_basic"];
    let modules = modules.iter().chain(&["dav", "dav_fs", "dir", "autoindex"]);
    let modules = modules.map(|it| format!("LoadModule {it}_module modules/mod_{it}.so\n"));
    let (files, state) = (root.path(""), own.path(""));
    // The password is `secret`.
    let users = own.write("users", "ada:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=\n");
    let configuration = format!(
        "ServerRoot /usr/lib/apache2\n{}ServerName localhost\nListen 127.0.0.1:8080\nUser #65534\n\
         Group #65534\nPidFile {state}pid\nErrorLog {state}log\nDefaultRuntimeDir {state}\n\
         DavLockDB {state}locks\nDocumentRoot {files}\n\
         <Directory {files}>\nAuthUserFile {users}\n{directives}\n</Directory>\n",
        modules.collect::<String>()
    );
    let configuration = own.write("httpd.conf", configuration);
    run(&mut shell(&format!("chmod -R a+rwX {files} {state}"))).succeeded();
    let process =
        Process::start(&mut shell(&format!("exec /usr/sbin/apache2 -X -f {configuration}")));
    own.await_change(|| Path::new(&own.path("pid")).exists());
    process
}

/// Runs a command, in which a word that starts with `/~` is a path on the server.
fn on_server(options: &[&str], command: &[&str]) -> Finished {
    let word =
        |it: &&str| it.strip_prefix("/~").map_or(it.to_string(), |path| format!("{BASE}/{path}"));
    run(gass(&[]).args(command.iter().map(word)).args(options))
}

fn check_reading(options: &[&str], root: &Scratch) {
    let (local, gass) = (Scratch::new(), |command: &[&str]| on_server(options, command));
    gass(&["get", "-r", "/~top/tree", &local.path("")]).succeeded();
    let expected = root.tree("top/tree");
    assert_eq!(local.tree(""), expected);
    let mut names: Vec<_> =
        gass(&["ls", "-r", "/~top/tree"]).printed().lines().map(String::from).collect();
    names.sort();
    assert!(
        names.len() == expected.len() && ODD_NAMES.iter().all(|it| names.contains(&it.to_string())),
        "{names:?}"
    );
    assert!(
        gass(&["stat", "--json", "/~top/tree/a b"])
            .printed()
            .contains(r#""type":"file","size":3,"mtime":"2"#)
    );
    assert!(gass(&["stat", "/~top/tree/in #1"]).printed().starts_with("directory"));
    assert_eq!(gass(&["ls", "/~top/tree/<tag>"]).printed(), "<tag>\n");
    gass(&["ls", "/~none"]).failed_with(&["404"]);
}

fn check_managing(root: &Scratch) {
    let (local, options) = (Scratch::new(), ["--user", "ada:secret"]);
    let gass = |command: &[&str]| on_server(&options, command);
    on_server(&[], &["ls", "/~"]).failed_with(&["401", "--user"]);
    on_server(&["--user", "ada:wrong"], &["mkdir", "/~x"]).failed_with(&["401"]);
    let tree = local.plant_odd_names("tree");
    for _twice in 0..2 {
        gass(&["put", "-r", &tree, "/~top/tree"]).succeeded();
        assert_eq!(root.tree("top/tree"), local.tree("tree"));
    }
    check_reading(&options, root);
    std::fs::remove_dir_all(local.path("tree/in été")).unwrap();
    local.write("tree/new/file", "");
    assert!(gass(&["sync", "--delete", &tree, "/~top/tree"]).printed().contains("1 removed"));
    assert_eq!(root.tree("top/tree"), local.tree("tree"));
    for _twice in 0..2 {
        gass(&["mkdir", "/~new #/<a>/é"]).succeeded();
    }
    gass(&["mkdir", "/~top/tree/a b"]).failed_with(&["a file of that name"]);
    gass(&["mv", "/~top/tree/x&amp;y", "/~new #"]).succeeded();
    gass(&["mv", "/~top/tree/100%2520", "/~new #/x&amp;y"]).succeeded();
    gass(&["mv", "/~top/tree/hollow", "/~new #/100%2520"]).succeeded();
    gass(&["rm", "/~top"]).failed_with(&["-r"]);
    gass(&["rm", "/~top/tree/#1", "/~top/tree/été"]).succeeded();
    assert!(!Path::new(&root.path("top/tree/#1")).exists());
    gass(&["rm", "-r", "/~top"]).succeeded();
    let left = ["100%20/", "100%20/empty/", "<a>/", "<a>/é/", "x&amp;y=100%20"];
    assert_eq!((root.names().len(), root.tree("new #")), (1, left.map(String::from).into()));
}

#[test]
#[ignore = "needs Apache"]
fn files_are_managed_on_apache_with_a_password() {
    isolated(|| {
        let (root, own) = (Scratch::new(), Scratch::new());
        let _apache =
            apache(&root, &own, "Dav On\nAuthType Basic\nAuthName files\nRequire valid-user");
        check_managing(&root);
    });
}

#[test]
#[ignore = "needs rclone"]
fn files_are_managed_on_rclone_with_a_password() {
    isolated(|| {
        let (root, home) = (Scratch::new(), Scratch::new());
        let line = format!(
            "exec rclone --config '' serve webdav --addr 127.0.0.1:8080 --user ada --pass secret {}",
            root.path("")
        );
        let rclone = Process::start(shell(&line).env("HOME", home.path("")));
        rclone.logged("started on");
        check_managing(&root);
    });
}

#[test]
#[ignore = "needs Apache, nginx and Python"]
fn the_indexes_of_apache_nginx_and_python_are_read() {
    isolated(|| {
        let root = Scratch::new();
        root.plant_odd_names("top/tree");
        root.write(&format!("top/tree/{}", "long".repeat(40)), "");
        for style in ["Charset=UTF-8", "FancyIndexing", "FancyIndexing HTMLTable"] {
            let own = Scratch::new();
            let _apache = apache(&root, &own, &format!("Options Indexes\nIndexOptions {style}"));
            check_reading(&[], &root);
        }
        for format in ["html", "json"] {
            let directives =
                format!("listen 127.0.0.1:8080; autoindex on; autoindex_format {format};");
            let _nginx = Nginx::start("exec", &root, &directives);
            check_reading(&[], &root);
        }
        let line = format!("exec python3 -u -m http.server -b 127.0.0.1 -d {} 8080", root.path(""));
        let python = Process::start(&mut shell(&line));
        python.line();
        check_reading(&[], &root);
    });
}

#[test]
#[ignore = "needs nginx"]
fn nginx_is_managed_without_propfind() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let directives = "listen 127.0.0.1:8080; location / { dav_methods PUT MKCOL DELETE MOVE; create_full_put_path off; }";
        let _nginx = Nginx::start("exec", &root, directives);
        on_server(&[], &["put", "-r", &local.plant_odd_names("tree"), "/~top/tree"]).succeeded();
        assert_eq!(root.tree("top/tree"), local.tree("tree"));
        on_server(&[], &["mv", "/~top/tree/a b", "/~moved"]).succeeded();
        on_server(&[], &["mv", "/~top", "/~%74op/tree"]).failed_with(&["overlap"]);
        on_server(&[], &["rm", "/~top"]).failed_with(&["-r"]);
        on_server(&[], &["rm", "-r", "/~top"]).succeeded();
        assert_eq!(root.tree(""), ["moved=a b"]);
    });
}
