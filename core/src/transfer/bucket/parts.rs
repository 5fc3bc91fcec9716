//! Uploads that a client sends in parts, through any server, and can resume. Each block of the
//! extension is a part of a multipart upload, and an empty object records its ETag.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::maintenance::MAX_NOTE;
use super::note::{Multipart, Note};
use super::put::{PARTS_AT_ONCE, Splitter};
use super::{Bucket, Fault, Key, Precondition, Put, Source, Staged, StoreFault, UserMetadata};
use crate::transfer::limits::{MAX_UNFINISHED_UPLOADS, UPLOAD_EXPIRY};
use crate::transfer::server::UnfinishedUpload;
use crate::transfer::types::Held;

/// What the name of such an upload's note starts with.
pub(super) const RESUMABLE: &str = "upload-";

/// An upload that has had no part for so long makes way for its client's next one to that path.
const IDLE: Duration = Duration::from_secs(60);

impl Bucket {
    /// What has come of an upload. It begins one, since metadata has to be given before the parts.
    pub async fn find_upload(&self, put: &Put, upload: &UnfinishedUpload) -> Result<Held, Fault> {
        let (put, name) =
            (Put { length: Some(upload.length), ..put.clone() }, self.name_of(put, upload));
        self.check(&put).await?;
        let mut found = self.read_upload(&name).await?;
        if let Some(unsuitable) = found.take_if(|it| !suits(it, &put)) {
            self.clear(&name, &Note::Upload(unsuitable)).await?;
        }
        let multipart = match found {
            Some(found) => found,
            None => self.begin_upload(&name, &put, put.needs_temporary()).await?,
        };
        self.held(&name, &multipart, upload.length).await
    }

