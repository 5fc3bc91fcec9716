//! "Did you mean" suggestions for a misspelled name.

const MAX_SUGGESTIONS: usize = 3;
/// These two limit the work, however long the name and however many the candidates.
const LONGEST_NAME: usize = 80;
const MAX_COMPARED: usize = 20_000;

/// Returns a hint to append to an error, such as `; did you mean ip.ttl?`. It is empty if no name
/// is similar.
pub fn did_you_mean(wrong: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let scored = known.into_iter().take(MAX_COMPARED).filter_map(|name| {
        let name = name.as_ref();
        distance(wrong, name).map(|distance| (distance, name.to_owned()))
    });
    let mut scored: Vec<_> = scored.collect();
    scored.sort();
    scored.dedup();
    let best = scored.first().map_or(0, |first| first.0);
    let near = scored.iter().take(MAX_SUGGESTIONS).filter(|it| it.0 <= best + 1);
    match &near.map(|it| it.1.as_str()).collect::<Vec<_>>()[..] {
        [] => String::new(),
        [only] => format!("; did you mean {only}?"),
        [others @ .., last] => format!("; did you mean {} or {last}?", others.join(", ")),
    }
}

/// The edit distance, or `None` if it is too large. A prefix or the last component of `name` counts
/// as one edit.
fn distance(wrong: &str, name: &str) -> Option<usize> {
    if wrong.is_empty() || wrong.len().max(name.len()) > LONGEST_NAME {
        return None;
    }
    let wrong = wrong.to_ascii_lowercase();
    let is_part =
        wrong.len() > 2 && (name.starts_with(&wrong) || name.ends_with(&format!(".{wrong}")));
    let edits = strsim::osa_distance(&wrong, name);
    if is_part { Some(edits.min(1)) } else { (edits <= 1 + wrong.len() / 3).then_some(edits) }
}
