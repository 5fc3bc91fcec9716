//! Paths to fields: `ttl`, `options(2).kind`, `addresses(1-3)`, `flags.df`.

use std::ops::RangeInclusive;

use nom::bytes::complete::take_while1;
use nom::character::complete::{char, usize as index};
use nom::combinator::{all_consuming, opt};
use nom::multi::separated_list1;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use super::expr::{MapperId, Step};
use super::mapper::{Definitions, Kind};
use crate::packet::error::Error;

/// Splits `ip#2` into the mapper's name and the occurrence.
pub(crate) fn layer_name(text: &str) -> (&str, Option<usize>) {
    let numbered =
        text.split_once('#').and_then(|(name, number)| Some((name, Some(number.parse().ok()?))));
    numbered.unwrap_or((text, None))
}

pub(crate) fn bad_path(path: &str) -> impl FnOnce(String) -> Error {
    move |reason| Error::BadPath { path: path.into(), reason }
}

/// Returns the mapper that has the path's last field, and the type of the path's target.
pub(crate) fn destination<'a>(
    definitions: &'a Definitions,
    mapper: MapperId,
    steps: &[Step],
) -> (MapperId, &'a Kind) {
    steps.iter().fold((mapper, &Kind::None), |(mapper, kind), step| match step {
        Step::Field(id) => {
            let mapper = if let Kind::Mapper(inner) = kind { *inner } else { mapper };
            (mapper, &definitions.mappers[mapper].fields[*id].kind)
        }
        Step::Flag(_) => (mapper, &Kind::Integer),
        Step::Elements(_) | Step::When(_) => (mapper, kind),
    })
}

/// Whether the path can select more than one value.
pub(crate) fn selects_many(steps: &[Step]) -> bool {
    steps.iter().any(|step| matches!(step, Step::Elements(range) if range.start() != range.end()))
}

/// Resolves a path to steps. A member of an array with no index selects that member of every
/// element.
pub(crate) fn resolve(
    definitions: &Definitions,
    mapper: MapperId,
    path: &str,
) -> Result<Vec<Step>, String> {
    let expected = |_| "expected a path to a field, such as ttl or options(2).kind".to_owned();
    let parts = all_consuming(separated_list1(char('.'), part)).parse(path).map_err(expected)?.1;
    let (mut steps, mut kind, mut last) = (Vec::new(), &Kind::Mapper(mapper), "");
    let mut is_array = false;
    for (name, range) in parts {
        if std::mem::take(&mut is_array) {
            steps.push(Step::Elements(0..=usize::MAX));
        }
        match kind {
            Kind::Mapper(mapper) => {
                let mapper = &definitions.mappers[*mapper];
                let id = mapper
                    .field_id(name)
                    .ok_or_else(|| format!("{} has no field {name}", mapper.name))?;
                steps.push(Step::Field(id));
                (kind, is_array) = (&mapper.fields[id].kind, mapper.fields[id].array.is_some());
            }
            Kind::Flags(flags) => {
                let flag = flags.iter().find(|flag| flag.name == name);
                steps.push(Step::Flag(
                    flag.ok_or_else(|| format!("{last} has no flag {name}"))?.value,
                ));
                kind = &Kind::None;
            }
            _ => return Err(format!("{last} has no members")),
        }
        match range {
            Some(_) if !is_array => return Err(format!("{name} is not an array")),
            Some(range) => (is_array, ()) = (false, steps.push(Step::Elements(range))),
            None => {}
        }
        last = name;
    }
    Ok(steps)
}

fn part(input: &str) -> IResult<&str, (&str, Option<RangeInclusive<usize>>)> {
    let name =
        preceded(opt(char('-')), take_while1(|it: char| it.is_ascii_alphanumeric() || it == '_'));
    let slice = (opt(index), char('-'), opt(index))
        .map(|(from, _, to)| from.unwrap_or(0)..=to.unwrap_or(usize::MAX));
    (name, opt(delimited(char('('), slice.or(index.map(|at| at..=at)), char(')')))).parse(input)
}
