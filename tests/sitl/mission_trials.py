"""Conformance flights on missions with more than straight legs. Either autopilot can fly each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from companion.model.geo import nearby_offset_m
from hw.mission import Command, Frame, MissionItem
from sitl.interface import DEFAULT_HOME
from sitl.mavlink import mavlink
from tests.sitl.trials import airborne, east_north, mission, order, step, watch, waypoint

NAV_DELAY = 93
RETURN_PATH_START = 188
LAND_START = 189
PAUSE_CONTINUE = mavlink.MAV_CMD_DO_PAUSE_CONTINUE


def spline(east_m, north_m, height_m=30.0, hold_s=0.0):
    return waypoint(east_m, north_m, height_m, Command.SPLINE_WAYPOINT, hold_s)


def circle(east_m, north_m, turns, radius_m):
    return replace(waypoint(east_m, north_m, command=Command.LOITER_TURNS), params=(turns, 0, radius_m, 0))


def above_terrain(item):
    return replace(item, frame=Frame.ABOVE_TERRAIN)


def hill(lat, lon):
    """60 m high, 300 m north of home, and steeper than a copter climbs at 10 m/s."""
    north_m = nearby_offset_m(*DEFAULT_HOME[:2], lat, lon)[1]
    return 60 * math.exp(-(((north_m - 300) / 100) ** 2))


# Each is flown from the end of its take-off until its last item begins.
MISSIONS = {
    "splines": [spline(-20, 150), spline(130, 290), spline(280, 320, 50), spline(300, 200), spline(200, 180)],
    "lines and splines": [
        waypoint(0, 150),
        spline(100, 250),
        waypoint(250, 250),
        spline(280, 200, hold_s=4),
        spline(200, 120),
        waypoint(100, 120),
    ],
    "circles": [
        circle(0, 60, 1, 0),
        circle(0, 160, 1.5, 40),
        order(NAV_DELAY, 6),
        circle(60, 260, 1, -10),
        waypoint(150, 260),
    ],
    "terrain": [above_terrain(waypoint(0, 550)), waypoint(60, 550)],
}


@dataclass
class Path:
    time_s: np.ndarray
    position_m: np.ndarray  # rows of east, north and up
    speed_mps: np.ndarray
    seq: np.ndarray

    def item_times_s(self):
        return [np.ptp(self.time_s[self.seq == seq]) for seq in np.unique(self.seq)]

    def gaps_m(self, other):
        """From each point to the other path's nearest."""
        return [np.linalg.norm(other.position_m - point, axis=1).min() for point in self.position_m[::3]]


def path_trial(binary, name):
    items = mission(*MISSIONS[name], order(NAV_DELAY, 600))
    setup = {"terrain": hill} if name == "terrain" else {}
    with airborne(binary, items, **setup) as operator:
        operator.wait_for_item(len(items) - 1, 600)
        track = [sample for sample in operator.track if 2 <= sample.mission_seq < len(items) - 1]
    return Path(
        np.array([sample.time_s for sample in track]),
        np.array([(*east_north(sample), sample.height_m) for sample in track]),
        np.array([sample.speed_mps for sample in track]),
        np.array([sample.mission_seq for sample in track]),
    )


def spline_command_trials(binary):
    """Speed changes and a pause on one long, gentle spline."""
    with airborne(binary, mission(spline(0, 5000), spline(1000, 10_000))) as operator:
        operator.wait_for_item(2)
        operator.sleep(20)
        flown = {"10 to 3": step(operator, 3, 15), "3 to 10": step(operator, 10, 15)}
        operator.pause()
        flown["pause"] = watch(operator, 20)
        operator.resume()
        flown["resume"] = watch(operator, 25)
    return flown


HOMING = mission(
    waypoint(0, 5000),
    order(RETURN_PATH_START),
    waypoint(3000, 3000),
    waypoint(-3000, -2000),
    order(LAND_START),
    waypoint(0, -3000),
    MissionItem(0, Command.LAND),
)


def homing_trials(binary):
    """After each way into or out of AUTO_RTL: the mode, the item and the settled speed."""
    flown = {}
    with airborne(binary, HOMING, parameters={"BATT_FS_LOW_ACT": 6}) as operator:

        def note(name):
            speed_mps = watch(operator, 25).final_mps
            flown[name] = (operator.mode, operator.mission_seq, round(speed_mps))

        operator.wait_for_item(2)
        step(operator, 3)
        operator.command(LAND_START)
        note("command 189 in a crawl")
        operator.change_speed(5)
        note("a speed in AUTO_RTL")
        operator.pause()
        note("a pause in AUTO_RTL")
        operator.command(mavlink.MAV_CMD_DO_SET_MISSION_CURRENT, 2)
        note("a jump out of the sequence")
        operator.pause()
        operator.sleep(10)
        operator.command(RETURN_PATH_START)
        note("command 188 in a pause")
        operator.set_mode("AUTO")
        note("AUTO chosen again")
        operator.command(mavlink.MAV_CMD_DO_SET_MISSION_CURRENT, 2)
        step(operator, 3)
        operator.set_parameter("BATT_LOW_MAH", 99_900)
        note("battery failsafe in a crawl")
        operator.set_mode("BRAKE")
        operator.command(LAND_START)
        note("command 189 from another mode")
    return flown


def repeat_trial(binary, **setup):
    """Which of a resumption, two pauses and two resumptions are accepted, and if the pause is reported."""
    with airborne(binary, mission(waypoint(0, 5000)), **setup) as operator:
        operator.wait_for_item(2)
        accepted = [operator.command(PAUSE_CONTINUE, go) == 0 for go in (1, 0, 0)]
        operator.sleep(1)
        reported = operator.paused
        accepted += [operator.command(PAUSE_CONTINUE, go) == 0 for go in (1, 1)]
    return accepted, reported


def speed_item_trial(binary, fixed_wing, *speed_items):
    """The settled ground speed after each of these speed items, each before a waypoint of its own."""
    leg_m = 1500 if fixed_wing else 250
    items = []
    for number, params in enumerate(speed_items, 1):
        items += [order(Command.DO_CHANGE_SPEED, *params, -1), waypoint(0, 100 + number * leg_m)]
    speeds_mps = []
    with airborne(binary, mission(waypoint(0, 100), *items), fixed_wing=fixed_wing) as operator:
        for number in range(1, len(speed_items) + 1):
            operator.wait_for_item(2 + 2 * number)
            operator.sleep(40 if fixed_wing else 20)
            speeds_mps.append(operator.track[-1].speed_mps)
    return speeds_mps
