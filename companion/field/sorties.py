"""A job too large for one battery, split into flights from home and back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.field.battery import Budget, budget
from companion.field.bisection import greatest_fitting
from companion.field.detours import turn_room_m, way_round
from companion.field.thinning import Tolerance, kept_points
from companion.model.geo import from_local
from companion.model.node import FieldNode, Node, Stretch
from companion.model.plan import Plan
from companion.model.route import Route, Waypoint
from companion.model.scenario import FieldScenario, Scenario
from companion.schedule import plan
from companion.schedule.core.profile import SpeedProfile

MAX_SORTIES = 100
_HALVINGS = 7
_MAX_SKIPS = 300
_MIN_GAIN = 0.02  # of a battery: a sortie that does less of the job than this is pointless
_UNSHARED = 0.1  # of a battery: a slot shorter than this is left whole for the next sortie
_RETRY_MARGIN = 1.01
_CURVE_TOLERANCE = Tolerance(0.5, 0.5)  # a sortie flies a spline or a circle as plain waypoints


@dataclass(frozen=True)
class Sortie:
    """Out to `from_m` on the route, along it to `to_m`, and home: straight, but for keep-out areas."""

    from_m: float
    to_m: float
    scenario: Scenario
    plan: Plan
    budget: Budget


@dataclass(frozen=True)
class Split:
    """The sorties of a job, and what none of them can do."""

    sorties: list[Sortie]
    beyond_m: Sequence[Stretch] = ()  # the parts of the route that no sortie flies
    left_out: tuple[str, ...] = ()  # the nodes with data in those parts


Pricer = Callable[[Scenario, Plan], Budget]


def split(
    scenario: Scenario, route: Route, whole: Plan, only_nodes: bool = False, price: Pricer = budget
) -> Split:
    """Each sortie takes as much of the whole schedule as fits. Several may share one node's data.

    With `only_nodes` the route matters only where the radio is busy, as on a tour. `price` has the last word
    on each sortie, and may be slow: it is asked about once a sortie.
    """
    if not whole.energy_j:  # the take-off alone is too much
        return Split([], [(0.0, scenario.length_m)])
    busy_s = sorted((slot.start_s, slot.end_s) for slot in whole.slots if slot.end_s > slot.start_s)
    wanted_s = busy_s if only_nodes and busy_s else [(0.0, whole.duration_s)]
    cutter = _Cutter(scenario, route, whole, price)
    sorties: list[Sortie] = []
    skipped_s: list[Stretch] = []
    while wanted_s:
        from_s = wanted_s[0][0]
        to_s, sortie = cutter.next_sortie(wanted_s) if len(sorties) < MAX_SORTIES else (wanted_s[-1][1], None)
        if sortie:
            sorties.append(sortie)
        elif skipped_s and skipped_s[-1][1] == from_s:
            skipped_s[-1] = (skipped_s[-1][0], to_s)
        else:
            skipped_s.append((from_s, to_s))
        wanted_s = [(max(start_s, to_s), end_s) for start_s, end_s in wanted_s if end_s > to_s]
    left_out = dict.fromkeys(
        slot.node for slot in whole.slots if any(a < slot.end_s and slot.start_s < b for a, b in skipped_s)
    )
    return Split(sorties, [_flown_m(whole, *span_s) for span_s in skipped_s], tuple(left_out))


def beyond_reach(field: FieldScenario) -> list[FieldNode]:
    """The nodes whose range no battery reaches and returns from, which would bend a tour for nothing."""
    home = complex(*field.start_m)

    def away_m(node: FieldNode) -> float:
        return abs(complex(node.x_m, node.y_m) - home) - node.radius_m

    def reaches(node: FieldNode) -> bool:
        edge = away_m(node) * np.exp(1j * np.angle(complex(node.x_m, node.y_m) - home))
        start = Waypoint(0.0, 0.0, field.height_m)
        route = Route([start, Waypoint(*from_local(0.0, 0.0, edge.real, edge.imag), field.height_m), start])
        return budget(Scenario(field.aircraft, route.length_m, [], route, field.wind)).fits is not False

    beyond = []
    for node in sorted(field.nodes, key=away_m, reverse=True):
        if away_m(node) <= 0 or reaches(node):
            break
        beyond.append(node)
    return beyond


class _Cutter:
    """Finds where each sortie must end, on the whole schedule's clock."""

    def __init__(self, scenario: Scenario, route: Route, whole: Plan, price: Pricer) -> None:
        self._scenario = scenario
        self._route = route
        self._whole = whole
        self._price = price
        self._usable_j = (
            (scenario.aircraft.battery_wh or 0.0) * 3600 * (1 - scenario.aircraft.reserve_fraction)
        )
        self._battery_s = (scenario.aircraft.battery_wh or 0.0) * 3600 * whole.duration_s / whole.energy_j
        self._markup = 1.0  # of the last word on a sortie, over the quick budget of its trials

    def next_sortie(self, wanted_s: Sequence[Stretch]) -> tuple[float, Sortie | None]:
        """The time up to which the job is dealt with, and the sortie that does it, unless none can."""
        from_s = wanted_s[0][0]
        end_s = wanted_s[-1][1]
        min_s = min(from_s + _MIN_GAIN * self._battery_s, end_s)
        max_s = min(from_s + 2 * self._battery_s, end_s)

        def last_wanted_s(to_s: float) -> float:
            return min(to_s, max(until_s for start_s, until_s in wanted_s if start_s < to_s))

        def quick_j(to_s: float) -> float:
            return budget(self._part(from_s, last_wanted_s(to_s), quick=True)).high_j

        min_j = quick_j(min_s)
        while min_j <= self._usable_j:
            to_s = _latest(lambda to_s: quick_j(to_s) * self._markup <= self._usable_j, min_s, max_s)
            to_s = self._before_shared_slot(min_s, to_s)
            part = self._part(from_s, last_wanted_s(to_s))
            schedule = plan(part)
            final = self._price(part, schedule)
            markup = final.high_j / quick_j(to_s)
            if final.fits:
                self._markup = markup
                return to_s, Sortie(
                    *_flown_m(self._whole, from_s, last_wanted_s(to_s)), part, schedule, final
                )
            if to_s == min_s:
                break
            self._markup = _RETRY_MARGIN * max(markup, self._markup)
            max_s = max(min_s, to_s - _MIN_GAIN * self._battery_s)
        self._markup = 1.0
        # Out and back, the excess shrinks about twice as fast as the route is flown; allow for more.
        excess_s = (min_j - self._usable_j) * self._whole.duration_s / self._whole.energy_j
        step_s = max(min_s - from_s, excess_s / 4, self._whole.duration_s / _MAX_SKIPS)
        return min(from_s + step_s, end_s), None

    def _before_shared_slot(self, min_s: float, to_s: float) -> float:
        """Two visits to one node are worth their cost only for a long transfer."""
        for slot in self._whole.slots:
            is_short = slot.end_s - slot.start_s < _UNSHARED * self._battery_s
            if min_s <= slot.start_s < to_s < slot.end_s and is_short:
                return slot.start_s
        return to_s

    def _part(self, from_s: float, to_s: float, quick: bool = False) -> Scenario:
        """The job between two times, as a flight. `quick` leaves out passes on the ways out and home."""
        scenario = self._scenario
        slots = self._whole.slots
        from_m, to_m = _flown_m(self._whole, from_s, to_s)
        own, entry_m = _out_and_back(scenario, self._route, from_m, to_m)
        shares_s: dict[str, float] = {}
        for slot in slots:
            if (share_s := min(slot.end_s, to_s) - max(slot.start_s, from_s)) > 0:
                shares_s[slot.node] = shares_s.get(slot.node, 0.0) + share_s
        radio_s: dict[str, float] = {}
        for slot in slots:
            radio_s[slot.node] = radio_s.get(slot.node, 0.0) + slot.end_s - slot.start_s
        unfinished = {slot.node for slot in slots if slot.end_s > to_s}
        nodes = []
        for node in (node for node in scenario.nodes if node.id in shares_s):
            if node.id in scenario.reports and not quick:
                stretches = own.stretches(scenario.reports[node.id].reach)
            else:
                stretches = _shifted(node.stretches, from_m, to_m, entry_m - from_m)
            transfer_s = node.transfer_s * shares_s[node.id] / radio_s[node.id]
            compute_s = 0.0 if node.id in unfinished else node.compute_s
            deadline_s = node.deadline_s if from_s <= slots[0].start_s else None
            nodes.append(Node(node.id, stretches, transfer_s, compute_s, deadline_s, node.priority))
        return replace(scenario, length_m=own.length_m, nodes=nodes, route=own, mission=None, unreached={})


