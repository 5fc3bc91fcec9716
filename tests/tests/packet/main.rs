//! `gass packet`, on files and pipes.

mod decode;
mod edit;
mod shell;
mod wireshark;

use gass_tests::{Finished, Scratch, gass, run};

const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/transfer.pcap");

fn packet(arguments: &[&str]) -> Finished {
    run(gass(&["packet"]).args(arguments))
}

fn fields(file: &str, names: &str) -> String {
    packet(&["decode", file, "--fields", names]).printed()
}

/// Returns the path of a capture of one packet.
fn built(scratch: &Scratch, name: &str, layers: &str, data: &str) -> String {
    let path = scratch.path(name);
    assert_eq!(packet(&["build", layers, "--data", data, "--write", &path]).printed(), "");
    path
}

/// A script in which `$SAMPLE` is the sample capture.
fn script(scratch: &Scratch, text: &str) -> Finished {
    run(gass_tests::shell(text).env("SAMPLE", SAMPLE).current_dir(scratch.path("")))
}
