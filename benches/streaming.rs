//! One publisher to its subscribers over 10,000 tags, beside a bare tonic relay and beside mosquitto.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use futures_util::future::join_all;
use futures_util::stream::{self, Stream, StreamExt};
use tagway_proto::v1::tag_bus_client::TagBusClient;
use tagway_proto::v1::{self as pb, value::Kind};
use tokio::sync::Semaphore;
use tonic::Streaming;

use crate::process::{Process, compile};
use crate::{Compared, ROUNDS, relay, row};

const TAGS: u32 = 10_000;
const BATCH: u32 = 1000;
/// How many samples the publisher may be ahead of the subscriber, so that none need be skipped.
const WINDOW: usize = 32_000;
const ROUND: Duration = Duration::from_secs(3);

pub(crate) fn plant() -> String {
    (0..TAGS)
        .fold("[memory.m]\n".to_owned(), |plant, tag| plant + &format!("t{tag} = {{ type = \"f64\" }}\n"))
}

pub(crate) fn run() {
    let (folder, plant, mut costs) = (tempfile::tempdir().unwrap(), plant(), Vec::new());
    for (subscribers, whom) in [(1, "1 subscriber"), (10, "10 subscribers")] {
        let of = |(server, url): (Process, String)| measure(&server, &url, subscribers, ROUND);
        let rounds = Vec::from_iter((0..ROUNDS).map(|_| {
            (of(Process::tagway(folder.path(), &plant)), of(relay::start()), mosquitto(subscribers))
        }));
        let Compared { ours, theirs, ratio } =
            Compared::of(rounds.iter().map(|(ours, relay, _)| (ours.0, relay.0)));
        let (work, ours) =
            (format!("Samples delivered a second, {whom}"), format!("{:.2} million", ours / 1e6));
        row([&work, &ours, &format!("tonic relay, {:.2} million", theirs / 1e6), &ratio, "at least 0.7"]);
        let Compared { theirs, ratio, .. } =
            Compared::of(rounds.iter().map(|(ours, _, mosquitto)| (ours.0, *mosquitto)));
        row(["The same", &ours, &format!("mosquitto, {:.3} million", theirs / 1e6), &ratio, "at least 20"]);
        costs.push(Vec::from_iter(rounds.iter().map(|(ours, ..)| ours.1)));
    }
    let Compared { ours, theirs, ratio } =
        Compared::of(costs[1].iter().copied().zip(costs[0].iter().copied()));
    row([
        "The node's CPU for each, 10 subscribers",
        &format!("{ours:.0} ns"),
        &format!("1 subscriber, {theirs:.0} ns"),
        &ratio,
        "at most 1",
    ]);
}

fn mosquitto(subscribers: usize) -> f64 {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let _broker = Process::start(
        Command::new("/usr/sbin/mosquitto")
            .args(["-p", &port.to_string()])
            .stderr(std::process::Stdio::null()),
    );
    while std::net::TcpStream::connect(("127.0.0.1", port)).is_err() {
        std::thread::sleep(Duration::from_millis(10));
    }
    let arguments = [port.into(), subscribers as u64, ROUND.as_secs()].map(|number| number.to_string());
    Process::start(Command::new(compile("benches/mosquitto_load.c")).args(arguments))
        .after("")
        .parse()
        .unwrap()
}

/// A compact stream after its first picture, and the id of its first tag.
pub(crate) async fn subscribe(url: &str, pattern: &str) -> (Streaming<pb::SubscribeResponse>, u32) {
    let request =
        pb::SubscribeRequest { patterns: vec![pattern.into()], compact: true, ..Default::default() };
    let mut changes =
        TagBusClient::connect(url.to_owned()).await.unwrap().subscribe(request).await.unwrap().into_inner();
    let mut current = changes.message().await.unwrap().unwrap();
    let first = current.samples.first().map_or(1, |sample| sample.id);
    while current.partial {
        current = changes.message().await.unwrap().unwrap();
    }
    (changes, first)
}

async fn publish(url: &str, batches: impl Stream<Item = pb::PublishRequest> + Send + 'static) {
    let mut acknowledgements =
        TagBusClient::connect(url.to_owned()).await.unwrap().publish(batches).await.unwrap().into_inner();
    tokio::spawn(async move { while let Ok(Some(_)) = acknowledgements.message().await {} });
}

