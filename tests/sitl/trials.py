"""The conformance flights. Each is flown over MAVLink alone, so either autopilot can fly it."""

import math
import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from companion.model.geo import from_local, nearby_offset_m
from hw.mission import Command, MissionItem
from sitl.aircraft import AircraftSetup, Wind, threaded_aircraft
from sitl.interface import DEFAULT_HOME
from sitl.mavlink import mavlink
from sitl.operator import Operator

SPEEDUP = 100
CORNERS = [(0, 300), (150, 560), (450, 560), (240, 350), (240, 100), (240, 70), (240, 300)]


def waypoint(east_m, north_m, height_m=30.0, command=Command.WAYPOINT, hold_s=0.0):
    lat, lon = from_local(*DEFAULT_HOME[:2], east_m, north_m)
    return MissionItem(0, command, params=(hold_s, 0, 0, 0), lat=lat, lon=lon, altitude_m=height_m)


def order(command, *params):
    return MissionItem(0, command, params=(*params, *[0.0] * (4 - len(params))))


def mission(*items, height_m=30.0):
    """Home, a take-off, and then `items` from number 2."""
    rows = [waypoint(0, 0), MissionItem(0, Command.TAKEOFF, altitude_m=height_m), *items]
    return [MissionItem(**{**vars(row), "seq": seq}) for seq, row in enumerate(rows)]


def east_north(sample):
    return nearby_offset_m(*DEFAULT_HOME[:2], sample.lat, sample.lon)


@dataclass
class Response:
    """The motion after a command, with time counted from its acknowledgement."""

    time_s: np.ndarray
    speed_mps: np.ndarray
    power_w: np.ndarray

    def settling(self, target_mps, band_mps=0.3):
        """Seconds and metres until the speed is within the band for good."""
        return self._between(0, np.flatnonzero(abs(self.speed_mps - target_mps) > band_mps)[-1] + 1)

    def reaching(self, target_mps, after_s=0.0, band_mps=0.3):
        """Seconds and metres, counted from `after_s`, until the speed next comes into the band."""
        inside = abs(self.speed_mps - target_mps) <= band_mps
        first = np.searchsorted(self.time_s, after_s)
        entries = np.flatnonzero(inside[1:] & ~inside[:-1]) + 1
        return self._between(first, entries[entries > first][0])

    def _between(self, first, last):
        time_s = self.time_s[first : last + 1]
        return time_s[-1] - time_s[0], self.speed_mps[first:last] @ np.diff(time_s)

    def extra_m(self, target_mps):
        """Distance beyond what an instant change would have covered."""
        excess_mps = self.speed_mps - target_mps
        return (excess_mps[1:] + excess_mps[:-1]) / 2 @ np.diff(self.time_s)

    @property
    def final_mps(self):
        return self.speed_mps[-30:].mean()

    @property
    def final_w(self):
        return self.power_w[-30:].mean()


@contextmanager
def airborne(binary, items, **setup):
    """An operator whose aircraft has just taken off on the mission."""
    with (
        threaded_aircraft(AircraftSetup(binary, **{"speedup": SPEEDUP, **setup})) as aircraft,
        Operator(aircraft.operator_url, rate_hz=10) as operator,
    ):
        operator.wait_ready()
        operator.upload(items)
        operator.start_mission()
        yield operator


def watch(operator, duration_s, since=None):
    first = len(operator.track) - 1 if since is None else since
    operator.sleep(duration_s)
    samples = operator.track[first:]
    # The command took effect between the first two samples.
    time_s = np.array([s.time_s - (samples[0].time_s + samples[1].time_s) / 2 for s in samples])
    return Response(
        np.maximum(time_s, 0),
        np.array([s.airspeed_mps if operator.fixed_wing else s.speed_mps for s in samples]),
        np.array([s.voltage_v * s.current_a for s in samples]),
    )


def step(operator, speed_mps, duration_s=20):
    operator.change_speed(speed_mps)
    return watch(operator, duration_s)


def taken_back(operator, speed_mps, back_mps, after_s):
    with operator.slowed(2):
        operator.change_speed(speed_mps)
        since = len(operator.track) - 1
        operator.sleep(after_s - 0.05)
        operator.change_speed(back_mps)
    return watch(operator, 25, since)


def guided_step(operator, north_mps):
    velocity_only = 0b110111000111
    target = mavlink.MAVLink_set_position_target_local_ned_message(
        0, 1, 1, mavlink.MAV_FRAME_LOCAL_NED, velocity_only, 0, 0, 0, north_mps, 0, 0, 0, 0, 0, 0, 0
    )
    with operator.slowed(2):
        operator.send(target)
        since = len(operator.track) - 1
    return watch(operator, 20, since)


