//! Rights by path, as the WLCG Common JWT Profile spells them in its section 2.2.1.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::SitePath;
use crate::printable;
use crate::transfer::limits::MAX_SCOPES;
use crate::transfer::types::encode_path;

/// What a client may do, and where. It is read and written as scopes, with spaces between them.
///
/// ```
/// use gass_core::transfer::{Access, Rights};
///
/// let rights: Rights = "storage.read:/in storage.create:/out".parse()?;
/// assert!(rights.allows(Access::Read, "/in/data") && !rights.allows(Access::Read, "/input"));
/// assert!(rights.allows(Access::Create, "/out/new") && !rights.allows(Access::Modify, "/out/old"));
/// # Ok::<(), gass_core::transfer::BadScope>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias("scope", "permissions", "capabilities", "ACL"))]
pub struct Rights(
    /// `None` is every right, everywhere.
    Option<Arc<[Scope]>>,
);

/// Something that a client would do at a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Learn its size, time and checksum, or that it is a directory.
    Stat,
    /// Find it in the listing of its directory.
    See,
    /// List a directory, and find there what may be [seen](Self::See).
    List,
    /// Get a file, or all that is in a directory.
    Read,
    /// Make a directory, if that is all.
    MakeDirectory,
    /// Make a new file, or a new directory with anything in it.
    Create,
    /// Replace, append to or remove.
    Modify,
}

/// A scope that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadScope {
    /// A storage scope has no path.
    #[error("the scope '{0}' needs a path, as in storage.read:/inputs")]
    NoPath(String),
    /// Its path is relative, or has a name that no file can have.
    #[error("the path of the scope '{0}' has to start with /, and cannot hold . or ..")]
    Path(String),
    /// It is not one of the three.
    #[error("'{0}' is not storage.read:PATH, storage.create:PATH or storage.modify:PATH")]
    Unknown(String),
    /// There are too many.
    #[error("there are more than {MAX_SCOPES} scopes")]
    TooMany,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Scope {
    right: Right,
    path: SitePath,
    /// Whether the path has a final slash, and so is not about a file of that name.
    is_directory: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Right {
    Read,
    Create,
    Modify,
}

impl Rights {
    /// Every right, everywhere.
    pub const ALL: Self = Self(None);

    /// No right at all.
    pub fn none() -> Self {
        Self(Some(Arc::default()))
    }

    /// Reads the `scope` claim of a token, which may have other services' scopes too.
    pub fn from_claim(claim: &str) -> Result<Self, BadScope> {
        let ours = claim.split(' ').map(Scope::parse);
        Self::of(ours.filter(|scope| !matches!(scope, Err(BadScope::Unknown(_)))))
    }

    /// The right to read at and below a path, which is spelled as in a URL.
    pub fn to_read(path: &str) -> Result<Self, BadScope> {
        Self::of([Scope::parse(&format!("storage.read:{path}"))])
    }

    /// Decides. `path` is that of a URL, and is taken for a directory's if it ends with a slash.
    ///
    /// This looks at the text alone. A [file server](super::Site) also asks about where links lead.
    pub fn allows(&self, access: Access, path: &str) -> bool {
        SitePath::decode(path).is_some_and(|it| self.permits(access, &it, path.ends_with('/')))
    }

    /// Whether these are [all rights](Self::ALL).
    pub fn is_all(&self) -> bool {
        self.0.is_none()
    }

    /// These rights and those.
    #[must_use]
    pub fn and(&self, other: &Self) -> Self {
        match self.0.as_ref().zip(other.0.as_ref()) {
            Some((_, others)) if others.is_empty() => self.clone(),
            Some((own, _)) if own.is_empty() => other.clone(),
            both => Self(both.map(|(own, others)| own.iter().chain(&**others).cloned().collect())),
        }
    }

    /// The same rights, with each path taken from `directory` and not from the top.
    pub fn within(&self, directory: &str) -> Result<Self, BadScope> {
        let top = parse_path(directory).ok_or_else(|| BadScope::Path(shown(directory)))?;
        let whole =
            [Right::Read, Right::Modify].map(|it| Scope::new(it, SitePath::default(), true));
        let place = |Scope { right, path, is_directory }: &Scope| {
            Ok(Scope::new(
                *right,
                top.join(path.as_bytes()),
                *is_directory || path.as_bytes().is_empty(),
            ))
        };
        Self::of(self.0.as_deref().unwrap_or(&whole).iter().map(place))
    }

    pub(super) fn permits(&self, access: Access, path: &SitePath, is_directory: bool) -> bool {
        let Some(scopes) = &self.0 else { return true };
        scopes.iter().any(|scope| {
            let covers = path.starts_with(&scope.path)
                && (is_directory || !scope.is_directory || *path != scope.path);
            let leads_to = || is_directory && scope.path.starts_with(path);
            let (reads, writes) = (scope.right == Right::Read, scope.right != Right::Read);
            match access {
                Access::Stat => covers || leads_to(),
                Access::See => reads && covers || leads_to(),
                Access::List => reads && covers || leads_to() && !covers,
                Access::Read => reads && covers,
                Access::MakeDirectory => writes && (covers || leads_to()),
                Access::Create => writes && covers,
                Access::Modify => scope.right == Right::Modify && covers,
            }
        })
    }

    /// Whether anything at or below the path may be read.
    pub(super) fn reads_any_of(&self, path: &SitePath) -> bool {
        let overlaps = |it: &Scope| path.starts_with(&it.path) || it.path.starts_with(path);
        self.0
            .as_ref()
            .is_none_or(|all| all.iter().any(|it| it.right == Right::Read && overlaps(it)))
    }

    fn of(scopes: impl IntoIterator<Item = Result<Scope, BadScope>>) -> Result<Self, BadScope> {
        let scopes: Vec<_> = scopes.into_iter().take(MAX_SCOPES + 1).collect::<Result<_, _>>()?;
        if scopes.len() > MAX_SCOPES {
            Err(BadScope::TooMany)
        } else {
            Ok(Self(Some(scopes.into())))
        }
    }
}

/// Unlike [`from_claim`](Rights::from_claim), this refuses a scope that it does not know.
impl FromStr for Rights {
    type Err = BadScope;

    fn from_str(scopes: &str) -> Result<Self, BadScope> {
        Self::of(scopes.split_whitespace().map(Scope::parse))
    }
}

impl fmt::Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(scopes) = &self.0 else { return f.write_str("storage.read:/ storage.modify:/") };
        f.write_str(&scopes.iter().map(Scope::to_string).collect::<Vec<_>>().join(" "))
    }
}

