"""The shortest path that touches every disc (close-enough TSP), by ruin and repair under annealing.

Only discs that bend the path own a corner; the rest are touched in passing. So one step can swing a
long leg across many discs, which a path with a point in every disc cannot. Tour libraries take only fixed
points, which is why this search is written here.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from random import Random

import numpy as np

from companion.field.tour.geometry import TINY_M, Points, distances_along_m, nearest_on
from companion.model.arrays import Floats, Ints
from companion.model.progress import Advance

_END = -1  # the owner of the path's two ends
_MAX_REMOVED = 9
_HOT = 0.25
_COLD = 0.01  # in mean leg lengths
# Tuned on benchmarks/tour.py.
_NEAR_CORNERS = 12
_REVERSAL_SHARE = 0.25  # of the ruins; as many remove a run, and the rest the nearest
_FARTHEST_OF = 4
_MAX_DROPPING_ADDITIONS = 30
_FIRST_SWEEPS = 3
_POLISHES = 5
_POLISH_SWEEPS = 4
_MIRRORINGS = 3
_STEPS_A_REPORT = 16
_ROUNDING = 1e-15


@dataclass
class _Path:
    """A path's corners, each with the disc that it is there for."""

    owners: list[int]
    points: list[complex]
    touched: list[int | None]  # for each leg a bit for each disc, or None until it is worked out

    def copy(self) -> "_Path":
        return _Path(self.owners[:], self.points[:], self.touched[:])

    def length_m(self) -> float:
        return sum(abs(a - b) for a, b in pairwise(self.points))

    def remove(self, index: int) -> None:
        del self.owners[index], self.points[index], self.touched[index]
        self.touched[index - 1] = None

    def insert(self, index: int, owner: int, point: complex) -> None:
        self.owners.insert(index, owner)
        self.points.insert(index, point)
        self.touched[index - 1 : index] = None, None

    def reverse(self, first: int, last: int) -> None:
        self.owners[first : last + 1] = self.owners[first : last + 1][::-1]
        self.points[first : last + 1] = self.points[first : last + 1][::-1]
        self.touched[first - 1 : last + 1] = None, *self.touched[first:last][::-1], None


