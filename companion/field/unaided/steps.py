"""A schedule, cut into steps of one speed that each end at a waypoint."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from companion.model.node import Node, Stretch
from companion.model.plan import Plan
from companion.model.power import Floats
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.schedule import plan, with_sure_rates
from hw.mission import Command

SAME_PLACE_M = 0.05
_SPARE_TIME = 1.05
_EDGE_M = 3.0  # kept clear at either end of a range
_ALIKE = 1.08  # speeds within this ratio share an item


class Step(NamedTuple):
    """Flown up to `end_m` with `speed_mps` set, then held there for longer than the route itself holds."""

    end_m: float
    speed_mps: float
    hold_s: float = 0.0


class Run(NamedTuple):
    """A part of a schedule at one speed."""

    start_m: float
    end_m: float
    speed_mps: float


def cautious(scenario: Scenario) -> tuple[Scenario, Plan]:
    """The job with time and range to spare, unless that costs a node; and its plan without ramps."""
    bare = replace(with_sure_rates(scenario), aircraft=replace(scenario.aircraft, max_accel_mps2=None))
    padded = replace(bare, nodes=[_padded(node, scenario.length_m) for node in scenario.nodes])
    options = [(padded, plan(padded))]
    if options[0][1].unserved:
        options.append((bare, plan(bare)))
    return min(options, key=lambda option: len(option[1].unserved))


def whole_stretches(route: Route) -> list[Stretch]:
    """The items that take no added waypoint: curves, and the straight legs whose length shapes a spline."""
    commands = [leg.end.command for leg in route.legs]
    stretches = []
    start_m = 0.0
    for index, leg in enumerate(route.legs):
        if leg.end.passing:
            continue
        curved = leg.end.command == Command.LOITER_TURNS
        if leg.end_m > start_m and (
            curved or Command.SPLINE_WAYPOINT in commands[max(index - 1, 0) : index + 2]
        ):
            stretches.append((start_m, leg.end_m))
        start_m = leg.end_m
    return stretches


def kept_whole(steps: Sequence[Step], whole_m: Sequence[Stretch]) -> list[Step]:
    """One step for each of these stretches, at the slowest of its speeds and with no hold at either end."""
    kept = []
    slowest_mps = math.inf
    for step in steps:
        slowest_mps = min(slowest_mps, step.speed_mps)
        index = bisect_left(whole_m, (step.end_m + SAME_PLACE_M,)) - 1
        start_m, end_m = whole_m[index] if index >= 0 else (-math.inf, -math.inf)
        if start_m + SAME_PLACE_M < step.end_m < end_m - SAME_PLACE_M:
            continue
        kept.append(Step(step.end_m, slowest_mps, 0.0 if step.end_m <= end_m + SAME_PLACE_M else step.hold_s))
        slowest_mps = math.inf
    return kept


def runs_of(schedule: Plan) -> list[Run]:
    moving = (pair for pair in pairwise(schedule.profile) if pair[1].position_m > pair[0].position_m)
    return [Run(start.position_m, end.position_m, start.speed_mps) for start, end in moving]


def merged(runs: Sequence[Run]) -> list[Run]:
    """Neighbours of nearly one speed, at the slowest of them."""
    joined: list[Run] = []
    fastest_mps = 0.0
    for run in runs:
        if joined and max(fastest_mps, run.speed_mps) <= _ALIKE * min(joined[-1].speed_mps, run.speed_mps):
            fastest_mps = max(fastest_mps, run.speed_mps)
            joined[-1] = Run(joined[-1].start_m, run.end_m, min(joined[-1].speed_mps, run.speed_mps))
        else:
            fastest_mps = run.speed_mps
            joined.append(run)
    return joined


def cut(runs: Sequence[Run], route: Route, holds: Sequence[tuple[float, float]] = ()) -> list[Step]:
    """A step for every waypoint, hold and change of speed. Where runs overlap, the slowest counts."""
    fixed_m = [0.0, *(leg.end_m for leg in route.legs), *(at_m for at_m, _ in holds)]
    changes_m = np.array([at_m for run in runs for at_m in run[:2]])
    apart = _from_nearest_m(changes_m, fixed_m) > 1.0
    cuts_m = np.unique([*fixed_m, *changes_m[apart]])
    cuts_m = cuts_m[np.append(True, np.diff(cuts_m) > SAME_PLACE_M)]
    middles_m = (cuts_m[:-1] + cuts_m[1:]) / 2
    speeds_mps = np.full(len(middles_m), max(run.speed_mps for run in runs))
    holds_s = np.zeros(len(middles_m))
    for run in runs:
        part = slice(*np.searchsorted(middles_m, run[:2]))
        speeds_mps[part] = np.minimum(speeds_mps[part], run.speed_mps)
    for at_m, hold_s in holds:
        holds_s[np.abs(cuts_m[1:] - at_m).argmin()] += hold_s
    kept = np.isin(cuts_m[1:], fixed_m) | (np.diff(speeds_mps, append=0) != 0)
    rows = np.column_stack([cuts_m[1:], speeds_mps, holds_s])[kept].tolist()
    return [
        Step(end_m, math.floor(speed_mps * 100 + 1e-6) / 100, hold_s) for end_m, speed_mps, hold_s in rows
    ]


def _from_nearest_m(places_m: Floats, marks_m: Sequence[float]) -> Floats:
    ordered_m = np.sort([-np.inf, *marks_m, np.inf])
    after = np.searchsorted(ordered_m, places_m)
    nearest_m: Floats = np.minimum(ordered_m[after] - places_m, places_m - ordered_m[after - 1])
    return nearest_m


def _padded(node: Node, length_m: float) -> Node:
    stretches = []
    for start_m, end_m in node.stretches:
        edge_m = min(_EDGE_M, (end_m - start_m) / 4)
        stretches.append(
            (start_m + edge_m if start_m > 0 else start_m, end_m - edge_m if end_m < length_m else end_m)
        )
    return replace(node, stretches=tuple(stretches), transfer_s=node.transfer_s * _SPARE_TIME)
