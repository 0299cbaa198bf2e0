"""The whole plant under every fault, for SOAK_SECONDS. `tests/soak` runs it for longer."""

import contextlib
import itertools
import json
import mmap
import os
import random
import signal
import struct
import time
from pathlib import Path

from field import Drive, Lomikont, Modbus, Transmitter
from rig import TAGWAY, eventually, free_address
from soak_checker import Checker, number

SECONDS = float(os.environ.get("SOAK_SECONDS", 60))
SEED = int(os.environ.get("SOAK_SEED", 1))
# SQLite's caches fill slowly, up to about this.
MEMORY_ALLOWANCE_MB = 8

PLANT = """
line.r = {{ node = "gw", protocol = "modbus-rtu", port = "{io.port}", timeout = "300ms" }}
line.l = {{ node = "gw", protocol = "lnet", port = "{lomikont.port}", timeout = "300ms" }}
line.h = {{ node = "gw", protocol = "hart", port = "{hart.port}", timeout = "300ms", retries = 0 }}
line.c = {{ node = "gw", protocol = "can", port = "slcan:{drive.port}" }}
device.lomikont = {{ line = "l", poll = "100ms", tags = {{ a.at = "VA000", b.at = "AV000" }} }}
device.hart = {{ line = "h", address = 0, poll = "200ms", tags = {{ a.at = "pv", b.at = "sv" }} }}
device.drive = {{ line = "c", dbc = "drive.dbc", timeout = "500ms" }}
memory.m = {{ node = "gw", count.type = "u32" }}
[device.io]
line = "r"
address = 1
poll = "100ms"
tags.a.at = "ir:0"
tags.b.at = "ir:200"
tags.command = {{ at = "hr:0", write = true }}
tags.tenths = {{ at = "hr:1", write = true }}
[controller.k]
nodes = ["a", "b"]
programs = ["k.st"]
hold = "1s"
inputs.level = "lomikont.a"
outputs.tenths = {{ tag = "io.tenths", on_stop = "hold" }}
[history]
max_size = "4MB"
"""
LOGIC = """VAR scans, command : UDINT; level : INT; tenths : UINT; END_VAR
scans := scans + 1; tenths := TO_UINT(scans / 10);"""


