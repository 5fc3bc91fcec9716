use std::fmt;

/// The type of a request. These three are all that GASS has, so a match on them stays complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    /// Read a file.
    Get,
    /// Create or replace a file.
    Put,
    /// Add to the end of a file.
    Append,
}

impl Operation {
    /// Whether the body goes from the client to the server.
    pub fn is_upload(self) -> bool {
        self != Self::Get
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Put => "put",
            Self::Append => "append",
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
