"""Collects from nodes: wires the protocol to the broker, the store and the job runner."""

import asyncio
import contextlib
import json
import logging
import math
import os
import sqlite3
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from companion.collect import wire
from companion.collect.batch import Batch, Outcome
from companion.collect.jobs import JobRunner
from companion.collect.receiver import Ports, Receiver
from companion.collect.store import Store, checkpoint
from companion.collect.tasks import open_link, run_together
from companion.errors import InputError
from companion.model.node import NodeReport
from hw.mqtt import BrokerSettings

_CHECKPOINT_BYTES = 4 * 2**20

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class CollectSettings:
    """Where a collector listens and stores, and whom it believes."""

    broker: BrokerSettings
    store_path: Path
    keys: Mapping[str, bytes] | None = field(repr=False)  # None: any node is believed
    handler: str | None = None  # package.module:function, or the name of an entry point
    job_limit_s: float = 10.0
    name: str = "aircraft"  # in the status topic
    max_nodes: int = 4096  # remembered when there are no keys


class Collector:
    """`on_report` is called on the event loop, also from within `tick`, and may itself call `tick`."""

    def __init__(self, settings: CollectSettings, on_report: Callable[[NodeReport], None]) -> None:
        wire.check_id(settings.name)
        if not 0 < settings.job_limit_s <= 86_400:
            raise InputError(f"job_limit_s is {settings.job_limit_s}; give a value above 0, up to 86400")
        self.store_error: str | None = None
        self._settings = settings
        self._on_report = on_report
        self._status_topic = wire.topic(wire.STATUS_PREFIX, settings.name)
        offline = json.dumps({"version": wire.VERSION, "name": settings.name, "state": "offline"})
        topics = [wire.UP_PREFIX + "+"]
        will = (self._status_topic, offline.encode())
        self._link = open_link(settings.broker, topics, self._on_message, self._on_connect, will)
        self._jobs: JobRunner | None = None
        if settings.handler:
            self._jobs = JobRunner(settings.handler, settings.store_path, settings.job_limit_s, self._on_job)
        self._reports: list[NodeReport] = []
        self._reporting = self._storing = False
        run_job = self._jobs.submit if self._jobs else None
        ports = Ports(self._link.publish, self._reports.append, os.urandom, run_job)
        self._receiver = Receiver(settings.keys, ports, settings.max_nodes)
        self._store: Store | None = None
        self._wake = asyncio.Event()
        self._logged_bytes = 0  # since the last checkpoint
        self._checkpoint_due = asyncio.Event()
        self._status: bytes | None = None

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def broker_error(self) -> str | None:
        return self._link.error

    @property
    def busy(self) -> bool:
        """A write or a job is under way. Both take real time, so a fast simulation may wait for them."""
        return self._storing or self._receiver.has_work or (self._jobs is not None and self._jobs.busy)

    @property
    def counters(self) -> Mapping[str, int]:
        link = Counter(connections=self._link.connections, unsent=self._link.dropped)
        return self._receiver.counters + link

    def tick(self, time_s: float, granted: str | None) -> None:
        """Call about ten times a second of flight time, and at once when the grant changes."""
        if math.isfinite(time_s):
            self._receiver.tick(time_s, granted)
            self._follow_up()

    def publish_status(self, payload: bytes) -> None:
        self._status = payload
        self._link.publish(self._status_topic, payload, retain=True)

    async def run(self) -> None:
        """Runs until cancelled. Raises InputError at the start for a foreign store or a wrong handler."""
        with ThreadPoolExecutor(1, "store") as thread:
            try:
                if await self._write(thread, {}, starting=True) is None:
                    self._receiver.store_failed({})
                if self._jobs:
                    await self._jobs.start()
                jobs = [self._jobs.run()] if self._jobs else []
                await run_together(
                    self._link.run(), self._keep_storing(thread), self._keep_checkpointing(), *jobs
                )
            finally:
                closed = asyncio.wrap_future(thread.submit(self._close_store))
                if self._jobs:
                    await self._jobs.stop()
                await closed

    def _on_connect(self) -> None:
        self._receiver.hello()
        if self._status is not None:
            self.publish_status(self._status)

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._receiver.receive(topic, payload)
        self._follow_up()

    def _on_job(self, node_id: str, result: wire.Result) -> None:
        if result.status != wire.JobStatus.DONE:
            _log.warning("the job of node %r failed: %r", node_id, result.data.decode(errors="replace"))
        self._receiver.job_finished(node_id, result)
        self._follow_up()

    def _follow_up(self) -> None:
        """Reports go out only between the receiver's steps, so that a listener may call back in."""
        if self._receiver.has_work:
            self._wake.set()
        if not self._reporting:
            self._reporting = True
            try:
                while self._reports:
                    self._on_report(self._reports.pop(0))
            finally:
                self._reporting = False

    async def _keep_storing(self, thread: ThreadPoolExecutor) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            if self._receiver.has_work:
                batch = self._receiver.take_batch()
                self._storing = True
                outcomes = await self._write(thread, batch)
                self._storing = False
                if outcomes is None:
                    self._receiver.store_failed(batch)
                else:
                    self._receiver.stored(batch, outcomes)
                    self._logged_bytes += sum(work.weight for work in batch.values())
                    if self._logged_bytes >= _CHECKPOINT_BYTES:
                        self._checkpoint_due.set()
                self._follow_up()

    async def _keep_checkpointing(self) -> None:
        while True:
            await self._checkpoint_due.wait()
            self._checkpoint_due.clear()
            self._logged_bytes = 0
            with contextlib.suppress(sqlite3.Error):  # the data is safe in the log, and a commit tries again
                await asyncio.to_thread(checkpoint, self._settings.store_path)

    async def _write(
        self, thread: ThreadPoolExecutor, batch: Batch, starting: bool = False
    ) -> dict[str, Outcome] | None:
        try:
            outcomes = await asyncio.wrap_future(thread.submit(self._apply, batch))
        except (sqlite3.Error, OSError, InputError) as error:
            if starting and isinstance(error, InputError):
                raise
            if self.store_error is None:
                _log.error("%s: %s; nothing is acknowledged meanwhile", self._settings.store_path, error)
            self.store_error = f"{self._settings.store_path}: {error}"
            return None
        if self.store_error is not None:
            _log.warning("%s can be written again", self._settings.store_path)
        self.store_error = None
        return outcomes

    def _apply(self, batch: Batch) -> dict[str, Outcome]:
        self._store = self._store or Store(self._settings.store_path, create=True)
        return self._store.apply(batch)

    def _close_store(self) -> None:
        store = self._store
        self._store = None
        if store:
            store.close()
