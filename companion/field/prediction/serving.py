"""What nodes add to a flight: the aircraft slows wherever a pass would be too short for a node's data.

This stands in for the service's speed controller, which is too slow to run for every trial of a planner.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from companion.field.prediction.scurve import Limits
from companion.field.prediction.trace import Trace
from companion.model.aircraft import Aircraft
from companion.model.node import Node, Stretch
from companion.model.power import Floats, PolynomialPower
from companion.model.route import Route
from companion.schedule import replan
from hw.mission import Command

_CRAWL_MPS = 0.3  # the service's least speed; it pauses for what that cannot give
_EDGE_M = 1.5  # the service's default margin at each end of a range
_SAME_PLACE_M = 1e-6
_HALVINGS = 10
# On the clock of the unhindered flight every pass runs at speed 1. This curve makes time the cost, and even
# slowing the best.
_CLOCK = Aircraft(PolynomialPower((1.0, 0.0, 0.1)), max_speed_mps=1.0)


@dataclass(frozen=True)
class Habits:
    """How the service slows for a node."""

    margin_s: float  # radio time that it allows for each node beyond its data
    plateau_share: float  # of a range, that it flies at its lowest speed
    ramp_share: float  # of the autopilot's mean acceleration, that its ramps reach
    # Seconds that it loses beyond its dips: at any node, and more where it has to change speed on a spline,
    # or with a waypoint in range, since ArduCopter then heeds it late.
    node_s: float = 0.0
    spline_s: float = 0.0
    waypoint_s: float = 0.0
    always_stops: bool = False  # it hovers at every node until the data is in


# A copter's are tuned on ArduCopter 4.6.2, by the flights of benchmarks/prediction.py.
COPTER_HABITS = Habits(1.5, plateau_share=0.0, ramp_share=1.2, node_s=0.8, spline_s=1.7, waypoint_s=1.7)
PLANE_HABITS = Habits(margin_s=1.0, plateau_share=1.0, ramp_share=1.0)
NO_MARGIN = Habits(margin_s=0.0, plateau_share=1.0, ramp_share=100.0)  # only the time that is missing
STOP_AND_HOVER = Habits(margin_s=0.0, plateau_share=0.0, ramp_share=1.0, always_stops=True)


class Turn(NamedTuple):
    """Radio time that must fall within a stretch. Turns are taken in order."""

    start_m: float
    end_m: float
    needed_s: float
    share: float = 1.0  # of its node's radio time


def turns_on(trace: Trace, nodes: Sequence[Node], steerable_m: float, margin_s: float) -> list[Turn]:
    """The order and the passes in which the onboard planner would serve these nodes.

    A pass after `steerable_m`, on the way home, counts only for a node that has no other.
    """
    edges_m = trace.edges_m
    edges_s = trace.edges_s
    passes: dict[str, list[tuple[Stretch, Stretch]]] = {}  # each in metres, and on the clock
    demands = []
    for node in nodes:
        within = [_inset(stretch, edges_m[-1]) for stretch in node.stretches if stretch[0] <= edges_m[-1] + 1]
        usable = [stretch for stretch in within if stretch[0] < steerable_m] or within
        if not usable or not node.transfer_s + node.compute_s:
            continue
        clocked = [(start_s, end_s) for start_s, end_s in np.interp(usable, edges_m, edges_s).tolist()]
        passes[node.id] = list(zip(usable, clocked, strict=True))
        demands.append(Node(node.id, tuple(clocked), node.transfer_s + margin_s, node.compute_s))
    slots = replan(_CLOCK, demands, 0.0, float(edges_s[-1]), 0.0) if demands else None
    if slots is None:
        return []
    times_s, clock_s, _ = np.array(slots.profile).T
    compute_s = {node.id: node.compute_s for node in demands}
    total_s = {node.id: node.transfer_s + node.compute_s for node in demands}
    last_slots = {slot.node: slot for slot in slots.slots}
    turns: list[Turn] = []
    for slot in slots.slots:
        at_s = np.interp((slot.start_s + slot.end_s) / 2, times_s, clock_s)
        stretch, _ = min(passes[slot.node], key=lambda own: max(own[1][0] - at_s, at_s - own[1][1]))
        needed_s = slot.end_s - slot.start_s + (compute_s[slot.node] if slot is last_slots[slot.node] else 0)
        # Time before the previous turn can begin is of no use to this one.
        start_m = min(max(stretch[0], turns[-1].start_m if turns else -math.inf), stretch[1])
        turns.append(Turn(start_m, stretch[1], needed_s, needed_s / total_s[slot.node]))
    return turns


def _inset(stretch: Stretch, length_m: float) -> Stretch:
    """Without the margins, but with any wait at the route's ends or at a stretch of no length."""
    start_m, end_m = stretch
    edge_m = min(_EDGE_M, (end_m - start_m) / 4)
    start_m += edge_m if start_m > 0 else 0.0
    end_m -= edge_m if end_m < length_m - _EDGE_M else 0.0
    return start_m - _SAME_PLACE_M, end_m + _SAME_PLACE_M


def slowed(
    trace: Trace,
    turns: Sequence[Turn],
    limits: Limits,
    habits: Habits,
    max_slowing_mps: float,
) -> Trace:
    """With a dip in speed for each turn that would be short of time.

    A dip has a plateau of speed u in the middle of the range, and ramps v² = u² + 2·a·d at a distance d from
    it. u is the greatest that gives the turn its time. The aircraft never flies faster than it did without.
    """
    cells = _Cells(trace.refined(), limits, habits, max_slowing_mps)
    before = Turn(0.0, 0.0, 0.0)  # with the radio time that is owed from its start on
    for turn in turns:
        if habits.always_stops:
            turn = turn._replace(end_m=cells.stopping_place_m(turn))
        cells.make_time(turn, before._replace(end_m=turn.end_m, needed_s=before.needed_s + turn.needed_s))
        owed_s = max(before.needed_s - cells.time_s(before.start_m, turn.start_m), 0.0)
        before = turn._replace(needed_s=owed_s + turn.needed_s)
    return cells.trace.retimed(cells.duration_s)


