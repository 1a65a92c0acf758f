"""The controller and the built-in flight model, joined without sockets by an idealised radio."""

import math
import random
from collections import deque
from dataclasses import replace

from benchmarks.scenarios import HEXACOPTER
from companion.control.controller import Controller
from companion.control.messages import Answer, Command, Note, Receiver, RestoreSpeed, Say, SetPause
from companion.control.settings import ControlSettings
from companion.model.aircraft import Aircraft
from companion.model.geo import nearby_offset_m
from companion.model.node import Node
from companion.model.power import FixedWingPower
from companion.model.scenario import Scenario
from companion.schedule import plan
from hw.autopilot.state import Fix, LinkState, Mission, Outcome, Status, Vehicle
from sitl.autopilot.copter import Copter
from sitl.autopilot.plane import Plane
from sitl.flight.meter import Meter
from sitl.flight.options import FlightOptions
from sitl.flight.world import lay_out
from sitl.observer import Truth
from sitl.terrain import level_ground

WING = Aircraft(FixedWingPower(0.03, 1500.0), 25.0, min_speed_mps=12.0)
STEP_S = 0.1


def line(length_m, *ranges, aircraft=HEXACOPTER, **more):
    """Each range is start, end, transfer time, then optionally compute time, deadline and priority."""
    nodes = [Node(f"n{k}", ((a, b),), *rest) for k, (a, b, *rest) in enumerate(ranges, 1)]
    return Scenario(aircraft, length_m, nodes, **more)