class Plant:
    def __init__(self, rig):
        self.rig, self.random = rig, random.Random(SEED)
        kinds = {"io": Modbus, "lomikont": Lomikont, "hart": Transmitter, "drive": Drive}
        self.devices = {name: kind(self.random) for name, kind in kinds.items()}
        self.addresses = {name: free_address() for name in ["gw", "a", "b"]}
        nodes = "".join(f'node.{name}.grpc = "{address}"\n' for name, address in self.addresses.items())
        plant = nodes + PLANT.format(**self.devices)
        for name, text in {"plant.toml": plant, "k.st": LOGIC, "drive.dbc": Drive.DBC}.items():
            (rig.folder / name).write_text(text)

        # The gateway's disk is small, and outlives its process.
        (disk := rig.folder / "data/gw").mkdir(parents=True)
        is_root = os.geteuid() == 0
        script = 'mount -t tmpfs -o size=64m disk "$0" && echo ready && exec sleep infinity'
        holder = rig.start(
            "unshare", "--mount", *([] if is_root else ["--map-root-user"]), "sh", "-c", script, disk
        )
        holder.after("(ready)")
        user = [] if is_root else ["--user", "--preserve-credentials"]
        self.enter = ["nsenter", f"--target={holder.popen.pid}", "--mount", *user]
        self.ballast = Path(f"/proc/{holder.popen.pid}/root{disk}/ballast")
        self.preload, self.clocks, self.nodes = rig.compile("clock_step", "-shared", "-fPIC", "-ldl"), {}, {}
        for name in self.addresses:
            (clock := rig.folder / f"{name}.clock").write_bytes(bytes(8))
            with clock.open("r+b") as file:
                self.clocks[name] = mmap.mmap(file.fileno(), 8)
            self.start(name)
        points = {
            f"{name}.{tag}": (self.devices[name], point)
            for name in kinds
            for point, tag in enumerate(["M0.v", "M1.v"] if name == "drive" else "ab")
        }
        self.checker = Checker(self.addresses["gw"], points)

    def start(self, name):
        settings = [f"LD_PRELOAD={self.preload}", f"CLOCK_STEP={self.rig.folder}/{name}.clock"]
        command = [TAGWAY, "run", self.rig.folder / "plant.toml", "--node", name]
        self.nodes[name] = self.rig.start(*self.enter, "env", *settings, *command)
        self.nodes[name].after(r"gRPC on (\S+)")

    def settle(self):
        """Faults come one at a time: a pair that loses both nodes at once rightly starts afresh."""

        def is_well():
            with contextlib.suppress(Exception):
                status = self.checker.bus.Status()
                return status.controllers[0].in_step and all(own.online for own in status.devices)

        eventually(is_well, "the plant's recovery")

    def spoil_lines(self, fault):
        chosen = self.random.sample(list(self.devices.values()), 3)
        for device in chosen:
            device.fault = fault
        time.sleep(4)
        for device in chosen:
            if fault in ("cut", "unplug"):
                self.checker.expect_bad(device)
            device.fault = None

    def kill(self, name):
        self.nodes[name].popen.kill()
        self.nodes[name].popen.wait()
        time.sleep(self.random.uniform(0, 1.5))
        self.start(name)

    def freeze(self, name):
        self.nodes[name].popen.send_signal(signal.SIGSTOP)
        time.sleep(self.random.uniform(0.05, 2.5))
        self.nodes[name].popen.send_signal(signal.SIGCONT)
        time.sleep(0.5)

    def fill_disk(self, _):
        with contextlib.suppress(OSError):
            self.ballast.write_bytes(bytes(64 << 20))
        time.sleep(3)
        self.ballast.unlink()

    def step_clock(self, name):
        self.clocks[name][:] = struct.pack("q", self.random.choice([-86_400, -3600, -1, 0, 3600, 86_400]))
        time.sleep(0.5)

    def suffer(self, seconds, with_kills):
        faults = [(self.spoil_lines, fault) for fault in ["cut", "unplug", "corrupt", "delay"]]
        faults += [(self.fill_disk, "gw"), *itertools.product([self.freeze, self.step_clock], self.nodes)]
        faults += [(self.kill, name) for name in self.nodes if with_kills]
        end, count = time.monotonic() + seconds, 0
        while count == 0 or time.monotonic() < end:
            for fault, argument in self.random.sample(faults, len(faults)):
                self.settle()
                print(f"{time.time():.3f} {fault.__name__} {argument}")
                fault(argument)
                count += 1
        self.settle()
        return count

    def usage(self):
        """Each node's megabytes and descriptors. One that is open only for a moment does not count."""

        def count(folder):
            targets = []
            for link in (folder / "fd").iterdir():
                with contextlib.suppress(FileNotFoundError):
                    targets.append(link.readlink())
            # SQLite keeps a closed reader's descriptor for the next. A leaked reader would show by its -wal.
            return sum(target.suffix != ".db" for target in targets)

        def of(process):
            folder = Path(f"/proc/{process.popen.pid}")
            descriptors = min(time.sleep(0.1) or count(folder) for _ in range(5))
            # The binary's own pages come and go with the kernel's cache, and could hide a leak.
            resident, of_files = map(int, (folder / "statm").read_text().split()[1:3])
            return (resident - of_files) * mmap.PAGESIZE / 1e6, descriptors

        return {name: of(process) for name, process in self.nodes.items()}


def test_nothing_is_wrong_lost_repeated_or_leaked(rig):
    plant = Plant(rig)
    checker, io = plant.checker, plant.devices["io"]
    faults = plant.suffer(SECONDS / 2 - 20, with_kills=True)
    # A node that is killed could not show a leak.
    early = plant.usage()
    faults += plant.suffer(SECONDS / 2 - 20, with_kills=False)
    late = plant.usage()
    time.sleep(0.5)
    checker.is_writing = False
    eventually(lambda: checker.followed[-1] == number(checker.bus.Read(patterns=["m.count"]).samples[0]))
    checker.is_reading = False

    growth = {
        name: (round(late[name][0] - early[name][0], 1), late[name][1] - early[name][1]) for name in late
    }
    found = {
        "wrong values shown as good": checker.wrong,
        "writes lost or repeated": checker.miswritten(io.writes[0]),
        "commands to the pair lost": checker.lost_commands,
        "outputs that went back": [pair for pair in itertools.pairwise(io.writes[1]) if pair[0] > pair[1]],
        "gaps in Follow not marked": checker.unmarked_gaps(),
        "nodes that grew": [
            name for name, (mb, files) in growth.items() if mb > MEMORY_ALLOWANCE_MB or files > 0
        ],
        "other errors": list(map(str, checker.errors)),
    }
    done = {tag: list(outcomes.values()).count("ok") for tag, outcomes in checker.outcomes.items()}
    seen = {"faults": faults, "good samples": checker.good.total(), "acknowledged": done, "growth": growth}
    print(json.dumps(seen | {what: len(cases) for what, cases in found.items()}, indent=2))
    assert {what: cases[:10] for what, cases in found.items() if cases} == {}
    assert min(*done.values(), *(checker.good[tag] for tag in checker.points), len(io.writes[1])) > 20
