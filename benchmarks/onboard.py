"""What the service costs the Pi: python -m benchmarks.onboard

It runs in a process of its own, against the built-in autopilot and a real Mosquitto. Linux only.
"""

import asyncio
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from companion.control.messages import Action, Event, Note
from companion.service.config import read_config
from companion.service.service import Service
from hw.autopilot.state import Fix

_IDLE_S = 40.0
_LONG_M = 20_000.0
_BARE_READER = """
import sys
from pymavlink import mavutil
link = mavutil.mavlink_connection(sys.argv[1], source_system=254)
link.wait_heartbeat()
for message, hz in ((0, 5), (42, 5), (1, 5), (2, 1), (33, 10)):
    link.mav.command_long_send(1, 1, 511, 0, message, 1e6 / hz, 0, 0, 0, 0, 0)
while True:
    link.recv_match(blocking=True)
"""


def _cpu_s(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def _resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


async def _serve_timed(config: Path) -> None:
    """The service, printing its clock so that the aircraft can wait for it, and at the end its latencies."""
    from companion.collect.collector import Collector

    latencies_ms: list[float] = []
    arrived_s = 0.0
    receive = Collector._on_message

    def stamp(self: Collector, topic: str, payload: bytes) -> None:
        nonlocal arrived_s
        arrived_s = time.perf_counter()
        receive(self, topic, payload)

    def tell_when_idle(time_s: float) -> None:
        if service.collector.busy:
            asyncio.get_running_loop().call_later(0.001, tell_when_idle, time_s)
        else:
            print(time_s, flush=True)

    def watch(event: Event, actions: list[Action]) -> None:
        if isinstance(event, Fix):
            tell_when_idle(event.time_s)
        elif any(isinstance(action, Note) and action.kind == "heard" for action in actions):
            latencies_ms.append(1e3 * (time.perf_counter() - arrived_s))

    Collector._on_message = stamp
    service = Service(read_config(config))
    service.on_actions = watch
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, service.stop)
    await service.run()
    print(json.dumps(latencies_ms))


async def _flight(scenario, speedup: float, measure: Callable[..., Awaitable[None]]) -> None:
    from sitl.flight.options import FlightOptions  # the timed service must not load the simulator
    from sitl.flight.stage import set_stage
    from sitl.flight.world import lay_out

    options = FlightOptions(speedup=speedup, mosquitto=True, config={"status": {"page": True}})
    world = lay_out(scenario, options)
    with tempfile.TemporaryDirectory() as folder:
        async with set_stage(world, options, Path(folder)) as stage:
            await measure(world, stage)


def _take_off(world, url: str) -> None:
    from sitl.flight.run import fly_the_mission

    airborne = threading.Event()
    airborne.set()
    fly_the_mission(world, url, airborne)


async def _idle(world, stage) -> None:
    """`companion run` at real time, cruising towards a node that it hears, beside a bare MAVLink reader."""
    moving = asyncio.create_task(stage.run(lambda _: asyncio.sleep(0)))
    words = [sys.executable, "-m", "companion.cli", "run", "--config", stage.config.path]
    processes = {"the service": await asyncio.create_subprocess_exec(*words, stderr=subprocess.DEVNULL)}
    try:
        await asyncio.to_thread(_take_off, world, stage.aircraft.operator_url)
        reader = [sys.executable, "-c", _BARE_READER, stage.aircraft.operator_url]
        processes["pymavlink alone"] = await asyncio.create_subprocess_exec(*reader)
        while stage.meter.flown_m < 20:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        before_s = {name: _cpu_s(process.pid) for name, process in processes.items()}
        await asyncio.sleep(_IDLE_S)
        for name, process in processes.items():
            share = (_cpu_s(process.pid) - before_s[name]) / _IDLE_S
            print(f"{name}: {100 * share:.1f} % of a core, {_resident_mb(process.pid):.0f} MB resident")
    finally:
        for process in processes.values():
            process.terminate()
            await process.wait()
        moving.cancel()


async def _long(world, stage) -> None:
    from sitl.nodes import check_store

    words = [sys.executable, "-m", "benchmarks.onboard", stage.config.path]
    service = await asyncio.create_subprocess_exec(*words, stdout=subprocess.PIPE)
    resident_mb: list[float] = []
    heard = [0.0]
    ended = asyncio.Event()

    async def listen() -> list[float]:
        async for line in service.stdout:
            if line.startswith(b"["):
                return json.loads(line)
            heard[0] = max(heard[0], float(line))
        raise SystemExit("the service failed")

    async def settle(truth) -> None:
        for _ in range(250 * (truth.armed and not ended.is_set())):
            await asyncio.sleep(0.002)
            if heard[0] >= truth.time_s - 0.15 and stage.radio.aircraft_time_s >= truth.time_s - 0.75:
                break
        if stage.meter.flown_m >= (len(resident_mb) + 1) * _LONG_M / 10 - 1 and not ended.is_set():
            resident_mb.append(_resident_mb(service.pid))
        if len(resident_mb) == 10:
            ended.set()

    listening, moving = asyncio.create_task(listen()), asyncio.create_task(stage.run(settle))
    try:
        await asyncio.to_thread(_take_off, world, stage.aircraft.operator_url)
        await ended.wait()
    finally:
        service.terminate()
        latencies_ms = await listening
        await service.wait()
        moving.cancel()
    served = sum(check_store(stage.config.store_path, stage.nodes).values())
    print(f"{_LONG_M / 1e3:.0f} km, {served} of {len(stage.nodes)} nodes served")
    print("resident MB after each tenth:", *(f"{mb:.1f}" for mb in resident_mb))
    median_ms, high_ms = np.percentile(latencies_ms, [50, 99])
    print(
        f"a node's first beacon to the decision: median {median_ms:.1f} ms, 99th percentile {high_ms:.1f} ms"
    )


def main() -> None:
    if len(sys.argv) == 2:
        asyncio.run(_serve_timed(Path(sys.argv[1])))
        return
    from benchmarks.scenarios import seeded_line

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as `companion run` sets it
    usual = seeded_line(1)
    far = [node for node in usual.nodes if node.stretches[0][0] > 750][:3]
    asyncio.run(_flight(replace(usual, nodes=far, beacon_lead_m=1000.0), 1.0, _idle))
    asyncio.run(_flight(seeded_line(1, _LONG_M), 50.0, _long))


if __name__ == "__main__":
    main()
