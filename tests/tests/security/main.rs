//! HTTPS, certificates and tokens.

mod chains;
mod files;
mod library;
mod program;
mod secrets;
mod tokens;

use gass_tests::pki::{Draft, Holder};

/// An authority, a server at `localhost`, and a user.
struct Grid {
    ca: Holder,
    server: Holder,
    user: Holder,
}

const USER: &str = "/O=Grid/CN=user";

impl Grid {
    fn new() -> Self {
        let ca = Draft::authority("CA").self_signed();
        Self { server: ca.issue(Draft::localhost()), user: ca.issue(Draft::new("user")), ca }
    }
}

fn signing_policy(authority: &str, patterns: &str) -> String {
    format!(
        "access_id_CA X509 '{authority}'\npos_rights globus CA:sign\ncond_subjects globus '{patterns}'\n"
    )
}
