//! The rules of a job. The runtime looks at files and processes, and these decide.
//!
//! | File | Decides |
//! |---|---|
//! | `sharing` | whether an input is placed, shared or refused, and who removes it |
//! | `listing` | the form in which the cache keeps the listing of a tree |
//! | `outputs`, `pattern` | which files are stored |
//! | `destinations` | which of them would overwrite each other |
//! | `signals` | what a signal does |

mod destinations;
mod listing;
mod outputs;
mod pattern;
mod sharing;
mod signals;

pub use self::destinations::{Sent, conflicts, url_of_path};
pub use self::listing::{decode_listing, encode_listing, listing_name};
pub use self::outputs::{Candidate, OutputKind, OutputRule};
pub use self::pattern::{Match, Pattern};
pub use self::sharing::{Claim, Fate, FileId, InputRecord, Placed, User, find_overlap};
pub use self::signals::{Response, SignalKind, SignalMachine};
