"""Devices of all four protocols behind TCP converters, written from the protocols' descriptions.

Each knows what it has held, and its line can be cut, or made to corrupt or delay its replies.
"""

import contextlib
import functools
import operator
import socket
import struct
import threading
import time

from pymodbus.framer import FramerRTU
from test_lnet import frame as lnet_frame


def take(link, count):
    data = link.recv(count, socket.MSG_WAITALL) if count else b""
    if len(data) < count:
        raise OSError("closed")
    return data


class Device:
    """Its two points count up in ranges of their own, so that an old value or a neighbour's shows."""

    def __init__(self, random):
        self.random, self.fault, self.links = random, None, []
        self.held = [{}, {}]
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"tcp://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def value(self, point):
        value = 400 * point + int(time.monotonic() * 5) % 400
        self.held[point][value] = time.monotonic()
        return value

    def accept(self):
        while True:
            link, _ = self.listener.accept()
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.links.append(link)
            threading.Thread(target=self.serve, args=[link], daemon=True).start()

    def serve(self, link):
        with link, contextlib.suppress(OSError):
            while self.fault != "unplug":
                reply = self.answer(link)
                if self.fault == "delay" and self.random.random() < 0.4:
                    time.sleep(self.random.uniform(0.1, 0.7))
                if self.fault == "corrupt" and self.random.random() < 0.4:
                    reply = self.damaged(reply)
                if self.fault != "cut":
                    link.sendall(reply)
        self.links.remove(link)

    def damaged(self, reply):
        at = self.random.randrange(len(reply))
        flipped = bytes([reply[at] ^ 1 << self.random.randrange(8)])
        return reply[:at] + self.random.choice([flipped + reply[at + 1 :], b""])


class Modbus(Device):
    """Input registers 0 and 200, whose replies look alike; and holding registers, whose writes it logs."""

    def __init__(self, random):
        self.registers, self.writes = [0, 0], [[], []]
        super().__init__(random)

    def answer(self, link):
        unit, function, address, word = struct.unpack(">BBHHxx", request := take(link, 8))
        if function == 6:
            self.registers[address] = word
            self.writes[address].append(word)
            return request
        words = [self.value(address // 200)] if function == 4 else self.registers[address : address + word]
        reply = struct.pack(f">BBB{len(words)}H", unit, function, 2 * len(words), *words)
        return reply + FramerRTU.compute_CRC(reply).to_bytes(2)


class Lomikont(Device):
    """ВА000 and АВ000."""

    def answer(self, link):
        head = take(link, 4)
        request = take(link, head[1] + 1)[:-1]
        if request[0] == 5:
            return lnet_frame(0, request + b"\0")
        return lnet_frame(0, request + struct.pack("<H", self.value(request[1] - 8) << 1))


class Transmitter(Device):
    """HART 5, with PV and SV."""

    def answer(self, link):
        while (delimiter := take(link, 1)[0]) == 0xFF:
            pass
        address = take(link, 5 if delimiter & 0x80 else 1)
        command, count = take(link, 2)
        take(link, count + 1)
        data = b"\0\0" if command in (0, 3) else b"\x40\0"
        if command == 0:
            data += bytes([254, 0x26, 6, 5, 5, 1, 1, 8, 0, 0, 0, 1])
        elif command == 3:
            data += struct.pack(">fBfBf", 12, 7, self.value(0), 7, self.value(1))
        reply = bytes([delimiter & 0x80 | 6, *address, command, len(data), *data])
        return b"\xff" * 5 + reply + bytes([functools.reduce(operator.xor, reply)])


class Drive(Device):
    """Two CAN messages behind an slcan adapter."""

    DBC = "".join(f'BO_ {256 + n} M{n}: 2 X\n SG_ v : 0|16@1+ (1,0) [0|0] "" Y\n' for n in range(2))

    def answer(self, link):
        time.sleep(0.05)
        commands = b""
        with contextlib.suppress(BlockingIOError):
            if not (commands := link.recv(99, socket.MSG_DONTWAIT)):
                raise OSError("closed")
        frames = (f"t10{n}2{struct.pack('<H', self.value(n)).hex()}\r" for n in range(2))
        return b"\r" * commands.count(b"\r") + "".join(frames).encode()

    def damaged(self, reply):
        """slcan has no check, so only damage that breaks its syntax can be noticed."""
        at = self.random.randrange(len(reply))
        return reply[:at] + b"?" + reply[at + 1 :]
