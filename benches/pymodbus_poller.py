"""Polls DEVICES connections of 100 input registers every 100 ms, as far as it can, and keeps changes.

Usage: pymodbus_poller.py PORT DEVICES SECONDS. It prints its CPU's nanoseconds for each changed value.
"""

import asyncio
import sys
import time

from pymodbus.client import AsyncModbusTcpClient


async def poll(client: AsyncModbusTcpClient, until: float) -> int:
    samples: dict[int, tuple[int, float]] = {}
    changes, due = 0, time.monotonic()
    while time.monotonic() < until:
        reply, now = await client.read_input_registers(0, count=100), time.time()
        for tag, value in enumerate(reply.registers):
            if tag not in samples or samples[tag][0] != value:
                samples[tag] = value, now
                changes += 1
        due += 0.1
        await asyncio.sleep(due - time.monotonic())
    return changes


async def main(port: int, devices: int, seconds: int) -> None:
    clients = [AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30) for _ in range(devices)]
    for client in clients:
        await client.connect()
    cpu, until = time.process_time(), time.monotonic() + seconds
    changes = sum(await asyncio.gather(*(poll(client, until) for client in clients)))
    print((time.process_time() - cpu) * 1e9 / changes)


asyncio.run(main(*map(int, sys.argv[1:])))
