use std::fs::File;
use std::io::Write;
use std::time::{Duration, SystemTime};

use gass_tests::{Nginx, Process, Scratch, Serve, isolated, run, shell};

/// Its stock rule: an answer without an expiry holds for a fifth of its file's age.
const SETTINGS: &str = "http_port 127.0.0.1:3128\nhttp_access allow all\nrefresh_pattern . 0 20% 4320\n\
    pid_filename none\naccess_log none\ncache_log /dev/null\npinger_enable off\nnetdb_filename none\n\
    visible_hostname localhost\ndns_nameservers 127.0.0.1\n";

#[test]
#[ignore = "needs squid, nginx, curl and namespaces"]
fn a_change_is_seen_through_squid_if_either_end_is_gass() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let settings = local.write("squid.conf", SETTINGS);
        // It keeps its shared memory under names of its own.
        let start = format!(
            "mount -t tmpfs shm /dev/shm; chmod a+rx {}; exec /usr/sbin/squid -N -d1 -f {settings}",
            local.path("")
        );
        let squid = Process::start(&mut shell(&start));
        squid.logged("Accepting HTTP");
        let (ours, _nginx) =
            (Serve::start(&root, &[]), Nginx::start("exec", &root, "listen 127.0.0.1:80;"));
        for (index, (line, is_fresh)) in [
            // This shows that squid does keep what it may.
            ("curl -sS $NGINX/$F", false),
            ("curl -sS $OURS/$F", true),
            ("$GASS get $NGINX/$F -", true),
            ("$GASS get --checksum md5 $OURS/$F -", true),
            ("$GASS run --cache cache --in in=$NGINX/$F -- cat in", true),
        ]
        .into_iter()
        .enumerate()
        {
            let name = format!("file{index}");
            let mut file = File::options().append(true).open(root.write(&name, "one\n")).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(1_000_000)).unwrap();
            let read = || {
                let mut command = shell(line);
                command.envs([("NGINX", "http://127.0.0.1"), ("OURS", &ours.base), ("F", &name)]);
                run(command.env("http_proxy", "127.0.0.1:3128").current_dir(local.path("")))
                    .printed()
            };
            assert_eq!(read(), "one\n");
            file.write_all(b"two\n").unwrap();
            assert_eq!(read(), if is_fresh { "one\ntwo\n" } else { "one\n" }, "{line}");
        }
    });
}
