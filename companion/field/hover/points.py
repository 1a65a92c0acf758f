"""Choosing hover points. More points shorten the charging, and lengthen the flight."""

from collections.abc import Iterator

import numpy as np

from companion.field.hover.association import nearest
from companion.field.hover.costs import EVERY, Costs
from companion.field.order import visiting_order
from companion.model.power import Floats

_LADDER = 1.4  # each number of points tried, over the last
_TOUR_OVER_TREE = 1.15  # a good tour against the shortest spanning tree, for scattered points


def choose_points(costs: Costs) -> Floats:
    """Points from which every node can be served, in the order flown."""
    best = costs.sites_m
    least = np.inf
    worse = 0
    for seeds_m in _seedings(costs):
        points_m = _settled(costs, seeds_m)
        estimate = _hovering(costs, points_m) + _tree_flight(costs, points_m)
        best, least, worse = (points_m, estimate, 0) if estimate < least else (best, least, worse + 1)
        if worse == 3:
            break
    return _drawn_in(costs, best[visiting_order(costs.problem.start_m, costs.problem.end_m, best)])


def _seedings(costs: Costs) -> Iterator[Floats]:
    """Ever more points, each above the node that is worst off. Only sets that reach every node are given."""
    sites_m = costs.sites_m
    wanted = 1.0
    overhead = costs.transfer(EVERY, np.zeros(len(sites_m)))
    chosen = [0]
    offsets_m2 = costs.offsets_m2(EVERY, sites_m[0])
    while offsets_m2.any():
        reached = costs.reaches(EVERY, offsets_m2)
        if reached.all() and len(chosen) >= wanted:
            yield sites_m[chosen]
            wanted = len(chosen) * _LADDER
        loss = costs.transfer(EVERY, offsets_m2) - overhead + offsets_m2 * 1e-12
        chosen.append(int(np.argmax(loss if reached.all() else np.where(reached, -1, loss))))
        offsets_m2 = np.minimum(offsets_m2, costs.offsets_m2(EVERY, sites_m[chosen[-1]]))
    yield sites_m[chosen]


def _settled(costs: Costs, points_m: Floats) -> Floats:
    """Lloyd's iteration."""
    for _ in range(6):
        points_m = _stepped(costs, points_m, np.zeros(len(points_m)), np.zeros_like(points_m))
    return points_m


def _drawn_in(costs: Costs, points_m: Floats) -> Floats:
    """Lets the legs pull on the points too, as in Weiszfeld's iteration."""
    best = points_m
    least = _hovering(costs, points_m) + costs.flight(points_m)
    for _ in range(25):
        path_m = np.vstack([costs.problem.start_m, points_m, costs.problem.end_m])
        lengths_m = np.maximum(costs.leg_lengths_m(points_m), 0.1)
        per_m = (costs.legs(lengths_m * 1.01)[1] - costs.legs(lengths_m)[1]) / (0.01 * lengths_m)
        pull = costs.per_flown_j * per_m / lengths_m / 2
        anchors = pull[:-1, None] * path_m[:-2] + pull[1:, None] * path_m[2:]
        points_m = _stepped(costs, points_m, pull[:-1] + pull[1:], anchors)
        if (estimate := _hovering(costs, points_m) + costs.flight(points_m)) < least:
            best = points_m
            least = estimate
    return best


def _stepped(costs: Costs, points_m: Floats, pull: Floats, anchors: Floats) -> Floats:
    """Each point goes to the weighted mean of its nodes and anchors, unless it would lose a node."""
    point_of = nearest(costs, points_m)
    count = len(points_m)
    offsets_m2 = costs.offsets_m2(EVERY, points_m[point_of])
    weights = costs.transfer(EVERY, offsets_m2 + 1) - costs.transfer(EVERY, offsets_m2) + 1e-12  # per m²
    sums = np.column_stack([np.bincount(point_of, weights * axis, count) for axis in costs.sites_m.T])
    used = np.bincount(point_of, minlength=count) > 0
    moved_m = (sums + anchors) / np.where(used, np.bincount(point_of, weights, count) + pull, 1)[:, None]
    lost = point_of[~costs.reaches(EVERY, costs.offsets_m2(EVERY, moved_m[point_of]))]
    moved_m[lost] = points_m[lost]
    kept: Floats = moved_m[used]
    return kept


def _hovering(costs: Costs, points_m: Floats) -> float:
    """The transfers, and at each stop one computation that no transfer hides."""
    offsets_m2 = costs.offsets_m2(EVERY, points_m[nearest(costs, points_m)])
    last_s = costs.cycles.mean() / costs.thrifty_hz
    return float(costs.transfer(EVERY, offsets_m2).sum() + len(points_m) * costs.per_hover_s * last_s)


def _tree_flight(costs: Costs, points_m: Floats) -> float:
    """The flight's cost, guessed from the shortest spanning tree (Prim), which is quick and steady."""
    places = np.vstack([points_m, costs.problem.end_m]) @ [1, 1j]
    reach_m = np.abs(places - complex(*costs.problem.start_m))
    edges_m = []
    for left in range(len(places) - 1, -1, -1):
        index = int(np.argmin(reach_m))
        edges_m.append(reach_m[index])
        joined = places[index]
        places[index] = places[left]
        reach_m[index] = reach_m[left]
        reach_m = np.minimum(reach_m[:left], np.abs(places[:left] - joined))
    return costs.per_flown_j * float(costs.legs(_TOUR_OVER_TREE * np.array(edges_m))[1].sum())