/// Samples delivered a second, and the server's nanoseconds for each.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn measure(server: &Process, url: &str, subscribers: usize, round: Duration) -> (f64, f64) {
    let streams = join_all((0..subscribers).map(|_| subscribe(url, "m.*"))).await;
    let windows = Arc::<[Semaphore]>::from_iter(streams.iter().map(|_| Semaphore::new(WINDOW)));
    let (first, rooms) = (streams[0].1, Arc::clone(&windows));
    let batches = stream::iter(0..).then(move |number| {
        let rooms = Arc::clone(&rooms);
        async move {
            join_all(rooms.iter().map(async |room| room.acquire_many(BATCH).await.unwrap().forget())).await;
            batch(first, number * BATCH..(number + 1) * BATCH)
        }
    });
    publish(url, batches).await;

    let (start, cpu) = (Instant::now(), server.cpu_seconds());
    let follow = async |((mut changes, _), window): ((Streaming<pb::SubscribeResponse>, u32), &Semaphore)| {
        let mut delivered = 0;
        while let Ok(message) = tokio::time::timeout_at((start + round).into(), changes.message()).await {
            let message = message.unwrap().unwrap();
            assert_eq!(
                (message.skipped, &message.samples[0].value),
                (0, &value(delivered)),
                "every change must arrive, in order"
            );
            delivered += message.samples.len() as u32;
            window.add_permits(message.samples.len());
        }
        f64::from(delivered)
    };
    let delivered: f64 = join_all(streams.into_iter().zip(&*windows).map(follow)).await.into_iter().sum();
    (delivered / start.elapsed().as_secs_f64(), (server.cpu_seconds() - cpu) * 1e9 / delivered)
}

pub(crate) fn latency() {
    let (folder, plant) = (tempfile::tempdir().unwrap(), plant());
    let of = |(_server, url): (Process, String)| delays(&url);
    let rounds =
        Vec::from_iter((0..ROUNDS).map(|_| (of(Process::tagway(folder.path(), &plant)), of(relay::start()))));
    for (what, percent) in [("median", 50), ("99th percentile", 99)] {
        let at = |delays: &[f64]| delays[delays.len() * percent / 100];
        let Compared { ours, theirs, ratio } =
            Compared::of(rounds.iter().map(|(ours, theirs)| (at(ours), at(theirs))));
        row([
            &format!("One change, publisher to subscriber, {what}"),
            &format!("{ours:.0} µs"),
            &format!("tonic relay, {theirs:.0} µs"),
            &ratio,
            "at most 1.5",
        ]);
    }
}

/// In microseconds, sorted. Each change waits for the one before.
#[tokio::main(flavor = "current_thread")]
async fn delays(url: &str) -> Vec<f64> {
    let ((mut changes, first), (sender, mut requests), mut delays) =
        (subscribe(url, "m.*").await, tokio::sync::mpsc::unbounded_channel(), Vec::new());
    publish(url, stream::poll_fn(move |context| requests.poll_recv(context))).await;
    for serial in 0..5000 {
        let start = Instant::now();
        sender.send(batch(first, serial..serial + 1)).unwrap();
        assert_eq!(changes.message().await.unwrap().unwrap().samples[0].value, value(serial));
        delays.push(start.elapsed().as_secs_f64() * 1e6);
    }
    delays.sort_by(f64::total_cmp);
    delays
}

/// With quality and time, so that the relay carries the same bytes as a node does.
fn batch(first: u32, serials: std::ops::Range<u32>) -> pb::PublishRequest {
    let (time, quality) = (Some(SystemTime::now().into()), pb::Quality::Good.into());
    let sample = |serial: u32| pb::Sample {
        id: first + serial % TAGS,
        value: value(serial),
        quality,
        time,
        ..Default::default()
    };
    pb::PublishRequest { samples: serials.map(sample).collect() }
}

fn value(serial: u32) -> Option<pb::Value> {
    Some(pb::Value { kind: Some(Kind::DoubleValue(f64::from(serial) + 0.5)) })
}
