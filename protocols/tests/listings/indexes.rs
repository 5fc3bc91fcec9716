//! The answer to a get of a directory.

use gass_core::internal::transfer::ListingFormat as Format;
use gass_protocols::internal::ListingParser as Parser;
use gass_protocols::transfer::listing;

use crate::{URL, assert_no_truncation_passes, assert_refused, read_every_way, shown};

const NGINX: &str = "<html>\r\n<head><title>Index of /dir/</title></head>\r\n<body>\r\n\
    <h1>Index of /dir/</h1><hr><pre><a href=\"../\">../</a>\r\n\
    <a href=\"sub/\">sub/</a>   06-Nov-1994 08:49   -\r\n\
    <a href=\"a%26b%3Ac\">a&amp;..&gt;</a>   06-Nov-1994 08:49   12\r\n\
    </pre><hr></body>\r\n</html>\r\n";

fn apache(list: &str) -> String {
    format!(
        "<!DOCTYPE HTML PUBLIC \"-//W3C//DTD HTML 4.01//EN\">\n<html>\n<head>\n\
         <title>Index of /dir</title>\n</head>\n<body>\n<h1>Index of /dir</h1>\n{list}\n\
         <address>Apache at <a href=\"mailto:root@host\">host</a></address>\n</body></html>\n"
    )
}

fn python(items: &str) -> String {
    format!(
        "<!DOCTYPE HTML>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <title>Directory listing for /dir/</title>\n</head>\n<body>\n\
         <h1>Directory listing for /dir/</h1>\n<hr>\n<ul>\n{items}</ul>\n<hr>\n</body>\n</html>\n"
    )
}

fn pages() -> Vec<String> {
    let plain = r#"<ul><li><a href="/"> Parent Directory</a></li>
        <li><a href="sub/"> sub/</a></li><li><a href="./a&amp;b:c"> a&amp;b:c</a></li></ul>"#;
    let fancy = r#"<pre><a href="?C=N;O=D">Name</a> <a href="?C=S;O=A">Size</a><hr>
        <img src="/d.gif" alt="[DIR]"> <a href="sub/">sub/</a> 1994-11-06 08:49 -
        <img src="/f.gif" alt="[   ]"> <a href="./a&amp;b:c">a&amp;b:c</a> 1.2K<hr></pre>"#;
    let icons_as_links = r#"<pre><a href="sub/"><img alt="[DIR]"></a> <a href="sub/">sub/</a>
        <a href="./a&amp;b:c"><img alt="[   ]"></a> <a href="./a&amp;b:c">a&amp;b:c</a></pre>"#;
    let table = r#"<table><tr><th>&nbsp;</th><th><a href="?C=N;O=D">Name</a></th></tr>
        <tr><td valign="top"><img alt="[DIR]"></td><td><a href="sub/">sub/</a></td></tr>
        <tr><td>&nbsp;</td><td><a href="./a&amp;b:c">a&amp;b:c</a></td></tr></table>"#;
    vec![
        NGINX.into(),
        format!("\u{feff}\n{NGINX}"),
        apache(plain),
        apache(fancy),
        apache(icons_as_links),
        apache(table),
        format!("<?xml version=\"1.0\"?>{}", apache(&table.replace("]\">", "]\" />"))),
        apache(fancy).replace("<h1>Index of /dir</h1>", "<p>Read <a href=\"news\">this</a></html>"),
        python(
            "<li><a href=\"sub/\">sub/</a></li>\n<li><a href=\"a%26b%3Ac\">a&amp;b:c</a></li>\n",
        ),
    ]
}

fn names(page: &str) -> Vec<String> {
    shown(&read_every_way(Parser::index, URL, page).unwrap())
}

fn links(hrefs: &[&str]) -> Vec<String> {
    let links: String = hrefs.iter().map(|href| format!("<a href=\"{href}\">x</a>")).collect();
    names(&apache(&format!("<pre>{links}</pre>")))
}

#[test]
fn each_generated_page_is_read() {
    for page in pages() {
        let listing = read_every_way(Parser::index, URL, &page).unwrap();
        assert_eq!(shown(&listing), ["sub/", "a&b:c"], "{page}");
        assert_eq!((listing.format, listing.own), (Format::Html, None));
        assert!(
            listing.entries.iter().flatten().all(|it| it.size.is_none() && it.modified.is_none())
        );
    }
    assert!(names(&python("")).is_empty());
}

