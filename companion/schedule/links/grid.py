"""The route in cells within which every node's rate is nearly constant."""

from typing import NamedTuple

import numpy as np

from companion.errors import InputError
from companion.model.arrays import Flags, Floats, Ints, spans
from companion.schedule.core.line import Line
from companion.schedule.links.geometry import Rates

MAX_PAIRS = 1_000_000
MAX_COUPLES = 20_000_000  # of two nodes that are in range in one cell
# A cell ends where a rate passes 1 - (k/n)² of its best, so cells are finest where the aircraft lingers.
# The energy lost falls with n²: benchmarks/rates.py measures it.
_LEVELS = 1 - (np.arange(1, 14) / 14) ** 2
_SHORTEST_CELL_M = 1.5  # where many nodes' marks crowd

_SHORTEST_SHARE = 0.015  # of a node's range, if that is less
_FINEST_CELL_M = 0.2  # but the optimiser is slow to settle the speeds of shorter cells
_KNOT_GAP_SHARE = 0.25  # a kink inside a cell spoils its mean rate, so a table's points may crowd more
_NEAR_AN_EDGE_M = 0.05  # a peak this near a point that is needed anyway moves there
MIN_SHARE = 1e-3  # a slower link is not worth its time
_SIMPSON_AT = np.array([0.0, 0.5, 1.0])[:, None]
_SIMPSON_WEIGHT = np.array([1, 4, 1]) / 6


class Pairs(NamedTuple):
    """A row for each node in each cell of its range, by node and then by cell."""

    node: Ints
    cell: Ints
    piece: Ints
    share: Floats  # of the node's best rate: the mean over the cell
    rise: Floats  # of that share, from the cell's start to its end
    leave: Ints  # the point at which this stretch of the node's range ends

    def take(self, index: Ints | Flags) -> "Pairs":
        return Pairs._make(column[index] for column in self)


class Grid(NamedTuple):
    """Cell k lies between points k and k + 1. A repeated point is a stop, a hold or a loiter."""

    points_m: Floats
    pairs: Pairs


def grid_of(line: Line, rates: Rates) -> Grid:
    points_m = _points_m(line, rates)
    first = points_m.searchsorted(rates.from_m)
    stop = points_m.searchsorted(rates.to_m, "right") - 1
    goes_on = (rates.node[1:] == rates.node[:-1]) & (rates.from_m[1:] == rates.to_m[:-1])
    first[1:][goes_on] = stop[:-1][goes_on]  # a stop between two pieces belongs to the earlier
    _check_size(first, stop, len(points_m))
    last_pieces = np.flatnonzero(np.append(~goes_on, True))
    leave = stop[last_pieces[last_pieces.searchsorted(np.arange(len(stop)))]]

    piece, cell = spans(first, stop)
    lengths_m = np.diff(points_m)[cell]
    samples = rates.share(piece, points_m[cell] + _SIMPSON_AT * lengths_m)
    share = _SIMPSON_WEIGHT @ samples
    if not line.can_stop:
        circling = lengths_m == 0
        radius_m = line.aircraft.turn_radius_m or 0.0
        share[circling] = rates.share_circling(piece[circling], points_m[cell[circling]], radius_m)
    pairs = Pairs(rates.node[piece], cell, piece, share, samples[-1] - samples[0], leave[piece])
    return Grid(points_m, pairs.take(share >= MIN_SHARE))


def _points_m(line: Line, rates: Rates) -> Floats:
    """The ends of legs and pieces, a copter's stops, and the marks that keep rates nearly constant."""
    needed_m = np.unique(np.concatenate([line.edges_m, list(line.holds_s), rates.from_m, rates.to_m]))
    ramped = bool(line.aircraft.max_accel_mps2)
    rests_m = np.zeros(0)
    if line.can_stop:
        rests_m = rates.from_m[rates.from_m == rates.to_m]
    if line.can_stop and not ramped:  # with ramps a stop would be forced, so the peak's cell is crawled
        peaks_m = rates.peak_m[rates.has_table]
        nearest_m = _nearest(needed_m, peaks_m)
        peaks_m = np.where(abs(nearest_m - peaks_m) < _NEAR_AN_EDGE_M, nearest_m, peaks_m)
        rests_m = np.append(rests_m, peaks_m)
        needed_m = np.union1d(needed_m, peaks_m)

    ranges_m = np.bincount(rates.node, rates.to_m - rates.from_m)[rates.has_table]
    gap_m = float(np.clip(_SHORTEST_SHARE * np.median(ranges_m), _FINEST_CELL_M, _SHORTEST_CELL_M))
    marks_m = _with_marks(needed_m, rates.knots_m, _KNOT_GAP_SHARE * gap_m)
    marks_m = _with_marks(marks_m, rates.crossings_m(_LEVELS), gap_m)
    return line.points_m(marks_m.tolist(), rests_m.tolist())


def _with_marks(points_m: Floats, marks_m: Floats, gap_m: float) -> Floats:
    """The points, and those marks that keep a gap from them and from each other, in order."""
    kept_m = [-np.inf]
    for mark_m in np.sort(marks_m[abs(_nearest(points_m, marks_m) - marks_m) > gap_m]).tolist():
        if mark_m - kept_m[-1] > gap_m:
            kept_m.append(mark_m)
    return np.sort(np.append(points_m, kept_m[1:]))


def _nearest(sorted_m: Floats, wanted_m: Floats) -> Floats:
    index = ((sorted_m[1:] + sorted_m[:-1]) / 2).searchsorted(wanted_m)
    return sorted_m[index]


def _check_size(first: Ints, stop: Ints, count: int) -> None:
    in_range = np.cumsum(np.bincount(first, minlength=count) - np.bincount(stop, minlength=count))
    if in_range.sum() > MAX_PAIRS or in_range @ in_range > MAX_COUPLES:
        raise InputError(
            f"too many nodes with a rate by distance to plan at once (up to {in_range.max()} are in range "
            "together); split the job, or give some of them a radius and one rate"
        )
