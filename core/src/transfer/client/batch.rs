//! Getting or putting many small files by one request.
//!
//! A batch reports only which files got through. Each of the others goes by a transfer of its own,
//! which says what is wrong with it.

use super::query::Kind;
use super::{Completed, Plan, Query, QueryOutcome, Remote, TransferError, TransferMachine};
use crate::transfer::limits::MAX_BATCH;
use crate::transfer::types::{
    Algorithm, BatchedFile, Checksum, DavMethod, Description, Entry, EntryKind, Error, Extension,
    Operation, STORED, Verification, Version, url_below,
};

/// Fetches files below the plan's URL. Each that has come, and matches any checksum, is `Some`.
pub async fn get(
    remote: &impl Remote,
    plan: &Plan,
    files: &[Entry],
) -> Result<Vec<Option<(BatchedFile, Completed)>>, TransferError> {
    let paths = files.iter().map(|file| file.name.clone()).collect();
    let dav_method = Some(DavMethod::Extension(Extension::GetBatch(paths)));
    let query = Query::new(Kind::Batch(algorithm(plan)));
    let mut machine = TransferMachine::new(Plan { dav_method, ..plan.plain_get() }, query);
    let answered = remote.query(&mut machine).await?.url;
    let batch = match machine.into_body().into_outcome() {
        QueryOutcome::Bytes(body) => BatchedFile::decode_all(body),
        _ => None,
    };
    let unreadable = || plan.failure(Error::Listing("the answer is not a batch of files".into()));
    let mut batch = batch.ok_or_else(unreadable)?.into_iter().peekable();
    let take = |wanted: &Entry| {
        let file = batch.next_if(|file| file.entry.name == wanted.name)?;
        let found = algorithm(plan).map(|algorithm| Checksum::of(algorithm, &file.content));
        let is_good = file.entry.kind == EntryKind::File
            && (found.is_none() || found.as_ref() == file.entry.checksum.as_deref());
        let url = url_below(&answered, &wanted.name);
        let version = Version::new(file.entry.tag.clone(), file.entry.modified).given_by(&url);
        let description = Description::from(file.entry.size).with_version(version);
        is_good
            .then_some((file, Completed { url, description, checksum: found, is_unchanged: false }))
    };
    Ok(files.iter().map(take).collect())
}

/// Puts files and empty directories below the plan's URL. Each that has been stored is `Some`.
pub async fn put(
    remote: &impl Remote,
    plan: &Plan,
    mut files: Vec<Option<BatchedFile>>,
) -> Result<Vec<Option<Completed>>, TransferError> {
    let mut room = MAX_BATCH;
    for slot in &mut files {
        // Files may have grown since they were listed.
        slot.take_if(|file| !file.take_room(&mut room));
        if let Some((file, algorithm)) = slot.as_mut().zip(algorithm(plan)) {
            file.entry.checksum = Some(Checksum::of(algorithm, &file.content).into());
        }
    }
    let dav_method = Some(DavMethod::Extension(Extension::PutBatch));
    let plan = Plan { operation: Operation::Put, dav_method, ..plan.plain_get() };
    let answer = remote.put_bytes(plan, BatchedFile::encode_all(files.iter().flatten())).await?;
    let mut stored = answer.description.header(STORED).unwrap_or_default().bytes();
    let complete = |file: Option<BatchedFile>| {
        let BatchedFile { entry, content } = file?;
        (stored.next()? == b'1').then(|| Completed {
            url: url_below(&answer.url, &entry.name),
            description: Some(content.len() as u64).into(),
            checksum: entry.checksum.map(|checksum| *checksum),
            is_unchanged: false,
        })
    };
    Ok(files.into_iter().map(complete).collect())
}

fn algorithm(plan: &Plan) -> Option<Algorithm> {
    plan.verification.as_ref().map(Verification::algorithm)
}
