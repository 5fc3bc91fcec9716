//! Where a job's files go.

use std::path::Path;

use url::{Position, Url};

use crate::redacted::identifying_query;
use crate::transfer::types::{decode_name, encode_path};

/// What is sent to a URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sent<'a> {
    File(&'a Path),
    Log,
    /// Files whose names are not known yet go below it.
    Directory,
}

/// The pairs, by index, that would be stored at one URL, or one below the other.
pub fn conflicts(destinations: &[(Url, Sent<'_>)]) -> Vec<[usize; 2]> {
    let mut sorted: Vec<_> = destinations.iter().map(|(url, _)| normalized(url)).zip(0..).collect();
    sorted.sort_unstable();
    let conflict = |pair: &[(Vec<Vec<u8>>, usize)]| {
        let ((first, one), (second, other)) = (&pair[0], &pair[1]);
        let ((url, sent), (_, other_sent)) = (&destinations[*one], &destinations[*other]);
        let is_conflict = match first == second {
            true => sent != other_sent,
            false => second.starts_with(first) && *sent != Sent::Directory,
        };
        // The server's own streams take any number of writers.
        let is_stream = ["/dev/stdout", "/dev/stderr"].contains(&url.path());
        (is_conflict && !is_stream).then_some([*one, *other])
    };
    sorted.windows(2).filter_map(conflict).collect()
}

/// The URL of a path below a directory's URL, whose query keeps its spelling. With an empty path, it
/// is the directory's own, with its slash.
pub fn url_of_path(directory: &str, path: &[u8]) -> String {
    let directory = directory.trim_end_matches(['\r', '\n']);
    let (place, query) = directory.split_at(directory.find('?').unwrap_or(directory.len()));
    format!("{}/{}{query}", place.strip_suffix('/').unwrap_or(place), encode_path(path))
}

/// The origin with any query, and then each decoded name.
fn normalized(url: &Url) -> Vec<Vec<u8>> {
    let name = |segment: &str| decode_name(segment).unwrap_or_else(|| segment.into());
    let names = url.path().split('/').filter(|segment| !segment.is_empty()).map(name);
    let place = format!("{}{:?}", &url[..Position::BeforePath], identifying_query(url));
    [place.into_bytes()].into_iter().chain(names).collect()
}