impl Access {
    /// The scope that would allow it at a path.
    pub(super) fn scope_for(self, path: &SitePath) -> String {
        let right = match self {
            Self::Stat | Self::See | Self::List | Self::Read => Right::Read,
            Self::MakeDirectory | Self::Create => Right::Create,
            Self::Modify => Right::Modify,
        };
        Scope::new(right, path.clone(), false).to_string()
    }
}

impl Scope {
    fn new(right: Right, path: SitePath, is_directory: bool) -> Self {
        Self { right, is_directory: is_directory || path.as_bytes().is_empty(), path }
    }

    fn parse(text: &str) -> Result<Self, BadScope> {
        let (name, path) = text.split_once(':').unwrap_or((text, ""));
        if name.starts_with("storage.") && path.is_empty() {
            return Err(BadScope::NoPath(shown(text)));
        }
        let right =
            [Right::Read, Right::Create, Right::Modify].into_iter().find(|it| it.name() == name);
        let right = right.ok_or_else(|| BadScope::Unknown(shown(text)))?;
        let decoded = parse_path(path).ok_or_else(|| BadScope::Path(shown(text)))?;
        Ok(Self::new(right, decoded, path.ends_with('/')))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = if self.is_directory && !self.path.as_bytes().is_empty() { "/" } else { "" };
        write!(f, "{}:/{}{slash}", self.right.name(), encode_path(self.path.as_bytes()))
    }
}

impl Right {
    fn name(self) -> &'static str {
        match self {
            Self::Read => "storage.read",
            Self::Create => "storage.create",
            Self::Modify => "storage.modify",
        }
    }
}

fn parse_path(path: &str) -> Option<SitePath> {
    SitePath::decode(path).filter(|_| path.starts_with('/'))
}

fn shown(scope: &str) -> String {
    printable(scope).chars().take(200).collect()
}
