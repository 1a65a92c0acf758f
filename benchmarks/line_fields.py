"""Seeded nodes along a line, as the papers lay them out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.scenarios import HEXACOPTER
from companion.model.aircraft import Aircraft
from companion.model.node import Node
from companion.model.power import FixedWingPower, Floats
from companion.model.scenario import Scenario

INSTANT_HEXACOPTER = replace(HEXACOPTER, max_accel_mps2=None)
OFFSPEEDING_WING = Aircraft(FixedWingPower(9.26e-4, 2250.0), 60.0)


class Columns(NamedTuple):
    length_m: float
    start_m: Floats
    end_m: Floats
    transfer_s: Floats

    def scenario(self, aircraft: Aircraft = INSTANT_HEXACOPTER) -> Scenario:
        rows = enumerate(np.transpose(self[1:]).tolist())
        return Scenario(aircraft, self.length_m, [Node(f"n{k}", ((a, b),), need) for k, (a, b, need) in rows])


def scattered(
    seed: int, count: int, length_m: float, range_m: float, transfer_s: float, *, nested: bool = False
) -> Columns:
    """Sizes and times lie within half of their means. Nested sizes run from a fifth to nine fifths."""
    draw, spread = np.random.default_rng(seed).uniform, 0.8 if nested else 0.5
    middle_m, half_m = draw(0, length_m, count), range_m / 2 * draw(1 - spread, 1 + spread, count)
    start_m, end_m = np.maximum(middle_m - half_m, 0), np.minimum(middle_m + half_m, length_m)
    if not nested:
        start_m, end_m = np.sort(start_m), np.sort(end_m)
    return Columns(length_m, start_m, end_m, transfer_s * draw(0.5, 1.5, count))


def equal_ranges(seed: int, count: int) -> Scenario:
    """Offspeeding's Fig. 9: ranges of 50 m that overlap by 15 to 35 %."""
    draw = np.random.default_rng(seed).uniform
    start_m = np.append(0.0, np.cumsum(50 * (1 - draw(0.15, 0.35, count - 1))))
    return _with_tightest_deadlines(start_m, start_m + 50, 1.0, draw(0.15, 0.35, count))


def shared_route(seed: int, count: int, transfer_s: float = 1.0, compute_s: float | None = None) -> Scenario:
    """Offspeeding's Figs. 10 and 11: 3,000 m in equal parts, each reaching 15 to 35 % into the next."""
    draw, edges_m = np.random.default_rng(seed).uniform, np.linspace(0, 3000, count + 1)
    reach_m = np.concatenate([[0], draw(0.15, 0.35, count - 1) * 3000 / count, [0]])
    jobs_s = draw(0.15, 0.35, count) * transfer_s if compute_s is None else np.full(count, compute_s)
    return _with_tightest_deadlines((edges_m - reach_m)[:-1], (edges_m + reach_m)[1:], transfer_s, jobs_s)


def _with_tightest_deadlines(start_m: Floats, end_m: Floats, transfer_s: float, jobs_s: Floats) -> Scenario:
    nodes = [
        Node(f"n{k}", ((a, b),), transfer_s, job_s, k * transfer_s + job_s)
        for k, (a, b, job_s) in enumerate(np.transpose([start_m, end_m, jobs_s]).tolist(), 1)
    ]
    return Scenario(OFFSPEEDING_WING, float(end_m[-1]), nodes)
