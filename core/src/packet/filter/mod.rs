//! Filters, as tcpdump has them, and on any mapper's fields.

mod arithmetic;
mod comparison;
mod grammar;
mod primitive;
mod subject;
mod test;

use self::subject::Subject;
use self::test::Test;
use super::error::{Error, SourceError};
use super::frame::Frame;
use super::interest::{Interest, interests};
use super::limits::MAX_FILTER;
use super::mappers::Mappers;

/// A test of packets, such as `tcp port 80 and ip.ttl < 5`.
///
/// tcpdump's words have tcpdump's meaning: they look at fixed offsets, so not into a tunnel, nor into a
/// VLAN unless `vlan` has come before. A comparison on a field looks at every layer of its mapper.
#[derive(Clone, Debug)]
pub struct Filter {
    mappers: Mappers,
    test: Test,
    /// For comparisons on fields.
    interests: Vec<Interest>,
}

impl Filter {
    /// Reads a filter. An empty one passes everything.
    pub fn new(mappers: &Mappers, text: &str) -> Result<Self, Error> {
        if text.len() > MAX_FILTER {
            return Err(SourceError::at(
                "filter",
                "",
                0,
                format!("a filter may have {MAX_FILTER} bytes"),
            )
            .into());
        }
        match grammar::filter(mappers, text) {
            Ok((test, wanted)) => Ok(Self {
                mappers: mappers.clone(),
                test,
                interests: interests(&mappers.definitions, wanted),
            }),
            Err(mistake) => {
                Err(SourceError::at("filter", text, text.len() - mistake.at, mistake.message)
                    .into())
            }
        }
    }

    /// Whether a frame passes.
    pub fn matches(&self, frame: &Frame<'_>) -> bool {
        self.passes(frame.link.mapper().unwrap_or_default(), frame)
    }

    /// `link` is the mapper that it starts with.
    pub(super) fn passes(&self, link: &str, frame: &Frame<'_>) -> bool {
        let subject = Subject::new(&self.mappers, &self.interests, link, frame);
        subject.passes(&self.test).unwrap_or(false)
    }
}
