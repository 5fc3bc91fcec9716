use gass_core::transfer::{Proxies, Proxy};

use crate::url;

fn chosen(variables: &str, target: &str) -> String {
    let variable = |name: &str| {
        variables
            .split(';')
            .find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
    };
    match Proxies::from_variables(variable).for_url(&url(target)) {
        Ok(proxy) => proxy.map_or("direct".into(), Proxy::to_string),
        Err(error) => error.to_string(),
    }
}

#[test]
fn the_variables_are_read_as_curl_reads_them() {
    for (variables, target, expected) in [
        ("http_proxy=a:1;https_proxy=b:2", "http://h/", "a:1"),
        ("http_proxy=a:1;https_proxy=http://b:80/;HTTPS_PROXY=c:3", "https://h/", "b:80"),
        ("HTTPS_PROXY= c ", "https://h/", "c:1080"),
        ("HTTP_PROXY=a:1;https_proxy=b:2", "http://h/", "direct"),
        ("http_proxy=;ALL_PROXY=[::1]:4", "http://h/", "[::1]:4"),
        ("all_proxy=a:1", "file:///x", "direct"),
        ("https_proxy=socks5://a", "http://h/", "direct"),
        (
            "http_proxy=socks5://me:secret@a",
            "http://h/",
            "bad URL 'socks5://a': as a proxy, only http:// is supported",
        ),
    ] {
        assert_eq!(chosen(variables, target), expected, "{variables}");
    }
}

#[test]
fn exceptions_are_whole_domains_addresses_and_networks() {
    for (list, host, is_direct) in [
        ("*", "any", true),
        ("other, Example.ORG", "example.org.", true),
        (".example.org", "www.example.org:81", true),
        (".example.org", "example.org", true),
        ("example.org", "badexample.org", false),
        ("0.0.1", "127.0.0.1", false),
        ("127.0.0.1", "127.0.0.1", true),
        ("10.0.0.0/8", "10.9.9.9", true),
        ("10.0.0.0/8", "11.0.0.1", false),
        ("::1", "[::1]", true),
        ("localhost", "127.0.0.1", false),
    ] {
        let chosen = chosen(
            &format!("http_proxy=p:1;no_proxy={list};NO_PROXY=*"),
            &format!("http://{host}/"),
        );
        assert_eq!(chosen == "direct", is_direct, "{list} {host}");
    }
}

#[test]
fn credentials_are_decoded_and_never_shown() {
    let proxy: Proxy = "me%40lab:s3cret%2F@gate:3128".parse().unwrap();
    assert_eq!(
        (proxy.expose_credentials(), format!("{proxy:?}")),
        (Some(&b"me@lab:s3cret/"[..]), "Proxy(gate:3128)".into())
    );
    for bad in ["me:s3cret@gate:x", "me:s3cret/@gate", "me:1/s3cret@gate", "me:s3cret@"] {
        assert!(!bad.parse::<Proxy>().unwrap_err().to_string().contains("s3cret"), "{bad}");
    }
}