def lost_s(turns: Sequence[Turn], route: Route, habits: Habits, set_mps: float) -> float:
    """What the service loses beyond its dips. A turn counts by how much of its pass at `set_mps` it needs."""
    waypoints_m = [leg.end_m for leg in route.legs if not leg.end.passing and leg.end_m > 0]
    total_s = 0.0
    for turn in turns:
        command = route.leg_at((turn.start_m + turn.end_m) / 2).end.command
        has_waypoint = bisect(waypoints_m, turn.start_m) < bisect(waypoints_m, turn.end_m)
        own_s = habits.node_s
        if command == Command.SPLINE_WAYPOINT:
            own_s += habits.spline_s
        if has_waypoint and command != Command.LOITER_TURNS:
            own_s += habits.waypoint_s
        data_s = turn.needed_s - turn.share * habits.margin_s
        total_s += own_s * min(turn.share, data_s * set_mps / max(turn.end_m - turn.start_m, 1.0))
    return total_s


class _Cells:
    """A trace whose cells are being slowed."""

    def __init__(self, trace: Trace, limits: Limits, habits: Habits, max_slowing_mps: float) -> None:
        self.trace = trace
        self.duration_s = trace.duration_s.copy()
        self._limits = limits
        self._habits = habits
        self._edges_m = trace.edges_m
        self._middles_m = self._edges_m[:-1] + trace.advance_m / 2
        self._speeds_mps = trace.advance_m / np.maximum(trace.duration_s, 1e-9)
        self._floors_mps = np.maximum(self._speeds_mps - max_slowing_mps, _CRAWL_MPS)
        self._cruise_mps = max(float(self._speeds_mps.max()), 2 * _CRAWL_MPS)
        self._ramp_m = self._cruise_mps * limits.ramp_s(self._cruise_mps) / habits.ramp_share

    def time_s(self, from_m: float, to_m: float) -> float:
        part = self._part(from_m, to_m)
        return float(self._shares(part, from_m, to_m) @ self.duration_s[part])

    def stopping_place_m(self, turn: Turn) -> float:
        """Where a pause on entering the range ends, or else the range's own end."""
        entry = min(int(np.searchsorted(self._middles_m, turn.start_m)), len(self._middles_m) - 1)
        return min(turn.start_m + self._speeds_mps[entry] ** 2 / (2 * self._limits.accel_mps2), turn.end_m)

    def make_time(self, turn: Turn, queue: Turn) -> None:
        """`queue` is the same turn with what is still owed to those before it."""
        queue = queue if queue.start_m < turn.start_m or queue.needed_s > turn.needed_s else turn
        # Only the cells that a dip can reach change; the queue's time before them is fixed.
        part = self._part(turn.start_m - self._ramp_m, turn.end_m + self._ramp_m)
        own = self._shares(part, turn.start_m, turn.end_m)
        queued = self._shares(part, queue.start_m, queue.end_m)
        earlier_s = self.time_s(queue.start_m, queue.end_m) - queued @ self.duration_s[part]
        middle_m = turn.end_m if self._habits.always_stops else (turn.start_m + turn.end_m) / 2
        half_plateau_m = self._habits.plateau_share * (turn.end_m - turn.start_m) / 2
        away_m = np.maximum(np.abs(self._middles_m[part] - middle_m) - half_plateau_m, 0.0)

        def short_s(duration_s: Floats) -> float:
            return float(
                max(turn.needed_s - own @ duration_s, queue.needed_s - earlier_s - queued @ duration_s)
            )

        def dipped(low_mps: float) -> Floats:
            change_mps = self._cruise_mps - low_mps
            accel_mps2 = self._habits.ramp_share * change_mps / self._limits.ramp_s(change_mps)
            speeds_mps = np.maximum(np.sqrt(low_mps**2 + 2 * accel_mps2 * away_m), self._floors_mps[part])
            return np.maximum(self.duration_s[part], self.trace.advance_m[part] / speeds_mps)

        if short_s(self.duration_s[part]) <= 0 and not self._habits.always_stops:
            return
        low_mps = _CRAWL_MPS
        high_mps = self._cruise_mps
        for _ in range(0 if self._habits.always_stops else _HALVINGS):
            middle_mps = (low_mps + high_mps) / 2
            if short_s(dipped(middle_mps)) > 0:
                high_mps = middle_mps
            else:
                low_mps = middle_mps
        duration_s = dipped(low_mps)
        duration_s[np.argmin(np.abs(self._middles_m[part] - middle_m))] += max(short_s(duration_s), 0.0)
        self.duration_s[part] = duration_s

    def _part(self, from_m: float, to_m: float) -> slice:
        first = min(int(np.searchsorted(self._edges_m[1:], from_m)), len(self._middles_m) - 1)
        return slice(first, max(int(np.searchsorted(self._edges_m[:-1], to_m, "right")), first + 1))

    def _shares(self, part: slice, from_m: float, to_m: float) -> Floats:
        """Of each cell's time, the share that is spent between two places."""
        starts_m = self._edges_m[:-1][part]
        advance_m = self.trace.advance_m[part]
        inside_m = np.minimum(starts_m + advance_m, to_m) - np.maximum(starts_m, from_m)
        moving = np.clip(inside_m / np.maximum(advance_m, 1e-12), 0.0, 1.0)
        return np.where(advance_m > 0, moving, (from_m <= starts_m) & (starts_m <= to_m))
