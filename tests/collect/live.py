"""A collector in real time that grants whichever node has bytes waiting.

As a program it forks one for each line of input, so that a test can kill many cheaply.
"""

import asyncio
import contextlib
import os
import sys
import time
from pathlib import Path

from companion.collect.collector import Collector, CollectSettings
from companion.collect.keys import read_keys
from companion.collect.tasks import run_together
from hw.mqtt import BrokerSettings
from tests.collect.rig import first_waiting


class Live:
    def __init__(self, settings):
        self.latest = {}
        self.collector = Collector(settings, self._on_report)

    async def run(self):
        await run_together(self.collector.run(), self._tick())

    def _on_report(self, report):
        self.latest[report.id] = report
        self.collector.tick(time.monotonic(), first_waiting(self.latest))

    async def _tick(self):
        while True:
            self.collector.tick(time.monotonic(), first_waiting(self.latest))
            await asyncio.sleep(0.1)


@contextlib.asynccontextmanager
async def running(*coroutines):
    task = asyncio.create_task(run_together(*coroutines))
    await asyncio.sleep(0)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def until(condition, limit_s=90):
    give_up_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < give_up_s, "it never happened"
        await asyncio.sleep(0.005)


if __name__ == "__main__":
    port, store_path, keys_path = sys.argv[1:]
    settings = CollectSettings(BrokerSettings(port=int(port)), Path(store_path), read_keys(Path(keys_path)))
    while sys.stdin.readline():
        if (child := os.fork()) == 0:
            asyncio.run(Live(settings).run())
        print(child, flush=True)
        os.waitpid(child, 0)
        print("ended", flush=True)
