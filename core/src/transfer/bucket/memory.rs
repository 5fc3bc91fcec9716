//! An object store in memory, with S3's rules and Ceph's habits. Any request can be delayed or made
//! to fail, before or after it takes effect.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::BoxFuture;

use super::source::read_exactly;
use super::{
    Blocks, Body, Cursor, Fault, Host, Object, ObjectStore, Page, Precondition, Source, StoreFault,
    UserMetadata, lock,
};
use crate::transfer::types::{Algorithm, Checksum};

/// Fewer than S3's, so that small tests have several pages.
const PAGE: usize = 7;

/// One process's connection to the store. Clones share the objects.
#[derive(Clone)]
pub struct Memory {
    state: Arc<Mutex<State>>,
    host: Arc<dyn Host>,
    conditions: Conditions,
    link: Link,
}

/// What the store does with the condition of a put.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conditions {
    Honoured,
    /// It matches an ETag only without its quotes.
    Unquoted,
    Ignored,
}

/// Carries a request to the store. It may call the function later, or never, and say otherwise.
pub type Link = Arc<dyn Fn(Effect) -> BoxFuture<'static, Result<(), Fault>> + Send + Sync>;

/// Carries out a request.
pub type Effect = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct State {
    objects: BTreeMap<String, (Object, Bytes)>,
    uploads: BTreeMap<String, Upload>,
    uploads_begun: u64,
    bytes_written: u64,
}

struct Upload {
    key: String,
    metadata: UserMetadata,
    parts: BTreeMap<usize, Bytes>,
}

impl Memory {
    pub fn new(host: Arc<dyn Host>, conditions: Conditions) -> Self {
        let link: Link = Arc::new(|effect| {
            effect();
            Box::pin(async { Ok(()) })
        });
        Self { state: Arc::default(), host, conditions, link }
    }

    #[must_use]
    pub fn with_link(&self, link: Link) -> Self {
        Self { link, ..self.clone() }
    }

    pub fn objects(&self) -> BTreeMap<String, Bytes> {
        lock(&self.state).objects.iter().map(|(key, it)| (key.clone(), it.1.clone())).collect()
    }

    /// The multipart uploads that are unfinished and have parts.
    pub fn uploads(&self) -> usize {
        lock(&self.state).uploads.values().filter(|it| !it.parts.is_empty()).count()
    }

    pub fn bytes_written(&self) -> u64 {
        lock(&self.state).bytes_written
    }

    async fn request<T: Send + 'static>(
        &self,
        effect: impl FnOnce(&Self, &mut State) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let (this, result) = (self.clone(), Arc::new(Mutex::new(None)));
        let answer = Arc::clone(&result);
        (self.link)(Box::new(move || *lock(&answer) = Some(effect(&this, &mut lock(&this.state)))))
            .await?;
        lock(&result).take().expect("a link that succeeds has carried out the request")
    }

    fn store(
        &self,
        state: &mut State,
        key: String,
        tag: String,
        content: Bytes,
        metadata: UserMetadata,
    ) -> String {
        let (length, uploaded) = (content.len() as u64, self.host.now());
        let object = Object { key: key.clone(), length, tag: tag.clone(), uploaded, metadata };
        state.objects.insert(key, (object, content));
        tag
    }
}

