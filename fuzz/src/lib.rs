//! What the targets share.

pub mod cache;
pub mod http;
pub mod listing;
