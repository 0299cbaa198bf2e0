//! The transmit queue and slcan, in virtual time; and the virtual bus.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use tagway_can::Frame;
use tagway_can::link::*;
use tagway_can::model::State;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use crate::{frame, seeded};

const SECOND: Duration = Duration::from_secs(1);

/// A kernel's queue, which cannot give a frame back.
#[derive(Default)]
struct Queue {
    full: bool,
    unacknowledged: bool,
    taken: Vec<Frame>,
    confirmed: usize,
}

struct Kernel(Arc<Mutex<Queue>>);

#[async_trait::async_trait]
impl Link for Kernel {
    fn send(&mut self, frame: &Frame) -> io::Result<bool> {
        let mut queue = self.0.lock().unwrap();
        let room = !queue.full;
        queue.taken.extend(room.then_some(frame));
        Ok(room)
    }

    fn withdraw(&mut self) -> bool {
        false
    }

    async fn next(&mut self) -> io::Result<Event> {
        if let Ok(mut queue) = self.0.lock()
            && !queue.unacknowledged
            && queue.confirmed < queue.taken.len()
        {
            queue.confirmed += 1;
            return Ok(Event::Sent);
        }
        std::future::pending().await
    }

    fn status(&mut self) -> io::Result<Status> {
        Ok(Status::default())
    }
}

fn station(queue: Queue) -> (Station, Arc<Mutex<Queue>>) {
    let queue = Arc::new(Mutex::new(queue));
    (Station::new(Box::new(Kernel(Arc::clone(&queue))), SECOND), queue)
}

async fn run_for(station: &mut Station, time: Duration) -> Vec<News> {
    let mut news = Vec::new();
    let _ = timeout(time, async {
        while let Ok(item) = station.next().await {
            news.push(item)
        }
    })
    .await;
    news
}

#[tokio::test(start_paused = true)]
async fn frames_go_by_identifier_and_cyclic_ones_keep_their_period() {
    let (mut station, queue) = station(Queue::default());
    station.repeat(frame("300#"), SECOND / 10);
    station.submit(frame("200#"));
    station.repeat(frame("100#"), SECOND);
    run_for(&mut station, 60 * SECOND - SECOND / 20).await;
    let taken = &queue.lock().unwrap().taken;
    assert_eq!((&taken[..3], taken.len()), (&["100#", "200#", "300#"].map(frame)[..], 661));
}

#[tokio::test(start_paused = true)]
async fn full_queue_fails_a_write_at_its_time_out_and_nothing_piles_up() {
    let (mut station, queue) = station(Queue { full: true, ..Queue::default() });
    let start = Instant::now();
    station.repeat(frame("300#"), SECOND / 10);
    station.submit(frame("200#"));
    assert_eq!(
        (station.next().await.unwrap(), start.elapsed()),
        (News::Submitted(frame("200#"), Err(Unsent::NoRoom)), SECOND)
    );
    queue.lock().unwrap().full = false;
    assert_eq!(run_for(&mut station, SECOND / 20).await, [News::Repeated(frame("300#"), Ok(()))]);
}

#[tokio::test(start_paused = true)]
async fn unacknowledged_frame_is_never_reported_as_sent_and_holds_the_others_back() {
    let (mut station, queue) = station(Queue { unacknowledged: true, ..Queue::default() });
    station.repeat(frame("300#"), SECOND / 10);
    station.submit(frame("200#"));
    assert_eq!(
        run_for(&mut station, 20 * SECOND).await,
        [News::Submitted(frame("200#"), Err(Unsent::Unconfirmed))]
    );
    assert_eq!(queue.lock().unwrap().taken.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn adapter_with_time_stamps_and_a_bell() {
    let (near, mut adapter) = tokio::io::duplex(256);
    adapter.write_all(b"3A2B\r\r\x07\r\rF24\rt12320102EA5F\r\nT0000012300001\rt123201\r").await.unwrap();
    let mut link = Slcan::open(near, Some(250_000)).await.unwrap();
    assert_eq!(link.status().unwrap().state, Some(State::Passive));
    assert_eq!(
        [link.next().await.unwrap(), link.next().await.unwrap()],
        ["123#0102", "00000123#"].map(|text| Event::Frame(frame(text)))
    );
    for (answer, event) in [(&b"F00\r\x07"[..], Event::Refused), (b"z\r", Event::Sent)] {
        link.send(&frame("7FF#AB")).unwrap();
        adapter.write_all(answer).await.unwrap();
        assert_eq!(link.next().await.unwrap(), event);
    }
    let mut said = [0; 64];
    let size = adapter.read(&mut said).await.unwrap();
    assert_eq!(&said[..size], b"\rC\rS5\rO\rF\rF\rt7FF1AB\rt7FF1AB\r");

    // The withdrawn frame's answer comes late, and then not at all.
    for (owed, wait) in [(&b"\r\r\rt0010\r"[..], Duration::ZERO), (b"\r\rt0010\r", SECOND)] {
        link.send(&frame("7FF#01")).unwrap();
        link.withdraw();
        assert!(!link.send(&frame("7FF#02")).unwrap());
        adapter.write_all(owed).await.unwrap();
        assert_eq!(link.next().await.unwrap(), Event::Frame(frame("001#")));
        tokio::time::sleep(wait).await;
        assert!(link.send(&frame("7FF#02")).unwrap());
        adapter.write_all(b"\x07").await.unwrap();
        assert_eq!(link.next().await.unwrap(), Event::Refused);
    }

    let (near, mut adapter) = tokio::io::duplex(256);
    adapter.write_all(b"\r\r\x07").await.unwrap();
    assert!(Slcan::open(near, Some(800_000)).await.err().unwrap().to_string().contains("bit rate 800000"));
}

#[tokio::test]
async fn virtual_bus_sends_only_with_a_second_node_and_never_after_a_failure() {
    let address = std::env::temp_dir().join(format!("tagway-can-test-{}", std::process::id()));
    let join =
        async |timeout| Station::new(Box::new(join_virtual_bus(&address, 50_000).await.unwrap()), timeout);
    let outcome = async |station: &mut Station, text| {
        station.submit(frame(text));
        loop {
            if let News::Submitted(_, outcome) = station.next().await.unwrap() {
                return outcome;
            }
        }
    };
    let mut first = join(SECOND).await;
    assert_eq!(outcome(&mut first, "100#01").await, Err(Unsent::Unconfirmed));
    assert_eq!(first.status().unwrap().counters, Some((128, 0)));
    let mut second = join(SECOND).await;
    assert_eq!(outcome(&mut first, "100#02").await, Ok(()));
    assert!(!run_for(&mut second, SECOND / 10).await.contains(&News::Received(frame("100#01"))));
    std::fs::remove_file(address).unwrap();
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn after_any_bytes_the_next_line_is_read(noise in vec(prop_oneof![any::<u8>(), proptest::sample::select(&b"tTrdF018\r"[..])], 0..400)) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(async {
            let (near, mut adapter) = tokio::io::duplex(1024);
            adapter.write_all(&[&noise[..], b"\rt7651FF\r"].concat()).await.unwrap();
            let mut link = Slcan::attach(near, None);
            while link.next().await.unwrap() != Event::Frame(frame("765#FF")) {}
        });
    }
}
