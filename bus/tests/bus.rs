//! The bus through its public interface.
#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tagway_bus::{
    Bus, Catalog, Kind, Quality, Reading, Subscription, Tag, TagId, Timestamp, Value, WriteError,
};
use tokio::time::timeout;

fn bus_of(kind: Kind, count: usize) -> (Bus, Vec<TagId>) {
    let mut catalog = Catalog::default();
    let mut add = |n| {
        let mut tag = Tag::new(format!("t{n}"), kind);
        tag.writable = true;
        catalog.add(tag).unwrap()
    };
    let ids = (0..count).map(&mut add).collect();
    (Bus::new(catalog), ids)
}

fn set(bus: &Bus, id: TagId, n: u64) {
    bus.publish([Reading::good(id, Value::Uint(n), Timestamp(n as i64))]);
}

fn follow(bus: &Bus, pattern: &str) -> Subscription {
    bus.subscribe(bus.catalog().select(&[pattern]).unwrap())
}

/// Everything that is ready, and how much was skipped.
async fn drain(subscription: &mut Subscription) -> (Vec<(usize, Option<Value>)>, u64) {
    let (mut samples, mut skipped) = (Vec::new(), 0);
    while let Ok(update) = timeout(Duration::from_secs(1), subscription.next()).await {
        samples.extend(update.samples.iter().map(|sample| (sample.id.index(), sample.value.clone())));
        skipped += update.skipped;
    }
    (samples, skipped)
}

#[tokio::test(start_paused = true)]
async fn subscriber_gets_current_values_then_each_change_of_its_tags_in_order() {
    let (bus, ids) = bus_of(Kind::Uint, 2);
    set(&bus, ids[1], 1);
    let mut subscription = follow(&bus, "t1");
    assert_eq!(drain(&mut subscription).await, (vec![(1, Some(Value::Uint(1)))], 0));
    for n in [2, 2, 3, 2] {
        set(&bus, ids[0], n);
        set(&bus, ids[1], n);
    }
    assert_eq!(drain(&mut subscription).await, ([2, 3, 2].map(|n| (1, Some(Value::Uint(n)))).to_vec(), 0));
}

#[tokio::test(start_paused = true)]
async fn subscriber_that_falls_behind_gets_current_values_and_an_exact_count() {
    let (bus, ids) = bus_of(Kind::Uint, 3);
    let mut subscription = follow(&bus, "t1");
    drain(&mut subscription).await;
    for n in 1..=200_000 {
        set(&bus, ids[0], n);
        set(&bus, ids[1], n);
    }
    assert_eq!(drain(&mut subscription).await, (vec![(1, Some(Value::Uint(200_000)))], 199_999));
}

#[tokio::test(start_paused = true)]
async fn large_snapshot_comes_in_parts_and_no_change_during_it_is_lost_or_repeated() {
    let (bus, ids) = bus_of(Kind::Uint, 3000);
    let mut subscription = follow(&bus, "*");
    assert!(subscription.next().await.partial);
    set(&bus, ids[0], 1);
    set(&bus, ids[2999], 1);
    let last = subscription.next().await;
    assert_eq!((last.partial, &last.samples.last().unwrap().value), (false, &Some(Value::Uint(1))));
    assert_eq!(drain(&mut subscription).await, (vec![(0, Some(Value::Uint(1)))], 0));
}

#[test]
fn bad_reading_keeps_the_last_value_and_the_time_of_going_bad() {
    let (bus, ids) = bus_of(Kind::Uint, 1);
    set(&bus, ids[0], 5);
    bus.publish([Reading::bad(ids[0], "no reply".into(), Timestamp(10))]);
    bus.publish([Reading::bad(ids[0], "no port".into(), Timestamp(20))]);
    let sample = bus.sample(ids[0]);
    assert_eq!(
        (sample.value, sample.quality, sample.time),
        (Some(Value::Uint(5)), Quality::Bad("no port".into()), Timestamp(10))
    );
}

#[tokio::test(start_paused = true)]
async fn not_a_number_is_bad_and_is_one_change() {
    let (bus, ids) = bus_of(Kind::Double, 1);
    let mut subscription = follow(&bus, "*");
    drain(&mut subscription).await;
    for x in [1.5, f64::NAN, f64::NAN, f64::INFINITY] {
        bus.publish([Reading::good(ids[0], Value::Double(x), Timestamp::now())]);
    }
    assert_eq!(drain(&mut subscription).await.0, vec![(0, Some(Value::Double(1.5))); 2]);
    assert_eq!(bus.sample(ids[0]).usable(), None);
}

#[tokio::test(start_paused = true)]
async fn force_hides_the_source_and_refuses_writes_until_released() {
    let (bus, ids) = bus_of(Kind::Uint, 1);
    set(&bus, ids[0], 1);
    bus.force(ids[0], &Value::Double(50.0)).unwrap();
    set(&bus, ids[0], 2);
    assert_eq!(bus.sample(ids[0]).usable(), Some(&Value::Uint(50)));
    assert!(matches!(bus.write(ids[0], &Value::Uint(3)).await, Err(WriteError::Rejected(_))));
    assert!(bus.unforce(ids[0]));
    let sample = bus.sample(ids[0]);
    assert_eq!((sample.value, sample.quality), (Some(Value::Uint(2)), Quality::Good));
    assert!(!bus.unforce(ids[0]));
}

