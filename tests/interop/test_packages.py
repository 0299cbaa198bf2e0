"""Tagway as it is installed, far from its checkout."""

import os
import re
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from rig import ROOT, Gateway, eventually, tagway

AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def does_the_main_job(rig, binary):
    """It polls and writes a libmodbus device, serves its console, and talks to systemd."""
    with tempfile.TemporaryDirectory() as name, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        plant = Path(name) / "plant.toml"
        plant.write_text(f"""
node.gw1.grpc = "127.0.0.1:0"
line.l = {{ protocol = "modbus-tcp", port = "tcp://127.0.0.1:{rig.libmodbus()}" }}
device.d = {{ line = "l", address = 1, tags.speed = {{ at = "hr:250", write = true }} }}
[history]
""")
        systemd.bind(f"{name}/notify")
        systemd.settimeout(30)
        settings = {"NOTIFY_SOCKET": f"{name}/notify", "WATCHDOG_USEC": "200000"}
        script = 'cd "$1" && WATCHDOG_PID=$$ exec "$0" run plant.toml'
        node = Gateway(rig.start("sh", "-c", script, binary, name, env=settings))
        assert [systemd.recv(99).strip() for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
        run(binary, "set", "d.speed", "42", "--server", node.address, cwd=name)
        eventually(lambda: ",42," in run(binary, "history", "--csv", "--server", node.address, cwd=name))
        assert "app.js" in run("curl", "-sSf", node.process.after(r"console on (\S+)"))
        assert node.process.stop() == 0


def test_debian_package(rig):
    if subprocess.run(["dpkg", "--status", "tagway"], capture_output=True).returncode == 0:
        pytest.fail("this test would remove the tagway package that is installed")
    package = subprocess.check_output(["env", "PROFILE=dev", ROOT / "deploy/deb/build"], text=True).strip()
    try:
        run(*AS_ROOT, "dpkg", "--install", package, cwd=ROOT)
        does_the_main_job(rig, "/usr/bin/tagway")
        unit = "/lib/systemd/system/tagway.service"
        assert run("systemd-analyze", "verify", "--man=no", unit) == ""
        run("systemd-analyze", "security", "--offline=yes", "--threshold=25", unit)
        as_service = [*AS_ROOT, "runuser", "-u", "tagway", "--"]
        run(*as_service, "/usr/bin/tagway", "check", "/etc/tagway/plant.toml", cwd="/")
        run(*as_service, "test", "-w", "/etc/tagway/data/", cwd="/")
        files = run("dpkg-deb", "--contents", package, cwd=ROOT)
        assert all(name in files for name in ["man1/tagway.1.gz", "man1/tagway-run.1.gz", "_tagway"])
        run("bash", "-c", "source /usr/share/bash-completion/completions/tagway && complete -p tagway")
    finally:
        run(*AS_ROOT, "dpkg", "--purge", "tagway")


def test_cargo_install_from_a_clone(rig):
    run("git", "clone", "--quiet", ROOT, rig.folder / "clone")
    source = ["--git", (rig.folder / "clone").as_uri(), "--locked", "tagway"]
    # A release build would take a third of the time that the tests may.
    run("cargo", "install", *source, "--debug", "--root", rig.folder, "--target-dir", ROOT / "target")
    does_the_main_job(rig, rig.folder / "bin/tagway")


def test_each_library_can_be_packaged():
    run(
        "cargo",
        "package",
        "--workspace",
        "--exclude=tagway",
        "--exclude=tagway-fuzz",
        "--allow-dirty",
        cwd=ROOT,
    )


def test_container_files_and_alert_rules_are_sound():
    tagway("check", ROOT / "deploy/container/plant/plant.toml")
    assert "11 rules found" in run("promtool", "check", "config", ROOT / "deploy/container/prometheus.yml")
    source = (ROOT / "gateway/src/http/metrics.rs").read_text()
    metrics = re.findall(r"tagway_(\w+)", (ROOT / "deploy/alerts.yml").read_text())
    assert metrics
    assert [metric for metric in metrics if f'"{metric}"' not in source] == []
