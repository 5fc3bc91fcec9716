use gass_tests::{Nginx, Process, Scratch, gass, isolated, noise, run};

use crate::SIZES;

#[test]
#[ignore = "needs nginx and namespaces"]
fn gass_puts_to_and_gets_from_nginx() {
    isolated(|| {
        let (root, local) = (Scratch::new(), Scratch::new());
        let moved = "location = /moved { return 307 /d/file; }";
        let _nginx = Nginx::start("exec", &root, &format!("listen 127.0.0.1:80; {moved}"));
        let url = "http://127.0.0.1/d/a b#+%é";
        for size in SIZES {
            let body = noise(size);
            run(&mut gass(&["put", &local.write("source", &body), url])).succeeded();
            root.assert_holds("d/a b#+%é", &body);
            run(&mut gass(&["get", url, &local.path("")])).succeeded();
            local.assert_holds("a b#+%é", &body);

            Process::start(&mut gass(&["put", "-", "http://127.0.0.1/d/file"]))
                .type_in(&body)
                .finish()
                .succeeded();
            assert!(run(&mut gass(&["get", "http://127.0.0.1/moved", "-"])).succeeded() == body);
            run(&mut gass(&[
                "put",
                &local.write("source", body.repeat(2)),
                "http://127.0.0.1/moved",
            ]))
            .succeeded();
            root.assert_holds("d/file", body.repeat(2));
        }
        run(&mut gass(&["get", "http://127.0.0.1/none", &local.path("")]))
            .failed_with(&["404 Not Found"]);
        run(&mut gass(&["append", &local.path("source"), url])).failed_with(&["404"]);
        local.assert_only(&["a b#+%é", "source"]);
    });
}
