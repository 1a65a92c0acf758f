"""A schedule as steps of constant speed that an autopilot can fly from mission items alone.

The aircraft is nowhere faster than a plan that serves every node with time and range to spare.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from companion.control.ramp import Dynamics
from companion.model.node import Node
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.schedule import plan

_SPARE_TIME = 1.05
_EDGE_M = 3.0  # kept clear at either end of a range
_CRAWL_MPS = 0.3  # anything slower is flown as a hold
_BETWEEN_HOLDS_MPS = 1.0
_ALIKE = 1.08  # speeds within this ratio share an item
_SHORT_M = 3.0
_SAME_PLACE_M = 0.01


@dataclass(frozen=True)
class Step:
    """Flown up to `end_m` with `speed_mps` set, then held there."""

    start_m: float
    end_m: float
    speed_mps: float
    hold_s: float = 0.0


class _Run(NamedTuple):
    start_m: float
    end_m: float
    speed_mps: float


def cautious_plan(scenario: Scenario) -> Plan:
    """With instant speed changes. A node that cannot have the spare time and range goes without."""
    instant = replace(scenario, aircraft=replace(scenario.aircraft, max_accel_mps2=None))
    padded = plan(replace(instant, nodes=[_padded(node, scenario.length_m) for node in scenario.nodes]))
    if not any(node.stretches for node in scenario.nodes if node.id in dict(padded.unserved)):
        return padded
    bare = plan(instant)
    return bare if len(bare.unserved) < len(padded.unserved) else padded


def copter_steps(schedule: Plan, route: Route, dynamics: Dynamics) -> list[Step]:
    """ArduCopter shapes a leg before it starts it, so a lower speed must be set one waypoint early.

    That waypoint stands so close that the leg from it has no steady part in which to slow down too soon.
    """
    runs, holds_s = _runs_and_holds(schedule, route, _CRAWL_MPS)
    steps = _cut(_merged(runs), holds_s, route)
    smooth_mps = dynamics.accel_mps2**2 / dynamics.jerk_mps3 if dynamics.jerk_mps3 else math.inf
    led: list[Step] = []
    for step, after in zip(steps, [*steps[1:], steps[-1]], strict=True):
        if after.speed_mps >= step.speed_mps:
            led.append(step)
            continue
        length_m = step.end_m - step.start_m
        lead_m = 2 * dynamics.distance_m(min(step.speed_mps, smooth_mps), 0.0)
        if led and led[-1].speed_mps < step.speed_mps:  # it must first get up to speed
            lead_m = min(lead_m, length_m / 2)
        if length_m - lead_m >= _SHORT_M:
            led.append(replace(step, end_m=step.end_m - lead_m, hold_s=0.0))
            step = replace(step, start_m=step.end_m - lead_m)
        led.append(replace(step, speed_mps=after.speed_mps))
    return led


def plane_steps(schedule: Plan, route: Route, scenario: Scenario, dynamics: Dynamics) -> list[Step]:
    """Airspeeds, each lower one set a ramp's length early."""
    runs, holds_s = _runs_and_holds(schedule, route, 0.0)
    fastest_mps, early = max((run.speed_mps for run in runs), default=0.0), []
    for run in runs:
        tail_mps, cross_mps = scenario.wind.components_mps(
            route.leg_at((run.start_m + run.end_m) / 2).course_deg
        )
        early.append(run._replace(speed_mps=math.hypot(run.speed_mps - tail_mps, cross_mps)))
    early, top_mps = _merged(early), max((run.speed_mps for run in early), default=0.0)
    for index, run in enumerate(early):
        ramp_m = fastest_mps * dynamics.duration_s(top_mps, run.speed_mps)
        early[index] = run._replace(start_m=max(run.start_m - ramp_m, 0.0))
    return _cut(early, holds_s, route)


def _padded(node: Node, length_m: float) -> Node:
    stretches = []
    for start_m, end_m in node.stretches:
        edge_m = min(_EDGE_M, (end_m - start_m) / 4)
        stretches.append((start_m + edge_m * (start_m > 0), end_m - edge_m * (end_m < length_m)))
    return replace(node, stretches=tuple(stretches), transfer_s=node.transfer_s * _SPARE_TIME)


