use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::{Head, Operation, Referral, Route, Site};

use crate::url;

fn route(site: &Site, operation: Operation, path: &str, length: Option<u64>) -> String {
    let text =
        |path: gass_core::transfer::SitePath| String::from_utf8_lossy(path.as_bytes()).into_owned();
    match site.route(&Head::new(operation, url(&format!("http://host{path}"))).with_length(length))
    {
        Route::Read(path) => format!("read {}", text(path)),
        Route::List(path) => format!("list {}", text(path)),
        Route::MakeDirectory(path) => format!("make {}", text(path)),
        Route::Replace(path) => format!("replace {}", text(path)),
        Route::Append(path) => format!("append {}", text(path)),
        Route::Log(path) => format!("log {}", text(path)),
        Route::Refer(referral) => referral.to_string(),
        Route::Deny(denial) => denial.code().to_string(),
        special => format!("{special:?}"),
    }
}

#[test]
fn a_writable_site_routes_by_operation_and_length() {
    let site = Site::new().with_writes(true);
    for (operation, path, length, expected) in [
        (Get, "//a/./b%20c+d?x=1", None, "read a/b c+d"),
        (Put, "/a", None, "replace a"),
        (Append, "/a", Some(0), "append a"),
        (Append, "/a", None, "log a"),
        (Get, "/..%2Fx", None, "400"),
        (Get, "/a%00", None, "400"),
        (Put, "/what?.txt", None, "400"),
        (Put, "/a/", None, "409"),
        (Put, "/a/", Some(0), "make a"),
        (Get, "/a/", None, "list a"),
        (Get, "/a/.gass-tmp-1", None, "403"),
        (Put, "/%2Egass-tmp-1/a", None, "403"),
        (Put, "/dev/stdout", None, "403"),
        (Put, "/dev/globus_gass_client_shutdown", None, "403"),
    ] {
        assert_eq!(route(&site, operation, path, length), expected, "{operation} {path}");
    }
}

#[test]
fn the_special_paths_open_nothing_else_for_writing() {
    let site = Site::new().with_stdio(true).with_remote_shutdown(true);
    assert_eq!(route(&site, Append, "/dev/stdout", None), "Stdout");
    assert_eq!(route(&site, Put, "/dev/stderr", None), "Stderr");
    assert_eq!(route(&site, Put, "/dev/globus_gass_client_shutdown", None), "Shutdown");
    assert_eq!(route(&site, Put, "/dev/other", None), "405");
}

#[test]
fn the_longest_prefix_of_whole_names_refers() {
    let mirrors = Referral::new([url("http://a/x/"), url("http://b")]).unwrap();
    let site = Site::new().with_referral("/data/hot", url("http://hot/h").into()).unwrap();
    let site = site.with_referral("data/", mirrors).unwrap();
    assert_eq!(
        route(&site, Put, "/data/a%23b?v=2", None),
        "http://a/x/a%23b?v=2, http://b/a%23b?v=2"
    );
    assert_eq!(route(&site, Get, "/data/hot/d/", None), "http://hot/h/d/");
    assert_eq!(route(&site, Get, "/data/hot", None), "http://hot/h");
    assert_eq!(route(&site, Get, "/database", None), "read database");
    assert!(site.with_referral("/a/../b", url("http://a").into()).is_err());
}
