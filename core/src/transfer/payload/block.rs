use bytes::Bytes;

/// A piece of a body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    /// The bytes. Only the last block may be empty.
    pub data: Bytes,
    /// Whether the body ends here, whole.
    pub last: bool,
}
