"""A running link, with everything that it reported."""

import asyncio
import functools
from contextlib import asynccontextmanager, suppress

from hw.autopilot.link import AutopilotLink, LinkSettings
from hw.autopilot.state import LinkState, Mission


def in_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


def always():
    return True


class Watch:
    def __init__(self, settings):
        self.events = []
        self.frames = []
        self.link = AutopilotLink(settings, self.events.append, self.frames.append)
        self.task = asyncio.create_task(self.link.run())

    def all(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def last(self, kind):
        return next((event for event in reversed(self.events) if isinstance(event, kind)), None)

    @property
    def up(self):
        return self.last(LinkState) == LinkState(True)

    @property
    def reason(self):
        return self.last(LinkState).reason if self.last(LinkState) else ""

    @property
    def items(self):
        return self.last(Mission).items if self.last(Mission) else None

    async def until(self, done, patience_s=30):
        for _ in range(patience_s * 100):
            if self.task.done():
                self.task.result()
            if done():
                return
            await asyncio.sleep(0.01)
        raise AssertionError(f"never happened; {self.reason!r}, {self.link.counters}, {self.events[-3:]}")

    async def ready(self):
        await self.until(lambda: self.up and self.items is not None)


@asynccontextmanager
async def watching(url, **settings):
    watch = Watch(LinkSettings(url, **settings))
    try:
        yield watch
    finally:
        watch.task.cancel()
        with suppress(asyncio.CancelledError):
            await watch.task
