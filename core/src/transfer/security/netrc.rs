//! The `.netrc` file, which holds a login for each host.

use nom::branch::alt;
use nom::bytes::complete::{take_till, take_till1, take_while};
use nom::character::complete::{char, none_of};
use nom::combinator::{not, verify};
use nom::multi::{fold_many0, many0_count};
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};
use url::{Host, Url};

use super::hosts::{host_of, parse_host};
use super::{CredentialError, Login};
use crate::saved_text::decode_saved_text;
use crate::transfer::limits::MAX_NETRC;

type Parsed<'a, T> = IResult<&'a str, T, ()>;

/// The entries of a `.netrc` file, in order.
#[derive(Clone, Debug, Default)]
pub struct Netrc(Vec<Entry>);

#[derive(Clone, Debug)]
struct Entry {
    machine: Machine,
    /// Ports and schemes, from the `port` and `protocol` that mail programs and git add.
    services: Vec<String>,
    login: Option<Login>,
}

#[derive(Clone, Debug, PartialEq)]
enum Machine {
    Host(Host),
    /// A name that no URL can have. It may mean something to another program.
    Other,
    Default,
}

impl Netrc {
    /// Reads the content of a file, however it was saved.
    pub fn from_saved(content: &[u8]) -> Result<Self, CredentialError> {
        if content.len() > MAX_NETRC {
            return Err(CredentialError::TooLarge { limit: MAX_NETRC });
        }
        let (text, mut this) = (decode_saved_text(content), Self::default());
        let mut rest = skip_comments(&text);
        while !rest.is_empty() {
            let after = this.read_item(rest).map_err(|cause| {
                let line = 1 + text[..text.len() - rest.len()].matches('\n').count();
                CredentialError::BadNetrc { line, cause }
            })?;
            rest = skip_comments(after);
        }
        Ok(this)
    }

    /// The login of the first entry for `url`, or else for `named`, or else of `default`.
    pub fn login_for(&self, url: &Url, named: &Url) -> Option<&Login> {
        let find = |machine: Machine, url: &Url| {
            self.0.iter().find(|entry| entry.machine == machine && entry.covers_service_of(url))
        };
        let for_host = |url| find(Machine::Host(host_of(url)?), url);
        let entry = for_host(url).or_else(|| for_host(named));
        entry.or_else(|| find(Machine::Default, url))?.login.as_ref()
    }

    /// Reads a keyword and its value, and returns what follows. An error quotes nothing: a stray
    /// word is most often the second half of a password.
    fn read_item<'a>(&mut self, input: &'a str) -> Result<&'a str, String> {
        let (keyword, rest) =
            input.split_at(input.find(char::is_whitespace).unwrap_or(input.len()));
        let keyword = keyword.to_ascii_lowercase();
        let value = || match word(rest.trim_start()) {
            Ok(parsed) => Ok(parsed),
            Err(_) if rest.trim_start().is_empty() => Err(format!("{keyword} has no value")),
            Err(_) => Err(format!("the quotes around the {keyword} are not closed")),
        };
        let mut start = |machine| self.0.push(Entry { machine, services: Vec::new(), login: None });
        match &*keyword {
            "default" => {
                start(Machine::Default);
                Ok(rest)
            }
            "machine" => {
                let (rest, name) = value()?;
                start(parse_host(&name).map_or(Machine::Other, Machine::Host));
                Ok(rest)
            }
            "macdef" => Ok(skip_macro(rest)),
            "login" | "user" | "password" | "account" | "port" | "protocol" => {
                let (rest, value) = value()?;
                let outside = || format!("{keyword} comes before any machine or default");
                self.0.last_mut().ok_or_else(outside)?.set(&keyword, value)?;
                Ok(rest)
            }
            _ => Err("a word is not machine, login, password or another keyword; \
                      put a value that has blanks in double quotes"
                .into()),
        }
    }
}

impl Entry {
    fn set(&mut self, keyword: &str, value: String) -> Result<(), String> {
        let (name, password) =
            self.login.as_ref().map_or(("", ""), |it| (it.name(), it.expose_password()));
        let login = match keyword {
            "account" => return Ok(()),
            "port" | "protocol" => {
                self.services.push(value.to_ascii_lowercase());
                return Ok(());
            }
            _ if value.contains(char::REPLACEMENT_CHARACTER) => {
                return Err(format!("the {keyword} is not UTF-8; save the file as that"));
            }
            "password" if password.is_empty() => Login::new(name, &value),
            "login" | "user" if name.is_empty() => Login::new(&value, password),
            // Of several accounts under one machine, the first counts.
            _ if !name.is_empty() && !password.is_empty() => return Ok(()),
            _ => return Err(format!("the entry has a second {keyword}")),
        };
        self.login = Some(login.map_err(|error| error.to_string())?);
        Ok(())
    }

    fn covers_service_of(&self, url: &Url) -> bool {
        let port = url.port_or_known_default();
        self.services
            .iter()
            .all(|it| it == url.scheme() || port.is_some() && it.parse().ok() == port)
    }
}

/// A comment starts only where a keyword could, so a password may start with `#`.
fn skip_comments(input: &str) -> &str {
    let comment = (take_while(char::is_whitespace), char('#'), take_till(|it| it == '\n'));
    let parsed: Parsed<'_, _> = many0_count(comment).parse(input);
    parsed.map_or(input, |(rest, _)| rest).trim_start()
}

/// A macro of ftp's runs up to a blank line.
fn skip_macro(input: &str) -> &str {
    let line = || take_till(|it| it == '\n');
    let body = many0_count((char('\n'), verify(line(), |line: &str| !line.trim().is_empty())));
    let parsed: Parsed<'_, _> = (line(), body).parse(input);
    parsed.map_or("", |(rest, _)| rest)
}

/// Text up to a blank, or in double quotes on one line. Only there does `\` escape, as in curl.
fn word(input: &str) -> Parsed<'_, String> {
    let escaped = preceded(char('\\'), none_of("\n")).map(|it| match it {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        other => other,
    });
    let text = fold_many0(alt((escaped, none_of("\"\n"))), String::new, |mut text, it| {
        text.push(it);
        text
    });
    let bare = preceded(not(char('"')), take_till1(char::is_whitespace)).map(String::from);
    alt((delimited(char('"'), text, char('"')), bare)).parse(input)
}
