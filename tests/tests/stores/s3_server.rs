//! Other programs as clients of a server on Ceph, and what that server does when Ceph fails.

use gass_tests::{Ceph, PATIENCE, Process, Scratch, Wire, isolated, noise};
use rustix::process::Signal;

use crate::{LARGE, counter, eventually};

#[test]
#[ignore = "needs Ceph, litmus and the Globus programs"]
fn the_original_client_curl_and_litmus_work_and_stay_within_the_prefix() {
    isolated(|| {
        let (ceph, local) = (Ceph::start(1), Scratch::new());
        let server = ceph.serve("site", "--write --allow-delete -q");
        let sh = |script: &str| {
            ceph.run(&format!("set -e; U={}; cd {}; {script}", server.base, local.path("")))
        };
        local.write("in", noise(LARGE));
        sh("globus-url-copy file://$PWD/in $U/globus; globus-url-copy $U/globus file://$PWD/out; cmp in out
            curl -fsST in $U/curl; rclone cat s3:store/site/curl | cmp in; rclone cat s3:store/site/globus | cmp in")
        .succeeded();
        let report = sh("TESTS='basic copymove http' litmus $U/").printed();
        assert_eq!(report.matches(" 0 failed").count(), 3, "{report}");

        for key in ["store/site-other/secret", "store/secret"] {
            ceph.request("-X PUT -d secret", key).succeeded();
        }
        for target in [
            "/../secret",
            "/%2e%2e/secret",
            "/..%2fsecret",
            "//../site-other/secret",
            "/-other/secret",
        ] {
            assert!(server.ask("GET", target, "").code >= 400, "{target}");
            assert!(server.ask("DELETE", target, "").code >= 400, "{target}");
        }
        assert_eq!(server.ask_with("COPY", "/curl", &["Destination: /../stolen"], "").code, 403);
        assert_eq!(sh("$GASS rm -r $U/litmus; $GASS ls -r $U/").printed(), "curl\nglobus\n");
        assert_eq!(ceph.keys(""), ["secret", "site-other/secret", "site/curl", "site/globus"]);
    });
}

#[test]
#[ignore = "needs Ceph"]
fn a_full_stalled_or_dead_store_is_named_and_a_log_costs_in_proportion() {
    isolated(|| {
        let (mut ceph, monitor) = (Ceph::start(1), "http://127.0.0.1:9100");
        let costs = [10, 100].map(|megabytes| {
            let mut server = ceph.serve("", "--write -q --metrics 127.0.0.1:9100");
            let script = format!(
                "seq -f '%099.0f' {} | $GASS append - {}/log-{megabytes}",
                megabytes * 10_000,
                server.base
            );
            Process::start(&mut ceph.shell(&script)).finish_within(5 * PATIENCE).succeeded();
            let cost = counter(monitor, "gass_store_sent_bytes_total")
                + counter(monitor, "gass_store_received_bytes_total");
            server.process.signal(Signal::TERM);
            server.process.finish().succeeded();
            assert_eq!(
                ceph.request("", &format!("store/log-{megabytes}")).succeeded().len(),
                megabytes * 1_000_000
            );
            cost
        });
        assert!(costs[1] < 15 * costs[0], "{costs:?}");
        assert_eq!(ceph.keys(""), ["log-10", "log-100"]);

        let server = ceph.serve("", "--write --timeout 4 --metrics 127.0.0.1:9100");
        let health = || Wire::connect(monitor).start("GET", "/health", Some(0)).response().code;
        let quota = "radosgw-admin quota set --quota-scope bucket --bucket store --max-size 1M && \
                     radosgw-admin quota enable --quota-scope bucket --bucket store";
        ceph.run(quota).succeeded();
        eventually("the quota counts", || server.ask("PUT", "/over", noise(2 << 20)).code == 507);
        server.process.logged("QuotaExceeded");

        ceph.gateway.signal(Signal::STOP);
        let answer = server.ask("GET", "/log-10", "");
        assert!(answer.code == 503 && !answer.head.contains("7480"), "{}", answer.head);
        server.process.logged("no progress for 3s");
        ceph.gateway.signal(Signal::CONT);
        eventually("the store is well", || health() == 200);
        ceph.gateway.kill();
        assert_eq!((server.ask("PUT", "/a", "x").code, health()), (503, 503));
        server.process.logged("Connection refused");
        assert!(counter(monitor, "gass_store_faults_total") > 0);
    });
}
