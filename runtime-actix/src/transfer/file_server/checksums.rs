use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use gass_core::transfer::{Algorithm, Checksum, Error, Version};

/// Enough for the large inputs that many jobs fetch, or one job resumes.
const REMEMBERED: usize = 256;

/// A cache of the checksums of recently requested large files.
#[derive(Debug, Default)]
pub(in crate::transfer) struct RecentChecksums(Mutex<VecDeque<(Version, Checksum)>>);

impl RecentChecksums {
    pub(super) async fn of(
        &self,
        version: &Version,
        algorithm: Algorithm,
        work_out: impl Future<Output = Result<Checksum, Error>>,
    ) -> Result<Checksum, Error> {
        let is_it = |(known, checksum): &&(Version, Checksum)| {
            known == version && checksum.algorithm() == algorithm
        };
        if let Some((_, checksum)) = self.lock().iter().find(is_it) {
            return Ok(checksum.clone());
        }
        let checksum = work_out.await?;
        let mut recent = self.lock();
        recent.truncate(REMEMBERED - 1);
        recent.push_front((version.clone(), checksum.clone()));
        Ok(checksum)
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<(Version, Checksum)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
