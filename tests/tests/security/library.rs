//! HTTPS through the library's public items.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use gass_actix::transfer::*;
use gass_tests::pki::oid::{CLIENT_AUTH, INHERIT_ALL};
use gass_tests::pki::{Draft, Holder};
use gass_tests::{Scratch, Script, Wire, noise, run};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use crate::{Grid, USER};

fn identity(holder: &Holder) -> Credentials {
    Credentials::new().identity_pem(holder.pem(), holder.pem())
}

/// A listener that answers each get with the client's subject.
fn mirror(listener: ListenerBuilder) -> Server {
    let answer = |request: Incoming| async move {
        let subject = request.subject().map_or("nobody".into(), Subject::to_string);
        let Incoming::Get(get) = request else { panic!("not a get") };
        get.authorize(None).finish_with(subject).await
    };
    listener.workers(1.try_into().unwrap()).serve(answer).unwrap()
}

/// Who the server says that the client is, or the error.
fn ask(client: ClientBuilder, server: &Server) -> String {
    let body = blocking::Client::from(client.build())
        .get(server.base_url())
        .and_then(|mut body| body.receive_to_end(999));
    body.map_or_else(|error| error.to_string(), |body| String::from_utf8(body.into()).unwrap())
}

impl Grid {
    fn client(&self, holder: Option<&Holder>) -> ClientBuilder {
        Client::builder()
            .credentials(holder.map(identity).unwrap_or_default().trust_pem(self.ca.certificate()))
    }

    fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.ca.chain[0].clone().into()).unwrap();
        roots
    }
}

fn for_rustls(holder: &Holder) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
    (vec![holder.chain[0].clone().into()], holder.key.serialize_der().try_into().unwrap())
}

fn ring_server(
    version: &'static rustls::SupportedProtocolVersion,
) -> rustls::ConfigBuilder<ServerConfig, rustls::WantsVerifier> {
    ServerConfig::builder_with_provider(ring()).with_protocol_versions(&[version]).unwrap()
}

#[allow(deprecated, reason = "rustls discourages ring, but a host may have chosen it")]
fn ring() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

#[test]
fn files_go_there_and_back_over_one_connection_async_and_blocking() {
    let (grid, root, local) = (Grid::new(), Scratch::new(), Scratch::new());
    let files = FileServer::new(root.path(""), Site::new().with_writes(true)).unwrap();
    let (seen, peers) = std::sync::mpsc::channel();
    let server = Listener::builder().credentials(identity(&grid.server)).serve(move |request| {
        seen.send(request.peer()).unwrap();
        files.handle(request)
    });
    let (server, client) = (server.unwrap(), grid.client(None).build());
    let url = server.base_url().join("file").unwrap();
    assert_eq!(url.scheme(), "https");
    for size in [0, 1, 16_385, 9_000_001] {
        let source = local.write("source", noise(size));
        actix::System::new().block_on(client.put_file(&source, &url)).unwrap();
        let client = blocking::Client::from(client.clone());
        client.append_file(&source, &url).unwrap();
        client.append(&url, None).unwrap().finish_with(noise(size)).unwrap();
        client.get_file(&url, local.path("copy")).unwrap();
        local.assert_holds("copy", noise(size).repeat(3));
    }
    assert_eq!(peers.try_iter().collect::<std::collections::HashSet<_>>().len(), 1);
}

#[test]
fn a_client_checks_the_server_in_each_mode() {
    let grid = Grid::new();
    let job = grid.ca.issue(Draft::new("user").only_for(CLIENT_AUTH)).delegate(INHERIT_ALL);
    let [host, job] = [&grid.server, &job]
        .map(|holder| mirror(Listener::builder().credentials(identity(holder))));
    let callback =
        || Expect::callback(|host, subject| host == "127.0.0.1" && subject.as_str() == USER);
    let named = |host: &str| Expect::Host(host.to_owned().try_into().unwrap());
    for (expect, server, expected) in [
        (Expect::UrlHost, &host, "nobody"),
        (Expect::UrlHost, &job, "does not allow this use"),
        (named("localhost"), &host, "nobody"),
        (named("other.test"), &host, "wrong host: localhost, 127.0.0.1, not other.test"),
        (Expect::Subject(USER.parse().unwrap()), &job, "nobody"),
        (Expect::Subject(USER.parse().unwrap()), &host, "/O=Grid/CN=server is not allowed"),
        (Expect::OwnSubject, &job, "nobody"),
        (Expect::OwnSubject, &host, "is not allowed"),
        (callback(), &job, "nobody"),
        (callback(), &host, "is not allowed"),
    ] {
        let answer = ask(grid.client(Some(&grid.user)).expect(expect.clone()), server);
        assert!(answer.contains(expected), "{expect:?}: {answer}");
    }
    let anyone = Expect::callback(|_, _| true);
    assert!(ask(Grid::new().client(None).expect(anyone), &host).contains("signature"));

    let client = blocking::Client::from(grid.client(None).expect(callback()).build());
    assert_eq!(client.get(job.base_url()).unwrap().subject().unwrap().as_str(), USER);
}

