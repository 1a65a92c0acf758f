import asyncio
import threading
import time
from types import SimpleNamespace

import pytest

from companion.service.config import StatusSection
from companion.service.status_page import StatusPage
from tests.report.browser import browser  # noqa: F401


@pytest.fixture
def serve():
    """Starts status pages on an event loop of their own."""
    loop, tasks = asyncio.new_event_loop(), []
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def on_loop(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)

    async def begin(page):
        tasks.append(asyncio.create_task(page.run()))

    async def end():
        for task in tasks:
            task.cancel()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)

    def start(status_json=lambda: b"{}", host="127.0.0.1", port=0, **limits):
        page = StatusPage(StatusSection(host=host, port=port), status_json, **limits)
        on_loop(begin(page))
        while not (page.url or page.fault or tasks[-1].done()):
            time.sleep(0.01)
        return SimpleNamespace(page=page, task=tasks[-1], stop=lambda: on_loop(end()))

    yield start
    on_loop(end())
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()
