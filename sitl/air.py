"""The air between the aircraft and the nodes: range, rate, loss and delay, in flight time."""

import contextlib
import heapq
import itertools
import math
import os
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from companion.collect import wire
from companion.collect.folder import Folder
from companion.collect.sender import Sender
from companion.collect.window import air_bytes
from companion.errors import InputError
from companion.model.geo import nearby_offset_m
from sitl.nodes import SimulatedNode

_REORDER_S = 0.3
_RESCAN_S = 1.0
_EPSILON_S = 1e-9


@dataclass(frozen=True, slots=True)
class Faults:
    """The chances hold for each message, in each direction."""

    loss: float = 0.0
    delay_s: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0  # held back for up to 0.3 s

    def __post_init__(self) -> None:
        for name in ("loss", "duplicate", "reorder"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}; give a chance from 0 to 1")
        if not 0 <= self.delay_s < math.inf:
            raise InputError(f"delay_s is {self.delay_s}; give 0 or more seconds")


class _Station:
    """A node with its real logic and its place in the air."""

    def __init__(self, node: SimulatedNode) -> None:
        if node.true_rate_bytes_per_s is not None and not node.true_rate_bytes_per_s > 0:
            raise InputError(f"node {node.id!r}: the true rate must be above 0")
        self.node = node
        self.folder = Folder(node.folder)
        claims = wire.Claims(node.site, node.rate_bytes_per_s, node.compute_s, node.deadline_s, node.priority)
        self.sender = Sender(node.id, node.key, claims, self.folder, os.urandom)
        self.sender.offer(self.folder.scan())
        self.reach_m = max(node.beacon_radius_m, node.site.radius_m)
        self.in_data_range = False
        self.scanned_s = self.last_byte_s = -math.inf
        self.result: bytes | None = None  # waiting for the channel

    def air_time_s(self, payload: bytes) -> float:
        claimed, true = self.node.rate_bytes_per_s, self.node.true_rate_bytes_per_s
        return air_bytes(payload, claimed) / (claimed if true is None else true)


@dataclass(frozen=True, slots=True)
class _Frame:
    station: _Station
    payload: bytes
    upward: bool
    began_in_range: bool


