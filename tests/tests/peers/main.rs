//! gass against real peers, and under real tools. `.ci/run` installs them and runs these tests.

mod cache_system;
mod curl;
mod deploying;
mod far;
mod file_systems;
mod globus_cache;
mod globus_library;
mod globus_programs;
mod https;
mod interfaces;
mod nginx;
mod squid;
mod system;
mod tinyproxy;
mod webdav_clients;
mod webdav_servers;
mod wireshark;

/// Empty, small, and large enough for the zero-copy path.
const SIZES: [usize; 3] = [0, 1000, 5_000_001];