#[test]
fn a_truncated_index_is_an_error() {
    for page in pages() {
        assert_no_truncation_passes(Parser::index, &page);
    }
    assert_no_truncation_passes(Parser::index, r#"[{"name":"a","type":"file"}]"#);
    let cut = NGINX.replace("</html>", "<!-- </html> -->");
    assert_refused(read_every_way(Parser::index, URL, cut), "ends before it is complete");
}

#[test]
fn other_pages_are_not_indexes() {
    for page in [
        "",
        " \n",
        "This is the WebDAV interface.",
        "<html><title>Log in</title><ul><a href=a>a</a></ul></html>",
        "<html><body><h1>Index of /dir</h1><ul><a href=a>a</a></ul></html>",
        "<html><title>Index of authors</title><h1>Index of authors</h1><ul></ul></html>",
        "<html><title>Index of /dir</title><table></table><script>list()</script></html>",
        "<html><title>Index of /dir</title><h1>Index of /dir</h1><div id=app></div></html>",
        "<?xml version='1.0'?><ListBucketResult></ListBucketResult>",
        &NGINX.replace("</head>", "<base href='/other/'></head>"),
    ] {
        assert_refused(read_every_way(Parser::index, URL, page), "not a directory index");
    }
}

#[test]
fn only_links_to_direct_children_count() {
    let others = [
        "",
        ".",
        "./",
        "..",
        "../",
        "../dir/a",
        "/",
        "/dir/",
        "/other/a",
        "/dirt",
        "sub/a",
        "?C=M",
        "#top",
        "//other/dir/a",
        "http://other/dir/a",
        "http://host:81/dir/a",
        "https://host/dir/a",
        "mailto:a",
    ];
    assert_eq!(links(&others), [""; 0]);
    let children =
        ["a", "./b", "/dir/c", "/%64ir/d/", "//host/dir/e", "HTTP://host:80/dir/f", "g/?C=N"];
    assert_eq!(links(&children), ["a", "b", "c", "d/", "e", "f", "g/"]);
}

#[test]
fn the_url_may_lack_its_final_slash() {
    let listing = read_every_way(Parser::index, "http://host/dir", NGINX).unwrap();
    assert_eq!(shown(&listing), ["sub/", "a&b:c"]);
}

#[test]
fn only_real_links_count() {
    let list = r#"<PRE><!-- > <a href="no"> --><script>"</b><a href='no'>"</SCRIPT>1 < 2 <!-->
        <a title='href="no" >' HREF = 'a' href="no"><a data-href="no"><a hidden href=b></PRE>"#;
    assert_eq!(names(&apache(list)), ["a", "b"]);
}

#[test]
fn names_are_decoded_once() {
    let hrefs =
        ["%2520", "&amp;amp;", "&#233;&#x41;", "a&b", "a+b", "a\\b", "%ff%0a", "%20a%23%3f"];
    let names = ["%20", "&amp;", r"\xc3\xa9A", "a&b", "a+b", r"a\\b", r"\xff\n", " a#?"];
    assert_eq!(links(&hrefs), names);
}

#[test]
fn unsafe_and_conflicting_names_are_errors() {
    for href in ["%2e%2e/", "%2E", "a%2Fb", "a%00", ".gass-tmp-1"] {
        assert_eq!(
            links(&[href, "a"]),
            [&format!("the listing has the unsafe name '{href}'"), "a"]
        );
    }
    assert_eq!(links(&["a", "%61", "a/"]), ["a", "the listing has two entries named 'a'"]);
}

#[test]
fn python_marks_links_to_directories() {
    let items = r#"<a href="ln/">ln@</a><a href="file">file@</a><a href="at%40/">at@/</a>"#;
    assert_eq!(names(&python(items)), ["ln/@", "file", "at@/"]);
    assert_eq!(names(&apache(r#"<ul><a href="at@/">at@</a></ul>"#)), ["at@/"]);
}

#[test]
fn json_reads_as_it_does_whole() {
    for json in [
        r#" [{"name":"a","type":"file","size":3},{"name":"..","type":"directory"}]"#,
        "[]",
        "\n\n[1]",
        r#"{"error":1}"#,
    ] {
        let listing = read_every_way(Parser::index, URL, json);
        assert!(listing.iter().all(|listing| listing.format == Format::Json));
        let entries = listing.map(|listing| listing.entries);
        let whole = listing::parse(json.as_bytes()).map(|all| {
            Vec::from_iter(all.into_iter().map(|it| it.map(gass_core::transfer::Entry::from)))
        });
        assert_eq!(format!("{entries:?}"), format!("{whole:?}"));
    }
}
