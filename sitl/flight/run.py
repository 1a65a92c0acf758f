"""One simulated flight of the real service, from take-off to the route's end."""

import asyncio
import threading
import time
from collections.abc import Callable
from pathlib import Path

from companion.power.logger import PowerLogger
from companion.service.service import Service
from sitl.flight.options import FlightOptions
from sitl.flight.result import FlightResult, judge
from sitl.flight.stage import BROKER_LAG_S, LONGEST_HOLD_WALL_S, Stage, set_stage
from sitl.flight.world import World
from sitl.i2c.rig import Rig
from sitl.interface import SimulationError
from sitl.observer import Truth
from sitl.operator import Operator

_SERVICE_LAG_S = 0.15

Watcher = Callable[[Stage, Service], None]
Pilot = Callable[[World, str, threading.Event], None]


def fly_the_mission(world: World, url: str, landed: threading.Event) -> None:
    """The operator's part: upload, arm, start AUTO, and watch."""
    with Operator(url, rate_hz=1.0) as operator:
        operator.wait_ready()
        operator.upload(world.mission)
        operator.start_mission()
        operator.wait_until(
            lambda: landed.is_set() or not operator.armed, _time_limit_s(world), "the route's end"
        )


async def fly(
    world: World,
    options: FlightOptions,
    folder: Path,
    watch: Watcher | None = None,
    pilot: Pilot = fly_the_mission,
) -> FlightResult:
    """`folder` is empty; it gets the config, the nodes' files and the service's state."""
    ended = threading.Event()
    async with set_stage(world, options, folder) as stage:
        rig = Rig(stage.config.file.power, options.seed)
        service = Service(stage.config, PowerLogger(stage.config.file.power, rig.bus))

        async def after_each(truth: Truth) -> None:
            rig.feed(truth.time_s, truth.current_a, truth.voltage_v)
            if watch:
                watch(stage, service)
            if stage.meter.end_s is not None:
                ended.set()
            elif truth.armed and not stage.real_time:
                await _wait_for_service(stage, service, truth.time_s)

        serving = asyncio.create_task(service.run())
        moving = asyncio.create_task(stage.run(after_each))
        piloting = asyncio.create_task(asyncio.to_thread(pilot, world, stage.aircraft.operator_url, ended))
        try:
            done, _ = await asyncio.wait([serving, moving, piloting], return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            ended.set()
            service.stop()
            await asyncio.wait([serving])
            moving.cancel()
            await asyncio.wait([moving])
            piloting.add_done_callback(lambda task: task.cancelled() or task.exception())
        serving.result()
    if service.flights.recorder is None or stage.meter.start_s is None:
        raise SimulationError(f"The route was never flown. {service.flights.controller.link.reason}")
    return judge(world, stage, service.flights.controller, service.flights.recorder.folder)


async def _wait_for_service(stage: Stage, service: Service, time_s: float) -> None:
    """The aircraft waits for the service, so that a busy computer does not change the flight."""

    def lagging() -> bool:
        controller = service.flights.controller
        behind = (
            controller.time_s < time_s - _SERVICE_LAG_S or stage.radio.aircraft_time_s < time_s - BROKER_LAG_S
        )
        return service.collector.busy or (behind and controller.link.up)

    give_up_s = time.monotonic() + LONGEST_HOLD_WALL_S
    for _ in range(8):  # turns of the event loop: enough for a message to cross the broker and back
        await asyncio.sleep(0)
    while lagging() and time.monotonic() < give_up_s:  # noqa: ASYNC110
        await asyncio.sleep(0.001)


def _time_limit_s(world: World) -> float:
    work_s = sum(node.transfer_s + node.compute_s for node in world.scenario.nodes)
    return 3600 + 4 * work_s + world.span_m[1]
