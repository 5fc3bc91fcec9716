//! Comparing a secret, and taking one out of a text.

use subtle::ConstantTimeEq;

/// Taking out every occurrence of a shorter secret would garble ordinary words, and so give it away.
const SHORTEST_WITHIN_A_WORD: usize = 6;

/// The time depends on the length of `presented` alone.
pub(super) fn is_same_secret(presented: &str, known: &str) -> bool {
    let pairs = presented.bytes().zip(known.bytes().cycle());
    pairs.fold(presented.len().ct_eq(&known.len()), |same, (a, b)| same & a.ct_eq(&b)).into()
}

/// Puts `***` for `secret`, or if that is short, for where it is a word of its own.
pub(crate) fn without_secret(text: &str, secret: &str) -> String {
    let (mut shown, mut from) = (String::new(), 0);
    for (at, _) in text.match_indices(secret).filter(|_| !secret.is_empty()) {
        let end = at + secret.len();
        let is_within_a_word = text[..at].ends_with(char::is_alphanumeric)
            || text[end..].starts_with(char::is_alphanumeric);
        if secret.len() >= SHORTEST_WITHIN_A_WORD || !is_within_a_word {
            shown.extend([&text[from..at], "***"]);
            from = end;
        }
    }
    shown + &text[from..]
}