class Air:
    """Beacons, hellos and acks take no air time. Chunks and results share one channel."""

    def __init__(
        self, nodes: Sequence[SimulatedNode], publish: Callable[[str, bytes], None], faults: Faults, seed: int
    ) -> None:
        self.aircraft_time_s = 0.0
        self._publish, self._faults, self._random = publish, faults, random.Random(seed)
        stations = [_Station(node) for node in nodes]
        self._by_topic = {station.sender.down_topic: station for station in stations}
        if len(self._by_topic) < len(stations):
            raise InputError("two simulated nodes have the same id; rename one")
        self._order = itertools.count()
        self._far = [(0.0, next(self._order), station) for station in stations]  # by odometer reading
        self._near: dict[_Station, None] = {}  # in turn for the channel
        self._delayed: list[tuple[float, int, Callable[[], None]]] = []
        self._position: tuple[float, float, float] | None = None
        self._odometer_m = 0.0
        self._time_s = 0.0  # as the caller gives it
        self._now_s = self._channel_free_s = 0.0  # these never run backwards
        self._frame: _Frame | None = None
        self._hello: bytes | None = None

    def update(self, time_s: float, lat: float, lon: float, height_m: float) -> None:
        before_s = self._now_s
        if self._position:
            self._now_s += max(0.0, time_s - self._time_s)
            self._odometer_m += _distance_m(self._position, (lat, lon, height_m))
        self._time_s, self._position = time_s, (lat, lon, height_m)
        was_in_range = {station for station in self._near if station.in_data_range}
        self._place_stations(self._position)
        self._run_channel(before_s, was_in_range)
        while self._delayed and self._delayed[0][0] <= self._now_s + _EPSILON_S:
            heapq.heappop(self._delayed)[2]()
        for station in list(self._near):
            if station.folder.stale and self._now_s - station.scanned_s >= _RESCAN_S:
                station.scanned_s = self._now_s
                station.sender.offer(station.folder.scan())
            self._poll(station)

    def from_aircraft(self, topic: str, payload: bytes) -> None:
        with contextlib.suppress(wire.Refused):
            if topic == wire.HELLO_TOPIC:
                self.aircraft_time_s = wire.decode_hello(payload).time_ms / 1e3
                self._hello = payload
                for listener in list(self._near):
                    self._down(listener, topic, payload)
            elif station := self._by_topic.get(topic):
                body = wire.decode(station.node.id, station.node.key or wire.NO_KEY, payload).body
                if isinstance(body, wire.Ack):
                    self.aircraft_time_s = body.time_ms / 1e3
                    self._down(station, topic, payload)
                elif station in self._near and station.in_data_range:
                    station.result = payload

    def _place_stations(self, position: tuple[float, float, float]) -> None:
        """A far node is looked at again only when the aircraft has flown far enough to have reached it."""
        due = list(self._near)
        while self._far and self._far[0][0] <= self._odometer_m:
            due.append(heapq.heappop(self._far)[2])
        for station in due:
            site = station.node.site
            distance_m = _distance_m((site.lat, site.lon, site.height_m), position)
            station.in_data_range = distance_m <= site.radius_m and not station.node.vanished
            if distance_m > station.reach_m or station.node.vanished:
                self._near.pop(station, None)
                reading_m = self._odometer_m + 0.9 * (distance_m - station.reach_m)
                heapq.heappush(self._far, (reading_m, next(self._order), station))
            elif station not in self._near:
                self._near[station] = None
                station.sender.connect()
                if self._hello:  # the broker keeps it for new subscribers
                    self._down(station, wire.HELLO_TOPIC, self._hello)

    def _run_channel(self, from_s: float, was_in_range: set[_Station]) -> None:
        while True:
            if self._frame is None:
                start_s = max(self._channel_free_s, from_s)
                if start_s >= self._now_s - _EPSILON_S or not self._start_frame(start_s, was_in_range):
                    return
            elif self._channel_free_s > self._now_s + _EPSILON_S:
                return
            else:
                self._end_frame(self._frame)
                self._frame = None

    def _start_frame(self, start_s: float, was_in_range: set[_Station]) -> bool:
        for station in self._near:
            # Handlers run in real time, so the computing that a node announces is played here.
            if station.result and start_s >= station.last_byte_s + station.node.compute_s:
                self._frame = _Frame(station, station.result, False, station in was_in_range)
                station.result = None
            elif chunk := station.sender.chunk(start_s):
                self._frame = _Frame(station, chunk, True, station in was_in_range)
            else:
                continue
            self._channel_free_s = start_s + station.air_time_s(self._frame.payload)
            self._near[station] = self._near.pop(station)
            return True
        return False

    def _end_frame(self, frame: _Frame) -> None:
        station = frame.station
        if not (frame.began_in_range and station.in_data_range):
            return
        if frame.upward:
            if station.sender.waiting:
                station.last_byte_s = self._channel_free_s
            self._pass(partial(self._publish, station.sender.up_topic, frame.payload))
        else:
            self._down(station, station.sender.down_topic, frame.payload)

    def _down(self, station: _Station, topic: str, payload: bytes) -> None:
        if station in self._near:
            self._pass(partial(self._hear, station, topic, payload))

    def _hear(self, station: _Station, topic: str, payload: bytes) -> None:
        if station in self._near:
            station.sender.receive(self._now_s, topic, payload)
            self._poll(station)

    def _poll(self, station: _Station) -> None:
        node = station.node
        node.waiting_bytes = station.sender.waiting
        if node.acknowledged_s is None and not station.sender.waiting and not station.folder.stale:
            node.acknowledged_s = self._time_s
        if node.result_s is None and station.folder.results_kept:
            node.result_s = self._time_s
        if beacon := station.sender.beacon(self._now_s):
            self._pass(partial(self._publish, station.sender.up_topic, beacon))

    def _pass(self, arrive: Callable[[], None]) -> None:
        faults, chance = self._faults, self._random.random
        if chance() < faults.loss:
            return
        for _ in range(2 if chance() < faults.duplicate else 1):
            delay_s = faults.delay_s + (chance() * _REORDER_S if chance() < faults.reorder else 0.0)
            if delay_s:
                heapq.heappush(self._delayed, (self._now_s + delay_s, next(self._order), arrive))
            else:
                arrive()


def _distance_m(one: tuple[float, float, float], other: tuple[float, float, float]) -> float:
    return math.hypot(*nearby_offset_m(one[0], one[1], other[0], other[1]), one[2] - other[2])