#[tokio::test(start_paused = true)]
async fn writes_reach_the_owner_in_order_and_end_with_a_clear_outcome() {
    let (bus, ids) = bus_of(Kind::Uint, 1);
    let mut queue = bus.own(ids.clone());
    let [done, withdrawn, lost, waiting] = [1, 2, 3, 4].map(|n| bus.write(ids[0], &Value::Int(n)));
    let first = queue.next().await;
    assert_eq!(first.value, Value::Uint(1));
    first.answer(Ok(()));
    assert_eq!(done.await, Ok(()));
    drop(withdrawn);
    assert!(!queue.next().await.is_wanted());
    drop(queue.next().await);
    assert!(matches!(lost.await, Err(WriteError::Unknown(_))));
    drop(queue);
    assert!(matches!(waiting.await, Err(WriteError::NotSent(_))));
}

#[tokio::test(start_paused = true)]
async fn full_queue_refuses_and_an_old_write_goes_stale() {
    let (bus, ids) = bus_of(Kind::Uint, 1);
    let mut queue = bus.own(ids.clone());
    let _waiting: Vec<_> = (0..1024).map(|n| bus.write(ids[0], &Value::Uint(n))).collect();
    assert!(matches!(bus.write(ids[0], &Value::Uint(0)).await, Err(WriteError::NotSent(_))));
    assert!(queue.next().await.is_wanted());
    tokio::time::advance(Duration::from_secs(30)).await;
    assert!(!queue.next().await.is_wanted());
}

#[test]
fn tag_takes_any_numeric_kind_that_fits_and_never_clamps() {
    let mut tag = Tag::new("t", Kind::Uint);
    tag.range = Some((Value::Uint(0), Value::Uint(u64::MAX - 1)));
    assert_eq!(tag.accept(&Value::Double(7.0)), Ok(Value::Uint(7)));
    assert_eq!(tag.accept(&Value::Uint(u64::MAX - 1)), Ok(Value::Uint(u64::MAX - 1)));
    let unfit = [
        Value::Uint(u64::MAX),
        Value::Int(-1),
        Value::Double(0.5),
        Value::Double(f64::NAN),
        Value::Bool(true),
        Value::String("7".into()),
    ];
    for value in unfit {
        assert!(tag.accept(&value).is_err(), "{value}");
    }
    assert!(Tag::new("t", Kind::Double).accept(&Value::Uint((1 << 53) + 1)).is_err());
}

#[test]
fn single_precision_shows_its_own_digits() {
    assert_eq!(Value::from_f32(229.8), Value::Double(229.8));
}

fn matches_slowly(pattern: &[u8], name: &[u8]) -> bool {
    match pattern {
        [] => name.is_empty(),
        [b'*', rest @ ..] => (0..=name.len()).any(|skip| matches_slowly(rest, &name[skip..])),
        [letter, rest @ ..] => name.first() == Some(letter) && matches_slowly(rest, &name[1..]),
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn patterns_select_what_a_plain_search_would(names in prop::collection::btree_set("[ab.]{1,6}", 0..150), pattern in "[ab.*]{0,3}\\*[ab.*]{0,3}") {
        let mut catalog = Catalog::default();
        for name in &names {
            catalog.add(Tag::new(name.as_str(), Kind::Bool)).unwrap();
        }
        let selection = catalog.select(&[&pattern]).unwrap();
        for (id, tag) in catalog.iter() {
            let found = selection.position(id).map(|position| selection.ids()[position]);
            prop_assert_eq!(found, matches_slowly(pattern.as_bytes(), tag.name.as_bytes()).then_some(id));
        }
    }
}

#[tokio::test]
async fn reselecting_skips_no_change_of_the_tags_that_stay() {
    let mut catalog = Catalog::default();
    let [old, new] = ["old", "new"].map(|name| catalog.add(Tag::new(name, Kind::Uint)).unwrap());
    let bus = Bus::new(catalog);
    let mut subscription = bus.subscribe(bus.catalog().select_ids([old]));
    subscription.next().await;
    (1..=3).for_each(|count| bus.publish([Reading::good(old, Value::Uint(count), Timestamp(0))]));
    subscription.reselect(bus.catalog().select_ids([old, new]));
    assert_eq!(Vec::from_iter(subscription.next().await.samples.iter().map(|sample| sample.id)), [new]);
    assert_eq!(subscription.next().await.samples.len(), 3);
}

#[tokio::test]
async fn force_keeps_its_place_before_a_later_write() {
    let (bus, ids) = bus_of(Kind::Uint, 1);
    let mut queue = bus.own_with_forces(ids.clone());
    let _answers = (bus.pin(ids[0], Some(&Value::Uint(1))), bus.write(ids[0], &Value::Uint(2)));
    assert_eq!([queue.next().await.value, queue.next().await.value], [1, 2].map(Value::Uint));
}
