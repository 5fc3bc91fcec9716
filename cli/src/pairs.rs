//! Which URL goes with which local path, for one source or several.

use std::collections::HashSet;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use gass_actix::internal::{child_url, last_name};
use gass_actix::{Redacted, printable};

use crate::values::{self, UrlArgument};

/// The two ends of a transfer or of a tree.
pub(crate) struct Pair {
    pub(crate) url: UrlArgument,
    pub(crate) local: PathBuf,
    pub(crate) is_tree: bool,
}

/// `rest` is any more URLs, and then the destination.
pub(crate) fn of_get(
    first: UrlArgument,
    mut rest: Vec<PathBuf>,
    is_tree: bool,
) -> Result<Vec<Pair>, String> {
    let named_by = |url: &UrlArgument| last_name(&url.url).map(OsString::from_vec);
    let Some(destination) = rest.pop() else {
        let local = named_by(&first).filter(|_| is_tree).unwrap_or(".".into()).into();
        return Ok(vec![Pair { url: first, local, is_tree }]);
    };
    let is_url = destination.to_str().is_some_and(|text| values::url(text).is_ok());
    if is_url && !destination.exists() && destination.to_string_lossy().contains("://") {
        return Err("the last argument is a URL; to get several, add a directory such as .".into());
    }
    if rest.is_empty() {
        return Ok(vec![Pair { url: first, local: destination, is_tree }]);
    }
    if !destination.is_dir() || destination.as_os_str() == "-" {
        return Err("with several URLs, the last argument has to be a directory that exists".into());
    }
    let more = rest.iter().map(|text| values::parse_redacted(values::url, text.as_os_str()));
    let mut names = HashSet::new();
    let pair = |url: Result<UrlArgument, String>| {
        let url = url?;
        let name = unique(named_by(&url), url.url.as_str(), &mut names)?;
        let local = if is_tree { destination.join(name) } else { destination.clone() };
        Ok(Pair { url, local, is_tree })
    };
    [Ok(first)].into_iter().chain(more).map(pair).collect()
}

/// `rest` is any more sources, and then the URL.
pub(crate) fn of_put(
    first: PathBuf,
    mut rest: Vec<PathBuf>,
    recursive: bool,
) -> Result<Vec<Pair>, String> {
    let url = values::parse_redacted(values::url, rest.pop().unwrap_or_default().as_os_str())?;
    if rest.is_empty() {
        return Ok(vec![Pair { url, local: first, is_tree: recursive }]);
    }
    if !url.url.path().ends_with('/') {
        return Err("with several files, the URL has to be a directory's; end it with /".into());
    }
    let mut names = HashSet::new();
    let pair = |local: PathBuf| {
        let name = local.file_name().filter(|_| local.as_os_str() != "-").map(OsString::from);
        let name = unique(name, &local.to_string_lossy(), &mut names)?;
        let (is_tree, mut url) = (recursive && local.is_dir(), url.clone());
        if is_tree {
            // The query keeps the spelling that it was given.
            let query = url.text.split_once('?').map(|(_, query)| format!("?{query}"));
            url.url = child_url(&url.url, name.as_bytes());
            url.text = url.url[..url::Position::AfterPath].to_owned() + &query.unwrap_or_default();
        }
        Ok(Pair { url, local, is_tree })
    };
    [first].into_iter().chain(rest).map(pair).collect()
}

/// Two sources of one name would overwrite each other.
fn unique(
    name: Option<OsString>,
    source: &str,
    taken: &mut HashSet<OsString>,
) -> Result<OsString, String> {
    let source = Redacted(printable(source));
    let name = name.ok_or_else(|| format!("'{source}' has no name to keep; copy it by itself"))?;
    match taken.insert(name.clone()) {
        true => Ok(name),
        false => Err(format!("'{source}' has the same name as an earlier source")),
    }
}