def _runs_and_holds(schedule: Plan, route: Route, crawl_mps: float) -> tuple[list[_Run], dict[float, float]]:
    """The holds are those beyond the mission's own."""
    runs, holds_s = [], dict[float, float]()
    changes_s = np.array([slot.end_s for slot in schedule.slots])
    for start, end in pairwise(schedule.profile):
        crawling = start.speed_mps <= crawl_mps
        if end.position_m > start.position_m:
            runs.append(
                _Run(start.position_m, end.position_m, _BETWEEN_HOLDS_MPS if crawling else start.speed_mps)
            )
        if crawling and end.t_s > start.t_s:  # each node's turn is held in its own place
            within_s = np.sort(changes_s[(changes_s > start.t_s) & (changes_s < end.t_s)]).tolist()
            for from_s, to_s in pairwise([start.t_s, *within_s, end.t_s]):
                at_m = round(start.position_m + start.speed_mps * ((from_s + to_s) / 2 - start.t_s), 3)
                holds_s[at_m] = holds_s.get(at_m, 0.0) + to_s - from_s
    for leg in route.legs:
        if (at_m := round(leg.end_m, 3)) in holds_s:
            holds_s[at_m] -= leg.end.hold_s
    return runs, {at_m: hold_s for at_m, hold_s in holds_s.items() if hold_s > 0.01}


def _merged(runs: Sequence[_Run]) -> list[_Run]:
    merged: list[_Run] = []
    fastest_mps = 0.0
    for run in runs:
        if merged and max(fastest_mps, run.speed_mps) <= _ALIKE * min(merged[-1].speed_mps, run.speed_mps):
            fastest_mps = max(fastest_mps, run.speed_mps)
            merged[-1] = _Run(merged[-1].start_m, run.end_m, min(merged[-1].speed_mps, run.speed_mps))
        else:
            fastest_mps = run.speed_mps
            merged.append(run)
    return merged


def _cut(runs: Sequence[_Run], holds_s: dict[float, float], route: Route) -> list[Step]:
    """Steps that end at every waypoint, hold and change of speed. Where runs overlap, the slowest counts."""
    if not runs:
        return [Step(0.0, 0.0, _BETWEEN_HOLDS_MPS, sum(holds_s.values()))]
    fixed_m = np.array(
        [0.0, *holds_s, *(leg.end_m for leg in route.legs if leg.end_m < runs[-1].end_m + _SAME_PLACE_M)]
    )
    cuts_m = np.unique([*fixed_m, *(at_m for run in runs for at_m in run[:2])])
    cuts_m = cuts_m[np.append(True, np.diff(cuts_m) > _SAME_PLACE_M)]

    def cut_at(at_m: float) -> int:
        return int(np.searchsorted(cuts_m, at_m + 1e-9, "right")) - 1

    speeds_mps, held_s = np.full(len(cuts_m) - 1, np.inf), np.zeros(len(cuts_m))
    for run in runs:
        part = slice(cut_at(run.start_m), cut_at(run.end_m))
        speeds_mps[part] = np.minimum(speeds_mps[part], math.floor(run.speed_mps * 100 + 1e-6) / 100)
    for at_m, hold_s in holds_s.items():
        held_s[cut_at(at_m)] += hold_s
    fixed = {cut_at(at_m) for at_m in fixed_m}
    steps = [Step(0.0, 0.0, float(speeds_mps[0]), float(held_s[0]))] if held_s[0] else []
    for index, speed_mps in enumerate(speeds_mps.tolist()):
        step = Step(float(cuts_m[index]), float(cuts_m[index + 1]), speed_mps, float(held_s[index + 1]))
        if index not in fixed and _absorbs(steps[-1], step):
            last = steps.pop()
            step = replace(step, start_m=last.start_m, speed_mps=min(last.speed_mps, speed_mps))
        steps.append(step)
    return steps


def _absorbs(one: Step, other: Step) -> bool:
    """A short fast step is not worth a waypoint."""
    faster = max(one, other, key=lambda step: step.speed_mps)
    return one.speed_mps == other.speed_mps or faster.end_m - faster.start_m < _SHORT_M
