use std::time::{Duration, SystemTime};

use gass_core::transfer::ByteRange::{Between, From, Last};
use gass_core::transfer::Operation::{Get, Put};
use gass_core::transfer::{Conditions, EntityTag, EntityTags, Version};

fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

fn tags(text: &str) -> EntityTags {
    EntityTags::Listed(text.split(' ').map(|tag| EntityTag::parse(tag).unwrap()).collect())
}

fn current() -> Version {
    Version::new(EntityTag::parse("\"b\""), Some(at(100) + Duration::from_millis(500)))
}

#[test]
fn conditions_are_weighed_in_the_order_of_the_rfc() {
    let new = Conditions::new;
    for (conditions, [get, put, put_of_new]) in [
        (new(), [0, 0, 0]),
        (new().with_if_match(tags("\"a\" \"b\"")), [0, 0, 412]),
        (new().with_if_match(tags("W/\"b\"")), [412, 412, 412]),
        (new().with_if_match(EntityTags::Any), [0, 0, 412]),
        (new().with_if_none_match(EntityTags::Any), [304, 412, 0]),
        (new().with_if_none_match(tags("W/\"b\"")), [304, 412, 0]),
        (new().with_if_none_match(tags("\"a\"")).with_if_modified_since(at(100)), [0, 0, 0]),
        (new().with_if_modified_since(at(100)), [304, 0, 0]),
        (new().with_if_modified_since(at(99)), [0, 0, 0]),
        (new().with_if_unmodified_since(at(99)), [412, 412, 0]),
        (new().with_if_unmodified_since(at(99)).with_if_match(EntityTags::Any), [0, 0, 412]),
        (new().with_if_match(tags("\"a\"")).with_if_none_match(EntityTags::Any), [412, 412, 412]),
        (Conditions::changed_from(&current()), [304, 412, 0]),
    ] {
        let code = |operation, version: Option<Version>| {
            conditions.check(operation, version.as_ref()).map_or_else(|no| no.code(), |()| 0)
        };
        assert_eq!(
            [code(Get, Some(current())), code(Put, Some(current())), code(Put, None)],
            [get, put, put_of_new],
            "{conditions:?}"
        );
    }
}

#[test]
fn a_range_is_cut_to_the_file_and_dropped_for_another_version() {
    let by_tag = |tag| Some(Version::new(EntityTag::parse(tag), None));
    let by_time = |seconds| Some(Version::new(None, Some(at(seconds))));
    for (range, of, length, now, expected) in [
        (From(3), None, 10, 200, Ok(Some(3..10))),
        (Between(0, 0), None, 10, 200, Ok(Some(0..1))),
        (Between(9, u64::MAX), None, 10, 200, Ok(Some(9..10))),
        (Last(99), None, 10, 200, Ok(Some(0..10))),
        (Last(1), None, 0, 200, Ok(None)),
        (Last(0), None, 10, 200, Err(10)),
        (From(10), None, 10, 200, Err(10)),
        (From(0), None, 0, 200, Err(0)),
        (From(3), by_tag("\"b\""), 10, 200, Ok(Some(3..10))),
        (From(3), by_tag("W/\"b\""), 10, 200, Ok(None)),
        (From(99), by_tag("\"a\""), 10, 200, Ok(None)),
        (From(3), by_time(100), 10, 101, Ok(Some(3..10))),
        (From(3), by_time(100), 10, 100, Ok(None)),
        (From(3), by_time(101), 10, 200, Ok(None)),
        (From(3), Some(Version::default()), 10, 200, Ok(None)),
    ] {
        let selected =
            Conditions::new().with_range(range, of.clone()).select(&current(), length, at(now));
        assert_eq!(
            selected.map_err(|denial| denial.file_length().unwrap()),
            expected,
            "{range:?} {of:?}"
        );
    }
}

#[test]
fn a_range_of_a_version_that_cannot_be_named_is_not_asked_for() {
    let conditions = Conditions::new().with_range(From(1), Some(Version::default()));
    assert_eq!(conditions, Conditions::new());
}
