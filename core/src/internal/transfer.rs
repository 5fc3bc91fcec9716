//! The machines of whole transfers and trees, the file server, and what their drivers need.

pub use crate::transfer::client::{
    Action, Body, Completed, Directories, Directory, Download, DownloadOutcome, DownloadStep,
    ExtraHeaders, Listing, ListingFormat, MAX_COPIES, Naming, Next, Plan, Pool, Query, QueryStep,
    Remote, RequestId, SMALL_FILE_LIMIT, StreamSplitter, TransferMachine, TreeAction, TreeMachine,
    Upload, UploadOutcome, UploadStep, Walk, manage, with_verb,
};
pub use crate::transfer::payload::{Changed, LineEnds, ReadAt, SourceGuard, SourceStat};
pub use crate::transfer::security::Netrc;
pub use crate::transfer::server::{
    DavStorage, LogTarget, Metadata, Opened, Overwrite, Served, ServerRequest, Storage, append,
    is_unfinished, local_site, serve,
};
pub use crate::transfer::types::{
    HeadExt, HeadersExt, RawQuery, as_directory, child_url, decode_name, encode_name, file_name,
    last_name, proxy_error, with_message, with_raw_query,
};
