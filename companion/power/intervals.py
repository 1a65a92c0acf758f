"""Where a fitted curve's optima lie, how surely, and when they are not known at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from companion.model.power import Floats
from companion.power.solver import Problem, Solution, resample

SPEED_GAP_MPS = 1.5  # speeds closer than this count as one
_RESAMPLES = 500


class Verdict(StrEnum):
    """Whether the data shows where an optimum lies."""

    DETERMINED = "determined"
    AT_EDGE = "at the edge of the data"
    UNDETERMINED = "not determined"


@dataclass(frozen=True)
class Optimum:
    """The speed at which a cost is least."""

    speed_mps: float
    interval_mps: tuple[float, float]  # 95 %, and never beyond the data
    verdict: Verdict


def resamples(problem: Problem, solution: Solution, spare: int) -> list[Floats]:
    """Rubin's bootstrap over legs and, since a whole flight can be off, over flights if there are several."""
    random = np.random.default_rng(0)
    count = len(problem.power_w)
    flights = len(problem.flights)
    counts = random.exponential(size=(_RESAMPLES, count))
    found = [resample(problem, solution, counts, _inflation(spare), whole_flights=False)]
    if flights >= 3:
        for flight in problem.flights:
            counts[:, flight.legs] = random.exponential(size=(_RESAMPLES, 1))
        found.append(resample(problem, solution, counts, _inflation(flights - 1), whole_flights=True))
    return found


def _inflation(spare: int) -> float:
    """About Student's t over 1.96: the scatter of a few is itself uncertain."""
    spare = max(spare, 1)
    return 1 + 1.2 / spare + 2 / spare**2


def widest(samples: Sequence[Floats]) -> tuple[Floats, Floats]:
    bounds = np.array([np.quantile(each, [0.025, 0.975], axis=0) for each in samples])
    return bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)


def systematic_error_w(solution: Solution) -> float:
    """How far the curve misses the legs' mean at each speed. Resampling cannot see a model that is wrong."""
    groups = np.unique(np.round(solution.airspeed_mps / SPEED_GAP_MPS), return_inverse=True)[1]
    weights = np.bincount(groups, solution.weights)
    means_w = np.bincount(groups, solution.weights * solution.residuals_w) / weights
    return math.sqrt(np.average(means_w**2, weights=weights))


def find_optimum(grid_mps: Floats, cost: Floats, samples: Sequence[Floats], tolerance: float) -> Optimum:
    """A dip that is shallower than `tolerance`, as a share of the cost, may be no dip at all."""
    speed_mps = float(_lowest(grid_mps, cost[None])[0])
    low, high = widest([_lowest(grid_mps, each) for each in samples])
    low_mps = min(float(low), speed_mps)
    high_mps = max(float(high), speed_mps)
    as_good = cost - cost.min() <= tolerance * abs(cost.min())
    low_mps = grid_mps[0] if as_good[0] else low_mps
    high_mps = grid_mps[-1] if as_good[-1] else high_mps
    span_mps = grid_mps[-1] - grid_mps[0]
    margin_mps = 0.01 * span_mps
    if min(speed_mps - grid_mps[0], grid_mps[-1] - speed_mps) < margin_mps:
        verdict = Verdict.AT_EDGE
    elif (
        min(low_mps - grid_mps[0], grid_mps[-1] - high_mps) < margin_mps or high_mps - low_mps > span_mps / 3
    ):
        verdict = Verdict.UNDETERMINED
    else:
        verdict = Verdict.DETERMINED
    return Optimum(round(speed_mps, 3), (round(float(low_mps), 3), round(float(high_mps), 3)), verdict)


def _lowest(grid_mps: Floats, costs: Floats) -> Floats:
    """Where each row is least, refined by a parabola through three grid points."""
    least = costs.argmin(axis=1)
    rows = np.arange(len(costs))
    middle = np.clip(least, 1, len(grid_mps) - 2)
    left, centre, right = (costs[rows, middle + shift] for shift in (-1, 0, 1))
    shift = np.where(least == middle, left - right, 0.0) / 2 / np.maximum(left - 2 * centre + right, 1e-300)
    found: Floats = grid_mps[least] + shift * (grid_mps[1] - grid_mps[0])
    return found


def optimum_warnings(name: str, optimum: Optimum, range_mps: tuple[float, float]) -> list[str]:
    low_mps, high_mps = optimum.interval_mps
    spread = f"the data allows {low_mps:.1f} to {high_mps:.1f} m/s"
    if optimum.verdict == Verdict.UNDETERMINED:
        return [f"the {name} speed is not determined: {spread}; fly more legs"]
    if optimum.verdict == Verdict.DETERMINED:
        return []
    text = f"the {name} speed is at the edge of the data, {optimum.speed_mps:.1f} m/s"
    if high_mps - low_mps > (range_mps[1] - range_mps[0]) / 3:
        text += f", and not determined: {spread}"
    if optimum.speed_mps < 1:
        return [f"{text}; no speed is seen to take less power than hovering"]
    return [f"{text}; the true one may be {'faster' if 2 * optimum.speed_mps > sum(range_mps) else 'slower'}"]
