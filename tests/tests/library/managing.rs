//! WebDAV and headers, as an application meets them at both ends.

use std::sync::mpsc;

use futures::{StreamExt, TryStreamExt};
use gass_actix::transfer::{
    Client, DavMethod, Denial, Description, Error, FileServer, Incoming, Listener, Login, Site,
    blocking,
};
use gass_tests::{Scratch, Wire};

#[test]
fn a_handler_that_has_not_opted_in_never_sees_webdav() {
    let (root, (seen, requests)) = (Scratch::new(), mpsc::channel());
    root.write("file", "kept");
    let files =
        FileServer::new(root.path(""), Site::new().with_writes(true).with_deletes(true)).unwrap();
    let server = Listener::builder().serve(move |request: Incoming| {
        seen.send(format!("{} {}", request.operation(), request.url().path())).unwrap();
        files.handle(request)
    });
    let server = server.unwrap();
    for method in ["OPTIONS", "PROPFIND", "PROPPATCH", "MKCOL", "DELETE", "COPY", "MOVE"] {
        let mut wire = Wire::connect(server.base_url());
        assert_eq!(
            wire.start_with(method, "/file", Some(0), "Destination: /new\r\n").response().code,
            501
        );
    }
    assert_eq!(requests.try_iter().count(), 0);

    // What can be done without WebDAV still is.
    let (client, url) = (blocking::Client::new(), |path| server.base_url().join(path).unwrap());
    assert_eq!(client.stat(url("file")).unwrap().size, Some(4));
    client.make_directory(url("a/b")).unwrap();
    assert_eq!(client.list_tree(url("")).map(Result::unwrap).count(), 3);
    assert!(client.remove(url("file")).unwrap_err().to_string().contains("501"));
    assert_eq!(root.tree(""), ["a/", "a/b/", "file=kept"]);
}

#[test]
fn an_application_decides_each_webdav_request() {
    let root = Scratch::new();
    root.write("keep/file", "1");
    root.write("file", "2");
    let files =
        FileServer::new(root.path(""), Site::new().with_writes(true).with_deletes(true)).unwrap();
    let dav = files.clone();
    let builder = Listener::builder().webdav(move |request| {
        let files = dav.clone();
        async move {
            if matches!(request.method(), DavMethod::Delete(_))
                && request.url().path().starts_with("/keep")
            {
                request.deny(Denial::new(403, "That stays"));
                return Ok(());
            }
            files.handle_dav(request).await
        }
    });
    let server = builder.serve(move |request| files.handle(request)).unwrap();
    let (client, url) = (Client::new(), |path| server.base_url().join(path).unwrap());
    pollster::block_on(async {
        client.make_directory(url("new")).await.unwrap();
        client.rename(url("file"), url("new")).await.unwrap();
        let names: Vec<_> =
            client.list_tree(url("")).map_ok(|it| it.name).try_collect().await.unwrap();
        assert_eq!(names, [&b"keep"[..], b"new", b"keep/file", b"new/file"]);
        assert!(client.list(url("none/")).next().await.unwrap().is_err());
        assert!(
            client.remove_tree(url("keep")).await.unwrap_err().to_string().contains("That stays")
        );
        let refused = client.remove(url("new")).await.unwrap_err();
        assert!(matches!(refused.error(), Error::Unsuitable(_)));
        client.remove_tree(format!("file://{}", root.path("new"))).await.unwrap();
    });
    assert_eq!(root.tree(""), ["keep/", "keep/file=1"]);
}

#[test]
fn headers_go_both_ways() {
    let login = || Login::new("ada", "open sesame").unwrap();
    let server = Listener::builder().serve(move |request: Incoming| async move {
        let project = request.head().header("x-project").unwrap_or_default().to_owned();
        match (request.head().login() == Some(login()), request) {
            (true, Incoming::Get(get)) => {
                let file = Description::default()
                    .with_header(format!("X-Seen: {project}").parse().unwrap());
                get.authorize(file).finish().await
            }
            (_, request) => {
                let challenge = "WWW-Authenticate: Basic realm=\"files\"".parse().unwrap();
                request.deny(Denial::new(401, "Log in").with_header(challenge));
                Ok(())
            }
        }
    });
    let server = server.unwrap();
    let Err(Error::Denied(denial)) = blocking::Client::new().get(server.base_url()) else {
        panic!("it was let in")
    };
    let challenges: Vec<_> =
        denial.headers().filter(|it| it.0 == "WWW-Authenticate").map(|it| it.1).collect();
    assert_eq!(challenges, ["Basic realm=\"files\""]);

    let client = Client::builder().login(login()).header("X-Project: été".parse().unwrap());
    assert!(!format!("{client:?}").contains("sesame"));
    let answer = blocking::Client::from(client.build()).get(server.base_url()).unwrap();
    assert_eq!(answer.description().unwrap().header("x-seen"), Some("été"));
}
