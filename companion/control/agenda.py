"""The scheduler's answer, as an order of visits and the speeds that it would like."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from companion.control.envelope import Envelope
from companion.control.forecast import Forecast, Track, Visit, Workload
from companion.control.motion import Motion
from companion.control.roster import HORIZON_M, Demand
from companion.control.settings import ControlSettings
from companion.model.plan import Plan
from companion.schedule import replan

TOO_FAST = "the aircraft cannot fly slowly enough"
_MARGINS_S = 0.7  # what our own margins take from a pass; a node that misses by less is still tried


@dataclass(frozen=True)
class Agenda:
    # Node, the end of its stretch, and the radio time left for its later stretches.
    order: Sequence[tuple[str, float, float]] = ()
    speeds: Sequence[tuple[float, float]] = ()  # up to this position, this ground speed
    unserved: dict[str, str] = field(default_factory=dict)

    def visits(self, demands: Sequence[Demand], position_m: float, time_s: float) -> list[Visit]:
        """The order, brought up to date with the bytes received since it was made."""
        by_name = {demand.node.id: demand for demand in demands}
        visits = []
        for name, planned_end_m, later_s in self.order:
            if name not in by_name:
                continue
            node, cautious_s = by_name[name].node, by_name[name].cautious_s
            start_m, end_m = min(node.stretches, key=lambda stretch: abs(stretch[1] - planned_end_m))
            if start_m - position_m > HORIZON_M or (later_s and node.transfer_s <= later_s):
                continue
            visit = Visit(name, start_m - position_m, end_m - position_m, node.transfer_s - later_s)
            if not later_s:
                late = node.deadline_s is None or name in self.unserved
                deadline_s = math.inf if late else (node.deadline_s or 0) - time_s
                after_s = node.compute_s + by_name[name].in_hand_s
                visit = replace(visit, transfer_s=cautious_s, compute_s=after_s, deadline_s=deadline_s)
            visits.append(visit)
        return visits

    def slowest_mps(self, from_m: float, to_m: float) -> float:
        ahead = [pair for pair in self.speeds if pair[0] > from_m] or self.speeds[-1:]
        count = 1 + sum(until_m < to_m for until_m, _ in ahead)
        return min(speed_mps for _, speed_mps in ahead[:count])


def make_agenda(
    settings: ControlSettings,
    limits: Envelope,
    fixed_wing: bool,
    demands: Sequence[Demand],
    span_m: tuple[float, float],
    time_s: float,
) -> Agenda:
    aircraft = replace(
        settings.aircraft,
        max_accel_mps2=None,
        min_speed_mps=limits.least_mps if fixed_wing else 0.0,
        max_speed_mps=limits.most_mps if fixed_wing else max(limits.most_mps - limits.tailwind_mps, 1.0),
    )
    nodes = [demand.node for demand in demands]
    plan = replan(aircraft, nodes, *span_m, time_s, settings.policy, limits.tailwind_mps)
    speeds = [
        (after.position_m, before.speed_mps)
        for before, after in zip(plan.profile, plan.profile[1:], strict=False)
        if after.t_s > before.t_s
    ]
    return Agenda(_order(plan, demands), speeds or [(span_m[1], limits.cruise_mps)], dict(plan.unserved))


def _order(plan: Plan, demands: Sequence[Demand]) -> list[tuple[str, float, float]]:
    stretches = {demand.node.id: demand.node.stretches for demand in demands}
    times_s, places_m, _ = np.array(plan.profile).T
    spent_s: dict[tuple[str, float], float] = defaultdict(float)
    for name, start_s, end_s in plan.slots:
        at_m = float(np.interp((start_s + end_s) / 2, times_s, places_m))
        end_m = next((end for _, end in stretches[name] if end >= at_m - 1e-3), stretches[name][-1][1])
        spent_s[name, end_m] = spent_s.pop((name, end_m), 0.0) + end_s - start_s  # keeps finishing order
    order = [
        (
            name,
            end_m,
            sum(spent_s.get((name, later_m), 0.0) for _, later_m in stretches[name] if later_m > end_m),
        )
        for name, end_m in spent_s
    ]
    # A node that will be late, or is only computing, has no slot. Its data is still wanted.
    for name in sorted(stretches.keys() - {name for name, _ in spent_s}):
        end_m = stretches[name][0][1]
        at = next((index for index, entry in enumerate(order) if entry[1] > end_m), len(order))
        order.insert(at, (name, end_m, 0.0))
    return order


def without_the_unreachable(
    agenda: Agenda,
    demands: Sequence[Demand],
    visits: Sequence[Visit],
    motion: Motion,
    track: Track,
    least_mps: float,
) -> Agenda:
    """For an aircraft that cannot stop: keep, by priority, what it can serve at its least speed."""
    nodes = {demand.node.id: demand.node for demand in demands}
    likely = [
        replace(
            visit,
            transfer_s=min(visit.transfer_s, nodes[visit.node].transfer_s),
            compute_s=min(visit.compute_s, nodes[visit.node].compute_s),
        )
        for visit in visits
    ]
    slowest = Forecast(motion, track, np.zeros((1, 1)), np.full((1, 1), least_mps))
    kept: list[int] = []
    lost = set()
    for index in sorted(range(len(likely)), key=lambda at: (-nodes[likely[at].node].priority, at)):
        _, spares_s = Workload([likely[at] for at in sorted([*kept, index])]).timing_s(slowest)
        if spares_s.min() >= -_MARGINS_S:
            kept.append(index)
        else:
            lost.add(likely[index].node)
    order = [entry for entry in agenda.order if entry[0] not in lost]
    return Agenda(order, agenda.speeds, agenda.unserved | dict.fromkeys(sorted(lost), TOO_FAST))
