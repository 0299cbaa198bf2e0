"""What an MES and its operators meet: the example client over TLS, Prometheus, and a disk that fills."""

import contextlib
import json
import os
import sqlite3
import subprocess
import sys
from pathlib import Path

from rig import ROOT, TAGWAY, Gateway, eventually, free_address, json_lines, tagway

EXAMPLE = ROOT / "examples/mes"


def test_example_client_gets_each_count_once_through_restarts_of_either_side(rig):
    token, address = json_lines(tagway("token", "mes", "--role", "operate", "--json"))[0], free_address()
    plant, database, authority = (rig.folder / name for name in ["plant.toml", "mes.db", "certs/ca.pem"])
    plant.write_text(
        f'node.gw1.grpc = "{address}"\nnode.gw1.http = "127.0.0.1:0"\n'
        + (EXAMPLE / "plant.toml").read_text()
        + f"[tls]\n{token['table']}"
    )
    tagway("certs", plant)
    subprocess.run(
        ["openssl", "verify", "-x509_strict", "-CAfile", authority, authority.with_stem("gw1")], check=True
    )
    settings = {"TAGWAY_SERVER": address, "TAGWAY_CA": str(authority), "TAGWAY_TOKEN": token["secret"]}

    def start_node():
        return Gateway(rig.start(TAGWAY, "run", plant))

    def start_client():
        return rig.start(sys.executable, EXAMPLE / "follow.py", database, "packer.count", env=settings)

    def rows():
        with (
            contextlib.suppress(sqlite3.OperationalError),
            contextlib.closing(sqlite3.connect(database)) as own,
        ):
            return [value for (value,) in own.execute("SELECT value FROM samples")]

    def count(first, last):
        for number in range(first, last + 1):
            node.run("set", "packer.count", number, "--ca", authority, "--token", token["secret"])

    def arrives(number):
        eventually(lambda: number in (rows() or []), f"count {number}")

    node, client = start_node(), start_client()
    count(1, 10)
    arrives(5)
    client.popen.kill()
    count(11, 20)
    assert node.process.stop() == 0
    client, node = start_client(), start_node()
    count(21, 30)
    arrives(30)
    node.process.popen.kill()
    node.process.popen.wait()
    node = start_node()
    count(31, 40)
    arrives(40)
    assert rows() == list(range(41))

    curl = ["curl", "-sSf", "--cacert", authority, "-H", f"Authorization: Bearer {token['secret']}"]
    page = subprocess.check_output([*curl, node.process.after(r"console on (\S+)") + "/metrics"], text=True)
    assert "tagway_history_up{} 1" in page


def test_promtool_accepts_the_metrics_and_the_log_is_json(rig):
    (rig.folder / "k.st").write_text("VAR x : INT; END_VAR x := 1;")
    (rig.folder / "plant.toml").write_text(f"""
node.gw1.grpc = "127.0.0.1:0"
line.l = {{ protocol = "modbus-tcp", port = "tcp://127.0.0.1:{rig.libmodbus()}" }}
device."насос" = {{ line = "l", address = 1, tags.x = {{ at = "hr:0" }} }}
controller.k.programs = ["k.st"]
alarm.a = {{ tag = "k.x", high = 0, message = "one\\ntwo" }}
[history]
""")
    node = rig.start(TAGWAY, "run", rig.folder / "plant.toml", "--log", "json")
    url = eventually(
        lambda: "console on" in node.printed() and node.printed().split("console on ")[1].split('"')[0]
    )
    eventually(lambda: subprocess.run(["curl", "-sf", f"{url}/readyz"]).returncode == 0)

    def metrics():
        page = subprocess.check_output(["curl", "-sSf", f"{url}/metrics"], text=True)
        return 'tagway_alarm_active{alarm="a",priority="medium"} 1' in page and page

    page = eventually(metrics)
    subprocess.run(["promtool", "check", "metrics"], input=page, text=True, check=True)
    assert 'tagway_device_up{device="насос",line="l"} 1' in page
    assert node.stop() == 0
    lines = [json.loads(line) for line in node.printed().splitlines()]
    assert any(line.get("kind") == "alarm" and "one\ntwo" in line["message"] for line in lines)


def test_full_disk_stops_neither_polling_nor_control_and_loses_nothing(rig):
    (rig.folder / "k.st").write_text("VAR n : UDINT; END_VAR n := n + 1;")
    (rig.folder / "data").mkdir()
    (rig.folder / "plant.toml").write_text(
        'node.gw1.grpc = "127.0.0.1:0"\ncontroller.k.programs = ["k.st"]\nhistory.tags = ["k.n"]'
    )
    own_mounts = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    script = 'mount -t tmpfs -o size=4m disk "$1/data" && exec "$0" run "$1/plant.toml"'
    node = Gateway(rig.start(*own_mounts, "sh", "-c", script, TAGWAY, rig.folder))
    ballast = Path(f"/proc/{node.process.popen.pid}/root{rig.folder}/data/ballast")
    with contextlib.suppress(OSError):
        ballast.write_bytes(bytes(4 << 20))
    eventually(lambda: "history.db: database or disk is full" in node.run("events").stdout)
    eventually(lambda: "full" in node.run("get", "gw1._history_problem").stdout)
    then = node.values("k.n")["k.n"]
    eventually(lambda: node.values("k.n")["k.n"] > then + 100)

    ballast.unlink()

    def recorded():
        counts = [sample["value"] for sample in json_lines(node.run("history", "k.n", "--json"))]
        return then + 100 in counts and counts

    counts = eventually(recorded)
    assert counts == list(range(len(counts)))
