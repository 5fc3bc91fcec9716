//! What `gass-actix` needs of this crate, and applications do not. It may change in any release.

pub use crate::transfer::listing::parser::Parser as ListingParser;
