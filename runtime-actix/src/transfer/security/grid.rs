//! Finds credentials where grid tools leave them.

use std::env;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::credentials::{Credentials, Input};

impl Credentials {
    /// As [`from_environment`](Self::from_environment), and then what grid tools have left in their usual
    /// places. This blocks, to see what is there.
    ///
    /// | What | Is the first of |
    /// |---|---|
    /// | the token | `BEARER_TOKEN`, `BEARER_TOKEN_FILE`, `$XDG_RUNTIME_DIR/bt_u$UID`, `/tmp/bt_u$UID` |
    /// | the certificate | the `X509_` variables, `/tmp/x509up_u$UID` |
    /// | the authorities | `X509_CERT_DIR`; or, with the system's, `~/.globus/certificates`, `/etc/grid-security/certificates` |
    ///
    /// A token or a proxy that no variable names has to be the user's own file.
    pub fn from_grid() -> Self {
        let (mut this, user) = (Self::from_environment(), rustix::process::getuid().as_raw());
        let variable = |name| {
            env::var_os(name).filter(|value| !value.as_encoded_bytes().trim_ascii().is_empty())
        };

        let token = variable("BEARER_TOKEN")
            .map(|it| Input::Memory("BEARER_TOKEN", it.as_encoded_bytes().into()));
        let named = variable("BEARER_TOKEN_FILE").map(PathBuf::from).filter(|it| !is_blank(it));
        let directories =
            variable("XDG_RUNTIME_DIR").into_iter().map(PathBuf::from).chain(["/tmp".into()]);
        let mut left = directories.filter_map(|it| own_file(it.join(format!("bt_u{user}")), user));
        this.token = token.or(named.map(Input::Path)).or_else(|| left.next());

        let proxy = || own_file(format!("/tmp/x509up_u{user}").into(), user);
        this.identity = this.identity.or_else(|| proxy().map(|it| (it.clone(), it)));

        let own = env::home_dir().map(|home| home.join(".globus/certificates"));
        let mut directories = own.into_iter().chain(["/etc/grid-security/certificates".into()]);
        this.trust =
            this.trust.or_else(|| directories.find(|it| it.is_dir()).map(Input::BesideSystem));
        this
    }
}

/// Anyone can leave a file or a link under such a name in `/tmp`.
fn own_file(path: PathBuf, user: u32) -> Option<Input> {
    let is_own = path.symlink_metadata().ok()?.uid() == user;
    if !is_own {
        tracing::warn!("{} is not used, because it belongs to another user", path.display());
    }
    (is_own && path.is_file() && !is_blank(&path)).then_some(Input::Own(path))
}

/// The WLCG's order of discovery goes on past an empty token.
fn is_blank(path: &Path) -> bool {
    let is_short = path.metadata().is_ok_and(|it| it.is_file() && it.len() < 64);
    is_short && std::fs::read(path).is_ok_and(|it| it.trim_ascii().is_empty())
}
