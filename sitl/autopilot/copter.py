"""The built-in multirotor: ArduCopter's modes and mission items over the quad model."""

import cmath
import math

from hw.mission import WAYPOINTS, Command, MissionItem
from sitl.autopilot import parameters
from sitl.autopilot.airframe import Quad
from sitl.autopilot.battery import QUAD_POWER
from sitl.autopilot.guidance import LEAST_SPEED_MPS, Drift, Point, Track
from sitl.autopilot.vehicle import Task, Vehicle
from sitl.interface import AircraftSetup

_HOLDING_MODES = {"STABILIZE", "ALT_HOLD", "LOITER", "POSHOLD", "BRAKE", "GUIDED"}  # the sticks are centred
_PASSED = {*WAYPOINTS, Command.LOITER_TIME, Command.LOITER_UNLIMITED}
_NAV_DELAY = 93
_SPOOL_UP_S = 2.0
_SLOW_DESCENT_M = 10.0


class Copter(Vehicle):
    fixed_wing = False

    def __init__(self, setup: AircraftSetup) -> None:
        super().__init__(setup, parameters.COPTER, QUAD_POWER)
        self.mode = "STABILIZE"
        self._quad = Quad(setup.home[2])
        self._track = Track(self.parameters, Point(0j, 0.0), self._own_speed_mps)
        self._guide: Track | Drift = self._track
        self._on_leg = False
        self._idle_s = 0.0

    @property
    def paused(self) -> bool:
        """Like ArduCopter, it goes on saying so in other modes, until waypoint navigation starts again."""
        return self._track.paused

    def set_parameter(self, name: str, value: float) -> bool:
        changed = value != self.parameters.get(name)
        accepted = super().set_parameter(name, value)
        if accepted and changed and name == "WPNAV_SPEED":
            self._track.set_speed(self._own_speed_mps)
        return accepted

    def arm(self) -> bool:
        if not self.armed and self.mode not in _HOLDING_MODES:
            self.texts.append(f"Arm: {self.mode} mode not armable")
            return False
        self._idle_s = 0.0
        return super().arm()

    def change_speed(self, speed_mps: float, kind: int | None = None) -> bool:
        if not 0 < speed_mps < math.inf or self.mode not in ("AUTO", "GUIDED", "RTL"):
            return False
        if kind not in (2, 3):  # climb and descent rates are accepted, and not modelled
            self._track.set_speed(speed_mps)
        return True

    def pause(self) -> bool:
        if self.mode == "GUIDED":
            self._task = self._hold()
            return True
        if self.mode != "AUTO" or not self._on_leg or self._track.reached:
            return False
        self._track.paused = True
        return True

    def resume(self) -> bool:
        if self.mode == "AUTO":
            self._track.paused = False
        return self.mode in ("AUTO", "GUIDED")

    def set_velocity(self, north_mps: float, east_mps: float, climb_mps: float = 0.0) -> bool:
        """In GUIDED, until GUID_TIMEOUT passes without another."""
        if self.mode != "GUIDED" or not self.flying:
            return False
        self._task = self._drift(complex(north_mps, east_mps), climb_mps)
        return True

    def take_off(self, height_m: float) -> bool:
        if self.mode != "GUIDED" or not self.armed or self.flying or not height_m > 0:
            return False
        self._task = self._take_off(height_m)
        return True

    def go_to(self, item: MissionItem) -> bool:
        if self.mode != "GUIDED" or not self.flying:
            return False
        self._task = self._travel(self._point_of(item, Point(self.place_m, self.height_m)))
        return True

    @property
    def _own_speed_mps(self) -> float:
        return self.parameters["WPNAV_SPEED"] / 100

    def _may_enter(self, mode: str) -> bool:
        if mode != "AUTO":
            return mode in _HOLDING_MODES or mode in ("RTL", "LAND")
        if self.armed and not self.flying:
            first = next((item for item in self.mission.items[1:] if item.command < _NAV_DELAY), None)
            if not first or first.command != Command.TAKEOFF:
                self.texts.append("Auto: Missing Takeoff Cmd")
                return False
        return len(self.mission.items) > 1 or not self.armed

    def _begin(self, mode: str) -> Task:
        self._on_leg = False
        if mode in _HOLDING_MODES:
            self._track.set_speed(self._own_speed_mps)
            return self._hold()
        self._restart_track(self._own_speed_mps)
        return {"AUTO": self._enter_auto, "RTL": self._return, "LAND": self._land}[mode]()

    def _low_battery_mode(self, action: float) -> str:
        return "LAND" if action == 1 else "RTL"

    def _move(self, dt_s: float) -> None:
        quad, values = self._quad, self.parameters
        if not self.flying:
            self._idle_s += dt_s
            if 0 < values["DISARM_DELAY"] < self._idle_s:
                self.disarm()
            return
        setpoint = self._guide.advance(quad, dt_s)
        lean_deg, accel_mps2 = values["ANGLE_MAX"] / 100, values["WPNAV_ACCEL"] / 100
        quad.follow(setpoint, self._track.speed_mps, accel_mps2, lean_deg, self.wind_mps, dt_s)
        self.place_m, self.velocity_mps = quad.place_m, quad.velocity_mps
        self.height_m, self.climb_mps = quad.height_m, quad.climb_mps
        if abs(setpoint.velocity_mps) > 0.5:
            self.heading_rad = cmath.phase(setpoint.velocity_mps)

    def _restart_track(self, speed_mps: float) -> None:
        """From wherever the aircraft can stop. This ends a pause."""
        stop_m = self._quad.stopping_place_m(self.parameters["WPNAV_ACCEL"] / 100)
        start = Point(stop_m if self.flying else self.place_m, self.height_m)
        self._guide = self._track = Track(self.parameters, start, max(speed_mps, LEAST_SPEED_MPS))

    def _fly_item(self, item: MissionItem) -> Task:
        self._on_leg = False
        if item.command in (Command.TAKEOFF, Command.VTOL_TAKEOFF):
            yield from self._take_off(self._point_of(item, Point(self.place_m, 1.0)).height_m)
        elif item.command == Command.RETURN_TO_LAUNCH:
            self._restart_track(self._own_speed_mps)
            yield from self._return()
        elif item.command in (Command.LAND, Command.VTOL_LAND):
            self._on_leg = True
            yield from self._travel(Point(self._point_of(item, self._track.end).place_m, self.height_m))
            yield from self._land()
        elif item.command == _NAV_DELAY:
            yield from self._wait(item.params[0])
        elif item.command in _PASSED or item.command in (Command.LOITER_TURNS, Command.LOITER_TO_ALT):
            yield from self._visit(item)

    def _visit(self, item: MissionItem) -> Task:
        point = self._point_of(item, self._track.end)
        hold_s: float = max(int(item.params[0]), 0) if item.command in _PASSED else 0
        hold_s = math.inf if item.command == Command.LOITER_UNLIMITED else hold_s
        following = self.mission.peek()
        then = self._point_of(following, point) if following and following.command in _PASSED else None
        self._on_leg = True
        yield from self._travel(point, None if hold_s else then)
        yield from self._wait(hold_s)

    def _end_mission(self) -> None:
        if not self._track.reached:
            self._restart_track(self._track.speed_mps)

    def _travel(self, point: Point, then: Point | None = None) -> Task:
        if self._guide is not self._track or not self._track.reached:
            self._restart_track(self._track.speed_mps)
        self._track.go_to(point, then)
        while not self._track.reached:
            yield

    def _take_off(self, height_m: float) -> Task:
        if not self.flying:
            self._idle_s = -_SPOOL_UP_S
            yield from self._wait(_SPOOL_UP_S)
            self._quad.rest()
            self._quad.height_m, self.flying = 0.0, True
        self._restart_track(self._track.speed_mps)
        yield from self._travel(Point(self._track.end.place_m, max(height_m, self.height_m)))

    def _return(self) -> Task:
        if self.flying:
            if self.parameters["RTL_SPEED"]:
                self._track.set_speed(self.parameters["RTL_SPEED"] / 100)
            height_m = max(self.height_m, self.parameters["RTL_ALT"] / 100)
            yield from self._travel(Point(self._track.end.place_m, height_m))
            yield from self._travel(Point(self.home_m, height_m))
            yield from self._wait(self.parameters["RTL_LOIT_TIME"] / 1e3)
        yield from self._land()

    def _land(self) -> Task:
        self._on_leg = False
        self._guide = drift = Drift(self.parameters, self._quad)
        while self.height_m > 0:
            rate = "WPNAV_SPEED_DN" if self.height_m > _SLOW_DESCENT_M else "LAND_SPEED"
            drift.climb_mps = -self.parameters[rate] / 100
            yield
        # Disarming replaces this task, so the mission's books are closed first.
        if self.mode == "AUTO":
            self.reached.append(self.mission.seq)
            self.mission.finish()
        self.disarm(force=True)
        yield

    def _hold(self) -> Task:
        return self._drift(0j, 0.0)

    def _drift(self, velocity_mps: complex, climb_mps: float) -> Task:
        drift = self._guide if isinstance(self._guide, Drift) else Drift(self.parameters, self._quad)
        self._guide = drift
        drift.wanted_mps, drift.climb_mps = velocity_mps, climb_mps
        yield from self._wait(self.parameters["GUID_TIMEOUT"])
        drift.wanted_mps, drift.climb_mps = 0j, 0.0
