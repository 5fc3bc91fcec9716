//! Whose keys are used, and where they go. The store and the metadata service are mocks.

use std::net::TcpListener;

use gass_tests::{Finished, Scratch, Script, Serve, isolated, run, shell};

const OBJECT: &str =
    "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: 5\r\nConnection: close\r\n\r\nhello";

fn gass(home: &Scratch, variables: &str, arguments: &str) -> Finished {
    run(shell(&format!("{variables} $GASS {arguments}")).env("HOME", home.path("")))
}

/// A store that answers one request, and gives back its head.
fn store() -> Script<String> {
    Script::start(|wire, head| {
        wire.send(OBJECT);
        head
    })
}

fn endpoint<T>(mock: &Script<T>) -> &str {
    mock.url.trim_end_matches("/file")
}

fn is_untouched(listener: &TcpListener) -> bool {
    listener.set_nonblocking(true).unwrap();
    listener.accept().is_err()
}

#[test]
#[ignore = "needs a network namespace"]
fn without_keys_nothing_is_asked_of_anyone() {
    isolated(|| {
        let (home, listener) = (Scratch::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let url = format!("http://{}", listener.local_addr().unwrap());
        let variables = format!("AWS_ENDPOINT_URL={url} AWS_EC2_METADATA_SERVICE_ENDPOINT={url}");
        for arguments in
            ["get s3://store/a -", "ls s3://store", "serve s3://store --listen 127.0.0.1:0"]
        {
            gass(&home, &variables, arguments).failed_with(&["AWS_ACCESS_KEY_ID", "--no-sign"]);
        }
        assert!(is_untouched(&listener));

        let public = store();
        assert_eq!(
            gass(
                &home,
                &format!("AWS_ENDPOINT_URL={}", endpoint(&public)),
                "get s3://store/a - --no-sign"
            )
            .printed(),
            "hello"
        );
        assert!(!public.finish().to_lowercase().contains("authorization"));
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_profile_or_the_instance_gives_the_keys() {
    isolated(|| {
        let (home, first, second) = (Scratch::new(), store(), store());
        home.write(
            ".aws/credentials",
            "\u{feff}[lab]\r\naws_access_key_id = LAB\r\naws_secret_access_key = s\r\n",
        );
        home.write(
            ".aws/config",
            format!("[profile lab]\nregion = far-1\nendpoint_url = {}\n", endpoint(&first)),
        );
        assert_eq!(gass(&home, "AWS_PROFILE=lab", "get 's3://store/a b' -").printed(), "hello");
        let head = first.finish();
        assert!(
            head.starts_with("GET /store/a%20b ")
                && head.contains("Credential=LAB/")
                && head.contains("/far-1/s3/"),
            "{head}"
        );

        let keys = r#"{"AccessKeyId":"NODE","SecretAccessKey":"s","Token":"T","Expiration":"2999-01-01T00:00:00Z"}"#;
        let answer = |body: &str| {
            format!(
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
                body.len()
            )
            .into()
        };
        let metadata = Script::answering_each(["token", "role", keys].map(answer).into());
        let variables = format!(
            "AWS_ENDPOINT_URL={} AWS_EC2_METADATA_SERVICE_ENDPOINT={}",
            endpoint(&second),
            endpoint(&metadata)
        );
        assert_eq!(
            gass(&home, &variables, "get s3://store/a - --instance-credentials").printed(),
            "hello"
        );
        assert!(second.finish().contains("Credential=NODE/"));
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn no_referral_leads_into_a_bucket_and_no_url_names_another_object() {
    isolated(|| {
        let (home, listener) = (Scratch::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let endpoint = listener.local_addr().unwrap();
        let variables = format!(
            "AWS_ENDPOINT_URL=http://{endpoint} AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b"
        );
        let (server, file) =
            (Serve::start(&home, &["--refer", "/=s3://store/"]), home.write("file", "x"));
        for command in
            ["get {} -".to_owned(), format!("put {file} {{}}"), "ls {}".into(), "rm {}".into()]
        {
            gass(&home, &variables, &command.replace("{}", &server.url("a")))
                .failed_with(&["may not refer to a bucket"]);
        }
        for (url, cause) in [
            ("s3://store/a?versionId=1", "takes no query"),
            ("s3://store/a//b", "is empty"),
            ("s3://host:7480/store/a", "AWS_ENDPOINT_URL"),
            ("s3:///a", "s3://BUCKET/PATH"),
            ("s3://store/%FF", "UTF-8"),
            (&format!("s3://store/{}", "a".repeat(1025)), "1024 bytes"),
        ] {
            gass(&home, &variables, &format!("get '{url}' -")).failed_with(&[cause]);
        }
        assert!(is_untouched(&listener));
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_copy_that_fails_after_its_status_removes_nothing_and_every_header_is_signed() {
    isolated(|| {
        let listing = |keys: &str| format!("<ListBucketResult>{keys}</ListBucketResult>");
        let store = Script::until(move |wire, head| {
            let (line, lower) = (head.lines().next().unwrap(), head.to_lowercase());
            assert!(!line.starts_with("DELETE"), "{head}");
            let (status, body) = match line {
                _ if lower.contains("x-amz-copy-source") => {
                    (200, "<Error><Code>AccessDenied</Code></Error>".into())
                }
                _ if line.starts_with("HEAD /store/large ") => (200, " ".repeat(9 << 20)),
                _ if line.starts_with("HEAD") => (404, String::new()),
                _ if line.starts_with("GET") => (200, listing("")),
                _ => (200, String::new()),
            };
            wire.send(format!("HTTP/1.1 {status} -\r\nETag: \"1\"\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len()));
            wire.send(if line.starts_with("HEAD") { "" } else { &body });
            line.starts_with("PUT /store/directory/ ").then_some(lower)
        });
        let variables = format!(
            "AWS_ENDPOINT_URL={} AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b",
            endpoint(&store)
        );
        gass(&Scratch::new(), &variables, "mv s3://store/large s3://store/moved")
            .failed_with(&["AccessDenied"]);
        gass(&Scratch::new(), &variables, "mkdir s3://store/directory").succeeded();
        let head = store.finish();
        assert!(
            head.contains("\ncontent-md5: ") && head.contains("signedheaders=content-md5;"),
            "{head}"
        );
    });
}
