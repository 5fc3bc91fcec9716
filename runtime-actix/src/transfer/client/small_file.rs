//! A get of a file that is expected to be small, which touches the disk only once it is all there.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use gass_core::transfer::{Checksum, Error, Hasher, Resume, TransferError, Verification};

use super::download::{Download, Naming, Store};
use super::trip::{Delivery, Trip};
use crate::files::{Root, write_whole};
use crate::offload::offload;
use crate::transfer::request::Receiver;

/// A file up to this size is not worth resuming in a later run.
pub(super) const SMALL: u64 = 16 * 1024;

#[derive(Default)]
struct Memory {
    bytes: Vec<u8>,
    is_too_large: bool,
}

/// `None` if it is not small after all. `whole` is its path for errors.
pub(super) async fn get(
    trip: &Trip,
    root: &Arc<Root>,
    relative: &Path,
    whole: &Path,
) -> Result<Option<Delivery>, TransferError> {
    let mut memory = Memory::default();
    let delivery =
        match Download::run(trip, &mut memory, &mut Resume::default(), Naming::ByUrl).await {
            Err(_) if memory.is_too_large => return Ok(None),
            delivery => delivery?,
        };
    let written = if root.is_in_memory() {
        write_whole(root, relative, &memory.bytes, false)
    } else {
        let (root, relative, sync) = (Arc::clone(root), relative.to_owned(), trip.connector.sync);
        offload(move || write_whole(&root, &relative, &memory.bytes, sync)).await
    };
    written.map_err(|error| trip.failed(Error::file(whole.display(), error)))?;
    Ok(Some(Delivery { path: Some(whole.into()), ..delivery }))
}

impl Store for Memory {
    async fn restart(&mut self, _: Option<String>, length: Option<u64>) -> Result<(), Error> {
        self.bytes.clear();
        self.is_too_large = length.is_none_or(|length| length > SMALL);
        match self.is_too_large {
            true => Err(Error::file("memory", io::ErrorKind::FileTooLarge.into())),
            false => Ok(()),
        }
    }

    async fn tail(&mut self, length: usize) -> Result<Bytes, Error> {
        Ok(Bytes::copy_from_slice(&self.bytes[self.bytes.len().saturating_sub(length)..]))
    }

    async fn take(&mut self, body: &mut Receiver) -> Result<(), Error> {
        while let Some(data) = body.try_next().await? {
            self.bytes.extend_from_slice(&data);
        }
        Ok(())
    }

    fn length(&self) -> u64 {
        self.bytes.len() as u64
    }

    async fn checksum(&mut self, verification: &Verification) -> Result<Checksum, Error> {
        let mut hasher = Hasher::new(verification.algorithm());
        hasher.update(&self.bytes);
        Ok(hasher.finish())
    }
}
