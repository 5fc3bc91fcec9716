//! A request: the actor that drives it, and the handles through which an application takes part. It
//! uses `connection`, `files`, `sys` and `events`.

mod actor;
mod burst;
mod handle;
mod incoming;
mod rate_limit;
mod receiver;
mod record;
mod reporter;
mod sender;
mod user_data;

pub(super) use self::actor::{Link, Notice, Owner, RequestActor};
pub(super) use self::handle::wraps;
pub use self::handle::{Queued, Request};
pub use self::incoming::{DavRequest, GetRequest, Incoming, UploadReceiver, UploadRequest};
pub use self::rate_limit::RateLimit;
pub(crate) use self::rate_limit::Throttle;
pub use self::receiver::Receiver;
pub(super) use self::record::Record;
pub(super) use self::reporter::Reporter;
pub use self::sender::Sender;
pub use self::user_data::UserData;
