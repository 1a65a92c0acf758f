"""A job too large for one battery, split into flights from home and back."""

from dataclasses import dataclass, replace

import numpy as np

from companion.field.battery import Budget, budget
from companion.model.geo import distance_and_course
from companion.model.node import Node
from companion.model.plan import Plan
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from companion.schedule import plan

MAX_SORTIES = 100
_HALVINGS = 9
_LEAST_GAIN = 0.02  # of a battery: a sortie that does less of the job than this is pointless


@dataclass(frozen=True)
class Sortie:
    """Straight out to `from_m` on the route, along it to `to_m`, and straight home."""

    from_m: float
    to_m: float
    scenario: Scenario
    plan: Plan
    budget: Budget


@dataclass(frozen=True)
class Split:
    sorties: list[Sortie]
    beyond_m: float | None = None  # where the part starts that no battery reaches
    left_out: tuple[str, ...] = ()  # the nodes with data in that part


def split(scenario: Scenario, route: Route, whole: Plan) -> Split:
    """Each sortie takes as much of the whole schedule as fits. Several may share one node's data."""
    sorties: list[Sortie] = []
    start_s, end_s = 0.0, whole.duration_s
    battery_s = (scenario.aircraft.battery_wh or 0.0) * 3600 * whole.duration_s / whole.energy_j
    while len(sorties) < MAX_SORTIES:
        rest = _sortie(scenario, route, whole, start_s, end_s) if end_s - start_s < 2 * battery_s else None
        if rest and rest.budget.fits:
            return Split([*sorties, rest])
        best, low_s, high_s = None, start_s, min(end_s, start_s + 2 * battery_s)
        for _ in range(_HALVINGS):
            middle_s = (low_s + high_s) / 2
            trial = _sortie(scenario, route, whole, start_s, middle_s)
            best, low_s, high_s = (trial, middle_s, high_s) if trial.budget.fits else (best, low_s, middle_s)
        if best is None or low_s - start_s < _LEAST_GAIN * battery_s:
            break
        sorties.append(best)
        start_s = low_s
    left_out = dict.fromkeys(slot.node for slot in whole.slots if slot.end_s > start_s)
    return Split(sorties, _position_m(whole, start_s), tuple(left_out))


def _sortie(scenario: Scenario, route: Route, whole: Plan, from_s: float, to_s: float) -> Sortie:
    from_m, to_m = _position_m(whole, from_s), _position_m(whole, to_s)
    entry, leaving = _in_the_air(route, from_m), _in_the_air(route, to_m)
    home = route.waypoints[0]
    between = [
        Waypoint(p.lat, p.lon, p.height_m, speed_limit_mps=p.speed_limit_mps, hold_s=p.hold_s)
        for p in (leg.end for leg in route.legs if from_m < leg.end_m <= to_m)
    ]
    own = Route(
        [
            Waypoint(home.lat, home.lon, entry.height_m),
            entry,
            *between,
            leaving,
            Waypoint(home.lat, home.lon, leaving.height_m),
        ]
    )
    shift_m = distance_and_course(home.lat, home.lon, entry.lat, entry.lon)[0] - from_m
    shares_s: dict[str, float] = {}
    for slot in whole.slots:
        if (share_s := min(slot.end_s, to_s) - max(slot.start_s, from_s)) > 0:
            shares_s[slot.node] = shares_s.get(slot.node, 0.0) + share_s
    unfinished = {slot.node for slot in whole.slots if slot.end_s > to_s}
    nodes = []
    for node in (node for node in scenario.nodes if node.id in shares_s):
        if node.id in scenario.reports:  # the ways out and home may pass it too
            stretches = own.stretches(scenario.reports[node.id].site)
        else:
            cut = [
                (max(a, from_m), min(b, to_m))
                for a, b in node.stretches
                if a <= to_m + 1e-6 and b >= from_m - 1e-6
            ]
            stretches = tuple((min(a, b) + shift_m, b + shift_m) for a, b in cut)
        compute_s = 0.0 if node.id in unfinished else node.compute_s
        deadline_s = node.deadline_s if from_s == 0 else None
        nodes.append(Node(node.id, stretches, shares_s[node.id], compute_s, deadline_s, node.priority))
    part = replace(scenario, length_m=own.length_m, nodes=nodes, route=own, mission=None)
    schedule = plan(part)
    return Sortie(from_m, to_m, part, schedule, budget(part, schedule))


def _in_the_air(route: Route, at_m: float) -> Waypoint:
    point, leg = route.point_at(at_m), route.leg_at(at_m)
    return replace(point, height_m=point.height_m or leg.end.height_m)


def _position_m(whole: Plan, at_s: float) -> float:
    times_s = [point.t_s for point in whole.profile]
    index = min(int(np.searchsorted(times_s, at_s, "right")), len(times_s) - 1)
    before, after = whole.profile[index - 1], whole.profile[index]
    if at_s >= after.t_s:
        return after.position_m
    since_s = at_s - before.t_s
    gain_mps = (after.speed_mps - before.speed_mps) * since_s / (after.t_s - before.t_s)
    return before.position_m + since_s * (before.speed_mps + gain_mps / 2)
