//! The page that comes with a referral.
//!
//! `Location` has room for one URL. The Globus server lists them all in the body, each as a link
//! whose text is its own address, and so does this one.

use memchr::memmem;
use nom::bytes::complete::{tag, take_till1};
use nom::combinator::verify;
use nom::sequence::terminated;
use nom::{IResult, Parser};
use url::Url;

use crate::transfer::markup::{escape, unescape};

const LINK_START: &str = "<a href=\"";

pub(super) fn encode(urls: &[Url]) -> String {
    let mut page = String::from("<!DOCTYPE html>\n<title>Referred</title>\n");
    for url in urls {
        let url = escape(url.as_str());
        page += &format!("{LINK_START}{url}\">{url}</a><br>\n");
    }
    page
}

/// The addresses that a page lists. A link of any other shape is not one of them.
pub(super) fn decode(page: &[u8]) -> impl Iterator<Item = String> {
    memmem::find_iter(page, LINK_START).filter_map(|at| {
        let (_, url) = link(&page[at + LINK_START.len()..]).ok()?;
        str::from_utf8(url).ok().map(unescape)
    })
}

fn link(input: &[u8]) -> IResult<&[u8], &[u8], ()> {
    let address = || take_till1(|byte| byte == b'"' || byte == b'<');
    let both = (terminated(address(), tag("\">")), terminated(address(), tag("</a>")));
    verify(both, |(target, text): &(&[u8], &[u8])| target == text)
        .map(|(target, _)| target)
        .parse(input)
}