    /// Stores the whole blocks of this range, even if the body then fails.
    pub async fn receive_part<'a>(
        &'a self,
        put: &Put,
        upload: &UnfinishedUpload,
        range: Range<u64>,
        body: BoxStream<'a, Result<Bytes, Fault>>,
    ) -> Result<Held, Fault> {
        let (block, name) = (self.part_size(Some(upload.length), 0), self.name_of(put, upload));
        if !range.start.is_multiple_of(block) {
            return Err(Fault::denied(400, format!("A part starts at a multiple of {block}")));
        }
        let multipart = match self.read_upload(&name).await? {
            Some(found) => {
                self.write_note(&name, &Note::Upload(found.clone())).await?;
                found
            }
            // Nothing is known yet of its checksum and its conditions.
            None => {
                self.check_place(&put.key).await?;
                self.begin_upload(&name, put, true).await?
            }
        };
        let (multipart, directory) = (&multipart, &multipart.parts_directory(&name));
        let store = |part: Result<(usize, Source), Fault>| async move {
            let (part, source) = part?;
            if source.length() == block.min(upload.length - part as u64 * block) {
                let tag = self.put_part(multipart, part, &source, false).await?;
                let record = directory.join(format_args!("{part}-{}", hex::encode(tag)));
                self.put_internal(record.as_str(), &Bytes::new().into()).await?;
            }
            Ok::<_, Fault>(())
        };
        let parts =
            Splitter::new(self, body).into_parts((range.start / block) as usize, move |_| block);
        parts.map(store).buffered(PARTS_AT_ONCE).boxed().try_collect::<()>().await?;
        self.held(&name, multipart, upload.length).await
    }

    /// `None` if it lacks parts, or was begun for another kind of put.
    pub async fn stage_upload(
        &self,
        put: &Put,
        upload: &UnfinishedUpload,
    ) -> Result<Option<Staged>, Fault> {
        let name = self.name_of(put, upload);
        let found = self.read_upload(&name).await?.filter(|it| suits(it, put));
        let Some(multipart) = found else { return Ok(None) };
        let count = upload.length.div_ceil(self.part_size(Some(upload.length), 0));
        let parts = self.parts_of(&name, &multipart).await?;
        if !parts.keys().copied().eq(0..count) {
            return Ok(None);
        }
        let lease = self.lease(name, Note::Upload(multipart.clone()));
        self.stage_parts(multipart, parts.into_values().collect(), lease).await.map(Some)
    }

    pub async fn remove_upload(&self, put: &Put, upload: &UnfinishedUpload) -> Result<(), Fault> {
        self.clear_upload(&self.name_of(put, upload)).await
    }

    pub(super) async fn clear_upload(&self, name: &Key) -> Result<(), Fault> {
        match self.read_upload(name).await? {
            Some(found) => self.clear(name, &Note::Upload(found)).await,
            None => Ok(()),
        }
    }

    async fn begin_upload(
        &self,
        name: &Key,
        put: &Put,
        is_temporary: bool,
    ) -> Result<Multipart, Fault> {
        self.make_room(name).await?;
        self.sweep_beside(&put.key).await;
        let multipart = self.begin(put, is_temporary).await?;
        let note = Note::Upload(multipart.clone());
        let body = Source::from(note.encode()).to_body(true).await?;
        let written =
            self.store.put(name.as_str(), body, UserMetadata::new(), Precondition::Absent);
        let written = match written.await {
            Err(Fault::Store(StoreFault::Unsupported, _)) => self.write_note(name, &note).await,
            written => written.map(drop),
        };
        let Err(fault) = written else { return Ok(multipart) };
        // Another request has begun the same upload, or the answer was lost.
        let found = self.read_upload(name).await?;
        if found.as_ref() != Some(&multipart) {
            self.store.abort(multipart.object.as_str(), &multipart.id).await.ok();
        }
        found.ok_or(fault)
    }

    /// Removes the uploads that this one takes the place of, and keeps to the limit.
    async fn make_room(&self, name: &Key) -> Result<(), Fault> {
        let same_client_and_path = name.as_str().rsplit_once('-').map_or("", |(start, _)| start);
        let (mut pages, mut count) = (self.pages(&name.parent()), 0);
        while let Some(page) = pages.try_next().await? {
            for object in &page.objects {
                let (key, age) = (Key::listed(&object.key), page.age(object));
                if object.key.starts_with(same_client_and_path) && age > IDLE {
                    self.clear_upload(&key).await?;
                } else if key.name().starts_with(RESUMABLE) && age < UPLOAD_EXPIRY {
                    count += 1;
                }
            }
        }
        match count < MAX_UNFINISHED_UPLOADS {
            true => Ok(()),
            false => Err(Fault::denied(409, "There are too many unfinished uploads")),
        }
    }

    async fn read_upload(&self, name: &Key) -> Result<Option<Multipart>, Fault> {
        let stored = self.get_small(name.as_str(), MAX_NOTE).await?;
        Ok(match stored.and_then(|(bytes, _)| Note::decode(&bytes, &self.root())) {
            Some(Note::Upload(multipart)) => Some(multipart),
            _ => None,
        })
    }

    async fn held(&self, name: &Key, multipart: &Multipart, length: u64) -> Result<Held, Fault> {
        let (block, parts) =
            (self.part_size(Some(length), 0), self.parts_of(name, multipart).await?);
        let at = |part: u64| length.min(part.saturating_mul(block));
        let ranges = parts.into_keys().map(|part| at(part)..at(part.saturating_add(1))).collect();
        Ok(Held { block, ranges })
    }

    /// The ETag of each part that has come. If one has come twice, the store keeps the later.
    async fn parts_of(
        &self,
        name: &Key,
        upload: &Multipart,
    ) -> Result<BTreeMap<u64, String>, Fault> {
        let (mut pages, mut records) = (self.pages(&upload.parts_directory(name)), Vec::new());
        while let Some(page) = pages.try_next().await? {
            records.extend(page.objects.into_iter().map(|it| (it.uploaded, it.key)));
        }
        records.sort();
        let decode = |(_, key): (_, String)| {
            let (part, tag) = key.rsplit('/').next()?.split_once('-')?;
            Some((part.parse().ok()?, String::from_utf8(hex::decode(tag).ok()?).ok()?))
        };
        Ok(records.into_iter().filter_map(decode).collect())
    }

    fn name_of(&self, put: &Put, upload: &UnfinishedUpload) -> Key {
        let (series, name) = (&upload.series.to_hex()[..16], &upload.name[..32]);
        self.work_directory(&put.key).join(format_args!("{RESUMABLE}{series}-{name}"))
    }
}

/// Whether the upload can end as this put.
fn suits(upload: &Multipart, put: &Put) -> bool {
    upload.is_temporary
        || !put.needs_temporary()
            && upload.object == put.key
            && upload.metadata.preserved == put.preserved
}
