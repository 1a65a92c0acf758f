"""The control radio's channel: transparent serial modules with air time, collisions, range and loss."""

import heapq
import itertools
import math
import os
import random
import tty
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from companion.model.geo import nearby_offset_m
from companion.wake.settings import ControlRadioSection

PACKET_BYTES = 58  # an Ebyte E32's, the least of the common modules; longer writes are split


@dataclass(eq=False)
class Module:
    """One radio. `hear` is given the time and the bytes that come out of its serial port."""

    lat: float
    lon: float
    hear: Callable[[float, bytes], None]
    on_since_s: float = -math.inf  # infinity while it sleeps
    busy_until_s: float = -math.inf
    air_s: float = 0.0  # that it has transmitted for


@dataclass(frozen=True, slots=True)
class _Packet:
    sender: Module
    data: bytes
    start_s: float
    end_s: float


class Ether:
    """A packet reaches each module in range that listened to all of it, and to nothing else meanwhile.

    There is no capture effect, and a module that transmits hears nothing.
    """

    def __init__(self, radio: ControlRadioSection, range_m: float, loss: float = 0.0, seed: int = 0) -> None:
        self.modules: list[Module] = []
        self.counters: Counter[str] = Counter()
        self._radio = radio
        self._range_m = range_m
        self._loss = loss
        self._random = random.Random(seed)
        self._packets: list[_Packet] = []
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def at(self, time_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), action))

    def advance(self, time_s: float) -> None:
        while self._events and self._events[0][0] <= time_s:
            heapq.heappop(self._events)[2]()

    def send(self, sender: Module, time_s: float, data: bytes) -> None:
        """`time_s` is when the first byte goes into the module's serial port."""
        oldest_s = time_s - 2 * self._radio.air_s(PACKET_BYTES)
        self._packets = [packet for packet in self._packets if packet.end_s >= oldest_s]
        for at in range(0, len(data), PACKET_BYTES):
            piece = data[at : at + PACKET_BYTES]
            start_s = max(time_s + self._radio.serial_s(at + len(piece)), sender.busy_until_s)
            packet = _Packet(sender, piece, start_s, start_s + self._radio.air_s(len(piece)))
            sender.busy_until_s = packet.end_s
            sender.air_s += packet.end_s - packet.start_s
            self._packets.append(packet)
            self.at(packet.end_s, partial(self._land, packet))

    def _land(self, packet: _Packet) -> None:
        rivals = [
            other.sender
            for other in self._packets
            if other is not packet and other.start_s < packet.end_s and packet.start_s < other.end_s
        ]
        out_s = packet.end_s + self._radio.serial_s(len(packet.data))
        for module in self.modules:
            if module is packet.sender or module.on_since_s > packet.start_s:
                continue
            if not self._reaches(packet.sender, module):
                continue
            if any(self._reaches(rival, module) for rival in rivals):
                self.counters["collided"] += 1
            elif self._random.random() < self._loss:
                self.counters["lost"] += 1
            else:
                self.at(out_s, partial(module.hear, out_s, packet.data))

    def _reaches(self, one: Module, other: Module) -> bool:
        return math.hypot(*nearby_offset_m(one.lat, one.lon, other.lat, other.lon)) <= self._range_m


class PtyModule:
    """A module on a pseudo-terminal, which a real program opens at `path` as its serial port."""

    def __init__(self, ether: Ether, lat: float, lon: float) -> None:
        self._ether = ether
        self._ours, self._theirs = os.openpty()  # with theirs held open, a program may come and go
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self.module = Module(lat, lon, self._hear)
        ether.modules.append(self.module)

    def pump(self, time_s: float) -> None:
        """Sends what the program has written since the last call."""
        try:
            data = os.read(self._ours, 4096)
        except BlockingIOError:
            return
        self._ether.send(self.module, time_s, data)

    def close(self) -> None:
        self._ether.modules.remove(self.module)
        os.close(self._ours)
        os.close(self._theirs)

    def _hear(self, _: float, data: bytes) -> None:
        try:
            os.write(self._ours, data)
        except BlockingIOError:  # nobody reads the port
            self._ether.counters["overrun"] += 1
