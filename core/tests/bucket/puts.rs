use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use gass_core::internal::bucket::memory::Conditions as Support;
use gass_core::internal::bucket::{Fault, Put, Scope, Sizes, classify};
use gass_core::internal::transfer::UnfinishedUpload;
use gass_core::transfer::limits::UPLOAD_EXPIRY;
use gass_core::transfer::{Conditions, EntityTags, Error, SitePath, Wait};

use crate::world::{SIZES, World, key, put, read, seeds};

const FILE: &str = "site/file";

fn only_new() -> Put {
    Put { conditions: Conditions::new().with_if_none_match(EntityTags::Any), ..Put::new(key(FILE)) }
}

#[test]
fn a_killed_put_leaves_a_whole_version_and_its_parts_are_cleared_away() {
    let mut outcomes = [0, 0];
    for seed in seeds(200) {
        let mut world = World::new(seed, Support::Unquoted);
        let (mut doomed, survivor, is_acknowledged) =
            (world.server(), world.server(), Rc::new(RefCell::new(false)));
        world.run(put(&survivor.bucket, Put::new(key(FILE)), "old")).unwrap();
        world.clock.state().failures = 10;
        let (new, result) =
            (Bytes::from_iter((0..1000).map(|it| it as u8)), Rc::clone(&is_acknowledged));
        let (how, content) =
            (Put { is_verified: seed % 2 == 0, ..Put::new(key(FILE)) }, new.clone());
        world.spawn(&mut doomed, |bucket| async move {
            let is_stored = put(&bucket, how, content).await.is_ok();
            result.replace(is_stored);
        });
        world.wait(Duration::from_millis(world.clock.below(600)));
        drop(doomed);
        world.clock.state().failures = 0;
        world.wait(Duration::from_secs(60));
        let found = &world.store.objects()[FILE];
        assert!(*found == new || found == "old" && !*is_acknowledged.borrow(), "seed {seed}");
        assert_eq!((world.keys(), world.store.uploads()), (vec![FILE.into()], 0), "seed {seed}");
        outcomes[usize::from(*found == new)] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
}

#[test]
fn a_slow_upload_is_not_taken_for_a_dead_one() {
    let mut world = World::new(0, Support::Honoured);
    let (server, _other, clock) = (world.server(), world.server(), world.clock.clone());
    let slowly = stream::repeat(()).take(5).then(move |()| {
        let clock = clock.clone();
        async move {
            gass_core::internal::bucket::Host::pause(&*clock, Duration::from_secs(200)).await;
            Ok(Bytes::from(vec![7; 100]))
        }
    });
    let how = Put::new(key(FILE));
    let staged = world.run(server.bucket.receive(&how, slowly.boxed())).unwrap();
    world.run(server.bucket.commit(&how, staged)).unwrap();
    assert_eq!(Vec::from_iter(world.store.objects()), [(FILE.into(), vec![7; 500].into())]);
}

#[test]
fn of_puts_that_want_a_new_file_exactly_one_wins() {
    for seed in seeds(200) {
        let (mut world, winners) =
            (World::new(seed, Support::Unquoted), Rc::new(RefCell::new(Vec::new())));
        world.clock.state().failures = 5;
        let _servers = [1, 10, 200, 300].map(|length| {
            let (mut server, winners) = (world.server(), Rc::clone(&winners));
            world.spawn(&mut server, |bucket| async move {
                let has_won = put(&bucket, only_new(), vec![0; length]).await.is_ok();
                winners.borrow_mut().extend(has_won.then_some(length));
            });
            server
        });
        world.wait(Duration::from_secs(60));
        assert_eq!(*winners.borrow(), [world.store.objects()[FILE].len()], "seed {seed}");
    }
}

#[test]
fn beyond_the_single_put_a_file_goes_in_parts_and_a_condition_is_refused() {
    let mut world = World::new(0, Support::Honoured);
    let client = world.process(Scope::Client, Sizes { single_put: 300, ..SIZES });
    let refusal = world.run(put(&client.bucket, only_new(), vec![1; 301])).unwrap_err();
    assert!(refusal.to_string().contains("413 In an object store"), "{refusal}");
    world.run(client.bucket.clear_abandoned());
    let verified = Put { is_verified: true, ..Put::new(key(FILE)) };
    let version = world.run(put(&client.bucket, verified, vec![2; 301])).unwrap();
    let (content, found) = world.run(read(&client.bucket, &key(FILE))).unwrap().unwrap();
    assert_eq!((content, found.tag()), (vec![2; 301], version.tag()));
    assert_eq!((world.keys(), world.store.uploads()), (vec![FILE.into()], 0));
}

#[test]
fn an_upload_in_parts_goes_on_through_another_server_or_expires() {
    let content = Bytes::from_iter((0..300).map(|it| it as u8));
    let series = format!("sha-256:{}", "1".repeat(64)).parse().unwrap();
    let upload =
        UnfinishedUpload { path: SitePath::default(), name: "2".repeat(64), series, length: 300 };
    for (how, is_finished) in [(Put::new(key(FILE)), true), (only_new(), true), (only_new(), false)]
    {
        let mut world = World::new(0, Support::Unquoted);
        let (first, second) = (world.server(), world.server());
        world.run(first.bucket.find_upload(&how, &upload)).unwrap();
        let cut = stream::iter([Ok(content.slice(..150)), Err(Error::Cut(Wait::Body).into())]);
        world.run(first.bucket.receive_part(&how, &upload, 0..300, cut.boxed())).unwrap_err();
        drop(first);
        world.wait(Duration::from_secs(600));
        let bucket = &second.bucket;
        assert_eq!(world.run(bucket.find_upload(&how, &upload)).unwrap().ranges, (0..128).into());
        assert!(world.run(bucket.stage_upload(&how, &upload)).unwrap().is_none());
        if is_finished {
            let rest = stream::iter([Ok(content.slice(128..))]).boxed();
            world.run(bucket.receive_part(&how, &upload, 128..300, rest)).unwrap();
            let staged = world.run(bucket.stage_upload(&how, &upload)).unwrap().unwrap();
            world.run(bucket.commit(&how, staged)).unwrap();
            assert_eq!(Vec::from_iter(world.store.objects()), [(FILE.into(), content.clone())]);
        } else {
            world.wait(UPLOAD_EXPIRY);
            assert_eq!(world.keys(), [""; 0]);
        }
        assert_eq!(world.store.uploads(), 0);
    }
}

#[test]
fn the_stores_faults_become_502_503_or_507_and_only_a_local_client_hears_the_cause() {
    let code_and_message = |error| match error {
        Error::Denied(denial) => (denial.code(), denial.message().to_owned()),
        other => panic!("{other}"),
    };
    for (status, code, remote, local) in [
        (500, "InternalError", 502, 502),
        (503, "SlowDown", 503, 503),
        (403, "QuotaExceeded", 507, 507),
        (403, "SignatureDoesNotMatch", 502, 403),
        (404, "SomeProxy", 502, 502),
        (200, "AccessDenied", 502, 502),
        (404, "NoSuchBucket", 502, 404),
        (301, "PermanentRedirect", 502, 500),
    ] {
        let body = format!("<Error><Code>{code}</Code><Message>a\nb</Message></Error>");
        let fault: Fault = classify("GET /secret", status, body.as_bytes(), Some("eu-west-1"));
        let [for_remote, for_local] =
            [fault.clone().for_remote_client(), fault.for_local_client()].map(code_and_message);
        assert_eq!((for_remote.0, for_local.0), (remote, local));
        assert!(
            !for_remote.1.contains("secret")
                && for_local.1.contains(code)
                && !for_local.1.contains('\n')
        );
        assert_eq!(for_local.1.contains("eu-west-1"), status == 301);
    }
}

#[test]
fn removing_a_directory_aborts_the_upload_that_a_killed_client_has_left_there() {
    let mut world = World::new(0, Support::Honoured);
    let (killed, later, how) = (
        world.process(Scope::Client, SIZES),
        world.process(Scope::Client, SIZES),
        Put::new(key(FILE)),
    );
    world
        .run(killed.bucket.receive(&how, stream::iter([Ok(vec![0; 200].into())]).boxed()))
        .unwrap();
    drop(killed);
    assert_eq!(world.store.uploads(), 1);
    world.run(later.bucket.remove(&key("site"), true, &Conditions::new())).unwrap();
    assert_eq!((world.keys(), world.store.uploads()), (vec![], 0));
}
