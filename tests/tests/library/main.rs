//! The library, through its public items, over real sockets.

mod attributes;
mod bodies;
mod callers;
mod events;
mod listeners;
mod managing;
mod requests;

use gass_actix::transfer::{Client, Incoming, Listener, Receiver, Sender, UploadReceiver};
use gass_tests::PATIENCE;

/// Runs a test in an actix system.
fn in_system(test: impl Future<Output = ()>) {
    actix::System::new()
        .block_on(async { tokio::time::timeout(PATIENCE, test).await.expect("it hangs") });
}

fn listener() -> Listener {
    Listener::builder().bind().unwrap()
}

/// Both ends of an authorized put.
async fn put(
    client: &Client,
    listener: &Listener,
    length: Option<u64>,
) -> (Sender, UploadReceiver) {
    let serve = async {
        let Ok(Incoming::Put(put)) = listener.accept().await else { panic!("not a put") };
        put.authorize()
    };
    let (sender, receiver) = tokio::join!(client.put(listener.base_url(), length), serve);
    (sender.unwrap(), receiver)
}

/// Both ends of an authorized get.
async fn get(client: &Client, listener: &Listener, length: Option<u64>) -> (Sender, Receiver) {
    let serve = async {
        let Ok(Incoming::Get(get)) = listener.accept().await else { panic!("not a get") };
        get.authorize(length)
    };
    let (receiver, sender) = tokio::join!(client.get(listener.base_url()), serve);
    (sender, receiver.unwrap())
}

/// The code of the denial that `result` has to be.
#[track_caller]
fn denied<T: std::fmt::Debug>(result: Result<T, gass_actix::transfer::Error>) -> u16 {
    match result {
        Err(gass_actix::transfer::Error::Denied(denial)) => denial.code(),
        other => panic!("{other:?} is no denial"),
    }
}
