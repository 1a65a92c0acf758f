"""The flights that measure a power curve: out-and-back runs, shuffled, in sorties that fit the battery."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from companion.errors import InputError
from companion.model.geo import travel
from companion.model.power import PowerCurve
from companion.power.legs import BRIEF_S, Leg
from hw.mission import Command, Frame, MissionItem

MIN_MEASURE_S = 5.0
SPEED_MATCH_MPS = 1.0  # a leg this close to a wanted speed counts for it
_SETTLE_S = 4.0
_STOP_S = 2.0  # a full stop keeps the autopilot from blending two legs
_TURN_S = 23.0  # for ArduPlane to come round and line up
_SWING_S = 6.0  # of that, beyond the leg's own length
_JERK_MPS3 = 1.0  # ArduCopter's default
_VERTICAL_MPS = 1.5  # ArduCopter's default descent, taken for the climb too
_GROUND_S = 30.0
_POWER_MARGIN = 1.1  # for wind, and the speed ramps
_MAX_RUNS = 150  # three items each, well within an autopilot's store


@dataclass(frozen=True)
class Design:
    """The speeds, repeats and longest leg are those of Shan et al., "Looking before Crossing"."""

    speeds_mps: tuple[float, ...] = (0, 3, 6, 9, 12, 15, 18)
    repeats: int = 10
    max_leg_m: float = 1000.0
    measure_s: float = 30.0
    headings_deg: tuple[float, ...] = (0, 90)  # one line cannot show the wind across it
    height_m: float = 30.0
    accel_mps2: float = 2.5
    fixed_wing: bool = False
    seed: int = 0

    def unsteady_s(self, speed_mps: float) -> float:
        """The part of a leg that cannot be used, as time at full speed."""
        ramps_s = speed_mps / self.accel_mps2 + self.accel_mps2 / _JERK_MPS3
        return _SETTLE_S + (_TURN_S if self.fixed_wing else ramps_s)

    def steady_s(self, speed_mps: float) -> float:
        if speed_mps == 0:
            return self.measure_s
        return min(self.measure_s, self.max_leg_m / speed_mps - self.unsteady_s(speed_mps))

    def leg_m(self, speed_mps: float) -> float:
        # A hair short, so that rounded coordinates stay within the limit.
        return min(speed_mps * (self.measure_s + self.unsteady_s(speed_mps)), 0.996 * self.max_leg_m)

    def run_s(self, speed_mps: float) -> float:
        if speed_mps == 0:
            return self.measure_s + _SETTLE_S
        if self.fixed_wing:
            return 2 * (self.leg_m(speed_mps) / speed_mps + _SWING_S)
        return 2 * (self.steady_s(speed_mps) + 2 * self.unsteady_s(speed_mps) - _SETTLE_S + _STOP_S)

    @property
    def take_off_and_landing_s(self) -> float:
        return _GROUND_S + 2 * self.height_m / _VERTICAL_MPS


class Run(NamedTuple):
    """Out and back at one speed, or one hover."""

    speed_mps: float
    heading_deg: float


class Battery(NamedTuple):
    """What one sortie may spend, and a curve to price its runs by."""

    power: PowerCurve
    usable_j: float


def plan_sorties(design: Design, battery: Battery, wanted: Mapping[float, int]) -> list[list[Run]]:
    """`wanted` is the number of runs for each speed. Sorties come out about equally long."""
    runs = _shuffled(design, wanted)
    idle_w = battery.power.watts(min(design.speeds_mps) if design.fixed_wing else 0.0)
    room_j = battery.usable_j / _POWER_MARGIN - idle_w * design.take_off_and_landing_s
    costs_j = [design.run_s(run.speed_mps) * max(idle_w, battery.power.watts(run.speed_mps)) for run in runs]
    for run, cost_j in zip(runs, costs_j, strict=True):
        if design.steady_s(run.speed_mps) < MIN_MEASURE_S:
            needed_m = run.speed_mps * (design.unsteady_s(run.speed_mps) + MIN_MEASURE_S)
            raise InputError(
                f"legs of {design.max_leg_m:g} m leave no room to settle at {run.speed_mps:g} m/s; allow "
                f"{math.ceil(needed_m)} m with --max-leg-m, or leave that speed out"
            )
        if cost_j > room_j:
            raise InputError(
                f"one run at {run.speed_mps:g} m/s, with take-off and landing, does not fit the battery; "
                "shorten --measure-s, or check the battery's size"
            )
    fullest = _packed(runs, costs_j, room_j)
    limits_j = (room_j * share / 100 for share in range(50, 101, 2))
    evened = (_packed(runs, costs_j, limit_j) for limit_j in limits_j)
    return next((sorties for sorties in evened if len(sorties) == len(fullest)), fullest)


def _shuffled(design: Design, wanted: Mapping[float, int]) -> list[Run]:
    """Round by round, so that no speed goes with a low battery or with one hour's weather."""
    shuffler = random.Random(design.seed)
    runs = []
    moving = 0
    for repeat in range(max(wanted.values(), default=0)):
        speeds_mps = [speed_mps for speed_mps, count in wanted.items() if count > repeat]
        shuffler.shuffle(speeds_mps)
        for speed_mps in speeds_mps:
            runs.append(Run(speed_mps, design.headings_deg[moving % len(design.headings_deg)]))
            moving += speed_mps > 0
    return runs


