//! Finds out whether the store honours conditional writes. Some ignore the conditions.

use bytes::Bytes;

use super::{Bucket, Fault, Key, Precondition, Source, StoreFault, UserMetadata};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Support {
    Full,
    /// Ceph 16 matches an ETag only without its quotes.
    Unquoted,
    None,
}

impl Bucket {
    /// Refuses what would be unsafe on this store. `near` is a file that is about to be written.
    pub(super) async fn require_conditions(&self, near: &Key) -> Result<(), Fault> {
        self.support(near).await.map(drop)
    }

    /// The condition that the object has this ETag, or with none, does not exist.
    pub(super) async fn precondition(
        &self,
        near: &Key,
        tag: Option<&str>,
    ) -> Result<Precondition, Fault> {
        let support = self.support(near).await?;
        Ok(tag.map_or(Precondition::Absent, |tag| support.spell(tag)))
    }

    async fn support(&self, near: &Key) -> Result<Support, Fault> {
        let mut probed = self.probed.lock().await;
        if probed.is_none() {
            let probe = async || {
                let key = self.work_directory(near).join(format_args!("probe-{}", self.new_id()));
                let result = self.probe(key.as_str()).await;
                // One that stays is removed by a later sweep.
                self.store.delete(key.as_str()).await.ok();
                result
            };
            *probed = Some(match self.retry(|| Box::pin(probe())).await {
                Err(Fault::Store(StoreFault::Unsupported, _)) => Support::None,
                result => result?,
            });
        }
        probed.filter(|&it| it != Support::None).ok_or_else(|| {
            let message = "The object store ignores conditional writes, \
                           so an append or a conditional put could lose another writer's data";
            Fault::denied(501, message)
        })
    }

    async fn probe(&self, key: &str) -> Result<Support, Fault> {
        const OTHER: &str = "\"0123456789abcdef0123456789abcdef\"";
        let put = async |precondition| {
            let body = Source::from(Bytes::from("gass-probe 1\n")).to_body(false).await?;
            match self.store.put(key, body, UserMetadata::new(), precondition).await {
                Err(Fault::Changed | Fault::NotFound) => Ok(None),
                result => result.map(Some),
            }
        };
        if put(Support::Unquoted.spell(OTHER)).await?.is_some() {
            return Ok(Support::None);
        }
        let Some(tag) = put(Precondition::Absent).await? else { return Ok(Support::None) };
        if put(Precondition::Absent).await?.is_some() {
            return Ok(Support::None);
        }
        for support in [Support::Full, Support::Unquoted] {
            if put(support.spell(&tag)).await?.is_some() {
                let is_honoured = put(support.spell(OTHER)).await?.is_none();
                return Ok(if is_honoured { support } else { Support::None });
            }
        }
        Ok(Support::None)
    }
}

impl Support {
    fn spell(self, tag: &str) -> Precondition {
        Precondition::Tag(if self == Self::Unquoted { tag.trim_matches('"') } else { tag }.into())
    }
}
