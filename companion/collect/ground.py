"""A real ground node: the protocol's sender on a folder, a broker and the monotonic clock."""

import asyncio
import contextlib
import logging
import math
import os
import time

from companion.collect import wire
from companion.collect.folder import Folder
from companion.collect.sender import Sender
from companion.collect.tasks import open_link, run_together
from hw.mqtt import BrokerSettings

_POLL_S = 0.1
_SCAN_S = 1.0
_BURST_CHUNKS = 32  # in one write; then acks get their turn
STALL_S = 2.5  # five hellos missed; after that a new connection is quicker than TCP's back-off

_log = logging.getLogger(__name__)


class GroundNode:
    """Sends as fast as its link carries, up to `max_rate_bytes_per_s`."""

    def __init__(
        self,
        broker: BrokerSettings,
        node_id: str,
        key: bytes | None,
        claims: wire.Claims,
        folder: Folder,
        max_rate_bytes_per_s: float = math.inf,
    ) -> None:
        self._wake = asyncio.Event()
        self.sender = Sender(node_id, key, claims, folder, os.urandom, max_rate_bytes_per_s)
        topics = [wire.HELLO_TOPIC, self.sender.down_topic]
        self.link = open_link(broker, topics, self._on_message, self.sender.connect, stall_s=STALL_S)
        self.link.on_room = self._wake.set
        self._claims = claims
        self._folder = folder

    @property
    def done(self) -> bool:
        """Every file is acknowledged, and no result is still to come."""
        if self._folder.stale or self.sender.waiting:
            return False
        return self.sender.settled or not (self._claims.compute_s or self._folder.files_acknowledged)

    async def run(self, once: bool = False, delete: bool = False) -> None:
        """Runs until cancelled or, with `once`, until done. `delete` removes acknowledged files."""
        self.sender.offer(self._folder.adopt(await asyncio.to_thread(self._folder.look)))
        try:
            await run_together(self.link.run(), self._keep_scanning(delete), self._keep_sending(once))
        finally:
            if delete:
                await asyncio.to_thread(self._folder.delete_acknowledged)

    def _on_message(self, topic: str, payload: bytes) -> None:
        was_failing = self.sender.store_failing
        self.sender.receive(time.monotonic(), topic, payload)
        if self.sender.store_failing and not was_failing:
            _log.warning("the aircraft cannot store data at present; the files stay here")
        self._wake.set()

    async def _keep_scanning(self, delete: bool) -> None:
        took_s = 0.0
        while True:
            await asyncio.sleep(max(_SCAN_S, 10 * took_s))  # a large folder must not take all the time
            began_s = time.monotonic()
            if delete:
                await asyncio.to_thread(self._folder.delete_acknowledged)
            self.sender.offer(self._folder.adopt(await asyncio.to_thread(self._folder.look)))
            took_s = min(time.monotonic() - began_s, 3 * _SCAN_S)

    async def _keep_sending(self, once: bool) -> None:
        while not (once and self.done):
            self._wake.clear()
            wait_s = self._send(time.monotonic()) if self.link.connected else _POLL_S
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._wake.wait()

    def _send(self, now_s: float) -> float:
        """Returns how long to wait before the next try."""
        if beacon := self.sender.beacon(now_s):
            self.link.publish(self.sender.up_topic, beacon)
        for _ in range(_BURST_CHUNKS):
            if not self.link.has_room:
                return _POLL_S
            if (chunk := self.sender.chunk(now_s)) is None:
                capped_s = self.sender.next_chunk_s - now_s
                return capped_s if 0 < capped_s < _POLL_S else _POLL_S
            self.link.publish(self.sender.up_topic, chunk)
        return 0.0
