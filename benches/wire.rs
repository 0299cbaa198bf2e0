//! What a device sees: how full its serial line is kept, and how soon its input comes back as an output.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::process::{Process, free_address};
use crate::{Compared, ROUNDS, row};

static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// 115200 baud, 8E1.
const CHARACTER: Duration = Duration::from_nanos(11 * 1_000_000_000 / 115_200);
const SILENCE: Duration = Duration::from_micros(1750);

fn device() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("tcp://{}", listener.local_addr().unwrap());
    (listener, port)
}

fn accept(listener: &TcpListener) -> TcpStream {
    let (link, _) = listener.accept().unwrap();
    link.set_nodelay(true).unwrap();
    link
}

/// A sleep would overshoot, and count against the master.
fn spin_until(time: Instant) {
    while Instant::now() < time {
        std::hint::spin_loop();
    }
}

pub(crate) fn serial() {
    let folder = tempfile::tempdir().unwrap();
    for registers in [125, 10] {
        let tags: String = (0..registers).map(|at| format!("tags.t{at}.at = 'ir:{at}'\n")).collect();
        let exchange = CHARACTER * (8 + 5 + 2 * u32::from(registers)) + SILENCE;
        let round = |_| {
            let (listener, port) = device();
            let plant = format!(
                "line.l = {{ protocol = 'modbus-rtu', port = '{port}', serial = '115200 8E1' }}\n[device.d]\nline = 'l'\naddress = 1\npoll = '0ms'\n{tags}"
            );
            let (_node, mut link, mut count) = (Process::tagway(folder.path(), &plant), accept(&listener), 0);
            let mut answer = |count: u32| {
                link.read_exact(&mut [0; 8]).unwrap();
                let (heard, mut reply) = (
                    Instant::now(),
                    [vec![1, 4, 2 * registers], vec![count as u8; 2 * usize::from(registers)]].concat(),
                );
                reply.extend(CRC.checksum(&reply).to_le_bytes());
                spin_until(heard + exchange);
                link.write_all(&reply).unwrap();
            };
            answer(0);
            let start = Instant::now();
            while start.elapsed() < Duration::from_secs(2) {
                count += 1;
                answer(count);
            }
            (f64::from(count) / start.elapsed().as_secs_f64(), 1.0 / (exchange + SILENCE).as_secs_f64())
        };
        let Compared { ours, theirs, ratio } = Compared::of((0..ROUNDS).map(round));
        row([
            &format!("Modbus RTU reads of {registers} registers a second at 115200 baud"),
            &format!("{ours:.1}"),
            &format!("the wire, {theirs:.1}"),
            &ratio,
            "at least 0.95",
        ]);
    }
}

pub(crate) fn reaction() {
    const BOUND_MS: f64 = 30.0;
    let (folder, (listener, port), [gw, plc]) =
        (tempfile::tempdir().unwrap(), device(), [(); 2].map(|()| free_address()));
    let plant = format!(
        "node.gw.grpc = '{gw}'\nnode.plc.grpc = '{plc}'\nline.l = {{ node = 'gw', protocol = 'modbus-tcp', port = '{port}' }}
        device.d = {{ line = 'l', address = 1, poll = '10ms', tags = {{ x.at = 'ir:0', y = {{ at = 'hr:0', write = true }} }} }}
        controller.k = {{ node = 'plc', programs = ['k.st'], cycle = '10ms', inputs.x = 'd.x', outputs.y = 'd.y' }}"
    );
    [("plant.toml", &*plant), ("k.st", "VAR x, y : UINT; END_VAR y := x;")]
        .iter()
        .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let _nodes = ["gw", "plc"].map(|name| Process::node(&folder.path().join("plant.toml"), name));
    let (mut link, mut request, mut delays) = (accept(&listener), [0; 12], Vec::new());
    let (mut output, mut changes_at) = (0u16, Instant::now() + Duration::from_secs(1));
    while delays.len() < 500 {
        link.read_exact(&mut request).unwrap();
        let (now, word) = (Instant::now(), u16::from_be_bytes([request[10], request[11]]));
        if request[7] == 6 {
            link.write_all(&request).unwrap();
            if std::mem::replace(&mut output, word) + 1 == word {
                delays.push((now - changes_at).as_secs_f64() * 1e3);
                // At any phase of the poll and the cycle.
                changes_at = now + Duration::from_micros(5000 + u64::from(word) * 7919 % 10_000);
            }
        } else {
            let value = output + u16::from(request[7] == 4 && now >= changes_at);
            link.write_all(&[&request[..5], &[5, 1, request[7], 2], &value.to_be_bytes()].concat()).unwrap();
        }
    }
    delays.sort_by(f64::total_cmp);
    let [median, high] = [50, 99].map(|percent| delays[delays.len() * percent / 100]);
    let ours = format!("{high:.1} ms; median {median:.1} ms");
    row([
        "An input to an output through a remote controller, 99th percentile",
        &ours,
        "poll + 2 cycles, 30 ms",
        &format!("{:.2}", high / BOUND_MS),
        "at most 32 ms",
    ]);
}
