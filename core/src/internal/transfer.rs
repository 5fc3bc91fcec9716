//! The machines of whole transfers and trees, the file server, and what their drivers need.

pub use crate::transfer::client::{
    Action, Body, Completed, Directories, Directory, Download, DownloadOutcome, DownloadStep,
    ExtraHeaders, Known, Listing, ListingFormat, Listings, Naming, Next, OWN_CONNECTIONS, Pacer,
    Parallelism, Part, PartAction, PartId, PartsEnd, PartsMachine, PartsOutcome, PartsPlan,
    Patience, Plan, Pool, Query, QueryOutcome, QueryStep, Remote, RequestId, SMALL_FILE_LIMIT,
    SharedParts, Sides, StreamSplitter, SyncRules, TransferMachine, TreeAction, TreeMachine,
    Upload, UploadOutcome, UploadStep, Walk, batch, manage, resume_with_holes, run_parts,
    with_verb,
};
pub use crate::transfer::payload::{Changed, LineEnds, ReadAt, SourceGuard, SourceStat};
pub use crate::transfer::request::authorize_upload_with;
pub use crate::transfer::security::Netrc;
pub use crate::transfer::server::{
    Admission, BulkStorage, ClientLimit, DavStorage, EntryFilter, Grants, KeyRefresh, LogTarget,
    Metadata, Opened, Overwrite, Reception, Served, ServerRequest, Storage, UnfinishedUpload,
    append, invalid_token, is_unfinished, local_site, requested_path, serve, site_path,
    withholds_below,
};
pub use crate::transfer::types::{
    BatchedFile, Extension, HeadExt, HeadersExt, Held, Precision, Preserved, RangeSet, RawQuery,
    Record, UploadId, as_directory, child_url, decode_name, encode_name, encode_path, file_name,
    last_name, proxy_error, url_below, with_message, with_raw_query,
};