class CloseEnoughSearch:
    """The search for one set of discs, from a given start to a given end."""

    def __init__(
        self, start: complex, end: complex, centres: Points, radii_m: Floats, random: Random
    ) -> None:
        self._ends = (start, end)
        self._centres = centres
        self._random = random
        self._discs = list(zip(centres.tolist(), radii_m.tolist(), strict=True))
        self._reach_m = radii_m + TINY_M + _ROUNDING * np.abs(centres)

    def search(self, order: list[int], rounds: int, steps: int, advance: Advance) -> tuple[Ints, Points]:
        """Every disc in flying order, and where the path meets it. Each round cools once from the best."""
        points = [self._ends[0], *self._centres[order].tolist(), self._ends[1]]
        best = path = _Path([_END, *order, _END], points, [None] * (len(order) + 1))
        self._tighten(path, _FIRST_SWEEPS)
        best_m = length_m = path.length_m()
        for step in range(rounds * steps):
            if step % _STEPS_A_REPORT == 0 and not advance(step / (rounds * steps)):
                break
            temperature_m = best_m / len(best.points) * _HOT * (_COLD / _HOT) ** (step % steps / steps)
            trial = path.copy()
            self._ruin(trial)
            self._repair(trial)
            trial_m = trial.length_m()
            if trial_m < length_m - temperature_m * math.log(1.0 - self._random.random()):
                path = trial
                length_m = trial_m
            if trial_m < best_m:
                best = trial
                best_m = trial_m
        for _ in range(_POLISHES):
            trial = best.copy()
            self._tighten(trial, _POLISH_SWEEPS)
            best = min(best, trial, key=_Path.length_m)
        return self._visits(best)

    def _tighten(self, path: _Path, sweeps: int) -> None:
        """Settles every corner, drops the needless ones, and touches what that missed."""
        for _ in range(sweeps):
            for index in range(len(path.points) - 2, 0, -1):
                self._settle(path, index, may_drop=False)
        for index in range(len(path.points) - 2, 0, -1):
            self._settle(path, index)
        self._repair(path)

    def _ruin(self, path: _Path) -> None:
        """Removes corners near a random disc: about a reversed part, in a run, or the nearest."""
        random = self._random
        inner = len(path.points) - 2
        if inner < 1:
            return
        centre, _ = random.choice(self._discs)
        near = (np.argsort(np.abs(np.array(path.points[1:-1]) - centre))[:_NEAR_CORNERS] + 1).tolist()
        count = random.randint(1, _MAX_REMOVED)
        kind = random.random()
        if kind < _REVERSAL_SHARE and inner > 2:
            first, last = sorted((near[0], random.choice([*near[1:], 1, inner])))
            first, last = (first + 1, last) if random.random() < 0.5 else (first, last - 1)
            if first < last:
                path.reverse(first, last)
            doomed = {index for index in (first - 1, first, last, last + 1) if random.random() < 0.5}
        elif kind < 2 * _REVERSAL_SHARE:
            doomed = set(range(near[0] - count // 2, near[0] + (count + 1) // 2))
        else:
            doomed = set(near[:count])
        for index in sorted(doomed, reverse=True):
            if 0 < index <= inner:
                path.remove(index)
        for leg in reversed([leg for leg, touched in enumerate(path.touched) if touched is None]):
            self._settle(path, leg + 1)
            self._settle(path, leg)

    def _repair(self, path: _Path) -> None:
        """Adds corners until every disc is touched. Past a limit none is dropped, so that it must end."""
        farthest_first = self._random.random() < 0.5
        added = 0
        while missed := self._missed(path):
            points = np.array(path.points)
            disc = self._random.choice(missed)
            if farthest_first and len(missed) > 1:
                some = self._random.sample(missed, min(len(missed), _FARTHEST_OF))
                disc = max(some, key=lambda k: np.abs(points - self._discs[k][0]).min())
            centre, radius_m = self._discs[disc]
            towards = nearest_on(points[:-1], points[1:], centre) - centre
            spots = centre + towards * (radius_m / (np.abs(towards) + TINY_M))
            detours_m = (
                np.abs(spots - points[:-1]) + np.abs(spots - points[1:]) - np.abs(points[1:] - points[:-1])
            )
            index = int(detours_m.argmin()) + 1
            path.insert(index, disc, complex(spots[index - 1]))
            added += 1
            for offset in (0, 1, -1):
                self._settle(path, index + offset, may_drop=offset != 0 and added < _MAX_DROPPING_ADDITIONS)

    def _missed(self, path: _Path) -> list[int]:
        """The discs that no leg touches."""
        stale = [leg for leg, touched in enumerate(path.touched) if touched is None]
        if stale:
            ends = np.array([path.points[leg : leg + 2] for leg in stale])
            away_m = np.abs(nearest_on(ends[:, :1], ends[:, 1:], self._centres) - self._centres)
            for leg, bits in zip(stale, np.packbits(away_m <= self._reach_m, 1, "little"), strict=True):
                owner = path.owners[leg]
                path.touched[leg] = int.from_bytes(bits, "little") | (0 if owner == _END else 1 << owner)
        touched = 0
        for leg_bits in path.touched:
            touched |= leg_bits or 0
        left = touched ^ ((1 << len(self._discs)) - 1)
        missed = []
        while left:
            missed.append(left.bit_length() - 1)
            left ^= 1 << missed[-1]
        return missed

    def _settle(self, path: _Path, index: int, may_drop: bool = True) -> None:
        """Moves a corner to where its two legs are shortest: there it mirrors one into the other."""
        if not 0 < index < len(path.points) - 1:
            return
        before, point, after = path.points[index - 1 : index + 2]
        centre, radius_m = self._discs[path.owners[index]]
        span = after - before
        share = ((centre - before) / span).real if span else 0.0
        aim = before + span * (0.0 if share < 0 else 1.0 if share > 1 else share)
        if abs(aim - centre) > radius_m:
            for _ in range(_MIRRORINGS):
                point = centre + (aim - centre) * (radius_m / abs(aim - centre))
                first_m = abs(point - before)
                aim = before + span * (first_m / (first_m + abs(point - after) + TINY_M))
        elif may_drop:
            path.remove(index)
            return
        else:
            point = aim
        path.points[index] = point
        path.touched[index - 1] = path.touched[index] = None

    def _visits(self, path: _Path) -> tuple[Ints, Points]:
        points = np.array(path.points)
        starts_m = distances_along_m(points)
        spots = self._centres.copy()
        at_m = np.zeros(len(self._discs))
        for disc, centre in enumerate(self._centres):
            nearest = nearest_on(points[:-1], points[1:], centre)
            leg = int(np.abs(nearest - centre).argmin())
            spots[disc] = nearest[leg]
            at_m[disc] = starts_m[leg] + abs(nearest[leg] - points[leg])
        spots[path.owners[1:-1]] = points[1:-1]
        at_m[path.owners[1:-1]] = starts_m[1:-1]
        order = np.argsort(at_m, kind="stable")
        return order, spots[order]
