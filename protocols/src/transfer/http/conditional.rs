//! Versions, conditions and ranges in headers: sections 8.8, 13 and 14 of RFC 9110.

use std::time::SystemTime;

use bytes::BytesMut;
use gass_core::transfer::{ByteRange, Conditions, EntityTag, EntityTags, Part, Version};
use httpdate::HttpDate;
use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_till, take_while};
use nom::character::complete::{char, digit1, u64 as number};
use nom::combinator::{all_consuming, opt, recognize};
use nom::multi::many0;
use nom::sequence::{preceded, separated_pair, terminated};
use nom::{IResult, Parser};

use super::{put, put_all};

/// The conditional fields of a request, as they came.
#[derive(Default)]
pub(super) struct ConditionFields<'a> {
    pub(super) if_match: Vec<&'a [u8]>,
    pub(super) if_none_match: Vec<&'a [u8]>,
    pub(super) if_modified_since: Option<&'a [u8]>,
    pub(super) if_unmodified_since: Option<&'a [u8]>,
    pub(super) if_range: Option<&'a [u8]>,
    pub(super) range: Option<&'a [u8]>,
}

impl ConditionFields<'_> {
    /// An invalid date or range is ignored. An invalid ETag matches nothing.
    pub(super) fn parse(&self) -> Conditions {
        let mut conditions = Conditions::new();
        if let Some(tags) = tags(&self.if_match) {
            conditions = conditions.with_if_match(tags);
        }
        if let Some(tags) = tags(&self.if_none_match) {
            conditions = conditions.with_if_none_match(tags);
        }
        if let Some(time) = self.if_modified_since.and_then(date) {
            conditions = conditions.with_if_modified_since(time);
        }
        if let Some(time) = self.if_unmodified_since.and_then(date) {
            conditions = conditions.with_if_unmodified_since(time);
        }
        match self.range.and_then(range) {
            Some(range) => {
                conditions.with_range(range, self.if_range.map(|it| version(Some(it), Some(it))))
            }
            None => conditions,
        }
    }
}

pub(super) fn encode(conditions: &Conditions, output: &mut BytesMut) {
    for (name, tags) in
        [("If-Match", conditions.if_match()), ("If-None-Match", conditions.if_none_match())]
    {
        let value = match tags {
            None => continue,
            Some(EntityTags::Any) => "*".into(),
            Some(EntityTags::Listed(tags)) => {
                tags.iter().map(EntityTag::as_str).collect::<Vec<_>>().join(", ")
            }
        };
        put(output, format_args!("{name}: {value}\r\n"));
    }
    encode_date("If-Modified-Since", conditions.if_modified_since(), output);
    encode_date("If-Unmodified-Since", conditions.if_unmodified_since(), output);
    let Some((range, of)) = conditions.range() else { return };
    match range {
        ByteRange::From(first) => put(output, format_args!("Range: bytes={first}-\r\n")),
        ByteRange::Between(first, last) => {
            put(output, format_args!("Range: bytes={first}-{last}\r\n"))
        }
        ByteRange::Last(count) => put(output, format_args!("Range: bytes=-{count}\r\n")),
    }
    match of.and_then(Version::tag) {
        Some(tag) => put(output, format_args!("If-Range: {tag}\r\n")),
        None => encode_date("If-Range", of.and_then(Version::modified), output),
    }
}

pub(super) fn version(tag: Option<&[u8]>, modified: Option<&[u8]>) -> Version {
    Version::new(
        tag.and_then(|tag| EntityTag::parse(str::from_utf8(tag).ok()?)),
        modified.and_then(date),
    )
}

/// `Last-Modified` is clamped to `now`, so that it is never in the future.
pub(super) fn encode_version(version: &Version, now: Option<SystemTime>, output: &mut BytesMut) {
    if let Some(tag) = version.tag() {
        put_all(output, ["ETag: ", tag.as_str(), "\r\n"]);
    }
    encode_date(
        "Last-Modified",
        version.modified().map(|time| now.map_or(time, |now| time.min(now))),
        output,
    );
}

pub(super) fn date(value: &[u8]) -> Option<SystemTime> {
    httpdate::parse_http_date(str::from_utf8(value).ok()?).ok()
}

/// The time has to lie between 1970 and 9999, as those of a [`Version`] do.
pub(super) fn encode_date(name: &str, time: Option<SystemTime>, output: &mut BytesMut) {
    if let Some(time) = time {
        put(output, format_args!("{name}: {}\r\n", HttpDate::from(time)));
    }
}

/// `Content-Range: bytes FIRST-LAST/TOTAL`, as the part and its length. The total may be `*`.
pub(super) fn content_range(value: &[u8]) -> Option<(Part, u64)> {
    let fields = (
        preceded(tag_no_case("bytes "), number),
        preceded(char('-'), number),
        preceded(char('/'), alt((number, char('*').map(|_| Part::UNKNOWN_TOTAL)))),
    );
    let parsed: IResult<_, _, ()> = all_consuming(fields).parse(value);
    let (_, (start, last, total)) = parsed.ok()?;
    (start <= last && last < total).then(|| (Part { start, total }, last - start + 1))
}

/// One range. Several at once are answered with the whole file, as a server may.
fn range(value: &[u8]) -> Option<ByteRange> {
    // Clients write a very large number to mean the end.
    let offset = || alt((number, digit1.map(|_| u64::MAX)));
    let bounds = separated_pair(opt(offset()), char('-'), opt(offset()));
    let parsed: IResult<_, _, ()> =
        all_consuming(preceded(tag_no_case("bytes="), bounds)).parse(value);
    match parsed.ok()?.1 {
        (Some(first), None) => Some(ByteRange::From(first)),
        (Some(first), Some(last)) => (first <= last).then_some(ByteRange::Between(first, last)),
        (None, count) => count.map(ByteRange::Last),
    }
}

/// `"*" / #entity-tag`, over any number of lines. A tag may hold a comma.
fn tags(lines: &[&[u8]]) -> Option<EntityTags> {
    let list = |line: &&[u8]| {
        let entity_tag =
            recognize((opt(tag("W/")), char('"'), take_till(|byte| byte == b'"'), char('"')));
        let gap = || take_while(|byte| b", \t".contains(&byte));
        let parsed: IResult<_, Vec<&[u8]>, ()> =
            preceded(gap(), many0(terminated(entity_tag, gap()))).parse(line);
        let found = parsed.map_or(Vec::new(), |(_, found)| found);
        found
            .into_iter()
            .filter_map(|tag| EntityTag::parse(str::from_utf8(tag).ok()?))
            .collect::<Vec<_>>()
    };
    match lines {
        [] => None,
        _ if lines.contains(&&b"*"[..]) => Some(EntityTags::Any),
        _ => Some(EntityTags::Listed(lines.iter().flat_map(list).collect())),
    }
}

/// The file's length, from the `Content-Range` of a 416.
pub(super) fn unsatisfied_range(value: &[u8]) -> Option<u64> {
    super::grammar::decimal(value.strip_prefix(b"bytes */")?)
}
