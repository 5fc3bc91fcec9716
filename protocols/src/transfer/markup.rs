//! HTML escaping.

/// `&` comes first, so that it is escaped first and unescaped last.
const ENTITIES: [(&str, &str); 4] =
    [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];

/// Makes text safe in an element, and in an attribute between double quotes.
pub(super) fn escape(text: &str) -> String {
    ENTITIES.iter().fold(text.to_owned(), |text, (raw, entity)| text.replace(raw, entity))
}

pub(super) fn unescape(markup: &str) -> String {
    ENTITIES.iter().rev().fold(markup.to_owned(), |text, (raw, entity)| text.replace(entity, raw))
}
