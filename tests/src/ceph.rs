//! A Ceph cluster with its S3 gateway, which keeps everything in memory.

use std::fs;
use std::process::Command;

use crate::{Finished, Process, Scratch, Serve, run, shell};

const SECRET: &str = "secret-of-the-test-cluster";
const FSID: &str = "5f0e3c1a-7b52-4c8e-9d36-2a41e6b8c907";

/// It has a bucket called `store`. Its ports are fixed, so it needs a network namespace of its own.
#[derive(Debug)]
pub struct Ceph {
    /// The storage daemons.
    pub osds: Vec<Process>,
    /// The gateway.
    pub gateway: Process,
    _monitor: Process,
    home: Scratch,
}

impl Ceph {
    /// The gateway's URL.
    pub const ENDPOINT: &str = "http://127.0.0.1:7480";

    /// Starts a cluster that keeps a copy of each object on each of so many storage daemons.
    pub fn start(osds: usize) -> Self {
        let interfaces = fs::read_to_string("/proc/thread-self/net/route").unwrap();
        assert!(interfaces.lines().count() <= 1, "this is not a network namespace of its own");
        let home = Scratch::new();
        let (directory, least) = (home.path(""), osds / 2 + 1);
        let settings = [
            ("fsid", FSID),
            ("mon_host", "v2:127.0.0.1:3300"),
            ("public_addr", "127.0.0.1"),
            ("cluster_addr", "127.0.0.1"),
            ("auth_cluster_required", "none"),
            ("auth_service_required", "none"),
            ("auth_client_required", "none"),
            ("ms_mon_client_mode", "crc"),
            ("run_dir", &directory),
            ("admin_socket", ""),
            ("log_file", ""),
            ("log_to_stderr", "false"),
            ("mon_cluster_log_file", "/dev/null"),
            ("mon_data", &home.path("monitor")),
            ("mon_data_avail_crit", "1"),
            ("paxos_propose_interval", "0.05"),
            ("osd_data", &home.path("osd-$id")),
            ("osd_objectstore", "memstore"),
            ("memstore_device_bytes", "17179869184"),
            ("osd_crush_chooseleaf_type", "0"),
            ("osd_pool_default_size", &osds.to_string()),
            ("osd_pool_default_min_size", &least.to_string()),
            ("osd_pool_default_pg_num", "4"),
            ("osd_pool_default_pgp_num", "4"),
            ("osd_pool_default_pg_autoscale_mode", "off"),
            ("rgw_data", &home.path("gateway")),
            ("rgw_frontends", "beast endpoint=127.0.0.1:7480"),
        ];
        let settings: String =
            settings.iter().map(|(name, value)| format!("{name} = {value}\n")).collect();
        home.write("ceph.conf", format!("[global]\n{settings}"));
        let start = |script: &str| Process::start(with_settings(&mut shell(script), &home));
        start(&format!(
            "monmaptool --create --addv only '[v2:127.0.0.1:3300]' --fsid {FSID} {directory}map && \
             ceph-mon --mkfs -i only --monmap {directory}map"
        ))
        .finish()
        .succeeded();
        let monitor = start("exec ceph-mon -f -i only");
        let osd = |id| {
            let prepare =
                format!("mkdir {directory}osd-{id} && ceph osd create && ceph-osd -i {id} --mkfs");
            start(&prepare).finish().succeeded();
            start(&format!("exec ceph-osd -f -i {id}"))
        };
        let osds = (0..osds).map(osd).collect();
        let user = format!(
            "radosgw-admin user create --uid gass --display-name gass --access-key gass --secret-key {SECRET}"
        );
        start(&user).finish().succeeded();
        let this = Self { osds, gateway: start("exec radosgw -f"), _monitor: monitor, home };
        this.request("--retry 50 --retry-connrefused --retry-delay 1 -X PUT", "store").succeeded();
        this
    }

    /// A command for a script, in which gass and rclone's remote `s3:` reach the cluster.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = shell(script);
        with_settings(&mut command, &self.home);
        command
    }

    /// Runs such a script.
    pub fn run(&self, script: &str) -> Finished {
        run(&mut self.shell(script))
    }

    /// Starts a server on `store/PREFIX`.
    pub fn serve(&self, prefix: &str, flags: &str) -> Serve {
        let script =
            format!(r#"exec "$GASS" serve s3://store/{prefix} --listen 127.0.0.1:0 {flags}"#);
        let process = Process::start(&mut self.shell(&script));
        Serve { base: process.line(), process }
    }

    /// Makes a signed request with curl. The target starts with the bucket's name.
    pub fn request(&self, flags: &str, target: &str) -> Finished {
        self.run(&format!(
            "curl -fsS --aws-sigv4 aws:amz:us-east-1:s3 --user gass:{SECRET} \
             -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' {flags} '{}/{target}'",
            Self::ENDPOINT
        ))
    }

    /// The keys in `store` that start with the prefix, up to a thousand.
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        let listing =
            self.request("", &format!("store?prefix={}", prefix.replace('/', "%2F"))).printed();
        listing.split("<Key>").skip(1).map(|it| it.split('<').next().unwrap().to_owned()).collect()
    }

    /// How many multipart uploads are unfinished in `store`.
    pub fn uploads(&self) -> usize {
        self.request("", "store?uploads=").printed().matches("<UploadId>").count()
    }
}

fn with_settings<'a>(command: &'a mut Command, home: &Scratch) -> &'a mut Command {
    command.env("HOME", home.path("")).env("CEPH_CONF", home.path("ceph.conf")).envs([
        ("AWS_ACCESS_KEY_ID", "gass"),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("AWS_ENDPOINT_URL", Ceph::ENDPOINT),
        ("RCLONE_CONFIG", ""),
        ("RCLONE_CONFIG_S3_TYPE", "s3"),
        ("RCLONE_CONFIG_S3_PROVIDER", "Ceph"),
        ("RCLONE_CONFIG_S3_ACCESS_KEY_ID", "gass"),
        ("RCLONE_CONFIG_S3_SECRET_ACCESS_KEY", SECRET),
        ("RCLONE_CONFIG_S3_ENDPOINT", Ceph::ENDPOINT),
    ])
}
