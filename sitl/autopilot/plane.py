"""The built-in fixed wing: a point mass that banks to follow lines and circles at a set airspeed."""

import cmath
import math
from collections.abc import Sequence

from hw.mission import WAYPOINTS, Command, MissionItem
from sitl.autopilot import parameters
from sitl.autopilot.airframe import GRAVITY_MPS2, air_density_ratio
from sitl.autopilot.battery import PLANE_POWER
from sitl.autopilot.geometry import Point
from sitl.autopilot.mission import loiter_turns
from sitl.autopilot.vehicle import Task, Vehicle
from sitl.interface import AircraftSetup

_MODES = {"MANUAL", "FBWA", "CRUISE", "AUTO", "RTL", "LOITER", "GUIDED"}
_LOITERS = {Command.LOITER_UNLIMITED, Command.LOITER_TIME, Command.LOITER_TURNS, Command.LOITER_TO_ALT}
_DAMPING = 0.75
_TAKEOFF_MPS2 = 5.0
# Fitted to ArduPlane 4.6.2 SITL.
_ROLL_LAG_S = 0.6
_SPEED_UP_MPS2 = 0.9
_SLOW_DOWN_MPS2 = 0.64
_SPEED_LAG_S = 1.1
_TRIM_PER_S2 = 0.13
_SENSOR_SCALE = 1.02  # its airspeed sensor reads this much low


