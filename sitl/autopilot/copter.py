"""The built-in multirotor: ArduCopter's modes and mission items over the quad model."""

import cmath
import math
from collections.abc import Sequence

from hw.mission import WAYPOINTS, Command, MissionItem
from sitl.autopilot import parameters
from sitl.autopilot.airframe import Quad
from sitl.autopilot.battery import QUAD_POWER
from sitl.autopilot.geometry import Point
from sitl.autopilot.guidance import LEAST_SPEED_MPS, Aim, Circle, Drift, Track
from sitl.autopilot.mission import NAV_DELAY, MissionState, loiter_turns
from sitl.autopilot.vehicle import Task, Vehicle
from sitl.interface import AircraftSetup

_HOLDING_MODES = {"STABILIZE", "ALT_HOLD", "LOITER", "POSHOLD", "BRAKE", "GUIDED"}  # the sticks are centred
_PASSED = {*WAYPOINTS, Command.LOITER_TIME, Command.LOITER_UNLIMITED}
_MISSION_MODES = ("AUTO", "AUTO_RTL")  # one mode under two numbers: the second, while it comes home
_LOW_BATTERY_MODES = {1: ("LAND",), 6: ("AUTO_RTL", "RTL")}  # by BATT_FS_LOW_ACT; the others end in RTL
_AT_CIRCLE_CENTRE_M = 3.0  # from further off it first flies to the circle's edge
_SPOOL_UP_S = 2.0
_SLOW_DESCENT_M = 10.0


