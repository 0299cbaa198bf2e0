//! TLS, tokens and roles, and floods.

use std::io::Read;
use std::net::TcpStream;
use std::path::Path;

use futures_util::stream;
use tagway_proto::nodes::v1::nodes_client::NodesClient;
use tagway_proto::v1::tag_bus_client::TagBusClient;
use tagway_proto::v1::{self as pb, value::Kind};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request};

use crate::controllers::with_files;
use crate::device::Scada;
use crate::gateway::{Gateway, Process, eventually, json_lines, outcome, plant, tagway};
use crate::nodes::{plant_of, start};

/// The secret, and the table.
fn token(arguments: &[&str]) -> (String, String) {
    let made = json_lines(
        &outcome(&mut tagway(Path::new("."), &[&["token", "--json"], arguments].concat())).unwrap(),
    )
    .remove(0);
    (made["secret"].as_str().unwrap().into(), made["table"].as_str().unwrap().into())
}

fn with<T>(secret: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    (!secret.is_empty())
        .then(|| request.metadata_mut().insert("authorization", format!("Bearer {secret}").parse().unwrap()));
    request
}

async fn call(client: &mut TagBusClient<Channel>, secret: &str, name: &str, tag: &str) -> Code {
    let (patterns, value) = (vec![tag.to_owned()], Some(pb::Value { kind: Some(Kind::UintValue(1)) }));
    let writes = vec![pb::TagValue { tag: tag.into(), value }];
    let outcome = match name {
        "Browse" => {
            client.browse(with(secret, pb::BrowseRequest { patterns, ..Default::default() })).await.map(drop)
        }
        "Read" => client.read(with(secret, pb::ReadRequest { patterns })).await.map(drop),
        "Subscribe" => client
            .subscribe(with(secret, pb::SubscribeRequest { patterns, ..Default::default() }))
            .await
            .map(drop),
        "Follow" => {
            client.follow(with(secret, pb::FollowRequest { patterns, ..Default::default() })).await.map(drop)
        }
        "History" => client
            .history(with(secret, pb::HistoryRequest { patterns, ..Default::default() }))
            .await
            .map(drop),
        "Events" => client.events(with(secret, pb::EventsRequest::default())).await.map(drop),
        "Status" => client.status(with(secret, pb::StatusRequest {})).await.map(drop),
        "Write" => client.write(with(secret, pb::WriteRequest { writes })).await.map(drop),
        "Publish" => client.publish(with(secret, stream::empty())).await.map(drop),
        "Force" => client.force(with(secret, pb::ForceRequest { forces: writes })).await.map(drop),
        "Unforce" => client.unforce(with(secret, pb::UnforceRequest { tags: patterns })).await.map(drop),
        "Reload" => client.reload(with(secret, pb::ReloadRequest {})).await.map(drop),
        _ => panic!("{name} is not in the table"),
    };
    outcome.map_or_else(|status| status.code(), |()| Code::Ok)
}

