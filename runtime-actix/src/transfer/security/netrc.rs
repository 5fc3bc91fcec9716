//! Finding and reading a `.netrc` file.

use std::env;
use std::path::{Path, PathBuf};

use gass_core::internal::transfer as core;
use gass_core::transfer::Error;
use gass_core::transfer::limits::MAX_NETRC;

use super::credentials::Input;

/// The logins of a `.netrc` file, for [`ClientBuilder::netrc`](crate::transfer::ClientBuilder::netrc).
///
/// ```
/// use gass_actix::transfer::{Client, Netrc};
///
/// let netrc = Netrc::from_saved(b"machine store.example.org login ada password \"open sesame\"")?;
/// let client = Client::builder().netrc(netrc).build();
/// # Ok::<(), gass_actix::transfer::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Netrc(pub(crate) core::Netrc);

impl Netrc {
    /// Reads the file that `NETRC` names, or else `~/.netrc`. This blocks.
    pub fn from_environment() -> Result<Self, Error> {
        let named = env::var_os("NETRC").filter(|path| !path.is_empty()).map(PathBuf::from);
        let path = named.or_else(|| Some(env::home_dir()?.join(".netrc")));
        Self::from_file(path.ok_or(Error::Settings("there is no home directory; set NETRC"))?)
    }

    /// Reads a file, once. This blocks.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load(&Input::Path(path.as_ref().into()))
    }

    /// Reads the content of a file, however it was saved.
    pub fn from_saved(content: &[u8]) -> Result<Self, Error> {
        Self::load(&Input::Memory("the netrc file", content.into()))
    }

    fn load(input: &Input) -> Result<Self, Error> {
        let parsed = core::Netrc::from_saved(&input.read_up_to(MAX_NETRC)?);
        parsed.map(Self).map_err(|cause| input.credential_error(cause))
    }
}