#[test]
fn a_listener_checks_the_client_in_each_mode() {
    let grid = Grid::new();
    let (user, own) = (grid.user.delegate(INHERIT_ALL), grid.server.delegate(INHERIT_ALL));
    let forged = Draft::authority("Stranger").self_signed().issue(Draft::new("user"));
    let server = "/O=Grid/CN=server";
    for (admit, expected) in [
        (Admit::Vouched, [USER, server, "401 A client certificate is needed"]),
        (
            Admit::Subjects(vec![USER.parse().unwrap()]),
            [USER, "403 This subject is not allowed: /O=Grid/CN=server", "401"],
        ),
        (Admit::OwnSubject, ["403", server, "401"]),
        (Admit::Callback, [USER, server, "nobody"]),
    ] {
        let listener = mirror(
            Listener::builder()
                .credentials(identity(&own).trust_pem(grid.ca.certificate()))
                .admit(admit),
        );
        for (holder, expected) in [Some(&user), Some(&grid.server), None].into_iter().zip(expected)
        {
            let answer = ask(grid.client(holder), &listener);
            assert!(answer.trim_start_matches("denied: ").starts_with(expected), "{answer}");
        }
        assert!(
            ask(grid.client(Some(&forged)), &listener)
                .contains("401 Your certificate is refused: it is issued by an unknown CA")
        );
    }
}

#[test]
fn a_certificate_is_no_use_without_its_key_in_either_role_or_version() {
    let grid = Grid::new();
    let stolen = |holder: &Holder| {
        let key = ring().key_provider.load_private_key(for_rustls(&Grid::new().user).1).unwrap();
        Arc::new(rustls::sign::SingleCertAndKey::from(rustls::sign::CertifiedKey::new(
            for_rustls(holder).0,
            key,
        )))
    };
    let listener = mirror(
        Listener::builder().credentials(identity(&grid.server).trust_pem(grid.ca.certificate())),
    );
    for version in rustls::ALL_VERSIONS {
        let thief =
            ClientConfig::builder_with_provider(ring()).with_protocol_versions(&[version]).unwrap();
        let thief = thief
            .with_root_certificates(grid.roots())
            .with_client_cert_resolver(stolen(&grid.user));
        assert!(ask(Client::builder().rustls_config(thief), &listener).contains("TLS failed"));

        let thief =
            ring_server(version).with_no_client_auth().with_cert_resolver(stolen(&grid.server));
        assert!(
            ask(grid.client(None), &mirror(Listener::builder().rustls_config(thief)))
                .contains("key is not that of")
        );
    }
}

#[test]
fn a_callers_own_configuration_works_at_either_end_in_both_versions() {
    let grid = Grid::new();
    let ours = mirror(
        Listener::builder().credentials(identity(&grid.server).trust_pem(grid.ca.certificate())),
    );
    for version in rustls::ALL_VERSIONS {
        let (chain, key) = for_rustls(&grid.user);
        let config =
            ClientConfig::builder_with_provider(ring()).with_protocol_versions(&[version]).unwrap();
        let config =
            config.with_root_certificates(grid.roots()).with_client_auth_cert(chain, key).unwrap();
        assert_eq!(ask(Client::builder().rustls_config(config), &ours), USER);

        let (chain, key) = for_rustls(&grid.server);
        let verifier = WebPkiClientVerifier::builder_with_provider(grid.roots().into(), ring())
            .build()
            .unwrap();
        let config = ring_server(version)
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .unwrap();
        let theirs = mirror(
            Listener::builder()
                .rustls_config(config)
                .admit(Admit::Subjects(vec![USER.parse().unwrap()])),
        );
        assert_eq!(ask(grid.client(Some(&grid.user)), &theirs), USER);
        assert!(ask(grid.client(Some(&grid.server)), &theirs).contains("403"));
    }
}

#[test]
fn the_hosts_provider_is_used_and_none_is_ever_installed() {
    const INSIDE: &str = "GASS_TEST_HAS_ITS_OWN_PROCESS";
    if std::env::var_os(INSIDE).is_none() {
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        let report =
            run(again.args(["--exact", std::thread::current().name().unwrap()]).env(INSIDE, "1"))
                .printed();
        return assert!(report.contains("1 passed"), "{report}");
    }
    let grid = Grid::new();
    let before = mirror(Listener::builder().credentials(identity(&grid.server)));
    assert_eq!(ask(grid.client(None), &before), "nobody");

    // With one suite, and that for RSA keys, it cannot talk to this server if it is really used.
    let mut narrow = Arc::unwrap_or_clone(ring());
    narrow.cipher_suites =
        vec![rustls::crypto::ring::cipher_suite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256];
    narrow.install_default().unwrap();
    assert!(ask(grid.client(None), &before).contains("TLS failed"));
}

