"""Flyable paths for the solver to start from. It cannot add or undo a loop, so it is given several."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from companion.field.offload.physics import integrate, stretch_limits
from companion.field.offload.problem import Objective, OffloadProblem, Solution
from companion.model.power import Floats

_MAX_LAPS = 40


class _Piece(NamedTuple):
    length_m: float
    curvature: float  # per metre, to the left


def straight(problem: OffloadProblem, speed_mps: float) -> Solution | None:
    """From start to end at one speed."""
    line = np.subtract(problem.end_m, problem.start_m)
    time_s = math.hypot(*line) / speed_mps
    if time_s < 1e-3:
        return None
    count = problem.segments
    return _idle(problem, np.full(count, time_s / count), np.tile(line / time_s, (count + 1, 1)))


def starts(
    problem: OffloadProblem, objective: Objective, order: Sequence[int], time_s: float
) -> Iterator[Solution]:
    """Laps over the nodes in `order` and against it, that last about `time_s`."""
    sites = [complex(*problem.sites_m[index]) for index in order]
    ends = complex(*problem.start_m), complex(*problem.end_m)
    spread_mps = problem.max_speed_mps - problem.min_speed_mps
    speed_mps = problem.min_power_speed_mps
    if objective == "time":
        speed_mps = float(np.abs(np.diff([ends[0], *sites, ends[1]])).sum()) / time_s
    speed_mps = problem.min_speed_mps + spread_mps * min(
        max((speed_mps - problem.min_speed_mps) / spread_mps, 0.2), 0.8
    )
    for visits in (sites, sites[::-1])[: max(len(sites), 1)]:
        for widening in (1.2, 2, 4, 8, 16):
            radius_m = widening * speed_mps**2 / problem.max_accel_mps2
            heading, pieces = _laps(*ends, visits, radius_m, speed_mps * time_s)
            solution = _sample(problem, heading, pieces, speed_mps)
            least, most = stretch_limits(problem, solution)
            if least <= 1 <= most:
                yield solution
                break


def _laps(
    start: complex, end: complex, sites: Sequence[complex], radius_m: float, wanted_m: float
) -> tuple[float, list[_Piece]]:
    """The first heading and the pieces of the number of laps that comes nearest to the wanted length."""
    first = next((site for site in [*sites, end] if abs(site - start) > 1), start + 1)
    place = start
    heading = cmath.phase(first - start)
    flown: list[_Piece] = []
    options = []
    for lap in range(_MAX_LAPS):
        before = len(flown)
        for site in sites:
            if leg := _turn_and_run(place, heading, site, radius_m, _side(place, heading, site)):
                flown += leg
                place = site
                heading = heading + leg[0].length_m * leg[0].curvature
        if len(flown) == before and (lap or abs(end - place) < 1):
            flown.append(_Piece(math.tau * radius_m, 1 / radius_m))
        side = _side(place, heading, end)
        last = _turn_and_run(place, heading, end, radius_m, side)
        options.append(flown + (last or _turn_and_run(place, heading, end, radius_m, -side)))
        if _length_m(options[-1]) > wanted_m:
            break
    return cmath.phase(first - start), min(options, key=lambda pieces: abs(_length_m(pieces) - wanted_m))


def _length_m(pieces: Sequence[_Piece]) -> float:
    return sum(piece.length_m for piece in pieces)


def _side(place: complex, heading: float, target: complex) -> int:
    return 1 if ((target - place) * cmath.rect(1, -heading)).imag >= 0 else -1


def _turn_and_run(
    place: complex, heading: float, target: complex, radius_m: float, side: int
) -> list[_Piece]:
    """Turn until the target is ahead, then fly to it. Empty if it lies inside the turn."""
    from_centre = target - place - side * 1j * cmath.rect(radius_m, heading)
    if abs(from_centre) < radius_m or abs(target - place) < 1e-6:
        return []
    run_m = math.sqrt(max(abs(from_centre) ** 2 - radius_m**2, 0))
    course = cmath.phase(from_centre) + side * math.atan2(radius_m, run_m)
    angle = (side * (course - heading) + 1e-6) % math.tau
    return [_Piece(angle * radius_m, side / radius_m), _Piece(run_m, 0.0)]


def _sample(problem: OffloadProblem, heading: float, pieces: Sequence[_Piece], speed_mps: float) -> Solution:
    """Cuts the path into segments, shorter near the nodes, where the rate changes most."""
    joints_m = np.cumsum([0, *(piece.length_m for piece in pieces)])
    headings = heading + np.cumsum([0, *(piece.length_m * piece.curvature for piece in pieces)])
    along_m = np.linspace(0, joints_m[-1], 20 * problem.segments)
    steps = np.exp(1j * np.interp(along_m, joints_m, headings)) * along_m[1]
    places = complex(*problem.start_m) + np.cumsum(steps)
    nearest_m = np.abs(places[:, None] - problem.sites_m @ [1, 1j]).min(axis=1, initial=np.inf)
    weight = np.cumsum(1 + 3 / (1 + (nearest_m / problem.height_m) ** 2))
    knots_m = np.interp(np.linspace(weight[0], weight[-1], problem.segments + 1), weight, along_m)
    angles = np.interp(knots_m, joints_m, headings)
    velocities = speed_mps * np.column_stack([np.cos(angles), np.sin(angles)])
    durations_s = np.diff(knots_m) / speed_mps
    miss_m = problem.end_m - _idle(problem, durations_s, velocities).positions_m[-1]
    return _idle(problem, durations_s, velocities + miss_m / durations_s.sum())


def _idle(problem: OffloadProblem, durations_s: Floats, velocities_mps: Floats) -> Solution:
    nothing = np.zeros((len(problem.tasks), len(durations_s)))
    positions_m = integrate(problem, durations_s, velocities_mps)
    return Solution(durations_s, positions_m, velocities_mps, nothing, nothing, nothing[:, 0])


def refine(problem: OffloadProblem, solution: Solution) -> Solution:
    """The same flight in more segments. Those in which nodes send are cut finest."""
    weights = solution.durations_s + 4 * solution.offload_s.sum(axis=0)
    cuts = np.ones(len(weights), dtype=int)
    for _ in range(problem.segments - len(weights)):
        cuts[np.argmax(weights / cuts)] += 1
    durations_s = np.repeat(solution.durations_s / cuts, cuts)
    return Solution(
        durations_s,
        *solution.state_at(np.cumsum([0, *durations_s])),
        np.repeat(solution.offload_s / cuts, cuts, axis=1),
        np.repeat(solution.aircraft_hz, cuts, axis=1),
        solution.local_hz,
    )
