//! What the original programs cannot show, shown by `globus_peer.c` on the original library.

use std::process::Command;

use gass_actix::transfer::{Denial, Error, blocking};
use gass_tests::{Process, Scratch, Serve, gass, isolated, noise, run, shell};

use crate::SIZES;

struct Peer(Scratch);

impl Peer {
    fn build() -> Self {
        let scratch = Scratch::new();
        scratch.write("peer.c", include_str!("globus_peer.c"));
        let compile =
            "cc peer.c -o peer $(pkg-config --cflags --libs globus-gass-transfer globus-common)";
        run(shell(compile).current_dir(scratch.path(""))).succeeded();
        Self(scratch)
    }

    fn start(&self, arguments: &[&str]) -> Process {
        Process::start(Command::new(self.0.path("peer")).args(arguments))
    }
}

#[test]
#[ignore = "needs libglobus-gass-transfer-dev"]
fn the_original_client_puts_appends_and_gets() {
    let (peer, root) = (Peer::build(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let url = server.url("a%20b");
    for size in SIZES {
        let (body, known) = (noise(size), size.to_string());
        for (operation, length) in [("put", known.as_str()), ("append", &known), ("append", "0")] {
            peer.start(&[operation, &url, length]).type_in(&body).finish().succeeded();
        }
        root.assert_holds("a b", body.repeat(3));
        assert!(peer.start(&["get", &url]).finish().succeeded() == body.repeat(3));
    }
}

#[test]
#[ignore = "needs libglobus-gass-transfer-dev"]
fn the_original_client_understands_denials_and_referrals() {
    let (peer, root) = (Peer::build(), Scratch::new());
    let server = Serve::start(&root, &["--refer", "/far=http://one/x,http://two/x"]);
    peer.start(&["get", &server.url("none")]).finish().failed_with(&["denied 404 No such file"]);
    peer.start(&["get", &server.url("far/f")]).finish().failed_with(&["referred http://one/x/f"]);
    peer.start(&["append", &server.url("file"), "1"])
        .type_in("x")
        .finish()
        .failed_with(&["failed"]);
}

#[test]
#[ignore = "needs libglobus-gass-transfer-dev and namespaces"]
fn the_original_listeners_denials_and_referrals_are_understood() {
    isolated(|| {
        let (peer, root, client) = (Peer::build(), Scratch::new(), blocking::Client::new());
        let store = Serve::start(&root, &["--write"]);
        let urls = ["http://127.0.0.1:1/nobody?a&b", &store.url("file")];
        let (denier, referrer) =
            (peer.start(&["deny", "403", "Not you"]), peer.start(&["refer", urls[0], urls[1]]));
        let (denying, referring) = (denier.line() + "/f", referrer.line() + "/f");
        let errors = |url| {
            [client.get(url).err(), client.put(url, Some(9)).err(), client.append(url, None).err()]
        };
        for error in errors(&denying) {
            assert!(
                matches!(&error, Some(Error::Denied(denial)) if *denial == Denial::new(403, "Not you")),
                "{error:?}"
            );
        }
        for error in errors(&referring) {
            let Some(Error::Referred(referral)) = error else { panic!("{error:?}") };
            assert!(referral.urls().iter().map(|url| url.as_str()).eq(urls), "{referral}");
        }
        run(&mut gass(&["put", &peer.0.write("small", "put,"), &referring])).succeeded();
        Process::start(&mut gass(&["append", "-", &referring]))
            .type_in("append")
            .finish()
            .succeeded();
        assert_eq!(run(&mut gass(&["get", &referring, "-"])).printed(), "put,append");
    });
}
