//! Reads and writes capture files, and captures and sends packets on a network interface.
//!
//! ```
//! use gass_actix::packet::capture::{Format, Reader, Writer};
//! use gass_actix::packet::{Frame, Link};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("one.pcap");
//! let mut writer = Writer::create(&path, Format::Pcap)?;
//! writer.write(&Frame::new(Link::ETHERNET, &[0; 60]))?;
//! writer.finish()?;
//!
//! let mut reader = Reader::open(&path)?;
//! while let Some(frame) = reader.next_frame()? {
//!     assert_eq!(frame.length, 60);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
#[cfg(target_os = "linux")]
mod interface;
#[cfg(target_os = "linux")]
mod listen;
mod reader;
pub(crate) mod writer;

pub use gass_protocols::packet::capture::{Block, Format, FormatError};

pub use self::error::Error;
#[cfg(target_os = "linux")]
pub use self::interface::{Interface, Transmit};
#[cfg(target_os = "linux")]
pub use self::listen::{Capture, Captured, Listen};
pub use self::reader::Reader;
pub use self::writer::Writer;
