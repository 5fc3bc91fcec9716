use std::process::Command;

use gass_tests::{Finished, Process, Scratch, Serve, gass, isolated, noise, run};

use crate::SIZES;

fn url_copy(from: &str, to: &str) -> Finished {
    run(Command::new("globus-url-copy").args([from, to]))
}

#[test]
#[ignore = "needs globus-url-copy"]
fn globus_url_copy_puts_and_gets() {
    let (root, local) = (Scratch::new(), Scratch::new());
    let server = Serve::start(&root, &["--write"]);
    let front = Serve::start(&local, &["--refer", &format!("/={}", server.base)]);
    let copy = format!("file://{}", local.path("copy"));
    for size in SIZES {
        for (name, escaped) in [("plain", "plain"), ("a b#c?d%e+é", "a%20b%23c%3Fd%25e+%C3%A9")] {
            let body = noise(size);
            url_copy(&format!("file://{}", local.write("source", &body)), &server.url(escaped))
                .succeeded();
            root.assert_holds(name, &body);
            for via in [&server, &front] {
                local.write("copy", "stale");
                url_copy(&via.url(escaped), &copy).succeeded();
                local.assert_holds("copy", &body);
            }
        }
    }
    url_copy(&server.url("missing"), &copy).failed_with(&["404", "No such file"]);
}

#[test]
#[ignore = "needs globus-gass-server-shutdown"]
fn the_original_shutdown_script_stops_the_server() {
    let mut server = Serve::start(&Scratch::new(), &["--allow-shutdown"]);
    run(Command::new("globus-gass-server-shutdown").arg(&server.base)).succeeded();
    server.process.finish().succeeded();
}

#[test]
#[ignore = "needs globus-gass-server and namespaces"]
fn gass_puts_appends_and_gets_with_the_original_server() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let server = Process::start(Command::new("globus-gass-server").arg("-insecure"));
        let base = server.line();
        let url = format!("{base}{}", root.path("a b#+%é"));
        for size in SIZES {
            let body = noise(size);
            root.write("a b#+%é", "stale");
            // It acknowledges an upload before it has written the end of it.
            run(&mut gass(&["put", &local.write("source", &body), &url])).succeeded();
            root.await_content("a b#+%é", &body);
            run(&mut gass(&["append", &local.path("source"), &url])).succeeded();
            root.await_content("a b#+%é", body.repeat(2));
            Process::start(&mut gass(&["append", "-", &url])).type_in(&body).finish().succeeded();
            root.await_content("a b#+%é", body.repeat(3));
            run(&mut gass(&["get", &url, &local.path("copy")])).succeeded();
            local.assert_holds("copy", body.repeat(3));
        }
        run(&mut gass(&["get", &format!("{url}-not"), &local.path("copy")]))
            .failed_with(&["404 File Not Found"]);
        let nowhere = format!("{base}{}", root.path("no/directory"));
        run(&mut gass(&["put", &local.path("source"), &nowhere])).failed_with(&["400 Bad Request"]);
    });
}