#[test]
fn a_missing_close_notify_is_forgiven_only_where_it_can_be() {
    let grid = Grid::new();
    let (chain, key) = for_rustls(&grid.server);
    let config = Arc::new(
        ring_server(&rustls::version::TLS13)
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .unwrap(),
    );
    for (rest, notifies, is_whole) in [
        ("Content-Length: 2\r\n\r\nhi", false, true),
        ("Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n", false, true),
        ("Server: Globus-GASS-HTTP/1.1.0\r\n\r\nhi", false, true),
        ("\r\nhi", true, true),
        ("\r\nhi", false, false),
        ("Content-Length: 3\r\n\r\nhi", true, false),
    ] {
        let (listener, session) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            ServerConnection::new(Arc::clone(&config)).unwrap(),
        );
        let url = format!("https://{}/", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let mut stream = StreamOwned::new(session, listener.accept().unwrap().0);
            assert!(stream.read(&mut [0; 1000]).unwrap() > 0);
            stream.write_all(format!("HTTP/1.1 200 OK\r\n{rest}").as_bytes()).unwrap();
            if notifies {
                stream.conn.send_close_notify();
            }
            stream.flush().unwrap();
        });
        let body = blocking::Client::from(grid.client(None).build())
            .get(url)
            .and_then(|mut body| body.receive_to_end(9));
        assert_eq!(body.as_ref().is_ok_and(|body| body == "hi"), is_whole, "{rest}: {body:?}");
    }
}

#[test]
fn a_client_that_stalls_in_the_handshake_holds_up_nobody_and_is_dropped() {
    let (grid, attributes) =
        (Grid::new(), Attributes::new().with_head_timeout(std::time::Duration::from_secs(1)));
    let server =
        mirror(Listener::builder().credentials(identity(&grid.server)).attributes(attributes));
    let mut stalled = Wire::connect(server.base_url());
    stalled.send(b"\x16\x03\x01");
    assert_eq!(ask(grid.client(None), &server), "nobody");
    assert_eq!(stalled.rest().unwrap(), b"");
}

#[test]
fn no_debug_output_or_error_shows_a_token() {
    let token = Token::new("s3cret").unwrap();
    let credentials = Credentials::new().token(&token);
    let (listener, client) = (
        Listener::builder().credentials(credentials.clone()),
        Client::builder().credentials(credentials),
    );
    let mut shown = format!("{token:?} {listener:?} {client:?}");
    let (listener, client) = (listener.bind().unwrap(), client.build());
    pollster::block_on(async {
        tokio::join!(client.get(listener.base_url()), async {
            let request = listener.accept().await.unwrap();
            assert_eq!(request.token(), Some(&token));
            shown += &format!("{request:?} {:?} {client:?} {listener:?}", request.token());
        })
        .0
        .unwrap_err();
        let echo = Script::answering("HTTP/1.1 401 s3cret is stale\r\n\r\n");
        shown += &format!("{:?}", client.get(&echo.url).await);
    });
    assert!(
        shown.contains("(token) is stale")
            && !shown.contains("s3cret")
            && !shown.contains("115, 51"),
        "{shown}"
    );
}

#[test]
fn settings_that_would_be_ignored_are_refused() {
    let (grid, new) = (Grid::new(), Listener::builder);
    let token = Credentials::new().token(&Token::new("x").unwrap());
    for (listener, reason) in [
        (new().scheme("https"), "TLS listener needs a certificate"),
        (new().scheme("http").credentials(identity(&grid.server)), "need a TLS scheme"),
        (
            new().credentials(Credentials::new().trust_pem(grid.ca.certificate())),
            "need a TLS scheme",
        ),
        (new().credentials(identity(&grid.server)).admit(Admit::Vouched), "needs authorities"),
        (new().admit(Admit::Vouched), "needs authorities"),
        (new().credentials(token).admit(Admit::Callback), "checks the token itself"),
    ] {
        assert!(
            matches!(listener.bind(), Err(Error::Settings(said)) if said.contains(reason)),
            "{reason}"
        );
    }
    let server = mirror(new().credentials(identity(&grid.server)));
    assert!(
        ask(grid.client(None).expect(Expect::OwnSubject), &server).contains("needs a certificate")
    );
    let config =
        ClientConfig::builder_with_provider(ring()).with_safe_default_protocol_versions().unwrap();
    let config = config.with_root_certificates(grid.roots()).with_no_client_auth();
    assert!(ask(grid.client(None).rustls_config(config), &server).contains("cannot be combined"));
}

#[test]
fn a_handler_sees_a_tokens_subject_and_rights() {
    let key = SigningKey::from_pem(SigningKey::generate_pem().as_bytes()).unwrap();
    let issuer = Issuer::new("https://lab.invalid").keys(key.public_keys()).root("/lab").unwrap();
    let answer = |request: Incoming| async move {
        let seen = format!("{} {}", request.claims().unwrap().subject, request.rights());
        let Incoming::Get(get) = request else { panic!("not a get") };
        get.authorize(None).finish_with(seen).await
    };
    let server = Listener::builder().issuer(issuer).serve(answer).unwrap();
    let token = NewToken::new("https://lab.invalid", "job-7", "storage.read:/in".parse().unwrap());
    let token = key.sign(&token, std::time::SystemTime::now()).unwrap();
    let client = Client::builder().credentials(Credentials::new().token(&token));
    assert_eq!(ask(client, &server), "job-7 storage.read:/lab/in");
}
