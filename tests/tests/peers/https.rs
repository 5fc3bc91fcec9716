//! HTTPS with curl, nginx and the original programs, on certificates from openssl and proxies from
//! grid-proxy-init.

use std::process::Command;

use gass_tests::{Finished, Nginx, Process, Scratch, Serve, isolated, noise, program, run, shell};

use crate::SIZES;

const MAKE_GRID: &str = r#"
    set -e; umask 077
    new() { name=$1; shift; openssl req -config /dev/null -x509 -newkey rsa:2048 -noenc -days 2 \
        -keyout $name.key -out $name.pem -subj "/DC=test/O=Grid/CN=$name" "$@" 2>&1; }
    new ca -addext basicConstraints=critical,CA:true
    for name in localhost one two; do
        new $name -CA ca.pem -CAkey ca.key -addext keyUsage=digitalSignature,keyEncipherment \
            $([ $name != localhost ] || echo -addext subjectAltName=DNS:localhost)
    done
    mkdir cas; hash=cas/$(openssl x509 -in ca.pem -noout -hash); cp ca.pem $hash.0
    printf '%s\n' "access_id_CA X509 '/DC=test/O=Grid/CN=ca'" 'pos_rights globus CA:sign' \
        "cond_subjects globus '\"/DC=test/*\"'" > $hash.signing_policy
    proxy() { grid-proxy-init -q -certdir cas -bits 2048 "$@"; }
    proxy -cert one.pem -key one.key -out one.proxy
    proxy -cert one.proxy -key one.proxy -out nested.proxy -limited -hours 1
    proxy -cert one.pem -key one.key -out independent.proxy -independent
    proxy -cert one.pem -key one.key -out legacy.proxy -old
    proxy -cert two.pem -key two.key -out two.proxy
"#;

const ONE: &str = "/DC=test/O=Grid/CN=one";

struct Grid(Scratch);

impl Grid {
    fn new() -> Self {
        let grid = Self(Scratch::new());
        grid.run(MAKE_GRID).succeeded();
        grid
    }

    fn command(&self, script: &str) -> Command {
        let mut command = shell(script);
        command.current_dir(self.0.path("")).env("X509_CERT_DIR", self.0.path("cas"));
        command
    }

    fn run(&self, script: &str) -> Finished {
        run(&mut self.command(script))
    }

    fn serve(&self, root: &Scratch, flags: &str) -> Serve {
        let flags = format!("--listen localhost:0 --write {flags}");
        Serve::under(
            &format!("cd {}; exec", self.0.path("")),
            root,
            &flags.split(' ').collect::<Vec<_>>(),
        )
    }
}

#[test]
#[ignore = "needs curl, openssl and grid-proxy-init"]
fn curl_with_certificates_proxies_and_tokens_in_both_versions() {
    let (grid, root) = (Grid::new(), Scratch::new());
    grid.0.write("token", "s3cret");
    let server = grid.serve(
        &root,
        &format!(
            "--cert localhost.pem --key localhost.key --ca cas --allow {ONE} --token-file token"
        ),
    );
    let curl = |flags: &str| {
        grid.run(&format!(
            "curl -sS --fail-with-body --cacert ca.pem {flags} {}",
            server.url("file")
        ))
    };
    let logins = ["--cert one.pem --key one.key", "--cert nested.proxy", "--oauth2-bearer s3cret"];
    for (size, login) in SIZES.into_iter().zip(logins) {
        for version in ["--tls-max 1.2", "--tlsv1.3", "--http1.0"] {
            grid.0.write("source", noise(size));
            curl(&format!("{version} {login} -T source")).succeeded();
            assert!(curl(&format!("{version} {login}")).succeeded() == noise(size));
        }
    }
    for (login, code, reason) in [
        ("--cert two.proxy", "403", "not allowed: /DC=test/O=Grid/CN=two"),
        ("--cert independent.proxy", "403", "is not allowed"),
        ("--cert legacy.proxy", "401", "legacy proxy"),
        ("--oauth2-bearer wrong", "401", "token is wrong"),
    ] {
        let refused = curl(login);
        assert!(
            refused.stderr.contains(code)
                && String::from_utf8_lossy(&refused.stdout).contains(reason),
            "{refused:?}"
        );
    }
}

