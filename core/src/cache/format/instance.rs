//! The id of one instance of a tag.

use super::names::Ticket;
use super::owner::NAME_PREFIX;

/// Ends the id of an instance whose caller supplies the content, and not a fetch.
const ADDED: &str = "+add";

/// Names survive an archive that drops records, so they say whether content needs one.
pub(crate) fn instance_id(ticket: Ticket, is_added: bool) -> String {
    format!("{NAME_PREFIX}{ticket}{}", if is_added { ADDED } else { "" })
}

/// Whether the instance with this id, or at this path, may hold a download.
pub(crate) fn is_fetched(instance: &str) -> bool {
    let id = instance.rsplit_once("data.").map_or(instance, |(_, id)| id);
    id.starts_with(NAME_PREFIX) && !id.ends_with(ADDED)
}