class Bench:
    def __init__(
        self,
        scenario,
        parameters=None,
        rate_share=1.0,
        jitter=0.0,
        vehicle=None,
        terrain=level_ground,
        **settings,
    ):
        self.world = lay_out(scenario, FlightOptions(parameters=parameters or {}, terrain=terrain))
        if (vehicle or {}).get("firmware", "").startswith("ArduCopter 4.3"):
            self.world = replace(self.world, setup=replace(self.world.setup, release=(4, 3)))
        self.plant = (Plane if self.world.setup.fixed_wing else Copter)(self.world.setup)
        self.plant.launch(self.world.mission)
        self.meter = Meter(self.world)
        settings = {"wind": scenario.wind, "notice_m": scenario.beacon_lead_m, **settings}
        self.settings = ControlSettings(scenario.aircraft, **settings)
        self.vehicle = replace(self._vehicle(), **(vehicle or {}))
        self.reports = {report.id: replace(report, rate_table=None) for report in self.world.reports}
        self.tables = {report.id: report.rate_table for report in self.world.reports}
        self.left_bytes = {name: float(report.bytes_waiting) for name, report in self.reports.items()}
        self.shares = dict.fromkeys(self.reports, rate_share)
        self.reach = dict.fromkeys(self.reports, 1.0)
        self.claims = {}  # what a node says of its site, where that is not the truth
        self.done_s, self.vanished = {}, set()
        self.commands, self.notes, self.said, self.speeds = [], [], [], []
        self.lag_steps = (0, 0)  # each command is late by between these
        self.lose_answer_to = []
        self.connected = self.positions = self.obeys_speed = True
        self._in_flight, self._steps = deque(), 0
        self._random, self._lags, self._jitter = random.Random(0), random.Random(0), jitter
        self.restart()

    def restart(self, memory=None):
        self.controller, self._status = Controller(self.settings), None
        lasting = [self.vehicle, Mission(tuple(self.plant.mission.items)), Receiver(True), LinkState(True)]
        for event in [*([memory] if memory else []), *lasting]:
            self.tell(event)

    def tell(self, event):
        for action in self.controller.handle(event):
            if isinstance(action, Command):
                self.commands.append((self.plant.time_s, action))
                self._in_flight.append((self._steps + self._lags.randint(*self.lag_steps), action))
            elif isinstance(action, Note):
                self.notes.append(action)
            elif isinstance(action, Say):
                self.said.append(action.text)

    @property
    def position_m(self):
        return self.meter.flown_m

    @property
    def unfinished(self):
        return sorted(name for name, left in self.left_bytes.items() if left > 0)

    @property
    def pauses(self):
        return sum(command == SetPause(True) for _, command in self.commands)

    @property
    def energy_ratio(self):
        return self.meter.energy_j / plan(self.world.scenario, "ideal").energy_j

    def commands_since(self, time_s):
        return [command for at_s, command in self.commands if at_s > time_s]

    def fly(self, until=lambda: False, for_s=None):
        end_s = self.plant.time_s + (for_s or 4000)
        while not until() and self.meter.end_s is None and self.plant.time_s < end_s:
            self.step()
        if for_s is None:
            assert self.plant.time_s < end_s, "the flight never got there"
        return self

    def wait(self, duration_s):
        """Unlike `fly`, also beyond the route's end."""
        for _ in range(round(duration_s / STEP_S)):
            self.step()
        return self

    def step(self):
        plant = self.plant
        plant.step(STEP_S)
        self._steps += 1
        while self._in_flight and self._in_flight[0][0] < self._steps:
            self._obey(self._in_flight.popleft()[1])
        motion = (plant.time_s, *plant.lat_lon, plant.height_m, plant.north_mps, plant.east_mps, 0.0)
        battery = (plant.voltage_v, plant.current_a)
        self.meter.add(
            Truth(*motion, plant.airspeed_mps, *battery, plant.mission.seq, plant.armed, plant.mode)
        )
        self.speeds.append((self.position_m, plant.indicated_mps))
        if not self.connected:
            return
        paused = plant.paused if self.vehicle.firmware >= "ArduCopter 4.4" else None
        status = Status(plant.armed, plant.mode, plant.failsafe, plant.mission.seq, paused)
        if status != self._status:
            self._status = status
            self.tell(status)
        if self.positions:
            self.tell(Fix(*motion, plant.indicated_mps, *battery, plant.battery_left))
        self._radio()

    def _obey(self, command):
        if isinstance(command, SetPause):
            accepted = self.plant.pause() if command.paused else self.plant.resume()
        elif isinstance(command, RestoreSpeed):
            own_mps = -2 if self.plant.fixed_wing else self.vehicle.own_speed_mps
            accepted = self.plant.change_speed(command.speed_mps or own_mps)
        else:
            accepted = not self.obeys_speed or self.plant.change_speed(command.speed_mps)
        pause = command.paused if isinstance(command, SetPause) else None
        outcome = Outcome.ACCEPTED if accepted else Outcome.REFUSED
        if command in self.lose_answer_to:
            self.lose_answer_to.remove(command)
            outcome = Outcome.UNANSWERED
        self.tell(Answer(pause, outcome))

    def _radio(self):
        lat, lon = self.plant.lat_lon
        for name, report in self.reports.items():
            site, left = report.site, self.left_bytes[name]
            claimed = replace(report, site=replace(site, **self.claims.get(name, {})))
            away_m = math.hypot(
                *nearby_offset_m(site.lat, site.lon, lat, lon), self.plant.height_m - site.height_m
            )
            if name in self.vanished or away_m > site.radius_m + self.world.scenario.beacon_lead_m:
                continue
            if name == self.controller.granted and away_m <= site.radius_m * self.reach[name] and left > 0:
                luck = (self._random.random() >= self._jitter) * self.shares[name]
                luck *= (
                    self.tables[name].rate_at(away_m) / report.rate_bytes_per_s if self.tables[name] else 1
                )
                left = self.left_bytes[name] = max(left - report.rate_bytes_per_s * luck * STEP_S, 0.0)
                if left == 0:
                    self.done_s[name] = self.plant.time_s + report.compute_s - (self.meter.start_s or 0)
            if self._steps % 2 == 0:
                computing = left == 0 and self.plant.time_s - (self.meter.start_s or 0) < self.done_s.get(
                    name, 0
                )
                waiting = math.ceil(left)
                stored = report.bytes_waiting - waiting
                self.tell(
                    replace(claimed, bytes_waiting=waiting, bytes_stored=stored, result_pending=computing)
                )

    def _vehicle(self):
        values = self.plant.parameters
        if self.plant.fixed_wing:
            speeds = (values[f"AIRSPEED_{name}"] for name in ("CRUISE", "MIN", "MAX"))
            return Vehicle("ArduPlane 4.6.2", True, *speeds, 0.7, None, False)
        own_mps, accel_mps2 = values["WPNAV_SPEED"] / 100, values["WPNAV_ACCEL"] / 100
        return Vehicle("ArduCopter 4.6.2", False, own_mps, 0.1, None, accel_mps2, values["WPNAV_JERK"], True)
