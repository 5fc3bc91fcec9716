//! The values of `--in`, `--out` and `--expect`.

use std::path::{Component, Path, PathBuf};

use gass_actix::internal::Pattern;
use gass_actix::job::Output;
use gass_actix::transfer::{Checksum, Error, parse_url};

use crate::cache::exact_url;

const BAD_NAME: &str = "NAME is a path below the working directory, without ..";

/// `NAME=URL`
#[derive(Clone, Debug)]
pub(super) struct Named {
    pub(super) name: PathBuf,
    pub(super) url: String,
    /// Whether the name ends in `/`.
    pub(super) is_tree: bool,
}

impl Named {
    /// A name with a wildcard is a pattern if the URL is a directory's.
    pub(super) fn to_output(&self) -> Output {
        let Self { name, url, is_tree } = self;
        let is_directory = parse_url(url).is_ok_and(|url| url.path().ends_with('/'));
        let pattern = name.to_str().filter(|name| Pattern::has_wildcard(name) && is_directory);
        match pattern.and_then(|pattern| Output::pattern(pattern, url).ok()) {
            Some(output) => output,
            None if *is_tree => Output::tree(name, url),
            None => Output::file(name, url),
        }
    }
}

/// Both sides may hold `=`, so the one that counts is the first before a scheme.
pub(super) fn named_url(text: &str) -> Result<Named, Error> {
    let starts_url = |rest: &str| {
        let is_in_scheme = |it: char| it.is_ascii_alphanumeric() || "+.-".contains(it);
        rest.trim_start().trim_start_matches(is_in_scheme).starts_with(":/")
    };
    let mut signs = text.match_indices('=').map(|(at, _)| at);
    let at = signs.find(|at| starts_url(&text[at + 1..])).or(text.find('='));
    let (name, url) = (at.map(|at| (&text[..at], &text[at + 1..])))
        .filter(|(name, _)| !name.contains("://"))
        .ok_or(Error::Settings("give a name and a URL, as in mesh.dat=http://store/mesh.dat"))?;
    // Blanks on both sides of the sign are not part of the name.
    let name = if url.starts_with([' ', '\t']) { name.trim_end() } else { name };
    let is_tree = name.ends_with('/');
    let name = relative(Path::new(name)).filter(|name| is_tree || name.file_name().is_some());
    Ok(Named { name: name.ok_or(Error::Settings(BAD_NAME))?, url: exact_url(url)?, is_tree })
}

pub(super) fn expectation(text: &str) -> Result<(PathBuf, Checksum), String> {
    let (name, checksum) =
        text.rsplit_once('=').ok_or("give a name and a checksum, as in mesh.dat=md5:HEX")?;
    let name = relative(Path::new(name)).ok_or(BAD_NAME)?;
    Ok((name, checksum.parse::<Checksum>().map_err(|error| error.to_string())?))
}

/// The path without any `.`, unless it leads out of the working directory.
pub(super) fn relative(path: &Path) -> Option<PathBuf> {
    let parts = path.components().filter(|part| *part != Component::CurDir);
    parts.map(|part| matches!(part, Component::Normal(_)).then_some(part)).collect()
}
