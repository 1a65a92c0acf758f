"""A real ground node: the protocol's sender on a folder, a broker and the monotonic clock."""

import asyncio
import contextlib
import logging
import os
import time

from companion.collect import wire
from companion.collect.folder import Folder
from companion.collect.sender import Sender
from companion.collect.tasks import open_link, run_together
from companion.collect.window import air_bytes
from hw.mqtt import BrokerSettings

_POLL_S = 0.1
_SCAN_S = 1.0
_CATCH_UP_S = 0.05  # a late wake-up may be made good by this much
_MAX_QUEUED = 32
_STALLED_S = 0.005

_log = logging.getLogger(__name__)


class GroundNode:
    """Sends at the rate that it claims, so the claim should be what the link really carries."""

    def __init__(
        self, broker: BrokerSettings, node_id: str, key: bytes | None, claims: wire.Claims, folder: Folder
    ) -> None:
        self.sender = Sender(node_id, key, claims, folder, os.urandom)
        self.link = open_link(
            broker, [wire.HELLO_TOPIC, self.sender.down_topic], self._on_message, self.sender.connect
        )
        self._claims, self._folder = claims, folder
        self._wake = asyncio.Event()
        self._free_s = 0.0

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
        rate_bytes_per_s = self._claims.rate_bytes_per_s
        if beacon := self.sender.beacon(now_s):
            self.link.publish(self.sender.up_topic, beacon)
        while self._free_s <= now_s:
            if self.link.queued >= _MAX_QUEUED:
                return _STALLED_S
            if (chunk := self.sender.chunk(now_s)) is None:
                return _POLL_S
            self.link.publish(self.sender.up_topic, chunk)
            start_s = max(self._free_s, now_s - _CATCH_UP_S)
            self._free_s = start_s + air_bytes(chunk, rate_bytes_per_s) / rate_bytes_per_s
        return min(_POLL_S, self._free_s - now_s)
