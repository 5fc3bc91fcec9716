use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

use gass_tests::{Fault, Harm, Process, Relay, Scratch, gass, isolated, noise, run, shell};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{Scene, text};

#[test]
fn the_commands_print_what_scripts_expect() {
    let scene = Scene::new();
    scene.root.write("input", "content");
    let (url, path) = (scene.url("input"), scene.add("input", "A\x1b[2J"));
    assert_eq!([scene.add("input", ""), scene.add("input", "null")].map(text), ["content"; 2]);
    assert_eq!(scene.cache(&["query", &url, "--tag", "A\x1b[2J"]).printed(), format!("{path}\n"));
    scene
        .cache(&["query", &url, "--tag", "B"])
        .failed_with(&["is not in the cache under the tag \"B\""]);
    scene.cache(&["add", &scene.url("missing")]).failed_with(&["404"]);

    let record: Value = serde_json::from_str(&scene.cache(&["list", "--json"]).printed()).unwrap();
    let tags = json!([{"tag": "A\x1b[2J", "instances": 1}, {"tag": "null", "instances": 2}]);
    assert_eq!([&record["url"], &record["size"], &record["tags"]], [&json!(url), &json!(7), &tags]);
    let table = scene.cache(&["list"]).printed();
    assert!(
        table.contains("7 B") && table.contains("null (2)") && !table.contains('\x1b'),
        "{table}"
    );
    assert!(
        scene
            .cache(&["info"])
            .printed()
            .contains("type: normal\nlevels: 2\nentries: 1\nbytes: 7\n")
    );
    assert_eq!(
        scene.cache(&["mangle", "-t", "A"]).printed(),
        "md5/7f/c56270e7a70fa81a5935b72eacbe29\n"
    );

    scene.cache(&["delete", &url]).succeeded();
    scene.cache(&["cleanup-tag", &url, "--tag", "null"]).succeeded();
    scene.cache(&["delete", &url]).failed_with(&["does not have the tag \"null\""]);
    scene.cache(&["cleanup-tag", "--tag", "A\x1b[2J"]).succeeded();
    scene.assert_empty();
}

#[test]
fn the_default_directory_is_the_first_that_exists_or_the_c_librarys() {
    let home = Scratch::new();
    let info = |home: &str| {
        run(gass(&["cache", "info"]).env("HOME", home).env("GLOBUS_GASS_CACHE_DEFAULT", ""))
    };
    for name in [".gass_cache", ".globus_gass_cache", ".globus/.gass_cache"] {
        fs::create_dir_all(home.path(name)).unwrap();
        assert!(
            info(&home.path(""))
                .printed()
                .starts_with(&format!("directory: {}\n", home.path(name)))
        );
    }
    info(&home.path("new")).succeeded();
    home.assert_holds("new/.globus/.gass_cache/config", "type=normal\nlevels=2\n");
    run(&mut gass(&["cache", "--dir", &home.write("file", ""), "list"]))
        .failed_with(&["Not a directory"]);
}

#[test]
fn a_stopped_holder_is_waited_for_and_a_killed_one_is_not() {
    for signal in [Signal::KILL, Signal::INT] {
        let scene = Scene::new();
        let (holder, url, _go) = scene.hold("A");
        holder.signal(Signal::STOP);
        let who = format!("process {} on ", holder.id());
        scene.cache(&["--wait", "0.3", "add", &url]).failed_with(&[
            "still locked",
            &who,
            "tag \"A\"",
        ]);
        assert!(scene.cache(&["list"]).printed().contains(&who));
        scene.cache(&["verify"]).succeeded();
        scene.cache(&["gc", "--max-size", "0"]).succeeded();

        let mut waiter = Process::start(&mut scene.command(&["cache", "query", &url, "-t", "A"]));
        waiter.logged(&format!("waiting for {who}"));
        // It stays a zombie, as it would under a busy scheduler.
        [signal, Signal::CONT].into_iter().for_each(|signal| holder.signal(signal));
        waiter.finish().failed_with(&["is not in the cache"]);
        assert_eq!(scene.cache(&["list"]).printed(), "");
    }
}

#[test]
fn a_waiter_gets_what_the_holder_downloaded() {
    let scene = Scene::new();
    let (mut holder, url, go) = scene.hold("A");
    let mut waiter = Process::start(&mut scene.command(&["cache", "add", &url, "-t", "B"]));
    waiter.logged("waiting for");
    drop(go);
    assert_eq!(
        [&mut holder, &mut waiter].map(|add| text(add.finish().printed().trim_end())),
        ["whole"; 2]
    );
}

