//! The WebDAV of the storage in memory. Its files can be described, but the oracle needs their
//! names to stay.

use gass_core::internal::transfer::{DavStorage, EntryFilter, Metadata, Overwrite, ServerRequest};
use gass_core::transfer::{Denial, Depth, Error, Properties, PropertyName, SitePath, Version};

use super::server_request::Request;
use super::storage::{Memory, file_of};
use crate::transfer::listing::{Entry, Kind};
use crate::transfer::webdav::{Multistatus, Resource};

impl<'a> DavStorage for Memory<'a> {
    async fn metadata(&self, request: &Request<'a>, path: &SitePath) -> Result<Metadata, Error> {
        let length = match file_of(request.head()) {
            Some(file) => Some(self.length_of(file)),
            None if path.as_bytes().is_empty() => None,
            None => return Err(Denial::new(404, "No such file").into()),
        };
        Ok(Metadata { length, version: Version::default() })
    }

    async fn send_properties(
        &self,
        request: Request<'a>,
        _: &SitePath,
        metadata: Metadata,
        properties: Properties,
        filter: Option<EntryFilter<'_>>,
    ) -> Result<(), Error> {
        let mut writer = Multistatus::new(properties);
        let mut describe = |href: &str, length: Option<u64>| {
            let kind = if length.is_some() { Kind::File } else { Kind::Directory };
            let entry = Entry::new(href[1..].into(), kind, length.unwrap_or(0), None);
            writer.push(href, &Resource::new(&entry));
        };
        describe(request.head().url().path(), metadata.length);
        if let Some(filter) = filter {
            for entry in self.listed(filter).await {
                describe(&format!("/{}", String::from_utf8_lossy(&entry.name)), entry.size);
            }
        }
        request.send_text(writer.finish()).await
    }

    async fn refuse_properties(&self, _: Request<'a>, _: &[PropertyName]) -> Result<(), Error> {
        Err(fixed_names())
    }

    async fn create_directory(&self, _: &Request<'a>, _: &SitePath) -> Result<bool, Error> {
        Err(fixed_names())
    }

    async fn remove(&self, _: &Request<'a>, _: &SitePath, _: bool) -> Result<(), Error> {
        Err(fixed_names())
    }

    async fn rename(
        &self,
        _: &Request<'a>,
        _: [&SitePath; 2],
        _: Overwrite,
    ) -> Result<bool, Error> {
        Err(fixed_names())
    }

    async fn copy(
        &self,
        _: &Request<'a>,
        _: [&SitePath; 2],
        _: Overwrite,
        _: Depth,
    ) -> Result<bool, Error> {
        Err(fixed_names())
    }
}

impl Memory<'_> {
    pub(super) fn length_of(&self, file: usize) -> u64 {
        self.context.oracle.borrow().current(file).1.content().len() as u64
    }
}

fn fixed_names() -> Error {
    Denial::new(403, "The names in this directory are fixed").into()
}