def _latest(fits: Callable[[float], bool], low_s: float, high_s: float) -> float:
    """The latest end that fits, by halving; `low_s` if no later one does."""
    if fits(high_s):
        return high_s
    return greatest_fitting(fits, low_s, high_s, _HALVINGS)


def _out_and_back(scenario: Scenario, route: Route, from_m: float, to_m: float) -> tuple[Route, float]:
    """A part of the route with its ways from home and back, and how far along that the part begins."""
    home = route.waypoints[0]
    entry = _in_the_air(route, from_m)
    leaving = replace(_in_the_air(route, to_m), speed_limit_mps=route.leg_at(to_m).end.speed_limit_mps)
    along = [entry, *(leg.end for leg in route.legs if from_m < leg.end_m <= to_m), leaving]
    fixed = [index for index, point in enumerate(along) if not point.passing]
    plain = [
        Waypoint(
            point.lat, point.lon, point.height_m, speed_limit_mps=point.speed_limit_mps, hold_s=point.hold_s
        )
        for point in (along[index] for index in kept_points(along, fixed, _CURVE_TOLERANCE))
    ]
    room_m = turn_room_m(scenario.aircraft)
    way_out = way_round(scenario.keep_out, (home.lat, home.lon), (entry.lat, entry.lon), room_m)
    way_back = way_round(scenario.keep_out, (leaving.lat, leaving.lon), (home.lat, home.lon), room_m)
    out = [Waypoint(lat, lon, entry.height_m) for lat, lon in [(home.lat, home.lon), *way_out]]
    back = [Waypoint(lat, lon, leaving.height_m) for lat, lon in [*way_back, (home.lat, home.lon)]]
    return Route([*out, *plain, *back]), Route([*out, entry]).length_m


def _shifted(stretches: Sequence[Stretch], from_m: float, to_m: float, shift_m: float) -> tuple[Stretch, ...]:
    cut = [(max(a, from_m), min(b, to_m)) for a, b in stretches if a <= to_m + 1e-6 and b >= from_m - 1e-6]
    return tuple((min(a, b) + shift_m, b + shift_m) for a, b in cut)


def _in_the_air(route: Route, at_m: float) -> Waypoint:
    point = route.point_at(at_m)
    return replace(point, height_m=point.height_m or route.leg_at(at_m).end.height_m)


def _flown_m(whole: Plan, from_s: float, to_s: float) -> Stretch:
    end = whole.profile[-1]
    from_m, to_m = SpeedProfile(*np.array(whole.profile).T).position_at(np.array([from_s, to_s])).tolist()
    return from_m, to_m if to_s < end.t_s else end.position_m
