"""`companion run` as a process, with a simulated aircraft on a pty, Mosquitto and the real node code.

Flight time passes only inside a call, and no faster than the service answers its port. So a busy machine
makes a test slower, but does not change what it sees.
"""

import asyncio
import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from companion.collect.store import Store
from companion.model.aircraft import Aircraft
from companion.model.geo import nearby_offset_m, travel
from companion.model.mission import numbered
from companion.model.node import Node
from companion.model.power import PolynomialPower
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from companion.service.recorder import flight_folders
from hw.mission import Command, MissionItem
from sitl.flight.options import FlightOptions
from sitl.flight.stage import BROKER_LAG_S, LONGEST_HOLD_WALL_S, set_stage
from sitl.flight.world import lay_out
from sitl.interface import DEFAULT_HOME
from sitl.mavlink import command_message, mavlink
from sitl.nodes import check_store
from sitl.operator import Operator
from tests.service.wire import Wire

OWN_MPS = 10.0  # WPNAV_SPEED
CRUISE_MPS = 7.0  # the service's own top speed, so that motion shows who is in control
HEIGHT_M = 3.0
AIRCRAFT = Aircraft(PolynomialPower((390.95, -13.196, 0.0391, 0.07)), CRUISE_MPS)
RETURN = MissionItem(0, Command.RETURN_TO_LAUNCH)
SLOWING = Node("slow", ((60.0, 100.0),), 20.0)  # 2 m/s will do
HOLDING = Node("hold", ((22.0, 32.0),), 38.0)  # only a pause will do
_WALL_LIMIT_S = 120.0


def waypoint(north_m, east_m=0.0):
    lat, lon = travel(*travel(*DEFAULT_HOME[:2], 0.0, north_m), 90.0, east_m)
    return MissionItem(0, Command.WAYPOINT, lat=lat, lon=lon, altitude_m=HEIGHT_M)


def mission(*items):
    take_off = replace(waypoint(0), command=Command.TAKEOFF, altitude_m=items[0].altitude_m)
    return numbered([replace(waypoint(0), frame=0), take_off, *items])


def _is_at_work(pid):
    """Running, or waiting for one of its own threads: a command may be about to follow."""
    with contextlib.suppress(OSError):
        state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
        return state in "RD" or "futex" in Path(f"/proc/{pid}/wchan").read_text()
    return False


