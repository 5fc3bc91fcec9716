//! What `docs/deploying.md` says has been tested.

use gass_tests::{Nginx, Process, Scratch, Serve, blocks, gass, isolated, noise, run, shell};

const FRONT: &str = "http://127.0.0.1:8080";

fn servers(root: &Scratch) -> [Serve; 2] {
    ["127.0.0.1:8081", "127.0.0.1:8082"].map(|at| Serve::start(root, &["--write", "--listen", at]))
}

/// Works through the front with both servers up, and then with the first one dead.
fn exercise(root: &Scratch, mut servers: [Serve; 2]) {
    let (local, body) = (Scratch::new(), noise(3_000_000));
    let (source, url) = (local.write("source", &body), format!("{FRONT}/data/file"));
    let version = |server: &Serve| {
        let head = server.ask("GET", "/data/file", "").head;
        head.lines().find(|line| line.starts_with("ETag")).unwrap().to_owned()
    };
    for round in 0..2 {
        run(&mut gass(&["put", &source, &url, "--checksum", "md5"])).succeeded();
        root.assert_holds("data/file", &body);
        assert!(run(&mut gass(&["get", &url, "-"])).succeeded() == body);
        let mut log = Process::start(&mut gass(&["append", "-", &format!("{FRONT}/data/log")]));
        log.type_in("line\n").finish().succeeded();
        if round == 0 {
            assert_eq!(version(&servers[0]), version(&servers[1]));
            servers[0].process.kill();
        }
    }
    root.assert_holds("data/log", "line\nline\n");

    let nodes = ["one", "two"].map(|node| {
        let path = run(&mut gass(&["cache", "--dir", &local.path(node), "add", &url])).printed();
        std::fs::read(path.trim_end()).unwrap()
    });
    assert!(nodes == [body.clone(), body]);
}

#[test]
#[ignore = "needs namespaces"]
fn servers_share_a_directory_behind_referrals() {
    isolated(|| {
        let (root, empty) = (Scratch::new(), Scratch::new());
        let command = blocks("docs/deploying.md", "sh").concat();
        let referral = command.split_whitespace().find(|word| word.starts_with("/data="));
        let _front = Serve::start(&empty, &["--listen", &FRONT[7..], "--refer", referral.unwrap()]);
        exercise(&root, servers(&root));
    });
}

#[test]
#[ignore = "needs nginx and namespaces"]
fn servers_share_a_directory_behind_nginx() {
    isolated(|| {
        let (root, empty) = (Scratch::new(), Scratch::new());
        // The directives go within a server's block, which is closed here and reopened.
        let shown = blocks("docs/deploying.md", "nginx").concat();
        let _front = Nginx::start(
            "exec",
            &empty,
            &format!("listen 127.0.0.1:1; }} {shown} server {{ listen 127.0.0.1:2;"),
        );
        exercise(&root, servers(&root));
    });
}

#[test]
#[ignore = "needs namespaces"]
fn the_units_command_serves_its_state_directory() {
    isolated(|| {
        let (root, unit) = (Scratch::new(), include_str!("../../../dist/gass.service"));
        root.write("file", "content");
        let setting = |key| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
        let command = setting("ExecStart=").replace("/usr/local/bin/gass", "$GASS");
        let mut command = shell(&format!("export {}; exec {command}", setting("Environment=")));
        let server = Process::start(command.env("STATE_DIRECTORY", root.path("")));
        let url = server.line() + "/file";
        assert_eq!(run(&mut gass(&["get", &url, "-"])).printed(), "content");
    });
}
