"""The air between the aircraft and the nodes: one shared channel, with loss and delay, in flight time."""

import contextlib
import heapq
import itertools
import random
from collections.abc import Callable, Sequence
from functools import partial

from companion.collect import wire
from companion.errors import InputError
from sitl.nodes import SimulatedNode
from sitl.propagation import Faults, Position, distance_m
from sitl.station import Frame, Station

_REORDER_S = 0.3
_RESCAN_S = 1.0
_EPSILON_S = 1e-9
_EPSILON_BYTES = 1e-6
_SAFE_SHARE = 0.9  # of the way to a node's reach, which allows for the map's flatness


class Air:
    """Beacons, hellos and acks take no air time. Nodes with chunks or results queued share it equally."""

    def __init__(
        self, nodes: Sequence[SimulatedNode], publish: Callable[[str, bytes], None], faults: Faults, seed: int
    ) -> None:
        self.aircraft_time_s = 0.0
        self._publish = publish
        self._faults = faults
        self._random = random.Random(seed)
        stations = [Station(node, faults, seed) for node in nodes]
        self._by_topic = {station.sender.down_topic: station for station in stations}
        if len(self._by_topic) < len(stations):
            raise InputError("two simulated nodes have the same id; rename one")
        self._order = itertools.count()
        self._far = [(0.0, next(self._order), station) for station in stations]  # by odometer reading
        self._near: list[Station] = []
        self._delayed: list[tuple[float, int, Callable[[], None]]] = []
        self._position: Position | None = None
        self._odometer_m = 0.0
        self._time_s = 0.0  # as the caller gives it
        self._now_s = 0.0  # this one never runs backwards
        self._hello: bytes | None = None

    def update(self, time_s: float, lat: float, lon: float, height_m: float) -> None:
        before_s = self._now_s
        position = (lat, lon, height_m)
        if self._position:
            self._now_s += max(0.0, time_s - self._time_s)
            self._odometer_m += distance_m(self._position, position)
        self._time_s = time_s
        self._position = position
        self._place_stations(position)
        self._run_channel(before_s)
        while self._delayed and self._delayed[0][0] <= self._now_s + _EPSILON_S:
            heapq.heappop(self._delayed)[2]()
        for station in self._near:
            if station.folder.stale and self._now_s - station.scanned_s >= _RESCAN_S:
                station.scanned_s = self._now_s
                station.sender.offer(station.folder.scan())
            while station.held and station.has_signal:
                self._hear(station, *station.held.pop(0))
            self._poll(station)

    def from_aircraft(self, topic: str, payload: bytes) -> None:
        with contextlib.suppress(wire.Refused):
            if topic == wire.HELLO_TOPIC:
                self.aircraft_time_s = wire.decode_hello(payload).time_ms / 1e3
                self._hello = payload
                for listener in self._near:
                    self._down(listener, topic, payload)
            elif station := self._by_topic.get(topic):
                body = wire.decode(station.node.id, station.node.key or wire.NO_KEY, payload).body
                if isinstance(body, wire.Ack):
                    self.aircraft_time_s = body.time_ms / 1e3
                    self._down(station, topic, payload)
                elif station.rate_bytes_per_s:
                    station.result = payload

    def _place_stations(self, position: Position) -> None:
        """A far node is looked at again only when the aircraft has flown far enough to have reached it."""
        due = self._near
        self._near = []
        while self._far and self._far[0][0] <= self._odometer_m:
            due.append(heapq.heappop(self._far)[2])
        for station in due:
            site = station.node.site
            away_m = distance_m((site.lat, site.lon, site.height_m), position)
            was_connected = station.connected
            station.move(self._now_s, away_m)
            if not station.propagation.in_reach:
                reading_m = self._odometer_m + _SAFE_SHARE * (away_m - station.propagation.reach_m)
                heapq.heappush(self._far, (reading_m, next(self._order), station))
                continue
            self._near.append(station)
            if self._hello and not was_connected:  # the broker keeps it for new subscribers
                self._down(station, wire.HELLO_TOPIC, self._hello)

    def _run_channel(self, at_s: float) -> None:
        """From one frame's end to the next, until now."""
        while at_s < self._now_s - _EPSILON_S:
            for station in self._near:
                self._fill(station, at_s)
            busy = [station for station in self._near if station.queue and station.rate_bytes_per_s]
            if not busy:
                return
            first_end_s = min(station.queue[0].air_bytes / station.rate_bytes_per_s for station in busy)
            each_s = min(first_end_s, (self._now_s - at_s) / len(busy))
            at_s += each_s * len(busy)
            for station in busy:
                station.queue[0].air_bytes -= each_s * station.rate_bytes_per_s
                self._deliver(station, at_s)

    def _fill(self, station: Station, at_s: float) -> None:
        if not station.rate_bytes_per_s:
            return
        # Handlers run in real time, so the computing that a node announces is played here.
        if station.result and at_s >= station.last_byte_s + station.node.compute_s and station.has_room:
            station.enqueue(station.result, upward=False)
            station.result = None
        while station.has_room and (chunk := station.sender.chunk(at_s)):
            station.enqueue(chunk, upward=True)

    def _deliver(self, station: Station, at_s: float) -> None:
        """Every frame at the head of the queue that has crossed."""
        while station.has_signal and station.queue and station.queue[0].air_bytes < _EPSILON_BYTES:
            frame = station.queue.popleft()
            if not frame.upward:
                self._down(station, station.sender.down_topic, frame.payload)
                continue
            if frame.payload[1] == wire.Kind.CHUNK and station.sender.waiting:
                station.last_byte_s = at_s
            self._pass(partial(self._publish, station.sender.up_topic, frame.payload))

    def _down(self, station: Station, topic: str, payload: bytes) -> None:
        if station.connected:
            self._pass(partial(self._hear, station, topic, payload))

    def _hear(self, station: Station, topic: str, payload: bytes) -> None:
        if station.connected and station.has_signal:
            station.sender.receive(self._now_s, topic, payload)
            self._poll(station)
        elif station.connected:
            station.held.append((topic, payload))

    def _poll(self, station: Station) -> None:
        node = station.node
        node.waiting_bytes = station.sender.waiting
        if node.acknowledged_s is None and not station.sender.waiting and not station.folder.stale:
            node.acknowledged_s = self._time_s
        if node.result_s is None and station.folder.results_kept:
            node.result_s = self._time_s
        if station.connected and (beacon := station.sender.beacon(self._now_s)):
            station.queue.append(Frame(beacon, 0.0))
        self._deliver(station, self._now_s)

    def _pass(self, arrive: Callable[[], None]) -> None:
        faults = self._faults
        chance = self._random.random
        if chance() < faults.loss:
            return
        for _ in range(2 if chance() < faults.duplicate else 1):
            delay_s = faults.delay_s + (chance() * _REORDER_S if chance() < faults.reorder else 0.0)
            if delay_s:
                heapq.heappush(self._delayed, (self._now_s + delay_s, next(self._order), arrive))
            else:
                arrive()