#[test]
#[ignore = "needs openssl and grid-proxy-init"]
fn openssls_keys_names_and_revocation_lists_are_read() {
    let (grid, root) = (Grid::new(), Scratch::new());
    root.write("file", "content");
    let script = r#"set -e
        openssl rsa -in localhost.key -traditional -out pkcs1.key; grep -q 'BEGIN RSA' pkcs1.key
        openssl rsa -in one.key -traditional -aes128 -passout pass:phrase -out locked1.key
        openssl pkey -in one.key -aes128 -passout pass:phrase -out locked8.key
        openssl ecparam -name prime256v1 -genkey -out sec1.key; grep -q 'BEGIN EC PRIVATE' sec1.key
        openssl req -config /dev/null -x509 -utf8 -key sec1.key -CA ca.pem -CAkey ca.key -text -out odd.pem \
            -addext keyUsage=digitalSignature -subj '/DC=test/CN=host\/é\+1/emailAddress=a@example.test/UID=a'
        openssl x509 -in odd.pem -noout -subject -nameopt compat
        printf '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\n' > ca.cnf; touch index
        ca='openssl ca -config ca.cnf -cert ca.pem -keyfile ca.key'
        $ca -revoke two.pem >&2; $ca -gencrl -crldays 1 -out cas/$(openssl x509 -in ca.pem -noout -hash).r0"#;
    let odd = grid.run(script).printed();
    let server = grid.serve(
        &root,
        &format!("--cert localhost.pem --key pkcs1.key --ca cas --allow {}", odd.trim()),
    );
    let get = |flags: &str| grid.run(&format!(r#""$GASS" get {} - {flags}"#, server.url("file")));
    assert_eq!(get("--cert odd.pem --key sec1.key").printed(), "content");
    get("--cert two.proxy").failed_with(&["CN=two has been revoked"]);
    get("--cert legacy.proxy").failed_with(&["legacy proxy"]);
    for (key, cause) in [("locked1.key", "openssl pkcs8 -topk8"), ("locked8.key", "no terminal")] {
        let get = format!(r#"setsid -w "$GASS" get {} - --cert one.pem"#, server.url("file"));
        grid.run(&format!("{get} --key {key}")).failed_with(&[key, cause]);
    }
}

#[test]
#[ignore = "needs nginx, openssl, grid-proxy-init and namespaces"]
fn nginx_with_client_certificates_in_both_versions() {
    isolated(|| {
        let (grid, root) = (Grid::new(), Scratch::new());
        for version in ["TLSv1.2", "TLSv1.3"] {
            let directives = format!(
                "listen 127.0.0.1:443 ssl; ssl_protocols {version}; ssl_certificate {0}localhost.pem;
                ssl_certificate_key {0}localhost.key; ssl_client_certificate {0}ca.pem; ssl_verify_client on;",
                grid.0.path("")
            );
            let _nginx = Nginx::start("exec", &root, &directives);
            let gass = |arguments: &str| {
                grid.run(&format!(r#""$GASS" {arguments} --cert one.pem --key one.key"#))
            };
            for size in SIZES {
                grid.0.write("source", noise(size));
                gass("put source https://localhost/file").succeeded();
                assert!(gass("get https://localhost/file -").succeeded() == noise(size));
            }
            grid.run(r#""$GASS" get https://localhost/file -"#).failed_with(&["400"]);
        }
    });
}

#[test]
#[ignore = "needs globus-url-copy, openssl and grid-proxy-init"]
fn globus_url_copy_with_proxies_against_a_host_and_a_job() {
    let (grid, root) = (Grid::new(), Scratch::new());
    let host = grid
        .serve(&root, &format!("--cert localhost.pem --key localhost.key --ca cas --allow {ONE}"));
    let job = grid.serve(&root, "--cert one.proxy --ca cas --allow self");
    let copy = |proxy: &str, arguments: String| {
        grid.run(&format!("X509_USER_PROXY={proxy} globus-url-copy {arguments}"))
    };
    for (server, subject) in [(&host, "-s host@localhost"), (&job, "")] {
        let url = server.url("file");
        for (size, proxy) in SIZES.into_iter().zip(["one.proxy", "nested.proxy", "one.proxy"]) {
            copy(proxy, format!("{subject} file://{} {url}", grid.0.write("source", noise(size))))
                .succeeded();
            copy(proxy, format!("{subject} {url} file://{}", grid.0.write("copy", "stale")))
                .succeeded();
            grid.0.assert_holds("copy", noise(size));
        }
    }
    copy(
        "two.proxy",
        format!("-s host@localhost {} file://{}", host.url("file"), grid.0.path("copy")),
    )
    .failed_with(&["403"]);
}

#[test]
#[ignore = "needs globus-gass-server, openssl, grid-proxy-init and namespaces"]
fn the_original_server_on_a_proxy() {
    isolated(|| {
        let (grid, root) = (Grid::new(), Scratch::new());
        let server =
            Process::start(&mut grid.command("X509_USER_PROXY=one.proxy exec globus-gass-server"));
        let url = server.line() + &root.path("file");
        let gass = |proxy: &str, arguments: String| {
            grid.run(&format!(r#"X509_USER_PROXY={proxy} "$GASS" {arguments}"#))
        };
        for size in SIZES {
            root.write("file", "stale");
            grid.0.write("source", noise(size));
            gass("one.proxy", format!("put source {url} --subject self")).succeeded();
            root.await_content("file", noise(size));
            gass("nested.proxy", format!("append source {url} --subject {ONE}")).succeeded();
            root.await_content("file", noise(size).repeat(2));
            assert!(
                gass("one.proxy", format!("get {url} - --subject self")).succeeded()
                    == noise(size).repeat(2)
            );
        }
        gass("one.proxy", format!("get {url} -")).failed_with(&["wrong host", ONE]);
        gass("two.proxy", format!("get {url} - --subject {ONE} --retries 0"))
            .failed_with(&[&url, "client certificate"]);
        gass("one.proxy", format!("get {} - --retries 0", url.replace("https", "http")))
            .failed_with(&["HTTPS"]);
    });
}

/// Each block of the manual that starts a server is run beside the next, which uses it.
#[test]
#[ignore = "needs curl, openssl and namespaces"]
fn the_manuals_recipes_work() {
    isolated(|| {
        let (home, bin) = (Scratch::new(), Scratch::new());
        std::os::unix::fs::symlink(program(), bin.path("gass")).unwrap();
        let path = format!("{}:{}", bin.path(""), std::env::var("PATH").unwrap());
        let (mut server, mut transfers) = (None, 0);
        for block in include_str!("../../../docs/security.md").split("```sh\n").skip(1) {
            let block = block.split("```").next().unwrap();
            let in_home = |script: &str| {
                Process::start(shell(script).env("PATH", &path).current_dir(home.path("")))
            };
            if block.starts_with("gass serve") {
                drop(server.take());
                server.insert(in_home(&format!("exec {block}"))).line();
            } else {
                in_home(&format!("set -e\n{block}")).finish().succeeded();
                transfers += usize::from(server.is_some() && block.contains("https://"));
            }
        }
        assert_eq!(transfers, 2);
    });
}
