"""The timetable at one hover point: a radio stage, then a CPU stage, each serving one node at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from companion.field.hover.costs import Costs
from companion.field.hover.problem import Point
from companion.model.power import Floats
from companion.schedule.exact.taut_string import taut_string


class Jobs(NamedTuple):
    """Nodes in the order of their service."""

    nodes: list[int]
    charge_s: Floats
    upload_s: Floats
    charging: float  # what the objective counts for it

    @property
    def transfer_s(self) -> Floats:
        return self.charge_s + self.upload_s

    def reordered(self, order: Sequence[int]) -> "Jobs":
        index = list(order)
        return Jobs([self.nodes[i] for i in index], self.charge_s[index], self.upload_s[index], self.charging)


class Timetable(NamedTuple):
    """When each job at one hover point starts, and when and how long it is computed."""

    jobs: Jobs
    start_s: Floats  # of each charging
    compute_start_s: Floats
    compute_s: Floats

    @property
    def hover_s(self) -> float:
        return float(self.compute_start_s[-1] + self.compute_s[-1])

    def cost(self, costs: Costs) -> float:
        computing = costs.per_cube * float((costs.cycles[self.jobs.nodes] ** 3 / self.compute_s**2).sum())
        return self.jobs.charging + computing + costs.per_hover_s * self.hover_s


def jobs_at(costs: Costs, nodes: Sequence[int], point_m: Point, least_charge_s: Floats | float = 0.0) -> Jobs:
    index = list(nodes)
    offsets_m2 = costs.offsets_m2(index, point_m)
    charge_s, upload_s = costs.stages_s(index, offsets_m2)
    charge_s = np.maximum(charge_s, least_charge_s)
    return Jobs(index, charge_s, upload_s, float(costs.charging(index, offsets_m2, charge_s).sum()))


def compute_times_s(costs: Costs, jobs: Jobs, cpu_hz: float) -> Floats:
    """At this frequency, or faster where a node's QoS limit needs it."""
    times_s: Floats = np.minimum(costs.cycles[jobs.nodes] / cpu_hz, costs.qos_s[jobs.nodes] - jobs.transfer_s)
    return times_s


def johnson(costs: Costs, jobs: Jobs, cpu_hz: float) -> Jobs:
    """Johnson's rule: short transfers first, short computations last."""
    transfer_s = jobs.transfer_s
    compute_s = compute_times_s(costs, jobs, cpu_hz)
    late = transfer_s > compute_s
    return jobs.reordered(np.lexsort((np.where(late, -compute_s, transfer_s), late)).tolist())


def one_by_one(jobs: Jobs, compute_s: Floats) -> Timetable:
    """The single workflow."""
    start_s = np.concatenate([[0.0], np.cumsum(jobs.transfer_s + compute_s)[:-1]])
    return Timetable(jobs, start_s, start_s + jobs.transfer_s, compute_s)


def overlapped(jobs: Jobs, compute_s: Floats, wait_s: Floats) -> Timetable:
    """Everything as early as it can be, when no upload may wait longer than `wait_s` for the CPU."""
    radio_free_s = cpu_free_s = 0.0
    starts = []
    compute_starts = []
    for transfer, compute, wait in zip(
        jobs.transfer_s.tolist(), compute_s.tolist(), wait_s.tolist(), strict=True
    ):
        starts.append(max(radio_free_s, cpu_free_s - wait - transfer))
        radio_free_s = starts[-1] + transfer
        compute_starts.append(max(radio_free_s, cpu_free_s))
        cpu_free_s = compute_starts[-1] + compute
    return Timetable(jobs, np.array(starts), np.array(compute_starts), compute_s)


def at_frequency(costs: Costs, jobs: Jobs, cpu_hz: float) -> Timetable:
    compute_s = compute_times_s(costs, jobs, cpu_hz)
    return overlapped(jobs, compute_s, costs.qos_s[jobs.nodes] - jobs.transfer_s - compute_s)


def thrifty(costs: Costs, jobs: Jobs) -> Timetable:
    """The CPU runs at the frequency of (24) where it holds the aircraft up, and slower wherever it can."""
    table = at_frequency(costs, jobs, costs.thrifty_hz)
    if len(jobs.nodes) == 1:
        return table
    ready_s = table.start_s + jobs.transfer_s
    cycles = costs.cycles[jobs.nodes]
    due_s = np.minimum(table.start_s + costs.qos_s[jobs.nodes], table.hover_s)
    due_s = np.minimum.accumulate(due_s[::-1])[::-1]
    # Time against cycles done is a taut string, once the spells in which the CPU must idle are cut out.
    idle_s = np.concatenate([[0.0], np.cumsum(np.maximum(ready_s[1:] - due_s[:-1], 0))])
    upper = np.concatenate([ready_s[:1], due_s - idle_s])
    lower = np.minimum(np.append(ready_s - idle_s, upper[-1]), upper)
    doors_s = taut_string(np.concatenate([[0.0], np.cumsum(cycles)]), lower, upper)
    compute_s = np.maximum(np.diff(doors_s), cycles / costs.problem.max_cpu_hz)
    return Timetable(jobs, table.start_s, doors_s[:-1] + idle_s, compute_s)


def best_timetable(costs: Costs, jobs: Jobs, search: bool) -> Timetable:
    """Johnson's order ignores QoS limits and the CPU's energy; `search` moves single nodes to mend that."""
    best = thrifty(costs, johnson(costs, jobs, costs.thrifty_hz))
    count = len(jobs.nodes)
    least = best.cost(costs)
    while search:
        search = False
        for taken, put in ((a, b) for a in range(count) for b in range(count) if b not in (a, a - 1)):
            order = list(range(count))
            order.insert(put, order.pop(taken))
            table = thrifty(costs, best.jobs.reordered(order))
            if (cost := table.cost(costs)) < least * (1 - 1e-9):
                best = table
                least = cost
                search = True
    return best
