"""Goodput, hand-over, notice and CPU of collection, through real brokers and a synced store.

Times are flight time. The clock waits for the collector, so a busy machine changes little.
"""

import asyncio
import contextlib
import os
import statistics
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from companion.cli.common.output import print_table
from companion.collect import wire
from companion.collect.collector import Collector, CollectSettings
from companion.collect.tasks import run_together
from companion.model.geo import travel
from companion.model.node import NodeReport, Site
from hw.mqtt import BrokerSettings, MqttLink
from sitl.broker import Mosquitto, embedded_broker, find_mosquitto
from sitl.nodes import SimulatedNode, check_store, make_payload
from sitl.propagation import Faults
from sitl.radio import Radio

RATE = 5000
TRANSFER_S = 20
NODES = 12
SPEEDUP = 30
ORIGIN = (47.0, 8.0)
JUNK_MESSAGES = 20_000


@dataclass
class Flight:
    granted_s: dict[str, float] = field(default_factory=dict)
    heard_s: dict[str, float] = field(default_factory=dict)
    stored_s: dict[str, float] = field(default_factory=dict)
    time_s: float = 0.0
    cpu_s: float = 0.0

    def on_report(self, report: NodeReport) -> None:
        self.heard_s.setdefault(report.id, self.time_s)
        if not report.bytes_waiting:
            self.stored_s.setdefault(report.id, self.time_s)

    def grant(self) -> str | None:
        node = next((node for node in self.heard_s if node not in self.stored_s), None)
        if node:
            self.granted_s.setdefault(node, self.time_s)
        return node


async def wait_for(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.001)


async def fly(
    broker: BrokerSettings, places_m: Sequence[float], size: int, speed_mps: float, loss: float
) -> Flight:
    flight = Flight()
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may be in memory, where fsync is free
        folder, keys = Path(name), {str(number): os.urandom(32) for number in range(len(places_m))}
        nodes = [
            SimulatedNode(node, Site(*travel(*ORIGIN, 0, at_m), 50), 100, RATE, folder / node, keys[node])
            for node, at_m in zip(keys, places_m, strict=True)
        ]
        for node in nodes:
            make_payload(node.folder, size, node.id)
        collector = Collector(CollectSettings(broker, folder / "store.sqlite", keys), flight.on_report)
        radio = Radio(broker, nodes, Faults(loss), seed=1)

        async def clock() -> None:
            await wait_for(lambda: collector.connected and radio.connected)
            began_s = time.process_time()
            while len(flight.stored_s) < len(nodes) and flight.time_s < 1000:
                flight.time_s += 0.1
                radio.update(flight.time_s, *travel(*ORIGIN, 0, speed_mps * flight.time_s), 0)
                collector.tick(flight.time_s, flight.grant())
                await asyncio.sleep(0.1 / SPEEDUP)
                await wait_for(lambda: flight.time_s - radio.aircraft_time_s < 0.6 and not collector.busy)
            flight.cpu_s = time.process_time() - began_s

        await run_together(collector.run(), radio.run(), clock())
        if not all(check_store(folder / "store.sqlite", nodes).values()):
            raise SystemExit("the store does not hold every file")
    return flight


async def measure(name: str, broker: BrokerSettings, loss: float) -> list[str]:
    hover = await fly(broker, [0.0] * NODES, RATE * TRANSFER_S, 0, loss)
    busy_s = sum(hover.stored_s[node] - hover.granted_s[node] for node in hover.stored_s)
    whole_s = max(hover.stored_s.values()) - min(hover.granted_s.values())
    places_m = [151.3 * number for number in range(1, NODES + 1)]
    passing = await fly(broker, places_m, 100, 14, loss)
    notice_s = [passing.heard_s[str(number)] - (at_m - 100) / 14 for number, at_m in enumerate(places_m)]
    return [
        name,
        f"{loss:.0%}",
        f"{NODES * TRANSFER_S / busy_s:.1%}",
        f"{1 - loss:.0%}",
        "-" if loss else f"{(whole_s - NODES * TRANSFER_S) / NODES:.2f} s",
        f"{statistics.fmean(notice_s):.2f} s, at most {max(notice_s):.2f} s",
        f"{1e3 * hover.cpu_s / hover.time_s:.0f} ms",
    ]


async def junk_cost_s(broker: BrokerSettings) -> float:
    """CPU time to read and drop one message with a wrong tag. The sender's thread is not counted."""

    async def send() -> None:
        link = MqttLink(broker, ["unused"], lambda *_: None)

        async def pour() -> None:
            await wait_for(lambda: link.connected)
            for sent in range(0, JUNK_MESSAGES, 200):
                await wait_for(lambda sent=sent: collector.counters["bad_tag"] >= sent - 400)  # type: ignore[misc]
                for _ in range(200):
                    link.publish(wire.UP_PREFIX + "n", b"\x01" * 1000)
            await wait_for(lambda: collector.counters["bad_tag"] == JUNK_MESSAGES)

        await run_together(link.run(), pour())

    async def flood() -> None:
        await wait_for(lambda: collector.connected)
        await asyncio.to_thread(asyncio.run, send())

    with tempfile.TemporaryDirectory() as name:
        collector = Collector(CollectSettings(broker, Path(name, "s"), {"n": os.urandom(32)}), print)
        began_s = time.thread_time()
        await run_together(collector.run(), flood())
        return (time.thread_time() - began_s) / JUNK_MESSAGES


@contextlib.asynccontextmanager
async def mosquitto() -> AsyncIterator[BrokerSettings]:
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        yield broker.settings


async def main() -> None:
    brokers = {"embedded": embedded_broker} | ({"Mosquitto": mosquitto} if find_mosquitto() else {})
    rows = []
    for name, start in brokers.items():
        for loss in (0.0, 0.2):
            async with start() as broker:
                rows.append(await measure(name, broker, loss))
    print_table(
        ["broker", "loss", "goodput", "ideal", "air lost a node", "heard after", "CPU a flight s"], rows
    )
    if find_mosquitto():
        async with mosquitto() as broker:
            print(
                f"Dropping a 1 kB message with a wrong tag: {1e6 * await junk_cost_s(broker):.0f} µs of CPU"
            )


if __name__ == "__main__":
    asyncio.run(main())
