"""Everything around the service: aircraft, broker, nodes and radio, and a config that points at them."""

import asyncio
import contextlib
import csv
import json
import shutil
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from companion.collect.keys import add_keys
from companion.collect.tasks import run_together
from companion.formats.aircraft import write_aircraft
from companion.formats.link_memory import LINKS_NAME
from companion.service.config import Config, read_config
from hw.mqtt import BrokerSettings
from sitl.aircraft import Aircraft, start_aircraft
from sitl.broker import Mosquitto, embedded_broker
from sitl.flight.meter import Meter
from sitl.flight.options import FlightOptions
from sitl.flight.world import World
from sitl.i2c.rig import SENSORS
from sitl.network.radio import NetworkRadio, network_radio
from sitl.nodes import SimulatedNode, make_payload
from sitl.observer import Truth, observe
from sitl.radio import Radio
from sitl.sleepers import Sleepers

BROKER_LAG_S = 0.75  # the service's hello comes twice a second
LONGEST_HOLD_WALL_S = 0.5  # well short of what the service takes for a stale position


@dataclass
class Stage:
    """The running world of one flight."""

    aircraft: Aircraft
    nodes: list[SimulatedNode]
    radio: Radio | NetworkRadio
    meter: Meter
    config: Config
    mosquitto: Mosquitto | None
    sleepers: Sleepers | None = None

    @property
    def real_time(self) -> bool:
        """Real nodes keep the wall clock's time, so the aircraft must wait for nothing."""
        return isinstance(self.radio, NetworkRadio)

    async def run(self, settle: Callable[[Truth], Awaitable[None]]) -> None:
        """Moves the radio with the aircraft, until cancelled. The aircraft's clock stands during `settle`."""
        seen: asyncio.Queue[Truth] = asyncio.Queue()

        async def look() -> None:
            async with contextlib.aclosing(observe(self.aircraft)) as truths:
                async for truth in truths:
                    if truth.armed and not self.real_time:
                        self.aircraft.hold()
                    seen.put_nowait(truth)

        async def follow() -> None:
            while True:
                truth = await seen.get()
                self.meter.add(truth)
                if self.sleepers:
                    self.sleepers.update(truth.time_s, truth.lat, truth.lon)
                self.radio.update(truth.time_s, truth.lat, truth.lon, truth.height_m)
                await settle(truth)
                if seen.empty():
                    self.aircraft.release()

        try:
            await run_together(look(), follow())
        finally:
            self.aircraft.release()


@contextlib.asynccontextmanager
async def set_stage(world: World, options: FlightOptions, folder: Path) -> AsyncIterator[Stage]:
    nodes = _make_nodes(world, options, folder)
    if options.remember and (options.remember / LINKS_NAME).exists():
        (folder / "state").mkdir()
        shutil.copy(options.remember / LINKS_NAME, folder / "state")
    async with contextlib.AsyncExitStack() as stack:
        network = None
        if options.real_tcp:
            network = stack.enter_context(network_radio(nodes, world.faults, options.seed, folder))
            mosquitto: Mosquitto | None = network.mosquitto
        else:
            mosquitto = stack.enter_context(Mosquitto(folder)) if options.mosquitto else None
        broker = mosquitto.settings if mosquitto else await stack.enter_async_context(embedded_broker())
        aircraft = await stack.enter_async_context(start_aircraft(world.setup))
        sleepers = None
        if options.sleep:
            sleepers = Sleepers(nodes, options.sleep, options.associate_s, folder, options.seed)
            stack.callback(sleepers.close)
            options = replace(options, config={**sleepers.tables, **options.config})
        config = _write_config(world, options, folder, aircraft.companion_url, broker)
        radio = network or Radio(broker, nodes, world.faults, options.seed)
        if isinstance(radio, Radio):
            await stack.enter_async_context(_on_air(radio))
        yield Stage(aircraft, nodes, radio, Meter(world), config, mosquitto, sleepers)


@contextlib.asynccontextmanager
async def _on_air(radio: Radio) -> AsyncIterator[None]:
    running = asyncio.create_task(radio.run())
    try:
        yield
    finally:
        running.cancel()
        await asyncio.wait([running])


def _make_nodes(world: World, options: FlightOptions, folder: Path) -> list[SimulatedNode]:
    keys = add_keys(folder / "keys.json", [report.id for report in world.reports])
    # The service starts its clock on the run-up, and cannot fly that faster than this.
    head_start_s = 0.6 * world.span_m[0] / world.scenario.aircraft.max_speed_mps
    nodes = []
    for number, report in enumerate(world.reports, 1):
        files = folder / "nodes" / str(number)
        make_payload(files, report.bytes_waiting, f"{options.seed} {report.id}")
        node = SimulatedNode(
            report.id,
            report.site,
            report.site.radius_m + world.scenario.beacon_lead_m,
            report.rate_bytes_per_s,
            files,
            keys[report.id],
            report.rate_bytes_per_s * options.rate_share,
            report.compute_s,
            None if report.deadline_s is None else report.deadline_s + head_start_s,
            report.priority,
            report.rate_table.points if report.rate_table else None,
        )
        nodes.append(node)
    return nodes


def _write_config(
    world: World, options: FlightOptions, folder: Path, url: str, broker: BrokerSettings
) -> Config:
    scenario = world.scenario
    write_aircraft(folder / "aircraft.json", scenario.aircraft)
    work_s = [report.bytes_waiting / report.rate_bytes_per_s for report in world.reports]
    tables: dict[str, dict[str, Any]] = {
        "autopilot": {"url": url},
        "broker": {"host": broker.host, "port": broker.port},
        "nodes": {"keys_file": "keys.json"},
        "control": {
            "notice_m": scenario.beacon_lead_m,
            "wind_mps": scenario.wind.speed_mps,
            "wind_from_deg": scenario.wind.from_deg,
            # An operator would fit the limits to the job; these leave room for slow nodes.
            "node_limit_s": 300 + 3 * max(work_s, default=0),
            "flight_limit_s": 1200 + 3 * sum(work_s),
        },
        "jobs": {"handler": "summary"} if any(report.compute_s for report in world.reports) else {},
        "power": msgspec.to_builtins(SENSORS[options.sensor]),
        "status": {"page": False, "port": 0},
    }
    if options.preload:
        tables["nodes"]["preload"] = _write_nodes(world, folder / "nodes.csv")
    for name, table in options.config.items():
        tables.setdefault(name, {}).update(table)
    path = folder / "companion.toml"
    path.write_text('aircraft = "aircraft.json"\nstate_dir = "state"\n' + "".join(map(_toml, tables.items())))
    return read_config(path)


def _toml(named: tuple[str, Mapping[str, Any]]) -> str:
    name, table = named
    return f"\n[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def _write_nodes(world: World, path: Path) -> str:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        site_columns = ["lat", "lon", "radius_m", "height_m"]
        writer.writerow(
            [
                "id",
                *site_columns,
                "bytes",
                "rate_bytes_per_s",
                "compute_s",
                "deadline_s",
                "priority",
                "rate_by_distance",
            ]
        )
        for node in world.reports:
            site = [getattr(node.site, column) for column in site_columns]
            amounts = [
                node.bytes_waiting,
                node.rate_bytes_per_s,
                node.compute_s,
                node.deadline_s,
                node.priority,
                json.dumps(node.rate_table.points) if node.rate_table else None,
            ]
            writer.writerow([node.id, *site, *amounts])
    return path.name
