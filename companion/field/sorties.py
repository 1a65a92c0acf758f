"""A job too large for one battery, split into flights from home and back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from companion.field.battery import Budget, budget
from companion.model.geo import distance_and_course
from companion.model.node import Node, Stretch
from companion.model.plan import Plan
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from companion.schedule import plan
from companion.schedule.core.profile import SpeedProfile

MAX_SORTIES = 100
_HALVINGS = 9
_MOST_SKIPS = 300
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
    beyond_m: Sequence[Stretch] = ()  # the parts of the route that no sortie flies
    left_out: tuple[str, ...] = ()  # the nodes with data in those parts


def split(scenario: Scenario, route: Route, whole: Plan, only_nodes: bool = False) -> Split:
    """Each sortie takes as much of the whole schedule as fits. Several may share one node's data.

    With `only_nodes` the route matters only where the radio is busy, as on a tour.
    """
    if not whole.energy_j:  # the take-off alone is too much
        return Split([], [(0.0, scenario.length_m)])
    busy_s = sorted((slot.start_s, slot.end_s) for slot in whole.slots if slot.end_s > slot.start_s)
    wanted_s = busy_s if only_nodes and busy_s else [(0.0, whole.duration_s)]
    battery_s = (scenario.aircraft.battery_wh or 0.0) * 3600 * whole.duration_s / whole.energy_j
    least_s = _LEAST_GAIN * battery_s
    sorties: list[Sortie] = []
    skipped_s: list[Stretch] = []

    def flown(from_s: float, to_s: float) -> Sortie:
        to_s = min(to_s, max(end_s for start_s, end_s in wanted_s if start_s < to_s))
        return _sortie(scenario, route, whole, from_s, to_s)

    while wanted_s:
        from_s, end_s = wanted_s[0][0], wanted_s[-1][1]
        to_s = min(from_s + least_s, end_s)
        least = flown(from_s, to_s)
        if least.budget.fits and len(sorties) < MAX_SORTIES:
            to_s, sortie = _longest(partial(flown, from_s), least, to_s, min(end_s, from_s + 2 * battery_s))
            sorties.append(sortie)
        else:
            # Out and back, the excess shrinks about twice as fast as the route is flown; allow for more.
            excess_s = ((least.budget.share or 0.0) - 1 + scenario.aircraft.reserve_fraction) * battery_s
            step_s = max(least_s, excess_s / 4, whole.duration_s / _MOST_SKIPS)
            to_s = min(from_s + step_s, end_s) if len(sorties) < MAX_SORTIES else end_s
            joins = skipped_s and skipped_s[-1][1] == from_s
            skipped_s.append((skipped_s.pop()[0] if joins else from_s, to_s))
        wanted_s = [(max(start_s, to_s), end_s) for start_s, end_s in wanted_s if end_s > to_s]
    left_out = dict.fromkeys(
        slot.node for slot in whole.slots if any(a < slot.end_s and slot.start_s < b for a, b in skipped_s)
    )
    beyond_m = [_flown_m(whole, *span_s) for span_s in skipped_s]
    return Split(sorties, beyond_m, tuple(left_out))


def _longest(
    until: Callable[[float], Sortie], best: Sortie, low_s: float, high_s: float
) -> tuple[float, Sortie]:
    """The latest end that fits, by halving. `best` ends at `low_s`."""
    if (rest := until(high_s)).budget.fits:
        return high_s, rest
    for _ in range(_HALVINGS):
        middle_s = (low_s + high_s) / 2
        trial = until(middle_s)
        best, low_s, high_s = (trial, middle_s, high_s) if trial.budget.fits else (best, low_s, middle_s)
    return low_s, best


def _sortie(scenario: Scenario, route: Route, whole: Plan, from_s: float, to_s: float) -> Sortie:
    from_m, to_m = _flown_m(whole, from_s, to_s)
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
            replace(leaving, speed_limit_mps=route.leg_at(to_m).end.speed_limit_mps),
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
        deadline_s = node.deadline_s if from_s <= whole.slots[0].start_s else None
        nodes.append(Node(node.id, stretches, shares_s[node.id], compute_s, deadline_s, node.priority))
    part = replace(scenario, length_m=own.length_m, nodes=nodes, route=own, mission=None)
    schedule = plan(part)
    return Sortie(from_m, to_m, part, schedule, budget(part, schedule))


def _in_the_air(route: Route, at_m: float) -> Waypoint:
    point, leg = route.point_at(at_m), route.leg_at(at_m)
    return replace(point, height_m=point.height_m or leg.end.height_m)


def _flown_m(whole: Plan, from_s: float, to_s: float) -> Stretch:
    end = whole.profile[-1]
    from_m, to_m = SpeedProfile(*np.array(whole.profile).T).position_at(np.array([from_s, to_s])).tolist()
    return from_m, to_m if to_s < end.t_s else end.position_m
