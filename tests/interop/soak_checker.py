"""Clients that use a plant through its faults, and compare what they are told with what the devices held."""

import collections
import itertools
import threading
import time

import grpc
from test_grpc import Reflected, quality

# Longer than any freeze, and shorter than a device takes to count round.
OLDEST = 12
NOT_SENT = {1, 2}


class Checker:
    def __init__(self, address, points):
        """`points` gives each tag's device and its number there."""
        retry = [(f"grpc.{which}_reconnect_backoff_ms", 100) for which in ["initial", "min", "max"]]
        self.bus, self.points = Reflected(grpc.insecure_channel(address, retry)), points
        self.is_writing = self.is_reading = True
        self.good, self.wrong, self.errors = collections.Counter(), [], []
        self.outcomes = {tag: {} for tag in ["io.command", "m.count", "k.command"]}
        self.followed, self.cursor, self.lost_commands = [], "", []
        work = [self.watch, self.follow, *(lambda tag=tag: self.write(tag) for tag in self.outcomes)]
        self.threads = [threading.Thread(target=self.repeat, args=[step], daemon=True) for step in work]
        for thread in self.threads:
            thread.start()

    def repeat(self, step):
        while self.is_reading:
            try:
                step()
            except grpc.RpcError as error:
                if error.code() not in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
                    self.errors.append(error)
            time.sleep(0.05)

    def watch(self):
        for message in self.bus.Subscribe(patterns=list(self.points)):
            for sample in message.samples:
                self.judge(sample)

    def judge(self, sample):
        if quality(sample) == "QUALITY_GOOD":
            (device, point), value = self.points[sample.tag], number(sample)
            self.good[sample.tag] += 1
            if time.monotonic() - device.held[point].get(value, -OLDEST) > OLDEST:
                self.wrong.append((sample.tag, value))

    def expect_bad(self, device):
        tags = [tag for tag, (own, _) in self.points.items() if own is device]
        samples = self.bus.Read(patterns=tags).samples
        self.wrong += [(own.tag, "good on a dead line") for own in samples if quality(own) != "QUALITY_BAD"]

    def write(self, tag):
        if not self.is_writing:
            return
        outcomes = self.outcomes[tag]
        if tag == "k.command":
            (sample,) = self.bus.Read(patterns=[tag]).samples
            last = next((value for value in reversed(outcomes) if outcomes[value] == "ok"), 0)
            if quality(sample) == "QUALITY_GOOD" and number(sample) < last:
                self.lost_commands.append((last, number(sample)))
        outcomes[value := len(outcomes) + 1] = "unknown"
        (result,) = self.bus.Write(writes=[{"tag": tag, "value": {"uint_value": value}}]).results
        outcomes[value] = "ok" if result.ok else "not sent" if result.failure in NOT_SENT else "unknown"

    def follow(self):
        for message in self.bus.Follow(patterns=["m.count"], after=self.cursor):
            self.followed += [
                number(own) if quality(own) == "QUALITY_GOOD" else None for own in message.samples
            ]
            self.cursor = message.cursor

    def miswritten(self, received):
        """Writes that the device has not got as often as their answers say."""
        counts, allowed = collections.Counter(received), {"ok": {1}, "not sent": {0}, "unknown": {0, 1}}
        outcomes = self.outcomes["io.command"].items()
        return [
            (value, said, counts[value]) for value, said in outcomes if counts[value] not in allowed[said]
        ]

    def unmarked_gaps(self):
        """Acknowledged counts that Follow has passed over with no mark, and those that it has repeated."""
        outcomes, values = self.outcomes["m.count"], [value for value in self.followed if value is not None]
        gaps = [pair for pair in itertools.pairwise(values) if pair[0] >= pair[1]]
        for before, after in itertools.pairwise(self.followed):
            if None not in (before, after):
                gaps += [value for value in range(before + 1, after) if outcomes[value] == "ok"]
        return gaps


def number(sample):
    return getattr(sample.value, sample.value.WhichOneof("kind"))
