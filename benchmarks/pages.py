"""What the status page costs the control loop, and how long a report takes.

Run from the checkout: python -m benchmarks.pages
"""

import asyncio
import multiprocessing
import socket
import tempfile
import time
import timeit
import tracemalloc
from collections import deque
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from companion.formats.record import Record
from companion.report.flight import review_flight, write_report
from companion.service.config import StatusSection
from companion.service.status_page import StatusPage
from tests.report.made_up import field, mid_flight, node, status_of

TRIAL_S, TICK_S = 4.0, 0.005
GET = b"GET / HTTP/1.1\r\n\r\n"
CLIENTS = {"no browser": None, "connections that say nothing": b"", "requests that are never read": GET}


def pester(port, request, started):
    """Connects as fast as it can, and keeps the last 200 connections open."""
    held = deque(maxlen=200)
    started.set()
    while request is not None:
        with suppress(OSError):
            held.append(socket.create_connection(("127.0.0.1", port), timeout=0.02))
            held[-1].sendall(request)


async def loop_under(request):
    page = StatusPage(StatusSection(port=0), lambda: b"{}")
    serving = asyncio.create_task(page.run())
    while not (page.url or page.fault):  # noqa: ASYNC110
        await asyncio.sleep(TICK_S)
    processes = multiprocessing.get_context("spawn")
    started = processes.Event()
    client = processes.Process(target=pester, args=(urlsplit(page.url).port, request, started))
    client.start()
    await asyncio.to_thread(started.wait)
    cpu_s, end_s = [time.process_time()], time.monotonic() + TRIAL_S
    while time.monotonic() < end_s:
        await asyncio.sleep(TICK_S)
        cpu_s.append(time.process_time())
    client.kill()
    client.join()
    serving.cancel()
    return np.diff(cpu_s)


def server():
    """The work that can come between two ticks of the loop, in CPU time."""
    for name, request in CLIENTS.items():
        work_s = asyncio.run(loop_under(request))
        print(
            f"{name}: at most {1e3 * work_s.max():.1f} ms between ticks, "
            f"{100 * work_s.sum() / TRIAL_S:.1f} % of a core"
        )
    tracemalloc.start()
    asyncio.run(loop_under(GET))
    print(f"Most memory under that flood: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()


def documents():
    for count in (10, 1000, 10_000):
        controller = mid_flight([node(f"n{n}", 2000 + n, 1) for n in range(count - 3)])
        cpu_s = min(timeit.repeat(lambda c=controller: status_of(c), timer=time.process_time, number=1))
        print(f"Status of {count} nodes: {1e3 * cpu_s:.1f} ms, {len(status_of(controller)) / 1e3:.0f} kB")


def reports():
    for rows, per_row, step_s in ((2, 10, 0.1), (60, 50, 0.5)):
        with tempfile.TemporaryDirectory() as name:
            folder = field(rows, per_row, step_s).save(Path(name))
            start_s = time.process_time()
            entries = sum(1 for _ in Record(folder))
            read_s = time.process_time() - start_s
            write_report(review := review_flight(folder), folder / "report.html")
            minutes = review.document()["duration_s"] / 60
            print(
                f"Report of {rows * per_row} nodes, {minutes:.0f} min, {entries} "
                f"entries: {time.process_time() - start_s - read_s:.1f} s (reading alone {read_s:.2f} s), "
                f"{(folder / 'report.html').stat().st_size / 1e3:.0f} kB"
            )


if __name__ == "__main__":
    server()
    documents()
    reports()