#[async_trait]
impl ObjectStore for Memory {
    async fn head(&self, key: &str) -> Result<Object, Fault> {
        self.get(key, None).await.map(|(object, _)| object)
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<(Object, Blocks), Fault> {
        let key = key.to_owned();
        let found =
            self.request(move |_, state| state.objects.get(&key).cloned().ok_or(Fault::NotFound));
        let (object, content) = found.await?;
        let Range { start, end } = match range {
            Some(range) if range.start >= object.length => return Err(Fault::Changed),
            range => range.unwrap_or(0..object.length),
        };
        let content = content.slice(start as usize..end.min(object.length) as usize);
        Ok((object, Source::from(content).open()))
    }

    async fn put(
        &self,
        key: &str,
        body: Body,
        metadata: UserMetadata,
        precondition: Precondition,
    ) -> Result<String, Fault> {
        let (key, content) = (key.to_owned(), receive(body).await?);
        self.request(move |this, state| {
            let old = state.objects.get(&key).map(|(object, _)| &*object.tag);
            let holds = match (&precondition, this.conditions) {
                (Precondition::None, _) | (_, Conditions::Ignored) => true,
                (Precondition::Absent, _) => old.is_none(),
                (Precondition::Tag(tag), Conditions::Honoured) => old == Some(tag),
                (Precondition::Tag(tag), _) => old.map(|it| it.trim_matches('"')) == Some(tag),
            };
            state.bytes_written += content.len() as u64;
            let tag = format!("\"{}\"", md5(&content));
            if holds {
                Ok(this.store(state, key, tag, content, metadata))
            } else {
                Err(Fault::Changed)
            }
        })
        .await
    }

    async fn copy(&self, from: &str, to: &str) -> Result<(), Fault> {
        let (from, to) = (from.to_owned(), to.to_owned());
        self.request(move |this, state| {
            let (object, content) = state.objects.get(&from).cloned().ok_or(Fault::NotFound)?;
            this.store(state, to, object.tag, content, object.metadata);
            Ok(())
        })
        .await
    }

    async fn delete(&self, key: &str) -> Result<(), Fault> {
        let key = key.to_owned();
        self.request(move |_, state| Ok(state.objects.remove(&key))).await.map(drop)
    }

    async fn list(&self, prefix: &str, cursor: Cursor, limit: usize) -> Result<Page, Fault> {
        let prefix = prefix.to_owned();
        self.request(move |this, state| {
            let mut names = BTreeMap::new();
            let inside =
                state.objects.range(prefix.clone()..).take_while(|it| it.0.starts_with(&prefix));
            for (key, (object, _)) in inside {
                match key[prefix.len()..].find('/') {
                    Some(slash) => names.insert(&key[..=prefix.len() + slash], None),
                    None => names.insert(&key[..], Some(object)),
                };
            }
            if let Cursor::After(last) | Cursor::Token(last) = &cursor {
                names.retain(|name, _| *name > last.as_str());
            }
            let (objects, directories, date) = (Vec::new(), Vec::new(), this.host.now());
            let mut page = Page { objects, directories, next: None, date };
            for (name, object) in names.iter().take(limit.min(PAGE)) {
                page.next =
                    (names.len() > limit.min(PAGE)).then(|| Cursor::Token(name.to_string()));
                match object {
                    Some(it) => {
                        page.objects.push(Object { metadata: UserMetadata::new(), ..(*it).clone() })
                    }
                    None => page.directories.push(name.trim_end_matches('/').into()),
                }
            }
            Ok(page)
        })
        .await
    }

    async fn create_multipart(&self, key: &str, metadata: UserMetadata) -> Result<String, Fault> {
        let upload = Upload { key: key.into(), metadata, parts: BTreeMap::new() };
        self.request(move |_, state| {
            state.uploads_begun += 1;
            state.uploads.insert(state.uploads_begun.to_string(), upload);
            Ok(state.uploads_begun.to_string())
        })
        .await
    }

    async fn put_part(&self, _: &str, id: &str, part: usize, body: Body) -> Result<String, Fault> {
        let (id, content) = (id.to_owned(), receive(body).await?);
        self.request(move |_, state| {
            state.bytes_written += content.len() as u64;
            state.uploads.get_mut(&id).ok_or(Fault::NotFound)?.parts.insert(part, content.clone());
            Ok(md5(&content))
        })
        .await
    }

    async fn complete(&self, key: &str, id: &str, parts: &[String]) -> Result<(), Fault> {
        let (key, id, tags) = (key.to_owned(), id.to_owned(), parts.to_vec());
        self.request(move |this, state| {
            let upload =
                state.uploads.get(&id).filter(|it| it.key == key).ok_or(Fault::NotFound)?;
            let part = |(number, tag): (usize, &String)| {
                upload.parts.get(&number).filter(|it| md5(it) == *tag).cloned()
            };
            let parts: Option<Vec<_>> = tags.iter().enumerate().map(part).collect();
            let (content, metadata) =
                (parts.ok_or(Fault::NotFound)?.concat(), upload.metadata.clone());
            state.uploads.remove(&id);
            let tag = format!("\"{}-{}\"", md5(tags.concat().as_bytes()), tags.len());
            this.store(state, key, tag, content.into(), metadata);
            Ok(())
        })
        .await
    }

    async fn abort(&self, _: &str, id: &str) -> Result<(), Fault> {
        let id = id.to_owned();
        self.request(move |_, state| state.uploads.remove(&id).map(drop).ok_or(Fault::NotFound))
            .await
    }
}

impl fmt::Debug for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memory").field("conditions", &self.conditions).finish_non_exhaustive()
    }
}

async fn receive(body: Body) -> Result<Bytes, Fault> {
    let content = read_exactly(body.blocks, body.length).await?;
    match body.md5.is_none_or(|it| it.to_hex() == md5(&content)) {
        true => Ok(content),
        false => Err(Fault::Store(StoreFault::Failed, "BadDigest".into())),
    }
}

fn md5(content: &[u8]) -> String {
    Checksum::of(Algorithm::Md5, content).to_hex()
}
