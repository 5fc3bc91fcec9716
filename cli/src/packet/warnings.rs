//! Warnings of results that may not be what the user meant.

use std::collections::HashSet;

use gass_actix::internal::packet::{Reassembler, compared_paths, has_other_meaning};
use gass_actix::packet::{Error, Filter, Frame, Link, Mappers, Packet};

use crate::outcome::report;

/// Warns once of each link type that has no mapper.
#[derive(Default)]
pub(super) struct UnknownLinks {
    previous: Option<Link>,
    seen: HashSet<Link>,
}

impl UnknownLinks {
    #[inline]
    pub(super) fn check(&mut self, &Frame { link, .. }: &Frame<'_>) {
        if self.previous.replace(link) != Some(link)
            && self.seen.insert(link)
            && link.mapper().is_none()
        {
            report(&format_args!(
                "warning: {link} has no mapper, so its packets have no protocols or fields"
            ));
        }
    }
}

/// Compiles a `--filter`, and checks its paths.
pub(super) fn checked_filter(mappers: &Mappers, text: &str) -> Result<Filter, Error> {
    Filter::new(mappers, text).inspect(|filter| {
        let mut paths = compared_paths(filter);
        paths.sort_unstable();
        paths.dedup();
        paths.into_iter().for_each(|path| check_path(mappers, path, "-Y"));
    })
}

/// Warns if Wireshark means something else by this path. `option` is the one that has its meaning.
pub(super) fn check_path(mappers: &Mappers, path: &str, option: &str) {
    if has_other_meaning(mappers, path) {
        report(&format_args!(
            "warning: {path} here is not Wireshark's field of that name; {option} has that"
        ));
    }
}

/// Warns of a built packet that is too long for its length fields. IP and UDP then have 0 there.
pub(super) fn check_lengths(packet: &Packet) {
    for (name, layer) in packet.layer_names().iter().zip(packet.layers()) {
        let size = layer.range().len() + layer.payload().len();
        if size > u16::MAX.into() && layer.get("length").is_ok_and(|it| it.as_integer() == Some(0))
        {
            report(&format_args!("warning: {name}.length is 0, because it cannot hold {size}"));
        }
    }
}

pub(super) fn report_losses(reassembler: &Reassembler) {
    reassembler
        .losses()
        .to_string()
        .lines()
        .for_each(|line| report(&format_args!("warning: {line}")));
}