class Copter(Vehicle):
    """Behaves as ArduCopter 4.6, or pauses as 4.3 does if the setup names that release."""

    fixed_wing = False

    def __init__(self, setup: AircraftSetup) -> None:
        super().__init__(setup, parameters.COPTER, QUAD_POWER)
        self.mode = "STABILIZE"
        self._quad = Quad(setup.home[2])
        self._track = Track(self.parameters, self.ground_m, Point(0j, 0.0), self._own_speed_mps)
        self._guide: Track | Drift = self._track
        self._on_leg = False
        self._idle_s = 0.0
        self._circle_radius_m = 0.0
        self._refuses_repeats = setup.release < (4, 4)  # a pause when paused, or a resumption when not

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
        if not 0 < speed_mps < math.inf or self.mode not in (*_MISSION_MODES, "GUIDED", "RTL"):
            return False
        if kind not in (2, 3):  # climb and descent rates are accepted, and not modelled
            self._track.set_speed(speed_mps)
        return True

    def pause(self) -> bool:
        if self.mode == "GUIDED":
            self._task = self._hold()
            return True
        if self.mode not in _MISSION_MODES or not self._on_leg or self._track.reached:
            return False
        if self._refuses_repeats and self.paused:
            return False
        self._track.paused = True
        return True

    def resume(self) -> bool:
        if self.mode not in _MISSION_MODES:
            return self.mode == "GUIDED"
        if self._refuses_repeats and not self.paused:
            return False
        self._track.paused = False
        return True

    def set_mode(self, mode: str) -> bool:
        if mode == "AUTO_RTL" and mode != self.mode:
            return self.join_return_path() or self.start_landing_sequence()
        return super().set_mode(mode)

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
        self._task = self._travel(Aim(self._point_of(item, Point(self.place_m, self.height_m))))
        return True

    @property
    def _own_speed_mps(self) -> float:
        return self.parameters["WPNAV_SPEED"] / 100

    def _may_enter(self, mode: str) -> bool:
        if mode != "AUTO":
            return mode in _HOLDING_MODES or mode in ("RTL", "LAND")
        if self.armed and not self.flying:
            first = next((item for item in self.mission.items[1:] if item.command < NAV_DELAY), None)
            if not first or first.command != Command.TAKEOFF:
                self.texts.append("Auto: Missing Takeoff Cmd")
                return False
        return len(self.mission.items) > 1 or not self.armed

    def _begin(self, mode: str) -> Task:
        self._on_leg = False
        if mode == "AUTO_RTL":  # on disarming
            mode = self.mode = "AUTO"
        if mode in _HOLDING_MODES:
            self._track.set_speed(self._own_speed_mps)
            return self._hold()
        self._restart_track(self._own_speed_mps)
        return {"AUTO": self._enter_auto, "RTL": self._return, "LAND": self._land}[mode]()

    def _low_battery_modes(self, action: float) -> Sequence[str]:
        return _LOW_BATTERY_MODES.get(int(action), ("RTL",))

    def _enter_homing_mode(self) -> None:
        super()._enter_homing_mode()
        self.mode = "AUTO_RTL"

    def _move(self, dt_s: float) -> None:
        quad = self._quad
        values = self.parameters
        if (
            self.mode == "AUTO_RTL"
            and not self.mission.homing
            and self.mission.state != MissionState.COMPLETE
        ):
            self.mode = "AUTO"
        if not self.flying:
            self._idle_s += dt_s
            if 0 < values["DISARM_DELAY"] < self._idle_s:
                self.disarm()
            return
        setpoint = self._guide.advance(quad, dt_s)
        setpoint = setpoint._replace(height_m=max(setpoint.height_m, self.ground_m(self.place_m)))
        lean_deg = values["ANGLE_MAX"] / 100
        accel_mps2 = values["WPNAV_ACCEL"] / 100
        quad.follow(setpoint, self._track.speed_mps, accel_mps2, lean_deg, self.wind_mps, dt_s)
        self.place_m = quad.place_m
        self.velocity_mps = quad.velocity_mps
        self.height_m = quad.height_m
        self.climb_mps = quad.climb_mps
        if abs(setpoint.velocity_mps) > 0.5:
            self.heading_rad = cmath.phase(setpoint.velocity_mps)

    def _restart_track(self, speed_mps: float) -> None:
        """From wherever the aircraft can stop. This ends a pause."""
        stop_m = self._quad.stopping_place_m(self.parameters["WPNAV_ACCEL"] / 100)
        start = Point(stop_m if self.flying else self.place_m, self.height_m)
        self._guide = self._track = Track(
            self.parameters, self.ground_m, start, max(speed_mps, LEAST_SPEED_MPS)
        )

    def _fly_item(self, item: MissionItem) -> Task:
        self._on_leg = False
        if item.command in (Command.TAKEOFF, Command.VTOL_TAKEOFF):
            top = self._point_of(item, Point(self.place_m, 1.0))._replace(place_m=self.place_m)
            yield from self._take_off(self._above_home(top).height_m)
        elif item.command == Command.RETURN_TO_LAUNCH:
            self._restart_track(self._own_speed_mps)
            yield from self._return()
        elif item.command in (Command.LAND, Command.VTOL_LAND):
            if item.lat or item.lon:
                self._on_leg = True
                yield from self._travel(Aim(Point(self.to_place_m(item.lat, item.lon), self.height_m)))
            yield from self._land()
        elif item.command == NAV_DELAY:
            yield from self._wait(item.params[0])
        elif item.command == Command.LOITER_TURNS:
            yield from self._circle(item)
        elif item.command in _PASSED or item.command == Command.LOITER_TO_ALT:
            yield from self._visit(item)

    def _visit(self, item: MissionItem) -> Task:
        aim = self._aim_at(item, self._track.end)
        following = self.mission.peek()
        passes = item.command in WAYPOINTS and not _hold_s(item)
        then = (
            self._aim_at(following, aim.point)
            if passes and following and following.command in _PASSED
            else None
        )
        self._on_leg = True
        yield from self._travel(aim, then)
        yield from self._wait(_hold_s(item))

    def _aim_at(self, item: MissionItem, default: Point) -> Aim:
        point = self._point_of(item, default)
        if item.command != Command.SPLINE_WAYPOINT:
            return Aim(point)
        following = self.mission.peek(item)
        if _hold_s(item) or following is None:
            return Aim(point, spline=True)
        beyond = Aim(self._point_of(following, point), following.command == Command.SPLINE_WAYPOINT)
        return Aim(point, spline=True, beyond=beyond)

    def _circle(self, item: MissionItem) -> Task:
        """A radius of zero means the last circle's. If there was none, it turns on the spot."""
        centre = self._point_of(item, Point(self.place_m, self.height_m))
        self._circle_radius_m = abs(int(item.params[2])) or self._circle_radius_m
        outward_m = self._quad.stopping_place_m(self.parameters["WPNAV_ACCEL"] / 100) - centre.place_m
        if (
            math.hypot(abs(outward_m), self._above_home(centre).height_m - self.height_m)
            > _AT_CIRCLE_CENTRE_M
        ):
            edge_m = centre.place_m + cmath.rect(self._circle_radius_m, cmath.phase(outward_m))
            yield from self._travel(Aim(centre._replace(place_m=edge_m)))
        radius_m = math.copysign(self._circle_radius_m, item.params[2])
        self._guide = circle = Circle(self.parameters, self._quad, self._track, centre.place_m, radius_m)
        while circle.turns < loiter_turns(item):
            yield

    def _end_mission(self) -> None:
        if self._guide is not self._track or not self._track.reached:
            self._restart_track(self._track.speed_mps)

    def _travel(self, aim: Aim, then: Aim | None = None) -> Task:
        if self._guide is not self._track or not self._track.reached:
            self._restart_track(self._track.speed_mps)
        self._track.go_to(aim, then)
        while not self._track.reached:
            yield

    def _take_off(self, height_m: float) -> Task:
        if not self.flying:
            self._idle_s = -_SPOOL_UP_S
            yield from self._wait(_SPOOL_UP_S)
            self._quad.rest()
            self._quad.height_m = self.height_m
            self.flying = True
        self._restart_track(self._track.speed_mps)
        yield from self._travel(Aim(Point(self._track.end.place_m, max(height_m, self.height_m))))

    def _return(self) -> Task:
        if self.flying:
            if self.parameters["RTL_SPEED"]:
                self._track.set_speed(self.parameters["RTL_SPEED"] / 100)
            height_m = max(self.height_m, self.parameters["RTL_ALT"] / 100)
            yield from self._travel(Aim(Point(self._track.end.place_m, height_m)))
            yield from self._travel(Aim(Point(self.home_m, height_m)))
            yield from self._wait(self.parameters["RTL_LOIT_TIME"] / 1e3)
        yield from self._land()

    def _land(self) -> Task:
        self._on_leg = False
        self._guide = drift = Drift(self.parameters, self._quad)
        while (clearance_m := self.height_m - self.ground_m(self.place_m)) > 0:
            rate = "WPNAV_SPEED_DN" if clearance_m > _SLOW_DESCENT_M else "LAND_SPEED"
            drift.climb_mps = -self.parameters[rate] / 100
            yield
        # Disarming replaces this task, so the mission's books are closed first.
        if self.mode in _MISSION_MODES:
            self.reached.append(self.mission.seq)
            self.mission.finish()
        self.disarm(force=True)
        yield

    def _hold(self) -> Task:
        return self._drift(0j, 0.0)

    def _drift(self, velocity_mps: complex, climb_mps: float) -> Task:
        drift = self._guide if type(self._guide) is Drift else Drift(self.parameters, self._quad)
        self._guide = drift
        drift.wanted_mps = velocity_mps
        drift.climb_mps = climb_mps
        yield from self._wait(self.parameters["GUID_TIMEOUT"])
        drift.wanted_mps = 0j
        drift.climb_mps = 0.0


def _hold_s(item: MissionItem) -> float:
    """ArduCopter keeps whole seconds."""
    if item.command == Command.LOITER_UNLIMITED:
        return math.inf
    return max(int(item.params[0]), 0) if item.command in _PASSED else 0
