//! The clock, chance and scratch space of this machine.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, stream};
use gass_core::internal::bucket::{Fault, Host, Source, Spool};
use gass_core::transfer::Error;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::offload::{DropOffArbiter, offload};

/// The bytes of all uploads that the process keeps in memory. Further ones go to temporary files, so
/// that slow clients cannot keep others waiting.
static MEMORY: Semaphore = Semaphore::const_new(MAX_MEMORY);
const MAX_MEMORY: usize = 48 << 20;

/// Bytes are copied into blocks of one size. As they come, they may pin a larger read buffer.
const BLOCK: usize = 256 * 1024;

/// Blocks to use again. An allocator keeps freed pages for a while and takes new ones meanwhile, so
/// a fast upload would hold several times what it needs.
static SPARE_BLOCKS: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub(super) struct Machine;

/// Its bytes are those of `blocks`, of `last` and of `file`, in that order.
#[derive(Default)]
struct PartSpool {
    blocks: Vec<Bytes>,
    last: Block,
    memory: Option<SemaphorePermit<'static>>,
    file: Option<(Arc<DropOffArbiter<File>>, u64)>,
}

/// A buffer that goes to the spare blocks when it is dropped.
#[derive(Default)]
struct Block(Vec<u8>);

#[async_trait]
impl Host for Machine {
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    fn random(&self) -> u64 {
        // Its keys come from the operating system, and differ each time.
        RandomState::new().hash_one(())
    }

    async fn pause(&self, time: Duration) {
        tokio::time::sleep(time).await;
    }

    fn spool(&self) -> Box<dyn Spool> {
        Box::<PartSpool>::default()
    }

    fn warn(&self, work: &str, fault: &Fault) {
        tracing::warn!("{work}: {}", gass_core::printable(&fault.to_string()));
    }
}

#[async_trait]
impl Spool for PartSpool {
    async fn push(&mut self, mut bytes: Bytes) -> Result<(), Fault> {
        let length = u32::try_from(bytes.len()).ok().filter(|_| self.file.is_none());
        let Some(permit) = length.and_then(|it| MEMORY.try_acquire_many(it).ok()) else {
            return self.write(bytes).await;
        };
        match &mut self.memory {
            Some(held) => held.merge(permit),
            None => self.memory = Some(permit),
        }
        while !bytes.is_empty() {
            if self.last.0.len() == BLOCK {
                let full = std::mem::replace(&mut self.last, Block::take());
                self.blocks.push(Bytes::from_owner(full));
            }
            let room = BLOCK - self.last.0.len();
            self.last.0.extend_from_slice(&bytes.split_to(bytes.len().min(room)));
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Source {
        let Self { mut blocks, last, memory, file } = *self;
        blocks.extend(Some(Bytes::from_owner(last)).filter(|it| !it.is_empty()));
        let length = blocks.iter().map(|it| it.len() as u64).sum();
        let in_memory = Source::new(length, move || {
            let _held = &memory;
            stream::iter(blocks.clone()).map(Ok).boxed()
        });
        let Some((file, length)) = file else { return in_memory };
        let in_file = Source::new(length, move || {
            let file = Arc::clone(&file);
            let read = move |at: u64| {
                let (file, mut block) = (Arc::clone(&file), Block::take());
                block.0.resize((length - at).min(BLOCK as u64) as usize, 0);
                offload(move || {
                    file.read_exact_at(&mut block.0, at).map_err(failed)?;
                    Ok(Bytes::from_owner(block))
                })
            };
            stream::iter((0..length).step_by(BLOCK)).then(read).boxed()
        });
        Source::joined(vec![in_memory, in_file])
    }
}

impl PartSpool {
    async fn write(&mut self, bytes: Bytes) -> Result<(), Fault> {
        let before = self.file.take();
        let write = move || {
            let new = || tempfile::tempfile().map(|file| (Arc::new(DropOffArbiter::new(file)), 0));
            let (file, length) = before.map_or_else(new, Ok)?;
            file.write_all_at(&bytes, length).map(|()| (file, length + bytes.len() as u64))
        };
        self.file = Some(offload(write).await.map_err(failed)?);
        Ok(())
    }
}

impl Block {
    fn take() -> Self {
        Self(spare_blocks().pop().unwrap_or_else(|| Vec::with_capacity(BLOCK)))
    }
}

impl AsRef<[u8]> for Block {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let mut spare = spare_blocks();
        if self.0.capacity() == BLOCK && spare.len() < MAX_MEMORY / BLOCK {
            self.0.clear();
            spare.push(std::mem::take(&mut self.0));
        }
    }
}

fn spare_blocks() -> MutexGuard<'static, Vec<Vec<u8>>> {
    SPARE_BLOCKS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failed(error: std::io::Error) -> Fault {
    let error =
        Error::file(format_args!("a temporary file in {}", std::env::temp_dir().display()), error);
    tracing::warn!("{error}");
    gass_core::transfer::Denial::new(507, "A temporary file for the upload cannot be written")
        .into()
}
