//! Large files and trees on a long link, with nginx at the other end.

use std::fs::{self, File};
use std::time::{Duration, UNIX_EPOCH};

use gass_tests::{Finished, LongLink, Nginx, Process, Scratch, noise, shell};

const SIZE: usize = 24_000_000;

struct Far {
    link: LongLink,
    root: Scratch,
    log: Scratch,
    _nginx: Nginx,
}

impl Far {
    fn start(directives: &str) -> Self {
        let (link, root, log) =
            (LongLink::start(Duration::from_millis(20), 0.0), Scratch::new(), Scratch::new());
        let directives =
            format!("listen {}:80; access_log {}; {directives}", LongLink::FAR, log.path("log"));
        let _nginx = Nginx::start(&format!("exec {}", link.far), &root, &directives);
        Self { link, root, log, _nginx }
    }

    /// Writes a file whose time is long past, and always the same.
    fn write(&self, name: &str, content: &[u8]) {
        File::open(self.root.write("new", content))
            .unwrap()
            .set_modified(UNIX_EPOCH + Duration::from_secs(9))
            .unwrap();
        fs::rename(self.root.path("new"), self.root.path(name)).unwrap();
    }

    fn spawn(&self, arguments: &str) -> Process {
        let arguments = arguments.replace("URL", &format!("http://{}", LongLink::FAR));
        Process::start(&mut shell(&format!("exec {} $GASS {arguments}", self.link.near)))
    }

    fn gass(&self, arguments: &str) -> Finished {
        self.spawn(arguments).finish()
    }

    fn await_logged(&self, wanted: &str, count: usize) {
        self.log.await_change(|| {
            String::from_utf8_lossy(&self.log.read("log")).matches(wanted).count() >= count
        });
    }
}

#[test]
#[ignore = "needs nginx and root"]
fn a_get_is_spread_and_a_put_is_plain() {
    let (far, local) = (Far::start(""), Scratch::new());
    far.write("file", &noise(SIZE));
    far.gass(&format!("get URL/file {}", local.path(""))).succeeded();
    local.assert_holds("file", noise(SIZE));
    far.await_logged(" 206 ", 3);
    far.gass(&format!("put {} URL/copy", local.path("file"))).succeeded();
    far.root.assert_holds("copy", noise(SIZE));
    far.await_logged("\"PUT /copy ", 1);
}

#[test]
#[ignore = "needs nginx and root"]
fn a_server_that_refuses_or_ignores_ranges_is_read_on_one_connection() {
    for directives in [
        "if ($http_range) { return 429; }",
        "if ($http_range) { return 403; }",
        "max_ranges 0; add_header Accept-Ranges bytes;",
    ] {
        let (far, local) = (Far::start(directives), Scratch::new());
        far.write("file", &noise(SIZE));
        far.gass(&format!("get --retries 0 URL/file {}", local.path(""))).succeeded();
        local.assert_holds("file", noise(SIZE));
    }
}

#[test]
#[ignore = "needs nginx and root"]
fn two_versions_with_one_tag_are_not_joined() {
    let (far, local) = (Far::start("if ($http_range) { rewrite ^ /other break; }"), Scratch::new());
    far.write("file", &noise(SIZE));
    far.write("other", &vec![7; SIZE]);
    far.gass(&format!("get URL/file {}", local.path(""))).succeeded();
    local.assert_holds("file", noise(SIZE));
    far.await_logged(" 206 ", 1);
}

#[test]
#[ignore = "needs nginx and root"]
fn a_sync_from_an_index_takes_times_and_keeps_what_the_index_hides() {
    let (far, local) = (Far::start("autoindex on;"), Scratch::new());
    far.root.plant_odd_names(".");
    [".hidden", "old"].iter().for_each(|name| drop(local.write(name, "")));
    far.root.write(".hidden", "");
    let sync = || far.gass(&format!("sync --delete URL {}", local.path(""))).printed();
    let counts = sync();
    assert!(counts.contains("0 unchanged, 1 removed") && !counts.contains("(0 B)"), "{counts}");
    assert_eq!(local.tree(""), far.root.tree(""));
    assert!(sync().starts_with("0 copied (0 B), 14 unchanged"));
}

#[test]
#[ignore = "needs nginx and root"]
fn a_sync_removes_only_what_the_server_says_that_it_lacks() {
    let directives = "autoindex on; location /unlisted { return 200 text; }
        location /forbidden { return 403; }";
    let (far, local) = (Far::start(directives), Scratch::new());
    far.root.write("file", "");
    ["unlisted", "forbidden/file", "old"].iter().for_each(|name| drop(local.write(name, "")));
    let sync = || far.gass(&format!("sync --delete URL {}", local.path("")));
    sync().failed_with(&["forbidden", "403", "nothing was removed"]);
    local.assert_only(&["file", "forbidden", "old", "unlisted"]);
    fs::remove_dir_all(local.path("forbidden")).unwrap();
    sync().succeeded();
    local.assert_only(&["file", "unlisted"]);
}

#[test]
#[ignore = "needs rsync"]
fn a_sync_excludes_what_rsync_does() {
    let (source, names) =
        (Scratch::new(), "a.tmp c/a c/b c/1 c/* c/] c/- logs/c.gz logs/x/d.gz x/logs/e.gz build/o");
    names.split(' ').for_each(|name| drop(source.write(name, "")));
    let patterns = r"c/[^a] c/[!a-b] c/[[:digit:]] c/[]-] c/\* c/? **.tmp **/a.tmp logs/**.gz build/***
        /logs/**/*.gz logs/*.gz /logs x/ o/ a *s/x l**z";
    for pattern in patterns.split_whitespace() {
        let (ours, theirs, from) = (Scratch::new(), Scratch::new(), source.path(""));
        let (exclude, to) =
            (format!("--exclude='{pattern}'"), [&ours, &theirs].map(|it| it.path("")));
        let script = format!(
            "$GASS sync {exclude} file://{from} {} && rsync -r {exclude} {from} {}",
            to[0], to[1]
        );
        Process::start(&mut shell(&script)).finish().succeeded();
        assert_eq!(ours.tree(""), theirs.tree(""), "{pattern}");
    }
}