#[test]
fn the_next_process_resumes_a_killed_holders_download() {
    let scene = Scene::new();
    scene.root.write("input", noise(2_000_000));
    let relay = Relay::start(&scene.server.base, [Fault::down(1_500_000, Harm::Stall)]);
    let mut victim = Process::start(&mut scene.command(&["cache", "add", &relay.url("input")]));
    scene.server.process.logged("/input");
    let has_come = || {
        let files = fs::read_dir(scene.local.path("cache/tmp")).unwrap().flatten();
        files.flat_map(|file| file.metadata()).any(|file| file.len() > 1_400_000)
    };
    scene.local.await_change_in("cache/tmp", has_come);
    victim.kill();
    let path = scene.cache(&["add", &relay.url("input")]).printed();
    assert!(
        fs::read(path.trim_end()).unwrap() == noise(2_000_000) && relay.downloaded() < 2_600_000
    );
}

#[test]
fn verify_finds_and_repairs_what_crashes_and_jobs_leave() {
    let scene = Scene::new();
    let [altered, half, sound] = ["altered", "half", "sound"].map(|name| {
        scene.root.write(name, "content");
        scene.add(name, name)
    });
    fs::write(&altered, "CONTENT").unwrap();
    run(&mut shell(&format!("rm {half}.*"))).succeeded();
    let global = scene.open().directories(scene.url("sound"), "").global;
    fs::hard_link(global.join("data"), global.join("lock")).unwrap();
    let (mut holder, ..) = scene.hold("dead");
    holder.kill();

    let found = scene.cache(&["verify"]);
    let report = String::from_utf8_lossy(&found.stdout).into_owned();
    found.failed_with(&["--repair"]);
    for flaw in
        ["altered: the content is not", "\"half\" is half", "a stray file, lock", "which has died"]
    {
        assert!(report.contains(flaw), "{flaw} not in {report}");
    }
    assert_eq!(scene.cache(&["verify", "--repair"]).printed().lines().count(), 4);
    assert_eq!(scene.cache(&["verify"]).printed(), "");
    assert_eq!([sound, scene.add("altered", "altered")].map(text), ["content"; 2]);
}

#[test]
fn gc_evicts_the_least_recently_used_and_nothing_that_is_held() {
    let (scene, directory) = (Scene::new(), Scratch::new());
    let job = |name: &str, script: &str| {
        let input = format!("{name}={}", scene.url(name));
        let mut command = scene.command(&["run", "--in", &input, "--", "sh", "-c", script]);
        Process::start(command.current_dir(directory.path("")))
    };
    for name in ["user", "live", "dead", "old", "recent"] {
        scene.root.write(name, noise(1000));
    }
    scene.add("user", "user");
    let [mut live, mut dead] = ["live", "dead"].map(|name| job(name, "echo started; cat"));
    [&live, &dead].iter().for_each(|job| _ = job.line());
    dead.kill();
    for name in ["recent", "old", "recent"] {
        job(name, "true").finish().succeeded();
    }
    let left = |flags: &[&str]| {
        scene.cache(&[&["gc"], flags].concat()).succeeded();
        let entries = scene.open().list().unwrap();
        let name = |entry: &gass_actix::cache::Listing| {
            format!("{} {}", entry.url().unwrap().rsplit('/').next().unwrap(), entry.tags().len())
        };
        entries.iter().map(name).collect::<Vec<_>>().join(", ")
    };
    // The dead job's command exits when its standard input closes, and counts as running until it
    // is reaped.
    assert!((0..1000).any(|_| left(&[]) == "dead 1, live 2, old 1, recent 1, user 1"));
    let entries = scene.open().list().unwrap();
    let size = [1, 3, 4].map(|entry| entries[entry].space()).iter().sum::<u64>().to_string();
    assert_eq!(left(&["--max-size", &size]), "live 2, recent 1, user 1");
    assert_eq!(left(&["--max-size", "0"]), "live 2, user 1");
    live.finish().succeeded();
    scene.cache(&["cleanup-tag", "--tag", "user"]).succeeded();
    assert_eq!(left(&["--max-size", "0"]), "");
    scene.assert_empty();
}

