//! A get of a file that is expected to be small. It is buffered in memory, and written once
//! complete.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use gass_core::internal::transfer::{
    Completed, Download, Naming, Plan, Preserved, SMALL_FILE_LIMIT, TransferMachine,
};
use gass_core::transfer::{Algorithm, Checksum, Error, Hasher, Resume, TransferError};

use super::download::Sink;
use super::driver::Driver;
use crate::files::{Root, WholeFile};
use crate::offload::offload;
use crate::transfer::request::Receiver;

struct SmallFile<'a> {
    root: &'a Arc<Root>,
    relative: &'a Path,
    whole: &'a Path,
    sync: bool,
    preserved: Preserved,
    bytes: Vec<u8>,
    is_too_large: bool,
}

/// `None` if it is not small after all. `whole` is its path for errors.
pub(super) async fn get(
    driver: &Driver,
    plan: &Plan,
    root: &Arc<Root>,
    relative: &Path,
    whole: &Path,
) -> Result<Option<Completed>, TransferError> {
    let (sync, bytes) = (driver.connector.sync, Vec::new());
    let mut file = SmallFile {
        root,
        relative,
        whole,
        sync,
        preserved: plan.preserved,
        bytes,
        is_too_large: false,
    };
    let download = Download::new(plan, Resume::default(), Naming::ByUrl);
    match driver.run(&mut TransferMachine::new(plan.clone(), download), &mut file).await {
        Err(_) if file.is_too_large => Ok(None),
        result => result.map(Some),
    }
}

impl Sink for SmallFile<'_> {
    async fn truncate(&mut self, _: Option<String>, length: Option<u64>) -> Result<(), Error> {
        self.bytes.clear();
        self.is_too_large = length.is_none_or(|length| length > SMALL_FILE_LIMIT);
        match self.is_too_large {
            true => Err(Error::file("memory", io::ErrorKind::FileTooLarge.into())),
            false => Ok(()),
        }
    }

    async fn tail(&mut self, length: usize) -> Result<Bytes, Error> {
        Ok(Bytes::copy_from_slice(&self.bytes[self.bytes.len().saturating_sub(length)..]))
    }

    async fn receive(&mut self, body: &mut Receiver) -> Result<(), Error> {
        while let Some(data) = body.try_next().await? {
            self.bytes.extend_from_slice(&data);
        }
        Ok(())
    }

    fn length(&self) -> u64 {
        self.bytes.len() as u64
    }

    async fn checksum(&mut self, algorithm: Algorithm) -> Result<Checksum, Error> {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(&self.bytes);
        Ok(hasher.finish())
    }

    async fn commit(&mut self) -> Result<(), Error> {
        let (content, sync) = (std::mem::take(&mut self.bytes).into(), self.sync);
        let file = WholeFile { path: self.relative.into(), content, preserved: self.preserved };
        let written = if self.root.is_in_memory() {
            file.write(self.root, false)
        } else {
            let root = Arc::clone(self.root);
            offload(move || file.write(&root, sync)).await
        };
        written.map_err(|error| Error::file(self.whole.display(), error))
    }
}