class Flight:
    """The route runs due north. Any call fails if the service has died by itself."""

    def __init__(self, folder, nodes, items=None, aircraft=AIRCRAFT, config=None, patch=None, **options):
        self.folder, self.wire = folder, Wire(folder / "serial")
        self.track = []
        self.service = self.operator = None
        self.launcher = [sys.executable, "-m", "companion.cli"]
        if patch:  # code that runs before the command, for a fault that cannot be made from outside
            self.launcher[1:] = ["-c", f"{patch}\nimport companion.cli.__main__"]
        self.real_time = False  # for faults that the service times by its own clock
        self.broker_up = True
        self._talker = None  # the process that should have the port open
        self._done = lambda: True
        self._lives = []
        ends = [Waypoint(item.lat, item.lon, HEIGHT_M) for item in (waypoint(0), waypoint(5000))]
        scenario = Scenario(aircraft, 5000, nodes, Route(ends), mission=mission(*items or [waypoint(5000)]))
        tables = {"autopilot": {"url": str(self.wire.path), "timeout_s": 30}}
        for name, table in (config or {}).items():
            tables.setdefault(name, {}).update(table)
        self._options = FlightOptions(config=tables, mosquitto=True, **{"watchdog": False, **options})
        self.world = lay_out(scenario, self._options)
        self.offered_bytes = sum(report.bytes_waiting for report in self.world.reports)

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self._runner = stack.enter_context(asyncio.Runner())
            staging = contextlib.AsyncExitStack()
            stack.callback(lambda: self._runner.run(staging.aclose()))
            stack.callback(self._end_processes)
            self._runner.run(self._set_up(staging))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        print(self.log, *self.wire.commands[-40:], self.track[-1:], sep="\n")  # shown if the test fails
        self._stack.close()

    @property
    def now(self):
        return self.track[-1]

    @property
    def speed_mps(self):
        return math.hypot(self.now.north_mps, self.now.east_mps)

    @property
    def north_m(self):
        return nearby_offset_m(*DEFAULT_HOME[:2], self.now.lat, self.now.lon)[1]

    @property
    def log(self):
        return (self.folder / "service.log").read_text() if self._lives else ""

    @property
    def records(self):
        return flight_folders(self.config.flights_dir)

    def stored_bytes(self):
        with Store(self.config.store_path) as store:
            return sum(len(store.content(file)) for file in store.files())

    def acknowledged_bytes(self):
        """As the nodes see it."""
        pairs = zip(self.world.reports, self.stage.nodes, strict=True)
        return sum(
            was.bytes_waiting - node.waiting_bytes for was, node in pairs if node.waiting_bytes is not None
        )

    def finish(self, *names):
        """Flies on: those nodes, or else all, get served, and the aircraft is not left slow."""
        nodes = [node for node in self.stage.nodes if node.id in names or not names]
        self.until(lambda: all(node.acknowledged_s for node in nodes), 150)
        self.until_speed(0.9 * CRUISE_MPS)
        assert self.served() == {node.id for node in nodes}
        assert names or self.stored_bytes() == self.offered_bytes

    def served(self):
        """The nodes whose every file is in the store once, byte for byte."""
        return {
            name for name, whole in check_store(self.config.store_path, self.stage.nodes).items() if whole
        }

    def gps_utc_s(self):
        request = command_message(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_SYSTEM_TIME)
        return (
            self.operate("ask", request, lambda m: m.get_type() == "SYSTEM_TIME", "the time").time_unix_usec
            / 1e6
        )

    def until(self, done, limit_s=90.0):
        """Flies until `done()`, for `limit_s` of flight time at most."""
        last, met = len(self.track) + 10 * limit_s, False

        def over():
            nonlocal met
            met = done()
            return met or len(self.track) > last

        self._done = over
        self._runner.run(self._advance())
        assert met, f"not within {limit_s:g} s: {self.north_m:.0f} m north at {self.speed_mps:.1f} m/s"

    def fly(self, duration_s):
        """Gives the speeds flown meanwhile."""
        first = len(self.track)
        self.until(lambda: len(self.track) >= first + 10 * duration_s, duration_s + 1)
        return [math.hypot(truth.north_mps, truth.east_mps) for truth in self.track[first:]]

    def until_speed(self, low_mps, high_mps=math.inf, limit_s=60.0):
        """Until the speed has stayed between the two for three seconds."""
        first = len(self.track)

        def steady():
            last = self.track[max(first, len(self.track) - 30) :]
            return len(last) == 30 and all(
                low_mps <= math.hypot(t.north_mps, t.east_mps) <= high_mps for t in last
            )

        self.until(steady, limit_s)

    def until_own_speed(self, speed_mps=OWN_MPS):
        self.until_speed(speed_mps - 0.3, speed_mps + 0.3)

    def until_mode(self, mode):
        """Gives the time from which a command can no longer have crossed the news on the wire."""
        self.until(lambda: self.now.mode == mode)
        self.fly(0.3)
        return self.now.time_s

    def meanwhile(self, function, *arguments, pace=5.0):
        """Calls a function that blocks, with the aircraft flying at no more than `pace` times real time."""
        calling = self._runner.get_loop().run_in_executor(None, function, *arguments)
        self._pace = pace
        self.until(calling.done, pace * _WALL_LIMIT_S)
        self._pace = math.inf
        return calling.result()

    def operate(self, method, *arguments):
        return self.meanwhile(getattr(self.operator, method), *arguments)

    def ground_station_texts(self):
        self.operator.catch_up()
        return self.operator.texts

    def take_off(self, *words):
        """Starts the service first, with those options, unless it is running."""

        def upload():
            self.operator = Operator(self.stage.aircraft.operator_url, rate_hz=2.0)
            self.operator.wait_ready()
            self.operator.upload(self.world.mission)

        if self.operator is None:
            self.meanwhile(upload, pace=50)
        if self.service is None:
            self.start(*words)
        self.until(lambda: self.wire.mission_read)
        self.meanwhile(self.operator.start_mission, pace=20)

    def start(self, *words):
        self.wire.mission_read = False
        self.service = self._talker = self._spawn("run", *words)

    def kill(self, after_wall_s=0.0):
        service, self.service = self.service, None

        def strike():
            time.sleep(after_wall_s)
            service.kill()
            return service.wait()

        assert self.meanwhile(strike, pace=20) == -signal.SIGKILL

    def stop(self, number=signal.SIGTERM):
        """Gives the exit code. What it printed is then in `output`."""
        service, self.service = self.service, None
        service.send_signal(number)
        self.output = self.meanwhile(service.communicate)[0]
        return service.returncode

    def release(self, *words):
        """Gives the exit code, and what it says."""
        self.wire.mission_read = False
        process = self._talker = self._spawn("release", "--json", *words)
        return self.meanwhile(process.wait), json.load(process.stdout)["detail"]

    @contextlib.contextmanager
    def stalled(self):
        self.service.send_signal(signal.SIGSTOP)
        self._talker = None
        yield
        self.service.send_signal(signal.SIGCONT)
        self._talker = self.service

    def reboot_autopilot(self):
        self._runner.run(self.stage.aircraft.reboot())

    def _spawn(self, command, *words):
        environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
        with (self.folder / "service.log").open("ab") as log:
            words = [*self.launcher, command, "--config", self.config.path, *words]
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=-1, stderr=log, env=environment
            )
        self._lives.append(process)
        return process

    def _end_processes(self):
        for process in self._lives:
            process.kill()
            process.wait()
            process.stdout.close()
        if self.operator:
            self.operator.close()

    async def _set_up(self, staging):
        self.stage = await staging.enter_async_context(set_stage(self.world, self._options, self.folder))
        self.config, self._pace = self.stage.config, math.inf
        self.wire.connect(self.stage.aircraft.companion_url)
        staging.callback(self.wire.close)
        self._wanted, self._reached = asyncio.Event(), asyncio.Event()
        self._moving = asyncio.create_task(self.stage.run(self._settle))
        staging.push_async_callback(asyncio.wait, [self._moving])
        staging.callback(self._moving.cancel)

    async def _advance(self):
        self._reached.clear()
        self._wanted.set()
        reached = asyncio.create_task(self._reached.wait())
        await asyncio.wait([reached, self._moving], return_when=asyncio.FIRST_COMPLETED)
        if self._moving.done():
            reached.cancel()
            self._moving.result()

    async def _settle(self, truth):
        self.stage.aircraft.hold()
        self.track.append(truth)
        self.wire.time_s = truth.time_s
        await asyncio.sleep(0.1 / (1 if self.real_time else self._pace))
        await self._wait_for_service()
        if self._done():
            self._wanted.clear()
            self._reached.set()
            await self._wanted.wait()

    async def _wait_for_service(self):
        talker, wire, began_s = self._talker, self.wire, time.monotonic()

        def lagging():
            assert self.service is None or self.service.poll() is None, "the service has died"
            if not (talker and talker.poll() is None and wire.plugged):
                return False
            if wire.unread or not (wire.mission_read or wire.is_open_in(talker.pid)):
                return True
            if not (self.service and wire.mission_read) or self.real_time:
                return False
            behind = self.broker_up and self.stage.radio.aircraft_time_s < self.now.time_s - BROKER_LAG_S
            return (behind or _is_at_work(talker.pid)) and time.monotonic() < began_s + LONGEST_HOLD_WALL_S

        while lagging():
            waited_s = time.monotonic() - began_s
            assert waited_s < _WALL_LIMIT_S, "the service does not read its port"
            await asyncio.sleep(min(0.001 + waited_s / 4, 0.03))
