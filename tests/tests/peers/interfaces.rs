//! Capturing and sending, across a veth pair between two network namespaces.

use std::process::Command;

use futures::TryStreamExt;
use gass_actix::packet::capture::{Interface, Listen, Transmit};
use gass_actix::packet::{Filter, Frame, Link, Packet, mappers};
use gass_tests::{Process, Scratch, gass, isolated, program, run, shell};
use rustix::process::Signal;

/// A namespace with the interface `far`, whose other end is `near` in ours. Neither says anything.
struct Far(Process);

impl Far {
    fn new() -> Self {
        const QUIET: &str =
            "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 > $f";
        let holder = Process::start(Command::new("unshare").args([
            "--net",
            "sh",
            "-c",
            &format!("{QUIET}; echo; exec cat"),
        ]));
        holder.line();
        let (id, far) = (holder.id(), Self(holder));
        let setup = "ip link add near type veth peer name far netns $ID && nsenter -t $ID -n ip link set far up && ip link set near up";
        run(shell(&format!("{QUIET}; {setup}")).env("ID", id.to_string())).succeeded();
        far
    }

    fn capture(&self, arguments: &[&str]) -> Process {
        let mut command = Command::new("nsenter");
        command.args(["-n", "-t", &self.0.id().to_string()]).arg(program());
        let capture = Process::start(command.args(["packet", "capture", "-i"]).args(arguments));
        capture.logged("capturing on");
        capture
    }
}

fn send(arguments: &[&str]) -> String {
    let finished = run(gass(&["packet", "send", "-i", "near"]).args(arguments));
    assert_eq!(finished.code, Some(0), "{}", finished.stderr);
    finished.stderr
}

#[test]
#[ignore = "needs namespaces"]
fn what_is_sent_is_captured_with_a_filter_and_a_count() {
    isolated(|| {
        let far = Far::new();
        let fields = ["--fields", "frame.protocols,vlan.id,udp.dstport,frame.len"];
        let mut tagged = far.capture(
            &[&["far", "--promiscuous", "--filter", "vlan and port 9", "-c", "2"], &fields[..]]
                .concat(),
        );
        let mut cooked = far.capture(&[&["any", "-c", "1"], &fields[..]].concat());
        send(&["--build", "ethernet / ip / udp destport=8", "--data", "hi"]);
        assert_eq!(
            send(&["--build", "ethernet / vlan id=7 / ip / udp destport=9", "-c", "3"]),
            "gass: 3 sent\n"
        );
        let tagged = tagged.finish();
        assert_eq!(tagged.stderr, "gass: 2 captured, 0 dropped\n");
        assert_eq!(tagged.printed(), "ethernet:vlan:ip:udp\t7\t9\t46\n".repeat(2));
        assert_eq!(cooked.finish().printed(), "sll2:ip:udp\t\t8\t50\n");
    });
}

#[test]
#[ignore = "needs namespaces"]
fn a_capture_that_is_interrupted_or_timed_is_whole() {
    isolated(|| {
        let (far, scratch) = (Far::new(), Scratch::new());
        let as_json = |file: &str, filter| {
            let fields = "frame.len,ip.id,tcp.seq_raw,tcp.checksum,http.request.uri";
            run(&mut gass(&[
                "packet", "decode", file, "--json", "--fields", fields, "--filter", filter,
            ]))
            .printed()
        };
        let mut capture = far.capture(&["far", "--write", &scratch.path("a.pcapng.gz")]);
        let mut witness =
            far.capture(&["far", "--filter", "http.request.method == GET", "-c", "1"]);
        send(&["../docs/transfer.pcap", "--filter", "http.request"]);
        witness.finish().succeeded();
        capture.signal(Signal::INT);
        assert_eq!(capture.finish().stderr, "gass: 2 captured, 0 dropped\n");
        assert_eq!(
            as_json(&scratch.path("a.pcapng.gz"), ""),
            as_json("../docs/transfer.pcap", "http.request")
        );

        let mut idle =
            Process::start(&mut gass(&["packet", "send", "-i", "near", "-", "--timeout", "0.05"]));
        let _silent_pipe = idle.take_input();
        assert_eq!(idle.finish().stderr, "gass: 0 sent\n");
        far.capture(&["far", "--timeout", "0.05", "--write", &scratch.path("b.pcap")])
            .finish()
            .succeeded();
        assert_eq!(as_json(&scratch.path("b.pcap"), ""), "");
        assert_eq!(
            send(&["../docs/transfer.pcap", "--interval", "3600", "--timeout", "600"]),
            "gass: 1 sent\n"
        );
    });
}

#[test]
#[ignore = "needs namespaces"]
fn the_actor_counts_what_a_slow_reader_loses() {
    const SENT: u64 = 2000;
    isolated(|| {
        actix::System::new().block_on(async {
            let (interface, mappers) = (Interface::start("lo").unwrap(), mappers());
            let listen = Listen::new().filter(Filter::new(&mappers, "udp port 9").unwrap());
            let mut capture = interface.send(listen).await.unwrap().unwrap();
            let packet = Packet::build(
                &mappers,
                "ethernet type=0x0800 / ip checksum=0 / udp destport=9",
                [0; 60_000],
            )
            .unwrap();
            for _ in 0..SENT {
                interface
                    .send(Transmit::new(&Frame::new(Link::ETHERNET, packet.bytes())))
                    .await
                    .unwrap()
                    .unwrap();
            }
            capture.stop();
            let mut taken = 0;
            while let Some(captured) = capture.try_next().await.unwrap() {
                taken += 1;
                assert_eq!(
                    (captured.frame().number, captured.frame().bytes),
                    (taken, packet.bytes())
                );
            }
            assert!(taken > 0 && capture.dropped() > 0);
            assert_eq!(taken + capture.dropped(), SENT);
        });
    });
}

#[test]
#[ignore = "needs namespaces"]
fn what_stands_in_the_way_is_explained() {
    isolated(|| {
        let _far = Far::new();
        for (command, message) in [
            (
                "setpriv --bounding-set -net_raw $GASS packet capture -i near",
                "need the capability CAP_NET_RAW",
            ),
            (
                "setpriv --bounding-set -net_raw $GASS packet send -i near --build ethernet",
                "setcap",
            ),
            ("$GASS packet capture -i naer", "no interface called naer; there is lo"),
            ("$GASS packet send -i near --build ip", "start with ethernet"),
            ("$GASS packet send -i any --build ethernet", "only an Ethernet interface"),
            ("$GASS packet send -i near --build ethernet --data $(printf %02000d 0)", "its MTU"),
            ("ip link set near down; $GASS packet capture -i near", "near: Network is down"),
        ] {
            run(&mut shell(command)).failed_with(&[message]);
        }
    });
}

#[test]
#[ignore = "needs namespaces"]
fn a_compressed_capture_is_finished_after_a_hangup() {
    isolated(|| {
        let (far, scratch) = (Far::new(), Scratch::new());
        let mut capture = far.capture(&["far", "--write", &scratch.path("got.pcap.gz")]);
        let mut witness = far.capture(&["far", "-c", "1"]);
        send(&["--build", "ethernet / ip / udp destport=9"]);
        witness.finish().succeeded();
        capture.signal(Signal::HUP);
        capture.finish().succeeded();
        let mut decode =
            gass(&["packet", "decode", &scratch.path("got.pcap.gz"), "-e", "udp.dstport"]);
        assert_eq!(run(&mut decode).printed(), "9\n");
    });
}
