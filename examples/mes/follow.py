"""Follows a Tagway plant's history into SQLite, with no gap and no repeat.

Usage: follow.py DATABASE [PATTERN ...]
TAGWAY_SERVER, TAGWAY_TOKEN and TAGWAY_CA mean what they do to `tagway`.
"""

import os
import sqlite3
import sys
import time
from pathlib import Path
from typing import Any

import grpc
from google.protobuf import descriptor_pool, message_factory
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

QUALITIES = ["", "good", "forced", "uncertain", "bad"]
# These may pass. Any other error needs a person, as a cursor older than the history does.
PASSING = {grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.RESOURCE_EXHAUSTED}


def connect() -> grpc.Channel:
    server = os.environ.get("TAGWAY_SERVER", "127.0.0.1:7410").split("://")[-1]
    options = [("grpc.keepalive_time_ms", 30_000)]  # notices a node that has vanished
    if authority := os.environ.get("TAGWAY_CA"):
        trust = grpc.ssl_channel_credentials(Path(authority).read_bytes())
        return grpc.secure_channel(server, trust, options)
    return grpc.insecure_channel(server, options)


def follow(channel: grpc.Channel, database: sqlite3.Connection, patterns: list[str]) -> None:
    pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
    method = pool.FindServiceByName("tagway.v1.TagBus").methods_by_name["Follow"]
    request: Any = message_factory.GetMessageClass(method.input_type)
    response: Any = message_factory.GetMessageClass(method.output_type)
    call = channel.unary_stream("/tagway.v1.TagBus/Follow", request.SerializeToString, response.FromString)
    (after,) = database.execute("SELECT cursor FROM progress").fetchone()
    token = (("authorization", f"Bearer {os.environ.get('TAGWAY_TOKEN', '')}"),)
    for message in call(request(patterns=patterns, after=after), metadata=token):
        # The samples and their cursor go in one transaction. That is the whole trick.
        with database:
            for sample in message.samples:
                kind = sample.value.WhichOneof("kind")
                value = getattr(sample.value, kind) if kind else None
                if kind == "uint_value" and sample.value.uint_value >= 2**63:
                    value = str(value)  # SQLite's integers are signed
                row = sample.tag, sample.time.ToJsonString(), value, QUALITIES[sample.quality], sample.reason
                database.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?)", row)
            database.execute("UPDATE progress SET cursor = ?", [message.cursor])


def main(path: str, *patterns: str) -> None:
    database = sqlite3.connect(path)
    database.executescript("""
        CREATE TABLE IF NOT EXISTS samples (tag, time, value, quality, reason);
        CREATE TABLE IF NOT EXISTS progress AS SELECT '' AS cursor;
    """)
    while True:
        try:
            with connect() as channel:
                follow(channel, database, list(patterns))
        except grpc.RpcError as error:
            print(error.details(), file=sys.stderr)
            if error.code() not in PASSING:
                sys.exit(1)
        time.sleep(0.5)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
