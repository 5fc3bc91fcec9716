//! Blocks, streams, sinks and files.

use std::fs::File;
use std::time::Duration;

use futures::{SinkExt, StreamExt, TryStreamExt, stream};
use gass_actix::Bytes;
use gass_actix::transfer::*;
use gass_tests::{Scratch, noise};

use crate::{denied, get, in_system, listener, put};

#[test]
fn a_stream_is_forwarded_whole_in_both_directions() {
    in_system(async {
        let (client, listener) = (Client::new(), listener());
        for (size, known) in
            [(0, true), (0, false), (1, true), (3_000_001, true), (3_000_001, false)]
        {
            let (body, length) = (noise(size), known.then_some(size as u64));
            let blocks = || stream::iter(body.chunks(70_000).map(Bytes::copy_from_slice)).map(Ok);

            let (sender, receiver) = get(&client, &listener, length).await;
            assert_eq!(receiver.length(), length);
            let (sent, received) =
                tokio::join!(blocks().forward(sender), receiver.map_ok(Vec::from).try_concat());
            assert!(sent.is_ok() && received.unwrap() == body);

            let (sender, mut receiver) = put(&client, &listener, length).await;
            let (sent, ()) = tokio::join!(blocks().forward(sender), async {
                assert!(receiver.receive_to_end(size).await.unwrap() == body);
                receiver.acknowledge().await.unwrap();
            });
            sent.unwrap();
        }
    });
}

#[test]
fn queued_blocks_complete_in_order_however_they_are_awaited() {
    in_system(async {
        let (sender, receiver) = get(&Client::new(), &listener(), None).await;
        let receives = [(4, 4), (3, 3), (9, 9), (9, 1)]
            .map(|(max, wait_for)| receiver.receive_block(max, wait_for));
        sender.send_block("ab", false).await.unwrap();
        let sends = [
            sender.send_block("cdef", false),
            sender.send_block("", false),
            sender.send_block("ghi", true),
        ];
        for send in sends.into_iter().rev() {
            send.await.unwrap();
        }
        let [first, second, third, fourth] = receives;
        assert!(matches!(fourth.await, Err(Error::Done)));
        assert_eq!(third.await.unwrap(), Block { data: "hi".into(), last: true });
        assert_eq!(second.await.unwrap(), Block { data: "efg".into(), last: false });
        assert_eq!(first.await.unwrap(), Block { data: "abcd".into(), last: false });
    });
}

#[test]
fn a_receiver_that_does_not_read_stops_the_sender() {
    in_system(async {
        let attributes = Attributes::new().with_stall_timeout(Duration::from_millis(300));
        let (mut sender, _receiver) =
            put(&Client::builder().attributes(attributes).build(), &listener(), None).await;
        let (block, mut megabytes) = (Bytes::from(vec![0; 1 << 20]), 0);
        let error = loop {
            match sender.feed(block.clone()).await {
                Ok(()) => megabytes += 1,
                Err(error) => break error,
            }
            assert!(megabytes < 64, "more was taken than the sockets' buffers hold");
        };
        assert!(matches!(error, Error::TimedOut { wait: Wait::Reader, .. }), "{error}");
        assert!(sender.close().await.is_err() && sender.close().await.is_err());
    });
}

#[test]
fn a_dropped_receive_fails_the_request_rather_than_leave_a_gap() {
    in_system(async {
        let (sender, receiver) = get(&Client::new(), &listener(), None).await;
        drop(receiver.receive_block(1, 1));
        sender.send_block("ab", false).await.unwrap();
        assert!(matches!(receiver.ended().await, Err(Error::Abandoned)));
    });
}

#[test]
fn a_body_past_the_applications_limit_is_denied() {
    in_system(async {
        let (sender, mut receiver) = put(&Client::new(), &listener(), None).await;
        let (sent, received) =
            tokio::join!(sender.finish_with("12345"), receiver.receive_to_end(4));
        assert!(matches!(received, Err(Error::TooLarge { limit: 4 })));
        assert_eq!(denied(sent), 413);
    });
}

#[test]
fn files_are_sent_and_received_sized_or_chunked() {
    in_system(async {
        let (client, listener, scratch) = (Client::new(), listener(), Scratch::new());
        let body = noise(9_000_001);
        let source = scratch.write("source", &body);
        for length in [Some(body.len() as u64), None] {
            let (sender, mut receiver) = get(&client, &listener, length).await;
            let copy =
                File::options().write(true).open(scratch.write("copy", noise(9_500_000))).unwrap();
            let (sent, received) = tokio::join!(
                sender.send_file(File::open(&source).unwrap()),
                receiver.receive_file(&copy)
            );
            assert_eq!(sent.and(received).unwrap(), body.len() as u64);
            scratch.assert_holds("copy", &body);
        }
    });
}

#[test]
fn a_pipe_is_not_sent_as_an_empty_file() {
    in_system(async {
        let pipe = std::os::fd::OwnedFd::from(std::io::pipe().unwrap().0);
        let (sender, mut receiver) = put(&Client::new(), &listener(), None).await;
        let (sent, received) =
            tokio::join!(sender.send_file(pipe.into()), receiver.receive_to_end(9));
        assert!(sent.is_err() && received.is_err());
    });
}

#[test]
fn a_file_shorter_than_declared_fails_both_ends() {
    in_system(async {
        let scratch = Scratch::new();
        let file = File::open(scratch.write("short", noise(100_000))).unwrap();
        let (sender, mut receiver) = put(&Client::new(), &listener(), Some(100_001)).await;
        let (sent, received) =
            tokio::join!(sender.send_file(file), receiver.receive_to_end(usize::MAX));
        assert!(sent.unwrap_err().to_string().contains("became shorter"));
        assert!(received.is_err());
    });
}
