use gass_tests::{Scratch, Serve, Wire};
use serde_json::Value;

use crate::{counter, eventually};

#[test]
fn a_server_counts_its_requests_logs_json_and_says_whether_it_is_well() {
    let root = Scratch::new();
    let server =
        Serve::start(&root, &["--write", "--metrics", "127.0.0.1:0", "--log-format", "json"]);
    let logged = |wanted| serde_json::from_str::<Value>(&server.process.logged(wanted)).unwrap();
    let announced = logged("metrics are at");
    let monitor = announced["message"]
        .as_str()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap()
        .trim_end_matches("/metrics");

    server.ask("PUT", "/a%22b", "hello");
    let line = logged("put");
    assert_eq!(
        (&line["path"], &line["bytes"], &line["message"]),
        (&"/a%22b".into(), &5.into(), &"done".into())
    );
    assert_eq!(
        [server.ask("GET", "/a%22b", "").code, server.ask("GET", "/absent", "").code],
        [200, 404]
    );
    for (name, value) in [
        (r#"gass_requests_total{operation="put",outcome="done"}"#, 1),
        (r#"gass_requests_total{operation="get",outcome="denied"}"#, 1),
        ("gass_request_seconds_count", 3),
        ("gass_received_bytes_total", 5),
        ("gass_sent_bytes_total", 5),
    ] {
        eventually(name, || counter(monitor, name) == value);
    }

    let ask =
        |method, target| Wire::connect(monitor).start(method, target, Some(0)).response().code;
    assert_eq!(
        [ask("GET", "/health"), ask("GET", "/a%22b"), ask("PUT", "/health")],
        [200, 404, 405]
    );
    std::fs::remove_dir_all(root.path("")).unwrap();
    assert_eq!(ask("GET", "/health"), 503);
    assert_eq!(logged("health check")["level"], "WARN");
}
