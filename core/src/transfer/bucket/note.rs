//! The object that tells other processes of unfinished work, in case its own dies.

use bytes::Bytes;

use super::key::digest;
use super::metadata::Metadata;
use super::{Id, Key, UserMetadata};

const FORMAT: &str = "gass-note 1";

/// The directory of notes, and the one within it for temporary objects.
pub(super) const WORK: &str = ".gass-work-1";
pub(super) const STAGED: &str = "staged";

/// The most that the key of a journal or a segment adds to that of its file's directory.
pub(super) const LOG_KEY_LENGTH: usize = "/.gass-log-1/".len() + 32 + 1 + 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Note {
    /// A file that may have a journal, and the directory for that.
    Log {
        file: Key,
        directory: Key,
    },
    Upload(Multipart),
}

/// A multipart upload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Multipart {
    pub(super) object: Key,
    pub(super) id: String,
    pub(super) metadata: Metadata,
    /// Whether the object is a temporary one, from which the file is copied once it has been checked.
    pub(super) is_temporary: bool,
}

impl Note {
    pub(super) fn encode(&self) -> Bytes {
        let fields = match self {
            Self::Log { file, directory } => {
                format!("file {}\nlog {}\n", file.as_str(), directory.name())
            }
            Self::Upload(Multipart { object, id, metadata, is_temporary }) => {
                let metadata = metadata.encode().into_iter();
                let metadata: String =
                    metadata.map(|(it, value)| format!("{it} {value}\n")).collect();
                format!(
                    "file {}\nupload {id}\ntemporary {is_temporary}\n{metadata}",
                    object.as_str()
                )
            }
        };
        format!("{FORMAT}\n{fields}end\n").into()
    }

    /// `None` also if it is about a file outside `root`.
    pub(super) fn decode(stored: &[u8], root: &Key) -> Option<Self> {
        let lines: Vec<_> = str::from_utf8(stored).ok()?.lines().collect();
        let [FORMAT, fields @ .., "end"] = &lines[..] else { return None };
        let field = |line: &&str| line.split_once(' ').map(|(it, value)| (it.into(), value.into()));
        let fields: UserMetadata = fields.iter().map(field).collect::<Option<_>>()?;
        let file = Key::default().below(fields.get("file")?.as_bytes()).ok()?;
        let file = Some(file).filter(|file| file.is_below(root))?;
        if let Some(name) = fields.get("log") {
            let is_digest = name.len() == 32 && name.bytes().all(|it| it.is_ascii_hexdigit());
            return is_digest.then(|| Self::Log { directory: logs_beside(&file).join(name), file });
        }
        // A temporary object gets removed, so a note cannot call any file one.
        let is_temporary: bool = fields.get("temporary")?.parse().ok()?;
        (!is_temporary || file.parent().as_str().ends_with(&format!("{WORK}/{STAGED}")))
            .then_some(())?;
        Some(Self::Upload(Multipart {
            object: file,
            id: fields.get("upload")?.clone(),
            metadata: Metadata::decode(&fields).ok()?,
            is_temporary,
        }))
    }
}

impl Multipart {
    /// The directory that says which parts have come, for an upload that can be resumed.
    pub(super) fn parts_directory(&self, note: &Key) -> Key {
        note.parent().join("parts").join(digest(&self.id))
    }
}

/// The directory of the journal that continues an object. Each merge makes the object longer, so none
/// is used twice. It is beside the file, where a server with any prefix and a client all find it.
pub(super) fn log_directory(file: &Key, series: Id, length: u64) -> Key {
    logs_beside(file).join(digest(&format!("{series} {length} {}", file.name())))
}

fn logs_beside(file: &Key) -> Key {
    file.parent().join(".gass-log-1")
}
