"""A simulated node in the air: its real logic, its connection, and what that connection holds."""

import math
import os
from collections import deque
from dataclasses import dataclass

from companion.collect import wire
from companion.collect.flow import chunk_bytes_for
from companion.collect.folder import Folder
from companion.collect.ground import STALL_S
from companion.collect.sender import Sender
from sitl.nodes import SimulatedNode
from sitl.propagation import Faults, Propagation

_RECONNECT_S = 0.3  # a real node tries every 0.4 s, and then logs in
_EPSILON_S = 1e-9


@dataclass(slots=True)
class Frame:
    """A message that waits for the channel, or behind one that does."""

    payload: bytes
    air_bytes: float  # still to cross; a beacon has none
    upward: bool = True


class Station:
    """Like TCP, its connection keeps messages in order through a short fade, and loses them if it ends."""

    def __init__(self, node: SimulatedNode, faults: Faults, seed: int) -> None:
        self.node = node
        self.folder = Folder(node.folder)
        claims = wire.Claims(node.site, node.rate_bytes_per_s, node.compute_s, node.deadline_s, node.priority)
        self.sender = Sender(node.id, node.key, claims, self.folder, os.urandom)
        self.sender.offer(self.folder.scan())
        self.propagation = Propagation(node, faults, seed)
        self.connected = False
        self.rate_bytes_per_s = 0.0  # the mean since the last update
        self.queue: deque[Frame] = deque()
        self.held: list[tuple[str, bytes]] = []  # for the node, until a fade ends
        self.result: bytes | None = None  # until its computing has been played
        self.scanned_s = self.last_byte_s = -math.inf
        self._faults = faults
        self._latest_bytes_per_s = 0.0
        self._open_s = -math.inf
        self._connect_s = -math.inf  # no sooner

    @property
    def has_signal(self) -> bool:
        return self.propagation.open

    @property
    def has_room(self) -> bool:
        queued_bytes = sum(frame.air_bytes for frame in self.queue)
        return queued_bytes <= self._faults.queue_s * self.rate_bytes_per_s

    def move(self, now_s: float, distance_m: float) -> None:
        path = self.propagation
        path.update(now_s, distance_m)
        if path.open:
            self._open_s = now_s
            if not self.connected and now_s >= self._connect_s - _EPSILON_S:
                self.connected = self.node.connected = True
                self.sender.connect()
        elif not path.in_reach:
            self._disconnect()
            self._open_s = self._connect_s = -math.inf
        elif self._open_s > -math.inf and now_s - self._open_s >= STALL_S:
            self._disconnect()
            self._connect_s = now_s + _RECONNECT_S
        ends = (self._latest_bytes_per_s, path.rate_bytes_per_s if self.connected else 0.0)
        self._latest_bytes_per_s = ends[1]
        self.rate_bytes_per_s = sum(ends) / 2 if all(ends) else 0.0
        if not path.in_data_range:  # only what takes no air time gets through
            self.queue = deque(frame for frame in self.queue if not frame.air_bytes)
            self.result = None

    def enqueue(self, payload: bytes, upward: bool) -> None:
        """A rate counts file bytes in chunks of the size that suits it, so shorter ones cost extra."""
        full = chunk_bytes_for(self.rate_bytes_per_s, self.node.rate_bytes_per_s)
        framed_bytes = len(payload) * full / (full + wire.CHUNK_OVERHEAD_BYTES)
        self.queue.append(Frame(payload, max(framed_bytes, len(payload) - wire.CHUNK_OVERHEAD_BYTES), upward))

    def _disconnect(self) -> None:
        self.connected = self.node.connected = False
        self.queue.clear()
        self.held.clear()
        self.result = None
