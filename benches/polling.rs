//! Modbus TCP flat out, each end beside libmodbus's.

use std::process::Command;
use std::time::Duration;

use crate::process::{Process, compile, modbus_server};
use crate::{Compared, ROUNDS, row};

const ROUND: Duration = Duration::from_secs(2);

fn client(port: &str, registers: usize, blocks: usize, clients: usize) -> Process {
    Process::start(
        Command::new(compile("benches/libmodbus_client.c"))
            .arg(port)
            .args([registers, blocks, clients].map(|count| count.to_string())),
    )
}

/// The server does the counting.
pub(crate) fn master() {
    let folder = tempfile::tempdir().unwrap();
    for (registers, blocks, target) in [(10, 1, "at least 0.9"), (100, 1, "at least 0.9"), (10, 8, "above 1")]
    {
        let (mut server, port) = modbus_server(200 * (blocks - 1) + registers);
        let mut plant = format!(
            "line.l = {{ protocol = 'modbus-tcp', port = 'tcp://127.0.0.1:{port}', in_flight = {blocks} }}\n[device.d]\nline = 'l'\naddress = 1\npoll = '0ms'\n"
        );
        plant.extend(
            (0..blocks * registers)
                .map(|tag| format!("tags.t{tag}.at = 'ir:{}'\n", tag / registers * 200 + tag % registers)),
        );
        let mut rate = |master: Process| {
            std::thread::sleep(ROUND);
            drop(master);
            server.after("").parse::<f64>().unwrap()
        };
        let round =
            |_| (rate(Process::tagway(folder.path(), &plant).0), rate(client(&port, registers, blocks, 1)));
        let Compared { ours, theirs, ratio } = Compared::of((0..ROUNDS).map(round));
        let in_flight = if blocks > 1 { format!(", {blocks} in flight") } else { String::new() };
        let work = format!("Modbus TCP reads a second, {registers} changing registers{in_flight}");
        row([&work, &format!("{ours:.0}"), &format!("libmodbus, {theirs:.0}"), &ratio, target]);
    }
}

/// The clients do the counting.
pub(crate) fn server() {
    let (folder, port) = (
        tempfile::tempdir().unwrap(),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string(),
    );
    let mut plant = format!(
        "serve.s.protocol = 'modbus-tcp'\nserve.s.port = 'tcp://127.0.0.1:{port}'\nserve.s.address = 1\n"
    );
    plant.extend((0..100).map(|at| {
        format!("memory.m.t{at} = {{ type = 'u16', initial = {at} }}\nserve.s.tags.m.t{at}.at = 'ir:{at}'\n")
    }));
    let (_ours, mut theirs) = (
        Process::tagway(folder.path(), &plant),
        Process::start(&mut Command::new(compile("benches/libmodbus_many.c"))),
    );
    let their_port = theirs.after("");
    for (clients, work, target) in [(1, "1 client", "at least 0.9"), (50, "50 clients", "at least 1")] {
        let rate = |port: &str| {
            let mut load = client(port, 100, 1, clients);
            (0..2).map(|_| load.after("").parse::<f64>().unwrap()).sum::<f64>() / 2.0
        };
        let Compared { ours, theirs, ratio } =
            Compared::of((0..ROUNDS).map(|_| (rate(&port), rate(&their_port))));
        row([
            &format!("Modbus TCP reads of 100 registers served a second, {work}"),
            &format!("{ours:.0}"),
            &format!("libmodbus, {theirs:.0}"),
            &ratio,
            target,
        ]);
    }
}