class Plane(Vehicle):
    """Behaves as ArduPlane 4.6, with no lift motors."""

    fixed_wing = True

    def __init__(self, setup: AircraftSetup) -> None:
        super().__init__(setup, parameters.PLANE, PLANE_POWER)
        self.mode = "MANUAL"
        self._override_mps: float | None = None
        self._indicated_mps = self._demand_mps = self._trim_mps2 = 0.0
        self._turn_mps2 = 0.0
        self._course_rad: float | None = None  # to steer for; None flies straight on
        self._goal = Point(0j, 0.0)

    @property
    def indicated_mps(self) -> float:
        return self._indicated_mps if self.flying else 0.0

    @property
    def airspeed_mps(self) -> float:
        return self.indicated_mps * self._true_per_indicated

    @property
    def _true_per_indicated(self) -> float:
        return _SENSOR_SCALE / math.sqrt(air_density_ratio(self.setup.home[2] + self.height_m))

    def change_speed(self, speed_mps: float, kind: int | None = None) -> bool:
        if self.mode not in ("AUTO", "GUIDED"):
            return False
        if kind:  # a ground speed is a minimum, and outlasts the mode
            return kind == 1 and self.set_parameter("MIN_GROUNDSPEED", speed_mps)
        if speed_mps == -2:
            self._override_mps = None
        elif self.parameters["AIRSPEED_MIN"] <= speed_mps <= self.parameters["AIRSPEED_MAX"]:
            self._override_mps = speed_mps
        else:
            return False
        return True

    def go_to(self, item: MissionItem) -> bool:
        if self.mode == "GUIDED":
            self._task = self._circle(self._point_of(item, Point(self.place_m, self.height_m)))
        return self.mode == "GUIDED"

    def _may_enter(self, mode: str) -> bool:
        return mode in _MODES

    def _begin(self, mode: str) -> Task:
        self._override_mps = self._course_rad = None
        self._goal = Point(self.place_m, self.height_m)
        if mode == "AUTO":
            return self._enter_auto()
        if mode == "RTL":
            return self._circle(Point(self.home_m, self.parameters["RTL_ALTITUDE"]))
        return self._circle(self._goal) if mode in ("LOITER", "GUIDED") else iter(())

    def _low_battery_modes(self, action: float) -> Sequence[str]:
        return ("RTL",)

    def _end_mission(self) -> None:
        self.set_mode("RTL")

    def _fly_item(self, item: MissionItem) -> Task:
        point = self._point_of(item, self._goal)
        if item.command in (Command.TAKEOFF, Command.VTOL_TAKEOFF):
            yield from self._take_off(self._above_home(point).height_m)
        elif item.command == Command.RETURN_TO_LAUNCH:
            self.set_mode("RTL")
            yield
        elif item.command in (Command.LAND, Command.VTOL_LAND):
            yield from self._line(Point(point.place_m, self.ground_m(point.place_m)), 0.0)
            self.reached.append(item.seq)
            self.mission.finish()
            self.disarm(force=True)
            yield
        elif item.command in _LOITERS:
            yield from self._loiter(item, point)
        elif item.command in WAYPOINTS:
            yield from self._line(point, item.params[1] or self._turn_early_m(point))

    def _take_off(self, height_m: float) -> Task:
        if not self.flying:
            self.flying = True
            self._indicated_mps = 1.0
            self._demand_mps = 1.0
            self._trim_mps2 = 0.0
        self._course_rad = None
        self._goal = Point(self.place_m, height_m + 10)
        while self.height_m < height_m:
            yield
        self._goal = Point(self.place_m, height_m)

    @property
    def _look_ahead_m(self) -> float:
        return max(_DAMPING * self.parameters["NAVL1_PERIOD"] * self.speed_mps / math.pi, 1.0)

    def _turn_early_m(self, point: Point) -> float:
        following = self.mission.peek()
        inward = point.place_m - self._goal.place_m
        outward = self._point_of(following, point).place_m - point.place_m if following else 0j
        turn_rad = abs(cmath.phase(outward / inward)) if inward and outward else math.pi
        return min(turn_rad / (math.pi / 2), 1.0) * self.parameters["WP_RADIUS"]

    def _line(self, end: Point, near_m: float) -> Task:
        """Steer for a point on the line ahead, until near its end or past it."""
        start = self._above_home(self._goal)
        start_m = start.height_m - (self.ground_m(start.place_m) if end.above_terrain else 0.0)
        length_m = abs(end.place_m - start.place_m)
        near_share = min(near_m / max(self.parameters["WP_RADIUS"], 1.0), 1.0)
        while length_m and abs(end.place_m - self.place_m) > min(near_m, near_share * self._look_ahead_m):
            direction = (end.place_m - start.place_m) / length_m
            offset_m = (self.place_m - start.place_m) / direction
            if offset_m.real >= length_m:
                break
            closing_rad = math.asin(_bound(offset_m.imag / self._look_ahead_m, math.sqrt(0.5)))
            self._course_rad = cmath.phase(direction) - closing_rad
            share = max(offset_m.real / length_m, 0.0)
            self._goal = end._replace(
                place_m=self.place_m, height_m=start_m + share * (end.height_m - start_m)
            )
            yield
        self._goal = end

    def _loiter(self, item: MissionItem, centre: Point) -> Task:
        radius_m = self.parameters["WP_LOITER_RAD"]
        if item.command in (Command.LOITER_TURNS, Command.LOITER_UNLIMITED):
            radius_m = abs(item.params[2]) or radius_m
        left = {
            Command.LOITER_TIME.value: item.params[0],
            Command.LOITER_TURNS.value: loiter_turns(item)
            * math.tau
            * radius_m
            / max(self.airspeed_mps, 1.0),
            Command.LOITER_TO_ALT.value: abs(self._above_home(centre).height_m - self.height_m) / 2,
        }
        end_s = None
        for _ in self._circle(centre, radius_m):
            if (
                end_s is None
                and abs(self.place_m - centre.place_m) < 1.3 * radius_m * self._true_per_indicated**2
            ):
                end_s = self.time_s + left.get(item.command, math.inf)
            if end_s is not None and self.time_s >= end_s:
                return
            yield

    def _circle(self, centre: Point, radius_m: float = 0.0) -> Task:
        """Clockwise, for ever."""
        radius_m = (radius_m or self.parameters["WP_LOITER_RAD"]) * self._true_per_indicated**2
        self._goal = centre
        while True:
            outward = self.place_m - centre.place_m
            inward_rad = math.atan((abs(outward) - radius_m) / self._look_ahead_m * 2)
            bend_rad = self._look_ahead_m / (4 * _DAMPING**2 * max(abs(outward), radius_m))
            self._course_rad = cmath.phase(outward) + math.pi / 2 + inward_rad + bend_rad
            yield

    def _move(self, dt_s: float) -> None:
        if not self.flying:
            return
        self._change_airspeed(dt_s)
        wanted_mps2 = 0.0
        if self._course_rad is not None:
            error_rad = _bound(
                math.remainder(self._course_rad - cmath.phase(self.velocity_mps), math.tau), 1.57
            )
            wanted_mps2 = 4 * _DAMPING**2 * self.speed_mps**2 / self._look_ahead_m * math.sin(error_rad)
        most_mps2 = GRAVITY_MPS2 * math.tan(math.radians(self.parameters["ROLL_LIMIT_DEG"]))
        self._turn_mps2 += (_bound(wanted_mps2, most_mps2) - self._turn_mps2) * dt_s / (_ROLL_LAG_S + dt_s)
        airspeed_mps = self.airspeed_mps
        self.heading_rad += self._turn_mps2 / airspeed_mps * dt_s
        self.velocity_mps = cmath.rect(airspeed_mps, self.heading_rad) + self.wind_mps
        self.place_m += self.velocity_mps * dt_s
        goal = self._above_home(self._goal._replace(place_m=self.place_m))
        rise_mps = (goal.height_m - self.height_m) / 2
        self.climb_mps = min(
            max(rise_mps, -self.parameters["TECS_SINK_MAX"]), self.parameters["TECS_CLMB_MAX"]
        )
        self.height_m += self.climb_mps * dt_s

    def _wanted_airspeed_mps(self) -> float:
        """More than was asked, if the ground speed along its nose would be under MIN_GROUNDSPEED."""
        asked_mps = self._override_mps or self.parameters["AIRSPEED_CRUISE"]
        if self.parameters["MIN_GROUNDSPEED"] <= 0:
            return asked_mps
        tailwind_mps = (self.wind_mps / cmath.rect(1, self.heading_rad)).real
        needed_mps = (self.parameters["MIN_GROUNDSPEED"] - tailwind_mps) / self._true_per_indicated
        return max(asked_mps, min(needed_mps, self.parameters["AIRSPEED_MAX"]))

    def _change_airspeed(self, dt_s: float) -> None:
        """The demand moves at a limited rate; the airspeed lags it, and overshoots as the trim winds up."""
        wanted_mps = self._wanted_airspeed_mps()
        if self._course_rad is None and self._indicated_mps < wanted_mps - 1:
            self._indicated_mps = self._demand_mps = self._indicated_mps + _TAKEOFF_MPS2 * dt_s
            return
        self._demand_mps += min(
            max(wanted_mps - self._demand_mps, -_SLOW_DOWN_MPS2 * dt_s), _SPEED_UP_MPS2 * dt_s
        )
        error_mps = self._demand_mps - self._indicated_mps
        self._trim_mps2 += _TRIM_PER_S2 * error_mps * dt_s
        self._indicated_mps = max(
            self._indicated_mps + (error_mps / _SPEED_LAG_S + self._trim_mps2) * dt_s, 1.0
        )


def _bound(value: float, most: float) -> float:
    return min(max(value, -most), most)