def _packed(runs: Sequence[Run], costs_j: Sequence[float], limit_j: float) -> list[list[Run]]:
    sorties: list[list[Run]] = []
    used_j = math.inf
    for run, cost_j in zip(runs, costs_j, strict=True):
        if used_j + cost_j > limit_j or len(sorties[-1]) == _MAX_RUNS:
            sorties.append([])
            used_j = 0
        sorties[-1].append(run)
        used_j += cost_j
    return sorties


def sortie_mission(design: Design, runs: Sequence[Run], lat: float, lon: float) -> list[MissionItem]:
    """Every run starts and ends above home, so the aircraft is never far out with a low battery for long."""
    items = [MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=lat, lon=lon)]

    def go(command: Command, first: float, place: tuple[float, float] = (lat, lon)) -> None:
        items.append(
            MissionItem(len(items), command, Frame.ABOVE_HOME, (first, 0, 0, 0), *place, design.height_m)
        )

    stop_s = 0 if design.fixed_wing else _STOP_S
    go(Command.TAKEOFF, 15 if design.fixed_wing else 0)  # a fixed wing's pitch
    if not design.fixed_wing:
        go(Command.WAYPOINT, stop_s)  # before 4.5, a speed set straight after take-off is lost
    for run in runs:
        if run.speed_mps == 0:
            go(Command.LOITER_TIME, round(design.run_s(0)))
            continue
        kind = 0 if design.fixed_wing else 1  # airspeed, or ground speed
        items.append(MissionItem(len(items), Command.DO_CHANGE_SPEED, params=(kind, run.speed_mps, -1, 0)))
        go(Command.WAYPOINT, stop_s, travel(lat, lon, run.heading_deg, design.leg_m(run.speed_mps)))
        go(Command.WAYPOINT, stop_s)
    return [*items, MissionItem(len(items), Command.RETURN_TO_LAUNCH)]


def runs_flown(design: Design, legs: Sequence[Leg]) -> dict[float, int]:
    """How many runs' worth of steady flight the legs hold at each speed. One way alone does not count."""
    by_speed: dict[float, list[Leg]] = {speed_mps: [] for speed_mps in design.speeds_mps}
    for leg in legs:
        error_mps, nearest_mps = min((abs(speed_mps - leg.flown_mps), speed_mps) for speed_mps in by_speed)
        # The stops between legs are too short to count as hovers.
        if error_mps <= SPEED_MATCH_MPS and leg.duration_s >= (BRIEF_S if nearest_mps else MIN_MEASURE_S):
            by_speed[nearest_mps].append(leg)
    counts = {}
    for speed_mps, own in by_speed.items():
        full_s = max(design.steady_s(speed_mps), MIN_MEASURE_S)
        each_way_s = _each_way_s(own, full_s) if speed_mps else sum(leg.duration_s for leg in own)
        counts[speed_mps] = int(each_way_s / full_s + 0.25)  # gusts always spoil a little
    return counts


def _each_way_s(legs: Sequence[Leg], full_s: float) -> float:
    """Seconds that are matched by as many in the opposite direction. A long leg is still only one."""
    left_s = [min(leg.duration_s, full_s) for leg in legs]
    total_s = 0.0
    for first, leg in enumerate(legs):
        for second in range(first + 1, len(legs)):
            if _opposed(leg, legs[second]):
                matched_s = min(left_s[first], left_s[second])
                left_s[first] -= matched_s
                left_s[second] -= matched_s
                total_s += matched_s
    return total_s


def _opposed(leg: Leg, other: Leg) -> bool:
    """Taken for granted in a log without directions."""
    if leg.velocity_mps is None or other.velocity_mps is None:
        return True
    product = sum(a * b for a, b in zip(leg.velocity_mps, other.velocity_mps, strict=True))
    return product < -0.7 * leg.speed_mps * other.speed_mps
