//! A get, over as many attempts as it takes.

use bytes::{Bytes, BytesMut};
use gass_core::transfer::{
    Attempt, Checksum, Description, Error, Head, Mode, Resume, Resumption, TransferError,
    Verification,
};

use super::trip::{Cargo, Delivery, Trip};
use crate::transfer::request::{Receiver, Request};

/// Where the bytes of a get go.
pub(super) trait Store {
    /// Prepares for a file from its start. `note` is what a later run would need to resume it.
    async fn restart(&mut self, note: Option<String>, length: Option<u64>) -> Result<(), Error>;

    /// The last so many bytes that it has taken, of which there are at most [`Resume::OVERLAP`].
    async fn tail(&mut self, length: usize) -> Result<Bytes, Error>;

    /// Takes the rest of a body. [`length`](Self::length) counts what it took, even if this fails.
    async fn take(&mut self, body: &mut Receiver) -> Result<(), Error>;

    fn length(&self) -> u64;

    async fn checksum(&mut self, verification: &Verification) -> Result<Checksum, Error>;
}

/// How the destination got its name, which decides whether it takes a directory's listing.
#[derive(Clone, Copy)]
pub(super) enum Naming {
    /// It is a stream, and takes whatever comes.
    None,
    ByCaller,
    ByUrl,
}

pub(super) struct Download<'a, S> {
    trip: &'a Trip,
    store: &'a mut S,
    resume: &'a mut Resume,
    naming: Naming,
    checksum: Option<Checksum>,
    told: Description,
}

impl<'a, S: Store> Download<'a, S> {
    pub(super) async fn run(
        trip: &'a Trip,
        store: &'a mut S,
        resume: &'a mut Resume,
        naming: Naming,
    ) -> Result<Delivery, TransferError> {
        let mut this =
            Self { trip, store, resume, naming, checksum: None, told: Description::default() };
        let url = trip.run(&mut this).await?;
        Ok(Delivery { url, path: None, checksum: this.checksum, told: this.told })
    }

    /// Offsets in converted text are not those in the server's file, so it is never resumed.
    fn is_text(&self) -> bool {
        self.trip.connector.attributes.mode() == Mode::Text
    }

    /// Passes over what has come before, and checks that its end is what it was then. Returns
    /// whether that was the whole body.
    async fn overlap(&mut self, body: &Receiver, mut length: u64) -> Result<bool, Error> {
        let (compared, mut repeated, mut last) =
            (length.min(Resume::OVERLAP), BytesMut::new(), false);
        while length > 0 && !last {
            let wanted =
                if length > compared { (length - compared).min(256 * 1024) } else { length };
            let block = body.receive_block(wanted as usize, 1).await?;
            if length <= compared {
                repeated.extend_from_slice(&block.data);
            }
            (length, last) = (length - block.data.len() as u64, block.last);
        }
        if repeated == self.store.tail(compared as usize).await? {
            Ok(last)
        } else {
            Err(self.resume.give_up())
        }
    }
}

impl<S: Store> Cargo for Download<'_, S> {
    fn describe(&mut self, head: Head) -> Head {
        let own = head.conditions().clone();
        let conditions = if self.is_text() { own } else { self.resume.conditions(head.url(), own) };
        let wanted =
            self.trip.verification.as_ref().filter(|it| matches!(it, Verification::With(_)));
        head.with_conditions(conditions).with_wanted_checksum(wanted.map(Verification::algorithm))
    }

    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        let (mut body, verification) = (Receiver::new(request), self.trip.verification.as_ref());
        let told = body.description().cloned().unwrap_or_default();
        let is_directory = match self.naming {
            Naming::None => false,
            Naming::ByCaller => told.is_listing(body.url()),
            Naming::ByUrl => body.url().path().ends_with('/'),
        };
        if is_directory {
            return Err(Error::IsDirectory);
        }
        // A body of known length has no room for a checksum after it, so do not fetch it in vain.
        if let Some(verification) = verification.filter(|_| told.length().is_some()) {
            verification.of_download(told.checksum())?;
        }
        let is_over = match self.resume.handle_answer(body.url(), &told)? {
            Resumption::After { overlap } => overlap > 0 && self.overlap(&body, overlap).await?,
            Resumption::Afresh => {
                if self.is_text() {
                    self.resume.give_up();
                }
                self.store.restart(self.resume.note(), told.length()).await.map(|()| false)?
            }
        };
        let taken = if is_over { Ok(()) } else { self.store.take(&mut body).await };
        self.resume.handle_progress(self.store.length());
        taken?;
        if self.resume.wants_more() {
            return Ok(());
        }
        self.resume.handle_end()?;

        self.told = body.description().cloned().unwrap_or(told);
        if let Some(verification) = verification {
            let expected = verification.of_download(self.told.checksum())?;
            self.checksum.insert(self.store.checksum(verification).await?).verify(expected)?;
        }
        Ok(())
    }

    fn wants_more(&self) -> bool {
        self.resume.wants_more()
    }

    fn interpret(&mut self, error: Error) -> Error {
        self.resume.handle_error(error)
    }

    fn attempt(&self) -> Attempt {
        self.resume.attempt()
    }

    fn kept(&self) -> u64 {
        self.resume.kept()
    }
}
