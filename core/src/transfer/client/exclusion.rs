use std::str::{Chars, FromStr};

use regex_lite::{Regex, escape};

/// A pattern for the files and directories that a sync neither copies nor removes, as rsync reads one.
///
/// `*`, `?` and `[a-z]` match within a name, and `**` across directories. The pattern matches at any
/// depth, unless it starts with `/`. If it ends with `/`, it matches only directories.
///
/// ```
/// use gass_core::transfer::Exclusion;
///
/// let logs: Exclusion = "logs/*.tmp".parse()?;
/// assert!(logs.matches(b"run-1/logs/a.tmp", false));
/// assert!(!logs.matches(b"run-1/logs/old/a.tmp", false));
/// # Ok::<(), gass_core::transfer::BadExclusion>(())
/// ```
#[doc(alias("glob", "exclude"))]
#[derive(Clone, Debug)]
pub struct Exclusion {
    pattern: Regex,
    is_for_directories: bool,
}

/// Text that is not an [`Exclusion`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadExclusion(&'static str);

impl Exclusion {
    /// Whether it matches a path from the top of the tree, whose names are joined by `/`.
    pub fn matches(&self, path: &[u8], is_directory: bool) -> bool {
        (is_directory || !self.is_for_directories)
            && self.pattern.is_match(&format!("/{}", String::from_utf8_lossy(path)))
    }
}

impl FromStr for Exclusion {
    type Err = BadExclusion;

    fn from_str(text: &str) -> Result<Self, BadExclusion> {
        // `DIR/***` is a directory with all that it holds, as `DIR/` is.
        let text = text.strip_suffix("***").filter(|it| it.ends_with('/')).unwrap_or(text);
        let bare = text.trim_end_matches('/');
        let (start, glob) = match bare.strip_prefix('/').or(bare.strip_prefix("./")) {
            _ if bare.is_empty() => return Err(BadExclusion("the pattern is empty")),
            Some(anchored) => ("^/", anchored),
            None if bare.starts_with("**") => ("", bare),
            None => ("/", bare),
        };
        let pattern = Regex::new(&format!("(?s){start}{}$", translate(glob)?))
            .map_err(|_| BadExclusion("a range is backwards, or the pattern is too long"))?;
        Ok(Self { pattern, is_for_directories: text.ends_with('/') })
    }
}

/// A backslash escapes only in a pattern that has a wildcard.
fn translate(glob: &str) -> Result<String, BadExclusion> {
    if !glob.contains(['*', '?', '[']) {
        return Ok(escape(glob));
    }
    let (mut rest, mut regex) = (glob.chars(), String::new());
    while let Some(next) = rest.next() {
        regex += &match next {
            '*' if rest.as_str().starts_with('*') => {
                rest = rest.as_str().trim_start_matches('*').chars();
                ".*".into()
            }
            '*' => "[^/]*".into(),
            '?' => "[^/]".into(),
            '[' => translate_class(&mut rest)?,
            '\\' => literal(rest.next().ok_or(BadExclusion("it ends with a backslash"))?),
            other => literal(other),
        };
    }
    Ok(regex)
}

/// Takes what follows a `[`, up to its `]`.
fn translate_class(rest: &mut Chars<'_>) -> Result<String, BadExclusion> {
    const UNCLOSED: BadExclusion = BadExclusion("a '[' has no ']'");
    const NAMES: &str = "alnum alpha blank cntrl digit graph lower print punct space upper xdigit";
    let negated = rest.as_str().strip_prefix(['!', '^']);
    let (start, mut members) = (if negated.is_some() { "[^/" } else { "[" }, String::new());
    *rest = negated.unwrap_or(rest.as_str()).chars();
    loop {
        let (next, after) = (rest.next().ok_or(UNCLOSED)?, rest.as_str());
        match next {
            ']' if !members.is_empty() => return Ok(format!("{start}{members}]")),
            '-' if !members.is_empty() && !after.starts_with(']') => members.push('-'),
            '[' if after.starts_with(':') => {
                let (name, after) = after[1..].split_once(":]").ok_or(UNCLOSED)?;
                if !NAMES.split(' ').any(|known| known == name) {
                    return Err(BadExclusion("there is no character class of that name"));
                }
                members += &format!("[:{name}:]");
                *rest = after.chars();
            }
            '\\' => members += &literal(rest.next().ok_or(UNCLOSED)?),
            other => members += &literal(other),
        }
    }
}

fn literal(character: char) -> String {
    format!(r"\x{{{:x}}}", u32::from(character))
}
