//! Parses a shell command's arguments according to its usage string.

use gass_actix::internal::packet::{did_you_mean, parse_integer};
use gass_actix::packet::escape;

use super::words::Word;
use crate::outcome::Failure;

/// A command's names, separated by `/`, and its arguments:
/// `?-offset n? ?-littleendian? value ?other?`.
pub(super) type Usage = (&'static str, &'static str);

pub(super) struct Arguments<'a> {
    /// The command's canonical (first) name.
    pub(super) command: &'static str,
    options: Vec<(&'a [u8], &'a [u8])>,
    pub(super) values: Vec<&'a [u8]>,
}

impl<'a> Arguments<'a> {
    /// Returns `None` if no command in `usages` is called `name`.
    pub(super) fn read(
        usages: &[Usage],
        name: &[u8],
        words: &'a [Word],
    ) -> Result<Option<Self>, String> {
        let is_named = |usage: &&Usage| usage.0.split('/').any(|it| it.as_bytes() == name);
        let Some(&(names, usage)) = usages.iter().find(is_named) else { return Ok(None) };
        let wrong = || format!("expected: {} {usage}", escape(name)).trim_end().to_owned();
        let parts = || usage.split_whitespace().filter(|part| !part.starts_with("?-"));
        let least = parts().filter(|part| !part.contains('?')).count();
        let most = if usage.contains("...") {
            usize::MAX
        } else {
            least + parts().filter(|it| it.starts_with('?')).count()
        };

        let (mut options, mut values, mut words) =
            (Vec::new(), Vec::new(), words.iter().map(Vec::as_slice));
        while let Some(word) = words.next() {
            // A required value may look like an option.
            let may_be_option =
                word.starts_with(b"-") && word.len() < 20 && values.len() + words.len() >= least;
            let has = |after| may_be_option && usage.contains(&format!("?{}{after}", escape(word)));
            match (has(' '), has('?')) {
                (true, _) => options.push((word, words.next().ok_or_else(wrong)?)),
                (_, true) => options.push((word, word)),
                _ => values.push(word),
            }
        }
        let command = names.split('/').next().unwrap_or(names);
        (least..=most)
            .contains(&values.len())
            .then_some(Some(Self { command, options, values }))
            .ok_or_else(wrong)
    }

    pub(super) fn option(&self, name: &str) -> Option<&'a [u8]> {
        self.options.iter().rfind(|option| option.0 == name.as_bytes()).map(|option| option.1)
    }

    pub(super) fn size_option(&self, name: &str) -> Result<Option<usize>, Failure> {
        self.option(name).map(size).transpose()
    }

    pub(super) fn size(&self, index: usize) -> Result<Option<usize>, Failure> {
        self.values.get(index).copied().map(size).transpose()
    }

    pub(super) fn text(&self, index: usize) -> Option<String> {
        self.values.get(index).copied().map(text)
    }
}

pub(super) fn names(usages: &[Usage]) -> impl Iterator<Item = String> {
    usages.iter().flat_map(|usage| usage.0.split('/')).map(String::from)
}

pub(super) fn unknown(what: &str, name: &[u8], known: impl IntoIterator<Item = String>) -> Failure {
    format!("there is no {what} called {}{}", escape(name), did_you_mean(&text(name), known)).into()
}

/// Converts a word to text. Invalid UTF-8 is escaped in the form that fields accept.
pub(super) fn text(word: &[u8]) -> String {
    String::from_utf8(word.into()).unwrap_or_else(|_| escape(word))
}

/// Parses a number that must fit in `bytes` bytes. A negative one is stored in two's complement.
pub(super) fn fitted(word: &[u8], bytes: usize) -> Result<u64, Failure> {
    match number(word)? {
        number if (-1 << (8 * bytes - 1)..1 << (8 * bytes)).contains(&number) => Ok(number as u64),
        number => Err(format!("{number} does not fit in {} bits", 8 * bytes).into()),
    }
}

fn size(word: &[u8]) -> Result<usize, Failure> {
    let size = u32::try_from(number(word)?)
        .map_err(|_| format!("{} is no size or offset", escape(word)))?;
    Ok(size as usize)
}

fn number(word: &[u8]) -> Result<i128, Failure> {
    parse_integer(text(word).trim())
        .ok_or_else(|| format!("expected a number, found \"{}\"", escape(word)).into())
}