def speed_trials(binary):
    """Speed changes, pauses and GUIDED on one long leg."""
    flown = {}
    with airborne(binary, mission(waypoint(0, 50_000)), parameters={"GUID_TIMEOUT": 600}) as operator:
        operator.wait_for_item(2)
        step(operator, 14, 25)
        flown["14 to 2.5"] = step(operator, 2.5)
        flown["taken back"] = taken_back(operator, 14, 2.5, after_s=1)
        flown["2.5 to 14"] = step(operator, 14)
        flown["14 to 7"] = step(operator, 7)
        step(operator, 14)
        flown["14 to 0.5"] = step(operator, 0.5, 40)
        for speed_mps in (3, 6, 9, 12, 14):
            flown[f"steady {speed_mps}"] = step(operator, speed_mps)
        flown["speed 0"] = operator.command(Command.DO_CHANGE_SPEED, 1, 0, -1)
        flown["speed 0.05"] = step(operator, 0.05, 10)
        operator.pause()
        flown["pause"] = flown["steady 0"] = watch(operator, 20)
        flown["says paused"] = operator.paused
        operator.resume()
        flown["resume"] = watch(operator, 25)
        flown["too fast"] = step(operator, 25, 60)
        flown["too fast to 7"] = step(operator, 7, 40)
        operator.set_mode("GUIDED")
        guided_step(operator, 14)
        flown["guided"] = guided_step(operator, 2.5)
    return flown | {"14 to 2.5, jerk 4": jerk_trial(binary)}


def jerk_trial(binary):
    with airborne(binary, mission(waypoint(0, 50_000)), parameters={"WPNAV_JERK": 4}) as operator:
        operator.wait_for_item(2)
        step(operator, 14, 25)
        return step(operator, 2.5)


# What ArduCopter 4.6.2 was measured to do: the trial, how it is read, seconds, metres.
RAMPS = {
    "14 to 2.5": (lambda r: r.settling(2.5), 8.4, 63),
    "14 to 2.5, jerk 4": (lambda r: r.settling(2.5), 7.3, 50),
    "14 to 7": (lambda r: r.settling(7, 0.28), 7.1, 69),  # its dip only grazes the usual band
    "2.5 to 14": (lambda r: r.settling(14), 8.5, 74),
    "taken back": (lambda r: r.reaching(2.5, after_s=1), 9.3, 63),
    "pause": (lambda r: r.reaching(0), 5.7, 43),
    "resume": (lambda r: r.settling(14), 9.7, 89),
    "guided": (lambda r: r.reaching(2.5), 4.9, 44),
}


def top_speed_mps(binary, angle_deg, headwind_mps=0.0):
    setup = {"parameters": {"ANGLE_MAX": angle_deg * 100, "WPNAV_SPEED": 1800}, "wind": Wind(headwind_mps, 0)}
    with airborne(binary, mission(waypoint(0, 50_000)), **setup) as operator:
        operator.wait_for_item(2)
        return watch(operator, 50).final_mps


@dataclass
class Corner:
    time_s: float  # since the last corner
    least_mps: float
    miss_m: float


def corner_trial(binary, speed_mps, fixed_wing=False, points=CORNERS):
    """How each waypoint but the last is passed."""
    speed = {"AIRSPEED_CRUISE": speed_mps} if fixed_wing else {"WPNAV_SPEED": speed_mps * 100}
    items = mission(*(waypoint(*point) for point in points))
    with airborne(binary, items, parameters=speed, fixed_wing=fixed_wing) as operator:
        operator.wait_mission_end()
        track = [sample for sample in operator.track if sample.mission_seq >= 2]
    corners, last_s = [], track[0].time_s
    for seq, point in enumerate(points[:-1], 2):
        passed_s = next(sample.time_s for sample in track if sample.mission_seq > seq)
        near = [sample for sample in track if abs(sample.time_s - passed_s) < 5]
        miss_m = min(math.dist(east_north(sample), point) for sample in near)
        corners.append(Corner(passed_s - last_s, min(sample.speed_mps for sample in near), miss_m))
        last_s = passed_s
    return corners


def late_change_trial(binary, left_m):
    """Told to slow from 14 to 4 m/s `left_m` before a right angle: seconds until 100 m past it."""
    items = mission(waypoint(0, 500), waypoint(500, 500))
    with airborne(binary, items, parameters={"WPNAV_SPEED": 1400}) as operator:
        operator.wait_until(lambda: east_north(operator.track[-1])[1] > 100, 120)
        with operator.slowed(10):
            operator.wait_until(lambda: east_north(operator.track[-1])[1] > 460 - left_m, 120)
            with operator.slowed(2):
                operator.wait_until(lambda: east_north(operator.track[-1])[1] > 500 - left_m, 120)
                operator.change_speed(4)
                start_s = operator.time_s
        operator.wait_until(lambda: east_north(operator.track[-1])[0] > 100, 120)
        return operator.time_s - start_s


PLANE_CORNERS = [(0, 800), (400, 1500), (1200, 1500), (600, 900), (600, 0)]
PLANE_STEPS = [(22, 14), (14, 22), (22, 12), (12, 18), (18, 26), (26, 18)]


def airspeed_trials(binary):
    flown = {}
    with airborne(binary, mission(waypoint(0, 50_000, 60), height_m=60), fixed_wing=True) as operator:
        operator.wait_for_item(2)
        operator.sleep(40)
        for start_mps, end_mps in PLANE_STEPS:
            flown[start_mps, end_mps] = step(operator, end_mps, 40)
        flown["refused"] = [operator.command(Command.DO_CHANGE_SPEED, 0, mps, -1) != 0 for mps in (9, 31)]
        flown["pause"] = operator.command(mavlink.MAV_CMD_DO_PAUSE_CONTINUE, 0)
        flown["restored"] = step(operator, -2, 30)
        flown["least"] = step(operator, 10, 40)
        flown["most"] = step(operator, 30, 40)
    return flown


def older_copter(release):
    """`arducopter-4.3` or the like, from PATH."""
    found = shutil.which(f"arducopter-{release}")
    if not found:
        pytest.skip(f"arducopter-{release} is not on PATH")
    return Path(found)
