//! Beside rclone, on one Ceph cluster. All of them share the two cores.

use std::fs;
use std::process::Command;

use gass_tests::{Ceph, Scratch, Serve};

use crate::far::{FILES, plant_tree};
use crate::growth::megabytes;
use crate::table::{is_wanted, row};
use crate::{in_memory, seconds};

const INSIDE: &str = "GASS_BENCH_IS_ISOLATED";
const LARGE_MIB: usize = 1024;

/// By default rclone moves four files at once.
const RCLONE: &str = "rclone --transfers 32 --checkers 32 --s3-no-check-bucket";

struct Bench {
    ceph: Ceph,
    local: Scratch,
}

/// Runs the benchmark again, for these rows alone, in a network namespace of its own.
pub(crate) fn compare() {
    if ["put", "get", "tree", "server"].iter().any(|work| is_wanted(&format!("Ceph: {work}"))) {
        let mut unshare = Command::new("unshare");
        unshare.arg("--net").arg(std::env::current_exe().unwrap()).args(std::env::args().skip(1));
        assert!(unshare.env(INSIDE, "1").status().unwrap().success());
    }
}

pub(crate) fn compare_if_isolated() -> bool {
    let is_isolated = std::env::var_os(INSIDE).is_some();
    if is_isolated {
        assert!(Command::new("ip").args(["link", "set", "lo", "up"]).status().unwrap().success());
        let bench = Bench { ceph: Ceph::start(1), local: in_memory() };
        bench.local.write("large", gass_tests::noise(LARGE_MIB << 20));
        plant_tree(&bench.local);
        bench.sh("$GASS put large s3://store/large && $GASS put -r tree s3://store/tree");
        bench.compare();
        bench.measure_server();
    }
    is_isolated
}

impl Bench {
    fn compare(&self) {
        let file_up = "rclone cat s3:store/up | cmp large && $GASS rm s3://store/up && radosgw-admin gc process --include-all";
        let tree_up = "rclone check -q tree s3:store/up && $GASS rm -r s3://store/up";
        for (work, amount, ours, theirs, check) in [
            (
                "put 1 GiB, MiB/s",
                LARGE_MIB,
                "put large s3://store/up",
                "copyto large s3:store/up",
                file_up,
            ),
            (
                "get 1 GiB, MiB/s",
                LARGE_MIB,
                "get s3://store/large down",
                "copyto s3:store/large down",
                "cmp large down && rm down",
            ),
            (
                "tree of 2,000 files up, files a second",
                FILES,
                "put -r tree s3://store/up",
                "copy tree s3:store/up",
                tree_up,
            ),
            (
                "tree of 2,000 files down, files a second",
                FILES,
                "get -r s3://store/tree down",
                "copy s3:store/tree down",
                "diff -r tree down && rm -r down",
            ),
        ] {
            let rate = |command: String| {
                let took = seconds(|| self.sh(&command));
                self.sh(check);
                amount as f64 / took
            };
            let work = format!("Ceph: {work}");
            row(&work, 1.0).slow().compare(
                || rate(format!("/usr/bin/time -f %M -a -o peaks $GASS {ours}")),
                || rate(format!("{RCLONE} {theirs}")),
            );
            if let Ok(peaks) = fs::read_to_string(self.local.path("peaks")) {
                let peak = peaks.lines().map(|it| it.parse().unwrap()).max().unwrap();
                println!("| {work}: gass's memory | {} |", megabytes(peak));
                fs::remove_file(self.local.path("peaks")).unwrap();
            }
        }
    }

    /// What a second of a server's processor time moves, since Ceph takes most of the machine.
    fn measure_server(&self) {
        if !is_wanted("Ceph: server") {
            return;
        }
        let server = self.ceph.serve("", "--write --allow-delete --quiet");
        let (base, each) = (&server.base, format!("[1-{FILES}]"));
        for (work, amount, script, check) in [
            (
                "MiB put",
                LARGE_MIB,
                format!("$GASS put large {base}/up"),
                "rclone cat s3:store/up | cmp large",
            ),
            (
                "MiB got",
                LARGE_MIB,
                format!("$GASS get {base}/up down"),
                "cmp large down && rm down",
            ),
            (
                "puts of 4 KiB",
                FILES,
                format!("curl -sSfZ -T tree/0/0/0 '{base}/small/{each}'"),
                "true",
            ),
            (
                "gets of 4 KiB",
                FILES,
                format!("curl -sSfZ '{base}/small/{each}' >down"),
                "test $(wc -c <down) = 8192000",
            ),
        ] {
            let before = processor_seconds(&server);
            let took = seconds(|| self.sh(&script));
            let used = processor_seconds(&server) - before;
            self.sh(check);
            let [by_core, by_clock] = [used, took].map(|time| amount as f64 / time);
            println!(
                "| Ceph: server, {work} a second | {by_core:.0} for each core; {by_clock:.0} here |"
            );
        }
        println!("| Ceph: server's memory | {} |", megabytes(server.process.memory("VmHWM")));
    }

    fn sh(&self, script: &str) {
        gass_tests::run(self.ceph.shell(script).current_dir(self.local.path(""))).succeeded();
    }
}

fn processor_seconds(server: &Serve) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", server.process.id())).unwrap();
    // After the name come the state, ten other fields, and the user and system times in hundredths.
    let times = stat.rsplit(')').next().unwrap().split_whitespace().skip(11).take(2);
    times.map(|it| it.parse::<f64>().unwrap() / 100.0).sum()
}
