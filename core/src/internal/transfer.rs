//! The machines of whole transfers and trees, the file server, and what their drivers need.

pub use crate::transfer::client::{
    Action, Body, Completed, Download, DownloadOutcome, DownloadStep, EntryKind, Naming, Next,
    Plan, Pool, Query, ReceiveAll, RequestId, SMALL_FILE_LIMIT, StreamSplitter, TransferMachine,
    TreeAction, TreeEntry, TreeMachine, Upload, UploadOutcome, UploadStep,
};
pub use crate::transfer::payload::{Changed, LineEnds, ReadAt, SourceGuard, SourceStat};
pub use crate::transfer::server::{
    DavStorage, LogTarget, Metadata, Opened, Overwrite, Served, ServerRequest, Storage, append,
    is_unfinished, local_site, serve,
};
pub use crate::transfer::types::{
    HeadExt, RawQuery, child_url, decode_name, encode_name, file_name, proxy_error, with_raw_query,
};