#[tokio::test]
async fn every_call_with_every_role() {
    let tokens = [
        &["r"][..],
        &["o", "--role", "operate"],
        &["e", "--role", "engineer"],
        &["s", "--role", "engineer", "--tags", "m.*"],
    ]
    .map(token);
    let text = "[memory.m]\nx = { type = 'u16' }\n[memory.n]\ny = { type = 'u16' }\n[history]\n[controller.k]\nprograms = ['k.st']\n";
    let text = tokens.iter().fold(text.to_owned(), |text, (_, table)| text + table);
    let node = Gateway::start_in(&with_files(&text, &[("k.st", "VAR x : INT; END_VAR")]));
    let mut client = TagBusClient::connect(node.url.clone()).await.unwrap();
    // For read, operate, engineer, and an engineer of m.* alone.
    let table = [
        ("Browse", "m.x", "++++"),
        ("Browse", "n.y", "+++-"),
        ("Read", "m.x", "++++"),
        ("Read", "n.y", "+++-"),
        ("Subscribe", "m.x", "++++"),
        ("Subscribe", "n.y", "+++-"),
        ("Follow", "m.x", "++++"),
        ("Follow", "n.y", "+++-"),
        ("History", "m.x", "++++"),
        ("History", "n.y", "+++-"),
        ("Events", "", "++++"),
        ("Status", "", "+++-"),
        ("Write", "m.x", "-+++"),
        ("Write", "n.y", "-++-"),
        ("Write", "k._mode", "--+-"),
        ("Write", "k._primary", "--+-"),
        ("Publish", "", "-+++"),
        ("Force", "m.x", "--++"),
        ("Force", "n.y", "--+-"),
        ("Unforce", "m.x", "--++"),
        ("Unforce", "n.y", "--+-"),
        ("Reload", "", "--+-"),
    ];
    let calls = include_str!("../../proto/tagway/v1/tag_bus.proto")
        .split("  rpc ")
        .skip(1)
        .filter_map(|rest| rest.split('(').next());
    assert!(calls.clone().count() > 0 && calls.into_iter().all(|call| table.iter().any(|row| row.0 == call)));
    for (name, tag, allowed) in table {
        for secret in ["", "wrong", tokens[0].1.split('"').nth(1).unwrap()] {
            assert_eq!(call(&mut client, secret, name, tag).await, Code::Unauthenticated, "{name}");
        }
        for ((secret, table), sign) in tokens.iter().zip(allowed.chars()) {
            assert_eq!(
                call(&mut client, secret, name, tag).await,
                if sign == '+' { Code::Ok } else { Code::PermissionDenied },
                "{name} {tag} {table}"
            );
        }
    }

    let [reader, _, engineer, scoped] = tokens.each_ref().map(|(secret, _)| secret.as_str());
    for command in ["get", "tags", "history", "events"] {
        eventually(command, || {
            node.run(&[command, "--token", reader]).ok().filter(|all| all.contains("n.y"))
        });
        let own = node.run(&[command, "--token", scoped]).unwrap();
        assert!(own.contains("m.x") && !own.contains("n.y"), "{own}");
    }
    let foreign = pb::PublishRequest {
        samples: vec![pb::Sample {
            tag: "n.y".into(),
            quality: pb::Quality::Bad.into(),
            ..Default::default()
        }],
    };
    assert_eq!(
        client
            .publish(with(scoped, stream::iter([foreign])))
            .await
            .unwrap()
            .into_inner()
            .message()
            .await
            .unwrap()
            .unwrap()
            .accepted,
        0
    );
    let bearer = |secret| format!("Authorization: Bearer {secret}\r\n");
    assert_eq!(
        ["", reader, scoped].map(|secret| node.http("GET /metrics", &bearer(secret), "").0),
        [401, 200, 403]
    );
    assert_eq!(node.http("GET /healthz", "", "").0, 200);

    let watcher = Process::start(node.command(&["watch", "m.x", "--token", reader]));
    watcher.after("m.x");
    node.edit("plant.toml", &tokens[0].1, "");
    let events = node.run(&["reload", "--token", engineer]).unwrap()
        + &node.run(&["events", "--token", engineer]).unwrap();
    watcher.after("changed or withdrawn");
    assert!(
        events.contains("m.x: written, - -> 1, by o, from 127.0.0.1:")
            && events.contains("needs the role operate"),
        "{events}"
    );
    node.edit("plant.toml", "sha256:", engineer);
    let refusal = node.run(&["reload", "--token", engineer]).unwrap_err();
    node.process.after("not reloaded");
    assert!(!(events + &refusal + &node.process.printed()).contains(&engineer[20..]));
}

