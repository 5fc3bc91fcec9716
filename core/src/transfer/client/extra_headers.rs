//! What a client adds to its requests, and where that may go.

use url::{Position, Url};

use crate::transfer::security::{HostPattern, Login, Netrc, Token};
use crate::transfer::types::{Head, Header};

/// The user's headers and passwords. Like the token, they go only to servers that are trusted.
#[derive(Clone, Debug, Default)]
pub struct ExtraHeaders {
    pub headers: Vec<Header>,
    pub login: Option<Login>,
    pub netrc: Option<Netrc>,
    pub trusted_hosts: Vec<HostPattern>,
}

impl ExtraHeaders {
    /// Adds the headers to a request that has come, by trusted servers alone, from the URL `named`.
    ///
    /// A request has one `Authorization`: a header of that name, or else the login, the token, or
    /// the entry of the netrc file.
    pub fn add_to(&self, head: Head, token: Option<Token>, named: &Url) -> Head {
        let head = self.headers.iter().cloned().fold(head, Head::with_header);
        let saved =
            || self.netrc.as_ref()?.login_for(head.url(), named).filter(|_| token.is_none());
        match self.login.as_ref().or_else(saved) {
            _ if head.header("Authorization").is_some() => head,
            Some(login) => head.with_header(Header::authorization(login)),
            None => head.with_token(token),
        }
    }

    pub(super) fn trusts(&self, url: &Url, named: &Url) -> bool {
        url[..Position::BeforePath] == named[..Position::BeforePath]
            || self.trusted_hosts.iter().any(|host| host.matches(url))
    }
}
