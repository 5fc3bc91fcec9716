//! The mappers that come with gass, and the formats of capture files.

pub mod capture;
mod shipped;

pub use self::shipped::mappers;