#[tokio::test]
async fn nodes_prove_themselves_and_a_client_cannot_pass_for_one() {
    let (secret, table) = token(&["e", "--role", "engineer"]);
    let folder = plant_of(
        &["a", "b"],
        &format!("[memory.m]\nnode = 'a'\nx = {{ type = 'u16', initial = 7 }}\n[tls]\n{table}"),
        &[],
    );
    assert!(
        outcome(&mut tagway(folder.path(), &["run", "plant.toml", "--node", "a"]))
            .unwrap_err()
            .contains("tagway certs")
    );
    let certs = || outcome(&mut tagway(folder.path(), &["certs", "plant.toml"])).unwrap();
    certs();
    // A node that comes later is signed by the same authority.
    std::fs::remove_file(folder.path().join("certs/b.pem")).unwrap();
    assert_eq!(certs().matches("made ").count(), 2);
    let (a, mut b) = (start(&folder, "a"), start(&folder, "b"));
    assert!(b.run(&["get", "m.x", "--token", &secret]).is_err());
    b.url = b.url.replace("http", "https");
    let get = || b.run(&["get", "m.x", "--token", &secret, "--ca", "certs/ca.pem"]).unwrap();
    eventually("the other node's tag", || Some(get()).filter(|table| table.contains("good")));

    let tls = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(std::fs::read(folder.path().join("certs/ca.pem")).unwrap()));
    let mut nodes = NodesClient::new(
        Endpoint::from_shared(b.url.clone()).unwrap().tls_config(tls).unwrap().connect().await.unwrap(),
    );
    assert_eq!(nodes.tags(with(&secret, stream::empty())).await.unwrap_err().code(), Code::PermissionDenied);
    assert_eq!(nodes.posts(with(&secret, stream::empty())).await.unwrap_err().code(), Code::PermissionDenied);

    drop(a);
    b.edit("plant.toml", "[tls]", "[tls]\ndir = 'other'");
    certs();
    let _stranger = start(&folder, "a");
    eventually("the refusal", || Some(get()).filter(|table| table.contains("invalid peer certificate")));
}

#[test]
fn beyond_loopback_needs_both_tls_and_tokens() {
    let (_, table) = token(&["t"]);
    for (top, rest, is_sound) in [
        ("", "", false),
        ("", "[tls]", false),
        ("", &*table, false),
        ("", &format!("[tls]{table}"), true),
        ("insecure = true", "", true),
    ] {
        let folder = plant(&format!(
            "{top}\nnode.gw1.http = '0.0.0.0:7411'\nmemory.m.x = {{ type = 'bool' }}\n{rest}"
        ));
        assert_eq!(
            outcome(&mut tagway(folder.path(), &["check", "plant.toml"])).is_ok(),
            is_sound,
            "{top}{rest}"
        );
    }
}

#[test]
fn served_port_admits_only_the_hosts_that_it_lists() {
    let node = Gateway::start(
        "memory.m.x = { type = 'u16', initial = 1 }\nserve.s = { protocol = 'modbus-tcp', port = 'tcp://127.0.0.1:0', address = 1, allow = ['127.9.0.0/16'], tags = { 'm.x' = { at = 'hr:0' } } }",
    );
    let ask = || {
        Scada::connect(node.json(&["status"])[1]["port"].as_str().unwrap().trim_start_matches("tcp://"))
            .ask("03 00 00 00 01")
    };
    assert!(ask().is_err());
    node.event("s", "refusing 127.0.0.1");
    node.edit("plant.toml", "allow = [", "allow = ['127.0.0.1', ");
    node.reload();
    assert_eq!(ask().unwrap(), "03 02 00 01");
}

#[test]
fn flood_of_silent_connections_is_shed_and_keeps_no_client_out() {
    let node = Gateway::start("memory.m.x = { type = 'u16', initial = 1 }");
    let watcher = node.watch("m.x");
    let flood =
        Vec::from_iter((0..400).map(|_| TcpStream::connect(node.url.trim_start_matches("http://")).unwrap()));
    node.set("m.x", "2").unwrap();
    watcher.after("\"value\":2");
    for mut oldest in flood.into_iter().take(100) {
        oldest.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        oldest.read_to_end(&mut Vec::new()).unwrap();
    }
}
