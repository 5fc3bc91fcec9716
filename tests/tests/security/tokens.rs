//! Signed tokens, their issuers and `--grid`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use gass_tests::{Finished, Process, Response, Scratch, Serve, isolated, run, shell};

use crate::{Grid, USER};

const ISSUER: &str = "https://lab.invalid";

/// Makes the RSA key's JWKS, or a token with some claims changed, or checks one of ours.
const PYJWT: &str = r#"
import json, sys, time, jwt
from cryptography.hazmat.primitives.serialization import load_pem_private_key
ANY = "https://wlcg.cern.ch/jwt/v1/any"
rsa = load_pem_private_key(open("rsa", "rb").read(), None)
if sys.argv[1] == "keys":
    public = json.loads(jwt.algorithms.RSAAlgorithm.to_jwk(rsa.public_key()))
    print(json.dumps({"keys": [{**public, "kid": "rsa"}] + json.load(open("ours"))["keys"]}))
elif sys.argv[1] == "check":
    key = jwt.PyJWK(json.load(open("ours"))["keys"][0]).key
    print(jwt.decode(sys.argv[2], key, ["ES256"], audience=ANY, issuer="https://lab.invalid")["scope"])
else:
    now, algorithm = int(time.time()), sys.argv[1]
    claims = {"wlcg.ver": "1.0", "iss": "https://lab.invalid", "sub": "job-7", "aud": ANY, "iat": now,
        "exp": now + 3600, "jti": "1", "scope": "openid storage.read:/", **json.loads(sys.argv[2])}
    key = {"RS256": rsa, "ES256": open("key").read(), "HS256": "a shared secret", "none": None}[algorithm]
    kid = json.load(open("ours"))["keys"][0]["kid"] if algorithm == "ES256" else "rsa"
    print(jwt.encode({k: v for k, v in claims.items() if v is not None}, key, algorithm, {"kid": kid}))
"#;

fn sh(home: &Scratch, script: &str) -> Finished {
    run(shell(&format!("set -e; {script}")).current_dir(home.path("")).env("HOME", home.path("")))
}

