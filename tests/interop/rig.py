"""Starting tagway and its peers, and waiting for conditions."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

TAGWAY = os.environ["TAGWAY"]
DATA = Path(os.environ["TAGWAY_CORPUS"]) / "data"
ROOT = Path(__file__).parents[2]
PEERS = Path(__file__).parent / "peers"


def eventually(probe, what="the condition"):
    """Waits for `probe` to give something true. The limit only ends a test that has failed."""
    deadline = time.monotonic() + 30
    while not (found := probe()):
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.01)
    return found


def free_address():
    with socket.create_server(("127.77.2.1", 0)) as listener:
        return "{}:{}".format(*listener.getsockname())


def tagway(*arguments, check=True):
    done = subprocess.run([TAGWAY, *map(str, arguments)], capture_output=True, text=True, timeout=120)
    assert not check or done.returncode == 0, done.stderr
    return done


def json_lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


class Process:
    def __init__(self, command, log, env=None):
        self.log = log
        with log.open("wb") as out:
            self.popen = subprocess.Popen(command, stdout=out, stderr=out, env=os.environ | (env or {}))

    def printed(self):
        return self.log.read_text(errors="replace")

    def after(self, pattern):
        """Waits for a whole line that matches, and gives the pattern's group."""
        return eventually(lambda: re.search(pattern + "\n", self.printed()), pattern)[1]

    def stop(self):
        self.popen.terminate()
        return self.popen.wait(30)


class Gateway:
    def __init__(self, process):
        self.process = process
        self.address = process.after(r"gRPC on (\S+)")

    def run(self, *arguments, check=True):
        return tagway(*arguments, "--server", self.address, check=check)

    def samples(self, pattern):
        return {sample["tag"]: sample for sample in json_lines(self.run("get", "--json", pattern))}

    def values(self, pattern):
        """Waits until all the tags are good."""

        def good():
            samples = self.samples(pattern)
            return all(sample["quality"] == "good" for sample in samples.values()) and samples

        samples = eventually(good, f"{pattern} is good")
        return {tag: sample["value"] for tag, sample in samples.items() if "._" not in tag}

    def served_port(self):
        return int(self.process.after(r"serving \S+ on tcp://127.0.0.1:(\d+)"))


class Rig:
    """Owns a test's processes."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []

    def start(self, *command, env=None):
        process = Process(list(map(str, command)), self.folder / f"{len(self.processes)}.log", env)
        self.processes.append(process)
        return process

    def gateway(self, plant, env=None):
        path = self.folder / "plant.toml"
        path.write_text(f'node.gw1.grpc = "127.0.0.1:0"\n{plant}')
        return Gateway(self.start(TAGWAY, "run", path, env=env))

    def cable(self):
        """The two ends of a null-modem cable, and the socat that is its wire."""
        ends = [self.folder / "near", self.folder / "far"]
        socat = self.start("socat", *(f"pty,raw,echo=0,link={end}" for end in ends))
        eventually(lambda: all(end.exists() for end in ends))
        return *map(str, ends), socat

    def pymodbus(self, framing, port):
        return self.start(sys.executable, PEERS / "pymodbus_device.py", framing, port).after(r"(\S*/\S+)")

    def compile(self, name, *flags):
        built = self.folder / name
        command = ["cc", "-Wall", "-Wextra", "-Werror", "-o", built, PEERS / f"{name}.c", *flags]
        subprocess.run(command, check=True)
        return built

    def libmodbus(self):
        return int(self.start(self.compile("libmodbus_server", "-lmodbus")).after(r"(\d+)"))

    def close(self):
        for process in reversed(self.processes):
            process.popen.kill()
            process.popen.wait()
            print(process.popen.args, process.printed()[-2000:], sep="\n")
