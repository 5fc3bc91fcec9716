//! Two servers on three storage daemons, of which one each is killed.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use gass_actix::transfer::blocking;
use gass_tests::{Ceph, Wire, isolated, noise};

use crate::{LARGE, eventually};

#[test]
#[ignore = "needs Ceph"]
fn nothing_acknowledged_is_lost_when_a_server_and_a_storage_daemon_are_killed() {
    isolated(|| {
        let mut ceph = Ceph::start(3);
        let mut servers = [(); 2].map(|()| ceph.serve("site", "--write -q"));
        let bases = servers.each_ref().map(|it| it.base.clone());

        // Only the server that is killed knows of this log and this upload.
        for (method, target) in [("APPEND", "/orphan"), ("APPEND", "/orphan"), ("PUT", "/large")] {
            assert_eq!(servers[0].ask(method, target, "old\n").code, 200);
        }
        let mut unfinished = Wire::connect(&bases[0]);
        unfinished.begin_upload("PUT", "/large", Some(2 * LARGE)).send(noise(LARGE));
        eventually("the upload has begun", || ceph.uploads() == 1);

        let (acknowledged, is_done) =
            (Mutex::new([Vec::new(), Vec::new()]), AtomicBool::new(false));
        let content = |name: &str| format!("{name} {}\n", "x".repeat(name.len() * 997 % 30_000));
        let write = |writer: usize| {
            let client = blocking::Client::new();
            for number in (0..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                let (name, base) =
                    (format!("{writer}-{number}{}", "_".repeat(number % 25)), &bases[number % 2]);
                let (body, is_put) = (content(&name), writer < 2);
                let sender = match is_put {
                    true => client.put(format!("{base}/files/{name}"), Some(body.len() as u64)),
                    false => client.append(format!("{base}/log"), Some(body.len() as u64)),
                };
                if sender.and_then(|it| it.finish_with(body)).is_ok() {
                    acknowledged.lock().unwrap()[usize::from(is_put)].push(name);
                }
            }
        };
        let go_on = || {
            let counts = || acknowledged.lock().unwrap().each_ref().map(Vec::len);
            let before = counts();
            eventually("more is acknowledged", || {
                counts().iter().zip(before).all(|(now, it)| *now > it + 40)
            });
        };
        thread::scope(|scope| {
            let _stop = Stop(&is_done);
            (0..8).for_each(|writer| _ = scope.spawn(move || write(writer)));
            go_on();
            servers[0].process.kill();
            ceph.osds[1].kill();
            go_on();
            go_on();
        });

        let [lines, files] = acknowledged.into_inner().unwrap();
        let log = String::from_utf8(servers[1].ask("GET", "/log", "").body).unwrap();
        let found: HashSet<_> = log.split_inclusive('\n').collect();
        assert_eq!(found.len(), log.lines().count(), "a line is doubled");
        assert!(found.iter().all(|line| *line == content(line.split(' ').next().unwrap())));
        assert!(lines.iter().all(|name| found.contains(&*content(name))), "a line is lost");
        for name in files {
            assert!(
                servers[1].ask("GET", &format!("/files/{name}"), "").body
                    == content(&name).as_bytes(),
                "{name}"
            );
        }

        eventually("all is merged and cleared", || {
            ceph.keys("site/.gass-").is_empty() && ceph.uploads() == 0
        });
        let plain = |name| ceph.request("", &format!("store/site/{name}")).printed();
        assert!(plain("log") == log);
        assert_eq!([plain("orphan"), plain("large")], ["old\nold\n", "old\n"]);
    });
}

/// Stops the writers, even if the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
