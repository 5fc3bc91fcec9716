//! `s3://` URLs, with rclone and curl to show what is in the bucket.

use gass_tests::pki::Draft;
use gass_tests::{Ceph, Fault, Harm, Nginx, Process, Relay, Scratch, isolated, noise};

use crate::LARGE;

#[test]
#[ignore = "needs Ceph"]
fn s3_urls_work_wherever_a_url_does() {
    isolated(|| {
        let (ceph, local) = (Ceph::start(1), Scratch::new());
        let sh = |script: &str| ceph.run(&format!("set -e; cd {}; {script}", local.path("")));
        local.write("large", noise(LARGE));
        local.plant_odd_names("tree");

        sh("$GASS put large s3://store/a/; rclone cat s3:store/a/large | cmp large
            rclone copyto large s3:store/theirs; $GASS get s3://store/theirs out --checksum md5; cmp large out")
        .succeeded();
        sh("$GASS sync tree s3://store/tree; rclone check tree s3:store/tree; $GASS get -r s3://store/tree copy; diff -r tree copy
            rclone sync tree s3:store/tree2")
        .succeeded();
        // Each takes the times that the other has stored.
        assert!(sh("$GASS sync tree s3://store/tree2").printed().contains("14 unchanged"));
        assert!(!sh("rclone sync -v tree s3:store/tree 2>&1").printed().contains("Updated mod"));

        sh("for w in 1 2 3 4; do (for n in 1 2 3 4; do echo $w$n | $GASS append - s3://store/a/log; done) & p=\"$p $!\"; done
            for w in $p; do wait $w; done")
        .succeeded();
        let expected: String =
            (1..=4).flat_map(|writer| (1..=4).map(move |it| format!("{writer}{it}\n"))).collect();
        assert_eq!(sh("rclone cat s3:store/a/log | sort").printed(), expected);

        sh("export GLOBUS_GASS_CACHE_DEFAULT=$PWD/cache
            $GASS run --in data=s3://store/a/large --out sum=s3://store/job/ --stdout s3://store/job/log -- sh -c 'cksum <data >sum; echo done'
            cksum <large >expected; rclone cat s3:store/job/sum | cmp expected
            echo new | rclone rcat s3:store/a/large; cat $($GASS cache add s3://store/a/large) >cached")
        .succeeded();
        local.assert_holds("cached", "new\n");
        assert_eq!(ceph.request("", "store/job/log").printed(), "done\n");

        let listed =
            sh("$GASS rm -r s3://store/tree s3://store/tree2 s3://store/job s3://store/theirs
                         $GASS mv s3://store/a s3://store/b; $GASS ls -r s3://store");
        assert_eq!(listed.printed(), "b/\nb/large\nb/log\n");
        assert_eq!((ceph.keys(""), ceph.uploads()), (vec!["b/large".into(), "b/log".into()], 0));

        sh("$GASS get s3://store/b/log - --no-sign").failed_with(&["403", "AccessDenied"]);
        sh("AWS_SECRET_ACCESS_KEY=wrong $GASS put large s3://store/c")
            .failed_with(&["403", "SignatureDoesNotMatch"]);
        sh("$GASS get s3://absent/a -").failed_with(&["The bucket does not exist"]);
        sh("$GASS serve s3://absent").failed_with(&["cannot serve s3://absent", "NoSuchBucket"]);
        ceph.request("-X PUT -H 'x-amz-acl: public-read' -d open", "store/public").succeeded();
        assert_eq!(
            sh("AWS_ACCESS_KEY_ID= AWS_SECRET_ACCESS_KEY= $GASS get s3://store/public - --no-sign")
                .printed(),
            "open"
        );
        check_tls_and_a_proxy(&ceph, &local);
    });
}

/// nginx speaks TLS in front of the gateway.
fn check_tls_and_a_proxy(ceph: &Ceph, local: &Scratch) {
    let pem = local.write("pem", Draft::localhost().self_signed().pem());
    let directives = format!(
        "listen 127.0.0.1:8443 ssl; ssl_certificate {pem}; ssl_certificate_key {pem};
        location / {{ proxy_pass {}; proxy_set_header Host $http_host; }}",
        Ceph::ENDPOINT
    );
    let _nginx = Nginx::start("exec", local, &directives);
    let settings = local.write("proxy", "Port 3128\nListen 127.0.0.1\nBasicAuth me secret\n");
    let proxy =
        Process::start(&mut ceph.shell(&format!("exec stdbuf -oL tinyproxy -d -c {settings}")));
    while !proxy.line().contains("Accepting connections") {}

    let copy = |variables: &str| {
        ceph.run(&format!(
            "set -e; cd {}; export {variables}
            $GASS put large s3://store/far; $GASS get s3://store/far - | cmp large; $GASS rm s3://store/far",
            local.path("")
        ))
    };
    let (tls, through) =
        ("AWS_ENDPOINT_URL=https://localhost:8443", "http://me:secret@127.0.0.1:3128");
    copy(tls).failed_with(&["certificate"]);
    copy(&format!("{tls} AWS_CA_BUNDLE=pem")).succeeded();
    copy(&format!("{tls} AWS_CA_BUNDLE=pem https_proxy={through}")).succeeded();
    while !proxy.line().contains("CONNECT localhost:8443") {}
    copy(&format!("http_proxy={through}")).succeeded();
    while !proxy.line().contains("PUT http://127.0.0.1:7480/store/far") {}
}

#[test]
#[ignore = "needs Ceph"]
fn a_poor_link_to_the_store_never_gives_wrong_bytes_and_a_killed_transfer_resumes() {
    isolated(|| {
        let (ceph, local) = (Ceph::start(1), Scratch::new());
        let command = |relay: &Relay, script: &str| {
            let mut command = ceph.shell(&format!("exec $GASS {script}"));
            command.current_dir(local.path("")).env("AWS_ENDPOINT_URL", relay.url(""));
            command
        };
        let through = |faults: &[Fault], script: &str| {
            let relay = Relay::start(Ceph::ENDPOINT, faults.to_vec());
            gass_tests::run(&mut command(&relay, script)).succeeded();
            relay
        };
        local.write("large", noise(3 * LARGE));
        local.write("small", noise(100_000));

        through(
            &[Fault::up(50_000, Harm::Corrupt); 2],
            "put small s3://store/small --checksum sha-256",
        );
        assert!(ceph.request("", "store/small").succeeded() == noise(100_000));
        through(&[Fault::up(3_000_000, Harm::Reset); 3], "put large s3://store/large");
        through(&[Fault::down(5_000_000, Harm::Cut); 3], "get s3://store/large out");
        local.assert_holds("out", noise(3 * LARGE));

        for (script, is_get) in
            [("get s3://store/large again", true), ("put large s3://store/again", false)]
        {
            let relay = Relay::start(Ceph::ENDPOINT, []);
            let moved = |relay: &Relay| if is_get { relay.downloaded() } else { relay.uploaded() };
            let mut killed =
                Process::start(&mut command(&relay, &format!("{script} --limit-rate 20MB")));
            crate::eventually("most has moved", || moved(&relay) > 2 * LARGE);
            killed.kill();
            assert_eq!(ceph.keys("again"), [""; 0]);
            assert!(moved(&through(&[], script)) < 5 * LARGE / 2, "{script}");
        }
        local.assert_holds("again", noise(3 * LARGE));
        assert!(ceph.request("", "store/again").succeeded() == noise(3 * LARGE));
        assert_eq!((ceph.keys(".gass"), ceph.uploads()), (vec![], 0));
    });
}