fn token(home: &Scratch, key: &str, issuer: &str) -> String {
    let create = format!(r#""$GASS" token create --key {key} --issuer {issuer}"#);
    sh(home, &format!("{create} --scope storage.read:/")).printed().trim().into()
}

fn get(server: &Serve, token: &str) -> Response {
    server.ask_with("GET", "/file", &[&format!("Authorization: Bearer {token}")], "")
}

#[test]
#[ignore = "needs PyJWT"]
fn pyjwt_and_gass_accept_each_others_tokens_but_no_bad_ones() {
    let (root, home) = (Scratch::new(), Scratch::new());
    root.write("file", "data");
    home.write("peer.py", PYJWT);
    let peer = |arguments: &str| sh(&home, &format!("/usr/bin/python3 peer.py {arguments}"));
    sh(&home, r#"openssl genrsa -out rsa 2048; "$GASS" token keygen key > ours"#).succeeded();
    peer("keys > keys").succeeded();
    let ours = token(&home, "key", ISSUER);
    assert_eq!(peer(&format!("check {ours}")).printed(), "storage.read:/\n");

    let keys = home.path("keys");
    let server =
        Serve::start(&root, &["--issuer", ISSUER, "--issuer-keys", &keys, "--audience", "here"]);
    let ask = |algorithm, claims| {
        get(&server, peer(&format!("{algorithm} '{{{claims}}}'")).printed().trim())
    };
    for (algorithm, claims) in [("RS256", ""), ("ES256", ""), ("RS256", r#""aud": ["x", "here"]"#)]
    {
        assert_eq!(ask(algorithm, claims).body, b"data", "{algorithm} {claims}");
    }
    let line = server.process.logged("job-7");
    assert!(!line.contains("eyJ"), "{line}");
    for (algorithm, claims, cause) in [
        ("none", "", "256"),
        ("HS256", "", "256"),
        ("RS256", r#""exp": 1000"#, "expired"),
        ("RS256", r#""exp": null"#, "exp"),
        ("RS256", r#""nbf": 99999999999"#, "valid"),
        ("RS256", r#""aud": "there""#, "audience"),
        ("RS256", r#""iss": "https://other.invalid""#, "issuer"),
        ("RS256", r#""scope": "storage.read:/ storage.modify""#, "path"),
    ] {
        let answer = ask(algorithm, claims);
        assert_eq!(answer.code, 401, "{algorithm} {claims}");
        for told in
            [answer.header("WWW-Authenticate").unwrap(), str::from_utf8(&answer.body).unwrap()]
        {
            assert!(told.contains(cause), "{algorithm} {claims}: {told}");
        }
    }
}

#[test]
fn only_the_issuers_key_signs_and_only_for_its_directory() {
    let (root, home) = (Scratch::new(), Scratch::new());
    root.write("file", "data");
    sh(&home, r#"for key in key other; do "$GASS" token keygen $key > $key.jwks; done"#)
        .succeeded();
    let (keys, other_keys) = (home.path("key.jwks"), home.path("other.jwks"));
    let first = ["--issuer", ISSUER, "--issuer-keys", &keys];
    let second =
        ["--issuer", "https://b.invalid", "--issuer-keys", &other_keys, "--issuer-root", "/b"];
    let server = Serve::start(&root, &[&first[..], &second].concat());
    let (good, forged) = (token(&home, "key", ISSUER), token(&home, "other", ISSUER));
    let [(content, _), (_, signature)] = [&good, &forged].map(|it| it.rsplit_once('.').unwrap());
    let confined = token(&home, "other", "https://b.invalid");
    let tokens = [&good, &forged, &format!("{content}.{signature}"), &confined];
    assert_eq!(tokens.map(|token| get(&server, token).code), [200, 401, 401, 403]);
}

#[test]
fn a_key_that_leaves_the_file_no_longer_admits_a_remembered_token() {
    let (root, home) = (Scratch::new(), Scratch::new());
    root.write("file", "data");
    sh(&home, r#"for key in old new; do "$GASS" token keygen $key > $key.jwks; done"#).succeeded();
    let keys = home.path("old.jwks");
    let server = Serve::start(&root, &["--issuer", ISSUER, "--issuer-keys", &keys]);
    let tokens = ["old", "new"].map(|key| token(&home, key, ISSUER));
    let codes = || tokens.each_ref().map(|token| get(&server, token).code);
    assert_eq!(codes(), [200, 401]);
    fs::rename(home.path("new.jwks"), &keys).unwrap();
    server.process.logged("old.jwks");
    assert_eq!(codes(), [401, 200]);
}

#[test]
fn a_key_is_private_and_never_replaced() {
    let home = Scratch::new();
    let keys = sh(&home, r#"umask 0; "$GASS" token keygen key"#).printed();
    let mode = fs::metadata(home.path("key")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    sh(&home, r#""$GASS" token keygen key"#).failed_with(&["never replaced"]);
    assert_eq!(sh(&home, r#""$GASS" token show key"#).printed(), keys);
    home.write("token", token(&home, "key", ISSUER));
    assert!(sh(&home, r#""$GASS" token show token"#).printed().contains("storage.read:/"));
}

#[test]
fn keys_are_discovered_and_kept_when_the_issuer_is_gone() {
    let (grid, root, home, web) = (Grid::new(), Scratch::new(), Scratch::new(), Scratch::new());
    root.write("file", "data");
    let (ca, pem) = (home.write("ca", grid.ca.certificate()), home.write("pem", grid.server.pem()));
    let mut issuer = Serve::start(&web, &["--cert", &pem, "--public-host", "localhost"]);
    let name = issuer.base.clone();
    let document = format!(r#"{{"issuer": "{name}", "jwks_uri": "{name}/keys"}}"#);
    web.write(".well-known/openid-configuration", document);
    web.write("keys", sh(&home, r#""$GASS" token keygen old"#).printed());
    let server = Serve::start(&root, &["--issuer", &name, "--issuer-ca", &ca]);
    assert_eq!(get(&server, &token(&home, "old", &name)).body, b"data");

    web.write("keys", sh(&home, r#""$GASS" token keygen new"#).printed());
    assert_eq!(get(&server, &token(&home, "new", &name)).body, b"data");
    issuer.process.kill();
    assert_eq!(get(&server, &token(&home, "new", &name)).body, b"data");
}

#[test]
fn a_grant_gives_a_certificates_holder_rights_by_path() {
    let (grid, root, home) = (Grid::new(), Scratch::new(), Scratch::new());
    root.write("in/file", "data");
    root.write("file", "data");
    let (ca, pem) = (home.write("ca", grid.ca.certificate()), home.write("pem", grid.server.pem()));
    home.write("user", grid.user.pem());
    home.write("stranger", grid.server.pem());
    let grant = format!("{USER}=storage.read:/in");
    let flags = ["--cert", &pem, "--public-host", "localhost", "--ca", &ca, "--grant", &grant];
    let server = Serve::start(&root, &flags);
    let get = |holder, path| {
        sh(&home, &format!(r#""$GASS" get --ca ca --cert {holder} {} -"#, server.url(path)))
    };
    assert_eq!(get("user", "in/file").printed(), "data");
    get("user", "file").failed_with(&["403", "storage.read:/file"]);
    get("stranger", "in/file").failed_with(&["403"]);
}

#[test]
fn a_certificate_adds_nothing_to_a_token() {
    let (grid, root, home) = (Grid::new(), Scratch::new(), Scratch::new());
    root.write("file", "data");
    let (ca, pem) = (home.write("ca", grid.ca.certificate()), home.write("pem", grid.server.pem()));
    home.write("user", grid.user.pem());
    let keys = home.write("keys", sh(&home, r#""$GASS" token keygen key"#).printed());
    home.write("token", token(&home, "key", ISSUER));
    let tls = ["--cert", &pem, "--public-host", "localhost", "--ca", &ca];
    let issuer = ["--write", "--issuer", ISSUER, "--issuer-keys", &keys];
    let server = Serve::start(&root, &[&tls[..], &issuer].concat());
    let (flags, url) = ("--ca ca --cert user --token-file token", server.url("file"));
    assert_eq!(sh(&home, &format!(r#""$GASS" get {flags} {url} -"#)).printed(), "data");
    sh(&home, &format!(r#""$GASS" put {flags} ca {url}"#)).failed_with(&["403"]);
}

#[test]
#[ignore = "needs openssl and script"]
fn an_encrypted_key_is_opened_with_a_password_from_the_terminal() {
    let (grid, root, home) = (Grid::new(), Scratch::new(), Scratch::new());
    root.write("file", "data");
    let (ca, pem) = (home.write("ca", grid.ca.certificate()), home.write("pem", grid.server.pem()));
    home.write("user", grid.user.pem());
    sh(&home, "umask 77; openssl pkcs8 -topk8 -in user -out key -passout pass:right").succeeded();
    let server = Serve::start(&root, &["--cert", &pem, "--public-host", "localhost", "--ca", &ca]);
    let get = format!("$GASS get --ca ca --cert user --key key {} copy", server.url("file"));
    for (password, code) in [("wrong", 1), ("right", 0)] {
        let mut terminal = shell(&format!("exec script -qec '{get}' /dev/null"));
        let mut terminal = Process::start(terminal.current_dir(home.path("")));
        assert_eq!(terminal.type_in(format!("{password}\n")).finish().code, Some(code));
    }
    home.assert_holds("copy", "data");
}

#[test]
fn a_token_is_discovered_only_with_grid() {
    let (root, home) = (Scratch::new(), Scratch::new());
    root.write("file", "data");
    let server =
        Serve::start(&root, &["--token-file", &home.write("token", "a-long-enough-secret")]);
    let get = format!(r#""$GASS" get {} -"#, server.url("file"));
    sh(&home, &format!("BEARER_TOKEN_FILE=token {get}")).failed_with(&["401", "--grid"]);
    for script in [
        format!("BEARER_TOKEN=$(cat token) BEARER_TOKEN_FILE=missing {get} --grid"),
        format!("BEARER_TOKEN_FILE=token GASS_GRID=1 {get}"),
        format!("(umask 77; cp token bt_u$(id -u)); XDG_RUNTIME_DIR=$PWD {get} --grid"),
    ] {
        assert_eq!(sh(&home, &script).printed(), "data", "{script}");
    }
}

#[test]
#[ignore = "needs namespaces"]
fn a_proxy_and_its_authorities_are_discovered_only_with_grid() {
    isolated(|| {
        let (grid, root, home) = (Grid::new(), Scratch::new(), Scratch::new());
        root.write("file", "data");
        let ca = home.write(".globus/certificates/0123abcd.0", grid.ca.certificate());
        let pem = home.write("pem", grid.server.pem());
        let server =
            Serve::start(&root, &["--cert", &pem, "--public-host", "localhost", "--ca", &ca]);
        home.write("x509up_u0", grid.user.pem());
        // The program may be in the directory that the mount hides.
        let get = |before: &str, flags: &str| {
            let get = format!("HOME=/tmp /dev/fd/3 get {flags} {} -", server.url("file"));
            let script = format!("mount --bind . /tmp; cd /tmp; {before}; {get}");
            sh(&home, &format!(r#"unshare --mount sh -ec '{script}' 3<"$GASS""#))
        };
        assert_eq!(get("chmod 600 x509up_u0", "--grid").printed(), "data");
        get("true", "--ca .globus/certificates").failed_with(&["401", "--grid"]);
        get("true", "--cert x509up_u0").failed_with(&["certificate"]);
        get("chown 1 x509up_u0", "--grid").failed_with(&["belongs to another user", "401"]);
    });
}

#[test]
fn a_connection_past_a_clients_limit_is_told_why() {
    let root = Scratch::new();
    root.write("file", "data");
    let server = Serve::start(&root, &["--max-client-connections", "1"]);
    let mut first = server.connect();
    assert_eq!(first.start("GET", "/file", Some(0)).response().code, 200);
    assert_eq!(server.ask("GET", "/file", "").code, 429);
    assert_eq!(first.start("GET", "/file", Some(0)).response().code, 200);
}