#[test]
#[ignore = "needs mount"]
fn a_full_disk_is_named_and_loses_nothing() {
    isolated(|| {
        let scene = Scene::new();
        let mount =
            format!("mount -t tmpfs -o size=1m,nr_inodes=60 none {}", scene.local.path("cache"));
        run(&mut shell(&mount)).succeeded();
        scene.root.write("input", "old");
        let path = scene.add("input", "A");
        scene.root.write("input", noise(2_000_000));
        let add = |tag: &str| scene.cache(&["add", &scene.url("input"), "--tag", tag]);
        add("B").failed_with(&["No space left"]);

        // Every call that needs an inode fails in its turn.
        scene.root.write("input", "new");
        let ballast = |number: usize| scene.local.path(&format!("cache/ballast{number}"));
        let mut count = (0..).take_while(|&number| fs::write(ballast(number), "").is_ok()).count();
        loop {
            let added = add("B");
            if added.code == Some(0) {
                break assert_eq!(text(added.printed().trim_end()), "new");
            }
            added.failed_with(&["No space left"]);
            assert_eq!(
                text(scene.cache(&["query", &scene.url("input"), "-t", "A"]).printed().trim_end()),
                "old"
            );
            count -= 1;
            fs::remove_file(ballast(count)).unwrap();
        }
        assert_eq!((text(path).as_str(), scene.cache(&["verify"]).printed().as_str()), ("old", ""));
        run(&mut shell(&format!("umount {}", scene.local.path("cache")))).succeeded();
    });
}

#[test]
#[ignore = "needs root"]
fn two_users_of_one_group_share_a_cache() {
    const GROUP: u32 = 54_321;
    let scene = Scene::new();
    let (cache, program) = (scene.local.path("shared"), scene.local.path("gass"));
    fs::copy(gass_tests::program(), &program).unwrap();
    fs::create_dir(&cache).unwrap();
    chown(&cache, None, Some(GROUP)).unwrap();
    fs::set_permissions(&cache, fs::Permissions::from_mode(0o2775)).unwrap();
    fs::set_permissions(scene.local.path(""), fs::Permissions::from_mode(0o755)).unwrap();
    let url = scene.url("input");
    let user = |id: u32, group: u32, arguments: &str| {
        let become_user = format!("setpriv --reuid {id} --regid {id} --groups {group}");
        run(&mut shell(&format!(
            "umask 002; {become_user} {program} cache --dir {cache} {arguments}"
        )))
    };
    let add =
        |id: u32| user(id, GROUP, &format!("add {url} --tag {id}")).printed().trim_end().to_owned();

    scene.root.write("input", noise(100_000));
    let [first, second] = [60_001, 60_002].map(add);
    assert!(scene.relay.downloaded() < 110_000);
    let file = fs::metadata(&second).unwrap();
    assert_eq!((file.uid(), file.gid(), file.mode() & 0o777), (60_001, GROUP, 0o775));
    assert_eq!(user(60_003, 1, &format!("query {url} --tag 60001")).printed().trim_end(), first);
    user(60_003, 1, &format!("add {url}")).failed_with(&["Permission denied"]);

    scene.root.write("input", "new");
    assert_eq!([60_002, 60_001].map(add).map(text), ["new"; 2]);
    user(60_002, GROUP, "cleanup-tag --tag 60001").succeeded();
    user(60_001, GROUP, "cleanup-tag --tag 60002").succeeded();
    assert_eq!(run(&mut shell(&format!("find {cache} -type f ! -name config"))).printed(), "");
}

#[test]
#[ignore = "needs root"]
fn a_holder_in_another_pid_namespace_is_known_to_be_alive_or_dead() {
    let scene = Scene::new();
    let (mut holder, url, _go) = scene.hold("A");
    let query = || {
        let script =
            format!(r#"unshare --pid --fork --mount-proc "$GASS" cache --wait 0.3 query {url}"#);
        run(shell(&script).env("GLOBUS_GASS_CACHE_DEFAULT", scene.local.path("cache")))
    };
    query().failed_with(&["still locked"]);
    holder.kill();
    query().failed_with(&["is not in the cache"]);
}

#[test]
fn only_cleaning_up_succeeds_where_there_is_no_cache_and_none_is_made() {
    let local = gass_tests::Scratch::new();
    for (command, code) in [
        ("gc", 0),
        ("cleanup-tag -t a", 0),
        ("list", 1),
        ("verify", 1),
        ("query a", 1),
        ("info", 1),
    ] {
        let line = format!("$GASS cache --dir {} {command}", local.path("none"));
        let finished = gass_tests::run(&mut gass_tests::shell(&line));
        assert!(
            finished.code == Some(code) && finished.stderr.contains("no cache"),
            "{finished:?}"
        );
    }
    local.assert_only(&[]);
}
