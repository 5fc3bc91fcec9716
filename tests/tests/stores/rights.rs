//! Each right against each operation.

use std::os::unix::fs::symlink;
use std::thread;

use gass_tests::{Ceph, Finished, Response, Scratch, Serve, isolated, noise, run, shell};

use crate::LARGE;

const ISSUER: &str = "https://lab.invalid";

/// A server, and the key that signs its tokens.
struct Site {
    server: Serve,
    local: Scratch,
}

#[test]
fn on_a_directory() {
    let root = Scratch::new();
    Site::on_directory(&root).check_all();
}

#[test]
#[ignore = "needs Ceph"]
fn on_ceph() {
    isolated(|| {
        let ceph = Ceph::start(1);
        Site::start(|flags| ceph.serve("rights", flags)).check_all();
    });
}

#[test]
fn a_link_gives_no_right_to_where_it_leads() {
    let root = Scratch::new();
    root.write("secret/file", "secret");
    root.write("own/file", "own");
    for (target, name) in [("../secret", "up"), ("../secret/file", "link"), ("file", "near")] {
        symlink(target, root.path(&format!("own/{name}"))).unwrap();
    }
    let site = Site::on_directory(&root);
    let token = site.token("storage.read:/own storage.modify:/own");
    assert_eq!(site.ask(&token, "GET /own/near").body, b"own");
    for request in [
        "GET /own/link",
        "HEAD /own/link",
        "GET /own/up/file",
        "GET /own/up/",
        "PROPFIND /own/up/",
        "PUT /own/link",
        "PUT /own/up/new",
        "POST /globus-bins/GASSappend?/own/link",
        "MKCOL /own/up/new",
        "DELETE /own/up/file",
        "COPY /own/link /own/copy",
        "COPY /own/file /own/up/copy",
        "MOVE /own/up/file /own/moved",
    ] {
        assert_eq!(site.ask(&token, request).code, 403, "{request}");
    }
    site.run(&token, r#""$GASS" sync $URL/own copy"#).succeeded();
    assert_eq!(site.local.tree("copy").len(), 2, "{:?}", site.local.tree("copy"));
    site.local.assert_holds("copy/near", "own");

    // These go as a batch.
    for name in ["mine/c", "mine/d", "mine/link", "mine/up/new"] {
        site.local.write(name, "mine");
    }
    site.run(&token, r#""$GASS" put -r mine $URL/own"#).failed_with(&["403"]);
    root.write("own/a/b/file", "");
    symlink("../../secret", root.path("own/a/b/link")).unwrap();
    assert_eq!(site.ask(&token, "MOVE /own/a/b /own/b").code, 403);
    root.assert_holds("secret/file", "secret");
    assert_eq!(root.tree("secret").len(), 1);
}

impl Site {
    fn on_directory(root: &Scratch) -> Self {
        Self::start(|flags| Serve::start(root, &flags.split(' ').collect::<Vec<_>>()))
    }

    fn start(serve: impl FnOnce(&str) -> Serve) -> Self {
        let local = Scratch::new();
        run(shell(r#""$GASS" token keygen key > keys"#).current_dir(local.path(""))).succeeded();
        let keys = local.path("keys");
        let flags = format!(
            "--write --allow-delete -q --public /public --issuer {ISSUER} --issuer-keys {keys}"
        );
        Self { server: serve(&flags), local }
    }

    fn token(&self, scopes: &str) -> String {
        let create = format!(r#""$GASS" token create --key key --issuer {ISSUER} --scope "$0""#);
        run(shell(&create).arg(scopes).current_dir(self.local.path(""))).printed().trim().into()
    }

    /// `request` is a method, a target and perhaps a destination. An upload's body is `new`.
    fn ask(&self, token: &str, request: &str) -> Response {
        let words: Vec<_> = request.split(' ').collect();
        let mut headers = Vec::new();
        headers.extend((!token.is_empty()).then(|| format!("Authorization: Bearer {token}")));
        headers.extend(words.get(2).map(|to| format!("Destination: {}{to}", self.server.base)));
        headers.extend((words[0] == "PROPFIND").then(|| "Depth: 1".to_owned()));
        if words[0] == "HEAD" {
            let headers = headers.join("\r\n") + "\r\n";
            let head = self.server.connect().start_with("HEAD", words[1], Some(0), &headers).head();
            return Response { code: head[9..12].parse().unwrap(), head, body: Vec::new() };
        }
        let body = if matches!(words[0], "PUT" | "POST") { "new" } else { "" };
        let headers: Vec<_> = headers.iter().map(String::as_str).collect();
        self.server.ask_with(words[0], words[1], &headers, body)
    }

    fn run(&self, token: &str, script: &str) -> Finished {
        let mut command = shell(&format!("set -e; {script}"));
        command.env("BEARER_TOKEN_FILE", self.local.write("token", token)).env("GASS_GRID", "1");
        command.env("URL", &self.server.base);
        run(command.current_dir(self.local.path("")))
    }

    fn check_all(&self) {
        let owner = self.token("storage.read:/ storage.modify:/");
        self.check_table(&owner);
        self.check_paths(&owner);
        self.check_bulk(&owner);
        self.check_race(&owner);
    }

    fn check_table(&self, owner: &str) {
        // With the rights that allow each, and what `old` then holds.
        let table = [
            ("GET @/old", "read", "old"),
            ("GET @/", "read", "old"),
            ("HEAD @/old", "read create modify", "old"),
            ("PUT @/new", "create modify", "old"),
            ("PUT @/deep/er/new", "create modify", "old"),
            ("MKCOL @/new", "create modify", "old"),
            ("PUT @/old", "modify", "new"),
            ("POST /globus-bins/GASSappend?@/old", "modify", "oldnew"),
            ("DELETE @/old", "modify", ""),
            ("MOVE @/old @/moved", "modify", ""),
            ("COPY /public/file @/copy", "create modify", "old"),
            ("COPY /public/file @/old", "modify", "public"),
            ("COPY @/old @/copy", "", "old"),
            ("MOVE @/old /elsewhere", "", "old"),
            ("MOVE /public/file @/moved", "", "old"),
        ];
        let put = |content: &str, path: &str| {
            self.run(owner, &format!(r#"printf {content} | "$GASS" put - $URL{path}"#)).succeeded()
        };
        put("public", "/public/file");
        for right in ["read", "create", "modify"] {
            let token = self.token(&format!("storage.{right}:/{right}"));
            for (row, (request, allowing, after)) in table.into_iter().enumerate() {
                let directory = format!("/{right}/{row}");
                put("old", &format!("{directory}/old"));
                let answer = self.ask(&token, &request.replace('@', &directory));
                let held = self.ask(owner, &format!("GET {directory}/old"));
                let held = if held.code == 404 { Vec::new() } else { held.body };
                let outcome = (answer.code.max(299), String::from_utf8(held).unwrap());
                let expected = if allowing.contains(right) { (299, after) } else { (403, "old") };
                assert_eq!((outcome.0, &*outcome.1), expected, "{right}: {request}: {answer:?}");
            }
        }
    }

    fn check_paths(&self, owner: &str) {
        for path in ["/top/in/file", "/top/input/file", "/top/file"] {
            assert!(self.ask(owner, &format!("PUT {path}")).code < 300);
        }
        let token = self.token("storage.read:/top/in");
        assert_eq!(self.ask(&token, "GET /top//%69n/file").body, b"new");
        for path in ["input/file", "in/../file", "in/%2e%2e/file", "in%2f..%2ffile", "missing"] {
            let code = self.ask(&token, &format!("GET /top/{path}")).code;
            assert!(matches!(code, 400 | 403), "{path}: {code}");
        }
        let refused = self.ask(&token, "GET /top/file");
        assert!(refused.header("WWW-Authenticate").unwrap().contains("insufficient_scope"));
        assert!(String::from_utf8_lossy(&refused.body).contains("storage.read:/top/file"));
        assert_eq!(self.run(&token, r#""$GASS" ls $URL/top"#).printed().trim(), "in/");

        let for_directory = self.token("storage.modify:/top/file/");
        for request in
            ["PUT /top/file", "COPY /public/ /top/file", "DELETE /top/file", "DELETE /top/file/"]
        {
            assert!(self.ask(&for_directory, request).code >= 400, "{request}");
            assert_eq!(self.ask(owner, "GET /top/file").body, b"new", "{request}");
        }

        assert_eq!(self.ask("", "GET /public/file").body, b"public");
        for request in ["GET /top/file", "PUT /public/file", "DELETE /public/file"] {
            assert_eq!(self.ask("", request).code, 401, "{request}");
        }
    }

    /// Batches, tree listings and uploads in parts.
    fn check_bulk(&self, owner: &str) {
        let reader = self.token("storage.read:/top/in");
        self.run(&reader, r#""$GASS" sync $URL/top seen"#).succeeded();
        self.local.assert_holds("seen/in/file", "new");
        assert!(!self.local.tree("seen").concat().contains("input"));

        let creator = self.token("storage.create:/bulk/own");
        for name in ["tree/own/a", "tree/own/b", "tree/other/a"] {
            self.local.write(name, "first");
        }
        self.local.write("large", noise(LARGE));
        self.run(&creator, r#""$GASS" put -r tree/own $URL/bulk/own"#).succeeded();
        self.run(&creator, r#""$GASS" put large $URL/bulk/own/large"#).succeeded();
        self.local.write("tree/own/a", "second");
        self.local.write("larger", noise(LARGE + 1));
        for put in ["-r tree $URL/bulk", "larger $URL/bulk/own/large", "large $URL/bulk/large"] {
            self.run(&creator, &format!(r#""$GASS" put {put}"#)).failed_with(&["403"]);
        }
        self.run(owner, r#""$GASS" sync $URL/bulk stored"#).succeeded();
        self.local.assert_holds("stored/own/a", "first");
        self.local.assert_holds("stored/own/large", noise(LARGE));
        assert!(!self.local.tree("stored").concat().contains("other"));
    }

    fn check_race(&self, owner: &str) {
        let header = format!("Authorization: Bearer {}\r\n", self.token("storage.create:/race"));
        // Every upload has begun before any ends.
        let uploads = [b'0', b'1', b'2', b'3'].map(|byte| {
            let mut wire = self.server.connect();
            wire.start_with("PUT", "/race", Some(2), &header).send([byte]);
            (wire, byte)
        });
        let ends = uploads.map(|(mut wire, byte)| {
            thread::spawn(move || (wire.send([byte]).response().code, byte))
        });
        let mut ends = ends.map(|end| end.join().unwrap());
        ends.sort_unstable();
        assert_eq!(ends.map(|(code, _)| code.max(299)), [299, 403, 403, 403]);
        assert_eq!(self.ask(owner, "GET /race").body, [ends[0].1; 2]);
    }
}
