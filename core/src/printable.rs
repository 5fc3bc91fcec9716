use std::borrow::Cow;

/// Escapes whatever could end a line, drive a terminal or reorder the text around it.
///
/// Text from a peer or a file name passes through here on its way to a header, log or message.
///
/// ```
/// assert_eq!(gass_core::printable("né\r\n\x1b[2J"), r"né\r\n\u{1b}[2J");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(needs_escape) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if needs_escape(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

fn needs_escape(character: char) -> bool {
    // The ranges hold the line and paragraph separators and the bidirectional overrides.
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
