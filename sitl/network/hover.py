"""An upload over real TCP with no aircraft: the collector grants one node, and a script moves its link."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from companion.collect.collector import Collector, CollectSettings
from companion.collect.tasks import run_together
from companion.model.node import NodeReport
from sitl.network.radio import NetworkRadio

_TICK_S = 0.1


@dataclass(frozen=True)
class Upload:
    """Times count from when the node was first heard."""

    progress: list[tuple[float, int]]  # each rise of the bytes stored
    duplicate_chunks: int
    collector_cpu_s: float

    @property
    def duration_s(self) -> float:
        return self.progress[-1][0]


async def upload(radio: NetworkRadio, store_path: Path, rate_at: Callable[[float], float]) -> Upload:
    """From the radio's only node, until it has nothing left. `rate_at` gives the link's rate at a time."""
    (host,) = radio.hosts
    heard_s: list[float] = []
    progress: list[tuple[float, int]] = []
    finished = asyncio.Event()

    def on_report(report: NodeReport) -> None:
        if not heard_s:
            heard_s.append(time.monotonic())
        if report.bytes_stored > (progress[-1][1] if progress else 0):
            progress.append((time.monotonic() - heard_s[0], report.bytes_stored))
        if not report.bytes_waiting:
            finished.set()

    async def tick() -> None:
        while True:
            host.hop.carry(rate_at(time.monotonic() - heard_s[0] if heard_s else 0.0))
            collector.tick(time.monotonic(), host.node.id)
            await asyncio.sleep(_TICK_S)

    keys = {host.node.id: host.node.key} if host.node.key else None
    collector = Collector(CollectSettings(radio.mosquitto.settings, store_path, keys), on_report)
    began_cpu_s = time.process_time()
    await run_together(collector.run(), tick(), finished.wait())
    return Upload(progress, collector.counters["duplicate_chunks"], time.process_time() - began_cpu_s)
