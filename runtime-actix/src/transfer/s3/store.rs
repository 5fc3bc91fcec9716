//! The core's requests to a store, made with the `object_store` crate.

use std::ops::Range;
use std::time::SystemTime;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use gass_core::internal::bucket::{
    Blocks, Body, Cursor, Fault, Object, ObjectStore, Page, Precondition, StoreFault, UserMetadata,
};
use object_store::aws::AmazonS3;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, GetOptions, ObjectMeta, ObjectStore as _, ObjectStoreExt, PutMode,
    PutPayload, UpdateVersion,
};

use super::transport::{StoreDate, with_body};
use crate::transfer::file_server::media_type;

#[derive(Debug)]
pub(super) struct S3Store(pub(super) AmazonS3);

#[async_trait]
impl ObjectStore for S3Store {
    async fn head(&self, key: &str) -> Result<Object, Fault> {
        let options = GetOptions { head: true, ..GetOptions::default() };
        let found = self.0.get_opts(&path(key)?, options).await.map_err(fault)?;
        object(found.meta, &found.attributes)
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<(Object, Blocks), Fault> {
        let options = GetOptions { range: range.map(Into::into), ..GetOptions::default() };
        let found = self.0.get_opts(&path(key)?, options).await.map_err(fault)?;
        Ok((
            object(found.meta.clone(), &found.attributes)?,
            found.into_stream().map_err(fault).boxed(),
        ))
    }

    async fn put(
        &self,
        key: &str,
        body: Body,
        metadata: UserMetadata,
        precondition: Precondition,
    ) -> Result<String, Fault> {
        let is_conditional = precondition != Precondition::None;
        let mode = match precondition {
            Precondition::None => PutMode::Overwrite,
            Precondition::Absent => PutMode::Create,
            Precondition::Tag(tag) => {
                PutMode::Update(UpdateVersion { e_tag: Some(tag), version: None })
            }
        };
        let options = object_store::PutOptions { mode, ..attributes(key, metadata).into() };
        match with_body(body, self.0.put_opts(&path(key)?, PutPayload::new(), options))
            .await
            .map_err(fault)
        {
            Err(Fault::NotFound) if is_conditional => Err(Fault::Changed),
            stored => tag(stored?.e_tag),
        }
    }

    async fn copy(&self, from: &str, to: &str) -> Result<(), Fault> {
        self.0.copy(&path(from)?, &path(to)?).await.map_err(fault)
    }

    async fn delete(&self, key: &str) -> Result<(), Fault> {
        self.0.delete(&path(key)?).await.map_err(fault)
    }

    async fn list(&self, prefix: &str, cursor: Cursor, limit: usize) -> Result<Page, Fault> {
        let mut options = PaginatedListOptions {
            delimiter: Some("/".into()),
            max_keys: Some(limit),
            ..PaginatedListOptions::default()
        };
        match cursor {
            Cursor::Start => {}
            Cursor::After(key) => options.offset = Some(key),
            Cursor::Token(token) => options.page_token = Some(token),
        }
        let found = self.0.list_paginated(Some(prefix).filter(|it| !it.is_empty()), options);
        let found = found.await.map_err(fault)?;
        // The crate drops the final slash of a directory's marker.
        let listed = |meta| {
            let mut object = object(meta, &Attributes::new())?;
            if prefix.strip_suffix('/') == Some(&object.key) {
                object.key.push('/');
            }
            Ok::<_, Fault>(object)
        };
        let (listing, next) = (found.result, found.page_token.filter(|it| !it.is_empty()));
        Ok(Page {
            objects: listing.objects.into_iter().map(listed).collect::<Result<_, _>>()?,
            directories: listing.common_prefixes.into_iter().map(String::from).collect(),
            next: next.map(Cursor::Token),
            date: listing.extensions.get().map_or_else(SystemTime::now, |date: &StoreDate| date.0),
        })
    }

    async fn create_multipart(&self, key: &str, metadata: UserMetadata) -> Result<String, Fault> {
        self.0
            .create_multipart_opts(&path(key)?, attributes(key, metadata).into())
            .await
            .map_err(fault)
    }

    async fn put_part(
        &self,
        key: &str,
        id: &str,
        part: usize,
        body: Body,
    ) -> Result<String, Fault> {
        let (path, id) = (path(key)?, id.to_owned());
        let stored = with_body(body, self.0.put_part(&path, &id, part, PutPayload::new())).await;
        Ok(stored.map_err(fault)?.content_id)
    }

    async fn complete(&self, key: &str, id: &str, parts: &[String]) -> Result<(), Fault> {
        let parts = parts.iter().map(|tag| PartId { content_id: tag.clone() }).collect();
        let stored = self.0.complete_multipart(&path(key)?, &id.to_owned(), parts).await;
        stored.map(drop).map_err(fault)
    }

    async fn abort(&self, key: &str, id: &str) -> Result<(), Fault> {
        self.0.abort_multipart(&path(key)?, &id.to_owned()).await.map_err(fault)
    }
}

/// `Path::from` would escape some characters, and so name another object.
fn path(key: &str) -> Result<Path, Fault> {
    let path = Path::parse(key).map_err(|error| fault(error.into()))?;
    // Parsing drops a final slash, and joining an empty name adds one.
    let path = if key.ends_with('/') { path.join("") } else { path };
    match path.as_ref() == key {
        true => Ok(path),
        false => {
            Err(Fault::Store(StoreFault::Invalid, format!("the key '{key}' cannot be spelled")))
        }
    }
}

fn attributes(key: &str, metadata: UserMetadata) -> Attributes {
    let metadata =
        metadata.into_iter().map(|(name, value)| (Attribute::Metadata(name.into()), value));
    metadata.chain([(Attribute::ContentType, media_type(key).into())]).collect()
}

fn object(meta: ObjectMeta, attributes: &Attributes) -> Result<Object, Fault> {
    let metadata = attributes.iter().filter_map(|(name, value)| match name {
        Attribute::Metadata(name) => Some((name.to_string(), value.to_string())),
        _ => None,
    });
    Ok(Object {
        key: meta.location.into(),
        length: meta.size,
        tag: tag(meta.e_tag)?,
        uploaded: meta.last_modified.into(),
        metadata: metadata.collect(),
    })
}

/// Stores quote an ETag in some answers and not in others.
fn tag(tag: Option<String>) -> Result<String, Fault> {
    let tag = tag.filter(|it| it.bytes().all(|it| it.is_ascii_graphic()));
    let tag = tag.ok_or_else(|| Fault::Store(StoreFault::Invalid, "it gives no ETag".into()))?;
    Ok(format!("\"{}\"", tag.trim_matches('"')))
}

/// The transport has made a [`Fault`] of each error that it saw. Any other is in an answer's content.
pub(super) fn fault(error: object_store::Error) -> Fault {
    let mut causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
    causes.find_map(|cause| cause.downcast_ref::<Fault>()).cloned().unwrap_or_else(|| {
        // S3 may report a fault after it has sent a status of 200.
        let cause = error.to_string();
        let may_pass = ["InternalError", "SlowDown"].iter().any(|code| cause.contains(code));
        Fault::Store(if may_pass { StoreFault::Failed } else { StoreFault::Invalid }, cause)
    })
}
