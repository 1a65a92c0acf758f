"""The online scheduler's answer: the order in which nodes get the channel, and the speeds it would like."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from companion.control.nodes.demand import Demand
from companion.control.settings import ControlSettings
from companion.control.speed.envelope import Envelope
from companion.control.speed.rollout import LegAhead, Rollout, Visit, Workload
from companion.control.tuning import HORIZON_M, NEAR_MISS_S
from companion.control.vehicle_model.target_estimator import TargetEstimator
from companion.model.plan import Plan
from companion.schedule import replan

TOO_FAST = "the aircraft cannot fly slowly enough"
_MIN_TOP_SPEED_MPS = 1.0  # leaves the scheduler something to plan with, in any wind
_ROUNDING_M = 1e-3


class Entry(NamedTuple):
    """A node's turn on one of its stretches."""

    node: str
    end_m: float  # of that stretch
    later_s: float  # radio time left for the node's later stretches


@dataclass(frozen=True)
class ServiceOrder:
    """It stands from one replan to the next."""

    entries: Sequence[Entry] = ()
    speeds: Sequence[tuple[float, float]] = ()  # up to this position, this ground speed
    unserved: dict[str, str] = field(default_factory=dict)

    @property
    def nodes(self) -> list[str]:
        return [entry.node for entry in self.entries]

    def visits(self, demands: Sequence[Demand], position_m: float, time_s: float) -> list[Visit]:
        """The order, brought up to date with the bytes received since it was made."""
        by_name = {demand.id: demand for demand in demands}
        visits = []
        for name, planned_end_m, later_s in self.entries:
            if (demand := by_name.get(name)) is None:
                continue
            start_m, end_m = min(demand.stretches, key=lambda stretch: abs(stretch[1] - planned_end_m))
            if start_m - position_m > HORIZON_M or (later_s and demand.transfer_s <= later_s):
                continue
            place = (name, start_m - position_m, end_m - position_m)
            if later_s:
                visits.append(Visit(*place, demand.transfer_s - later_s, last_chance=False))
                continue
            # The last chance: take the cautious time, and keep the margin.
            deadline_s = math.inf
            if demand.deadline_s is not None and name not in self.unserved:
                deadline_s = demand.deadline_s - time_s
            after_s = demand.compute_s + demand.margin_s
            ready_s = max(demand.ready_s - time_s, 0.0)
            visits.append(Visit(*place, demand.cautious_s, after_s, deadline_s, ready_s, demand.tail_m))
        return visits

    def slowest_mps(self, from_m: float, to_m: float) -> float:
        ahead = [pair for pair in self.speeds if pair[0] > from_m] or self.speeds[-1:]
        count = 1 + len([until_m for until_m, _ in ahead if until_m < to_m])
        return min(speed_mps for _, speed_mps in ahead[:count])


def schedule(
    settings: ControlSettings,
    envelope: Envelope,
    fixed_wing: bool,
    demands: Sequence[Demand],
    span_m: tuple[float, float],
    time_s: float,
) -> ServiceOrder:
    """Plans with instant changes of speed; the MPC then makes the speeds flyable."""
    max_airspeed_mps = envelope.max_mps
    if not fixed_wing:
        max_airspeed_mps = max(envelope.max_mps - envelope.tailwind_mps, _MIN_TOP_SPEED_MPS)
    aircraft = replace(
        settings.aircraft,
        max_accel_mps2=None,
        min_speed_mps=envelope.min_mps if fixed_wing else 0.0,
        max_speed_mps=max_airspeed_mps,
    )
    plan = replan(aircraft, demands, *span_m, time_s, settings.policy, envelope.tailwind_mps)
    speeds = [
        (after.position_m, before.speed_mps)
        for before, after in pairwise(plan.profile)
        if after.t_s > before.t_s
    ]
    cruising = [(span_m[1], envelope.cruise_mps)]
    return ServiceOrder(_entries(plan, demands), speeds or cruising, dict(plan.unserved))


def _entries(plan: Plan, demands: Sequence[Demand]) -> list[Entry]:
    """One for each stretch that the plan's slots use, in the order in which they finish."""
    stretches = {demand.id: demand.stretches for demand in demands}
    times_s, places_m, _ = np.array(plan.profile).T
    spent_s: dict[tuple[str, float], float] = defaultdict(float)
    for name, start_s, end_s in plan.slots:
        at_m = float(np.interp((start_s + end_s) / 2, times_s, places_m))
        end_m = next((end for _, end in stretches[name] if end >= at_m - _ROUNDING_M), stretches[name][-1][1])
        spent_s[name, end_m] = spent_s.pop((name, end_m), 0.0) + end_s - start_s  # moves it to the back

    entries = []
    for name, end_m in spent_s:
        later_s = sum(spent_s.get((name, later_m), 0.0) for _, later_m in stretches[name] if later_m > end_m)
        entries.append(Entry(name, end_m, later_s))
    # A node that will be late, or is only computing, has no slot. Its data is still wanted.
    for name in sorted(stretches.keys() - {name for name, _ in spent_s}):
        end_m = stretches[name][0][1]
        at = next((index for index, entry in enumerate(entries) if entry.end_m > end_m), len(entries))
        entries.insert(at, Entry(name, end_m, 0.0))
    return entries


def without_the_unreachable(
    order: ServiceOrder,
    demands: Sequence[Demand],
    visits: Sequence[Visit],
    target: TargetEstimator,
    leg: LegAhead,
    min_mps: float,
) -> ServiceOrder:
    """For an aircraft that cannot stop: keep, by priority, what it can serve at its least speed.

    A node is given up only on a hopeful view, in which its link counts on both sides of its window.
    """
    by_name = {demand.id: demand for demand in demands}
    likely = [
        replace(
            visit,
            start_m=visit.start_m - visit.tail_m,
            end_m=visit.end_m + visit.tail_m,
            transfer_s=min(visit.transfer_s, by_name[visit.node].hopeful_s),
            compute_s=by_name[visit.node].compute_s,
        )
        for visit in visits
    ]
    slowest = Rollout(target, leg, np.zeros((1, 1)), np.full((1, 1), min_mps))
    kept: list[int] = []
    lost = set()
    for index in sorted(range(len(likely)), key=lambda at: (-by_name[likely[at].node].priority, at)):
        _, spares_s = Workload([likely[at] for at in sorted([*kept, index])]).timing_s(slowest)
        if spares_s.min() >= -NEAR_MISS_S:
            kept.append(index)
        else:
            lost.add(likely[index].node)
    entries = [entry for entry in order.entries if entry.node not in lost]
    return ServiceOrder(entries, order.speeds, order.unserved | dict.fromkeys(sorted(lost), TOO_FAST))
