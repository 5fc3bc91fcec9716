//! The headers of a head, a description or a denial.

use std::fmt;
use std::sync::Arc;

use super::Header;
use crate::transfer::security::{Login, without_secret};

/// Headers whose values say nothing private, and which a server's reason may well mention.
const PUBLIC: [&str; 5] =
    ["Accept", "Cache-Control", "Content-Type", "If-None-Match", "User-Agent"];

/// A part of a header's value that is this long may be a secret by itself, as a cookie is.
const SHORTEST_SECRET_PART: usize = 8;

/// What a peer sent, and what this end has added.
///
/// Only what was added is sent or compared. An application that relays a message would otherwise
/// pass on another server's cookies and framing.
#[derive(Clone, Default, Eq)]
pub(crate) struct Headers {
    /// The field lines as they came. Few handlers read them, so they are split only then.
    received: Option<Arc<str>>,
    added: Option<Arc<Vec<Header>>>,
}

/// What only the HTTP codec and the runtime do with the headers of a message.
pub trait HeadersExt {
    /// Keeps the peer's field lines, which have been checked.
    fn with_received_headers(self, lines: &[u8]) -> Self;

    /// The headers to send.
    fn added_headers(&self) -> &[Header];
}

impl Headers {
    pub(crate) fn with(mut self, header: Header) -> Self {
        Arc::make_mut(self.added.get_or_insert_default()).push(header);
        self
    }

    pub(crate) fn with_received(self, lines: &[u8]) -> Self {
        // The strict check is much the faster.
        let lossy = |_| String::from_utf8_lossy(lines).into();
        Self { received: Some(str::from_utf8(lines).map_or_else(lossy, Arc::from)), ..self }
    }

    pub(crate) fn added(&self) -> &[Header] {
        self.added.as_deref().map_or(&[], Vec::as_slice)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let lines = self.received.as_deref().unwrap_or_default().lines();
        let received = lines.filter_map(|line| line.split_once(':'));
        let added = self.added().iter().map(|it| (it.name(), it.expose_value()));
        received.map(|(name, value)| (name, value.trim_ascii())).chain(added)
    }

    pub(crate) fn first(&self, name: &str) -> Option<&str> {
        self.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// Takes the added values out of `text`: each whole, its longer parts, and a login within it.
    pub(crate) fn redact(&self, text: String) -> String {
        let mut secrets = Vec::new();
        for header in self.added().iter().filter(|it| !it.is_any_of(&PUBLIC)) {
            let value = header.expose_value();
            let parts = value.split([' ', '\t', ',', ';', '=', '"']);
            secrets.extend(parts.filter(|it| it.len() >= SHORTEST_SECRET_PART).map(String::from));
            secrets.push(value.into());
            if header.is_named("Authorization") {
                secrets.extend(value.split_once(' ').map(|(_, credentials)| credentials.into()));
            }
            secrets.extend(Login::from_authorization(value).map(|it| match it.expose_password() {
                // The name is then an API key.
                "" => it.name().into(),
                password => password.into(),
            }));
        }
        // One may hold another, and would not be found once that is gone.
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        secrets.iter().fold(text, |text, secret| without_secret(&text, secret))
    }
}

impl PartialEq for Headers {
    fn eq(&self, other: &Self) -> bool {
        self.added() == other.added()
    }
}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.added()).finish()
    }
}
