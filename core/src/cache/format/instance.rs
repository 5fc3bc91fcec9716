//! The id of one instance of a tag.

use super::names::Ticket;
use super::owner::NAME_PREFIX;

/// The id suffix of an instance whose caller supplies the content. A fetch's instance has none.
const ADDED: &str = "+add";

/// The id says whether the content needs a record, because names survive an archive that drops
/// records.
pub(crate) fn instance_id(ticket: Ticket, is_added: bool) -> String {
    format!("{NAME_PREFIX}{ticket}{}", if is_added { ADDED } else { "" })
}

/// Whether the instance with this id, or at this path, may hold a download.
pub(crate) fn is_fetched(instance: &str) -> bool {
    let id = instance.rsplit_once("data.").map_or(instance, |(_, id)| id);
    id.starts_with(NAME_PREFIX) && !id.ends_with(ADDED)
}
