"""Moves each visit's point within its range for the least energy, with the order fixed.

The energy of a link between two visits depends on those two alone. So each sweep draws a few variants of
every visit, and dynamic programming finds the best chain through them; it can never get worse.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from companion.field.tour import dubins
from companion.field.tour.energy_model import TINY_S, EnergyModel
from companion.field.tour.geometry import TINY_M, Points, into_discs
from companion.field.tour.visits import RINGS, Visits
from companion.model.arrays import Floats, Ints
from companion.model.progress import Advance

_VARIANTS = 14
_SHARED = slice(1, 4)  # of the variants: these move every visit alike, so a straight run can move whole
_IN_PLACE = slice(4, 7)  # these change only the heading and the share of time
_ONWARD = slice(7, 9)  # these head from the visit before to the one after
_WIDEST = 1.0  # a sweep's steps, in radii
_FINEST = 0.02
# A node with a rate table is served over the cheapest of these parts of the way to its range's edge.
_PARTS = np.array([0.0, 0.05, 0.2, 0.4, 0.65, 1.0])
_MIN_SHARE = 1e-3  # of a node's claimed rate


def shaped(
    visits: Visits, model: EnergyModel, sweeps: int, random: np.random.Generator, advance: Advance
) -> Visits:
    """The visits after so many sweeps, whose steps shrink from the first to the last."""
    rows = np.arange(len(visits.node))
    for sweep in range(sweeps):
        if sweep and not advance(sweep / sweeps):
            break
        step = _WIDEST * (_FINEST / _WIDEST) ** (sweep / sweeps * random.uniform(0.5, 1.0))
        point, heading, early = _variants(visits, step, random)
        best = _best_chain(_links_j(visits, point, heading, early, model))
        visits = replace(
            visits, point=point[rows, best], heading=heading[rows, best], early=early[rows, best]
        )
    return visits


def _variants(visits: Visits, step: float, random: np.random.Generator) -> tuple[Points, Floats, Floats]:
    """Points, headings and early shares, by visit and variant. The first is the visit as it is."""
    noise = random.normal(size=(4, len(visits.node), _VARIANTS)) * step
    noise[:, :, _SHARED] = noise[:, :1, _SHARED]
    noise[2:, :, _SHARED] = 0.0
    noise[:2, :, _IN_PLACE] = 0.0
    noise[:, :, 0] = 0.0
    inner_m = visits.inner_m[:, None]
    point = into_discs(
        visits.point[:, None] + inner_m * (noise[0] + 1j * noise[1]), visits.centre[:, None], inner_m
    )
    heading = visits.heading[:, None] + 2 * noise[2]
    heading[:, _ONWARD] = np.angle(np.gradient(visits.point))[:, None]
    return point, heading, np.clip(visits.early[:, None] + noise[3] / 2, 0.0, 1.0)


def _links_j(visits: Visits, point: Points, heading: Floats, early: Floats, model: EnergyModel) -> Floats:
    """By link, variant of its first visit, and variant of its second."""
    out = (slice(None, -1), slice(None), None)
    back = (slice(1, None), None, slice(None))
    span = point[back] - point[out]
    offset = point - visits.centre[:, None]
    radius_m = visits.radius_m[:, None]
    if turn_m := model.turn_radius_m:
        length_m, first_rad, last_rad = dubins.shortest(
            point[out], heading[out], point[back], heading[back], turn_m
        )
        onwards = np.exp(1j * heading)[out]
        backwards = -np.exp(1j * heading)[back]
        ahead = offset * np.exp(-1j * heading)
        out_m = _turning_to_edge_m(ahead[out], first_rad, turn_m, radius_m[out])
        back_m = _turning_to_edge_m(-ahead[back], -last_rad, turn_m, radius_m[back])
    else:
        length_m = np.abs(span)
        onwards = span / (length_m + TINY_M)
        backwards = -onwards
        out_m = _to_edge_m(offset[out], onwards, radius_m[out])
        back_m = _to_edge_m(offset[back], backwards, radius_m[back])
    out_m = np.minimum(out_m, length_m)
    back_m = np.minimum(back_m, length_m)
    out_s = (visits.need_s[:, None] * (1 - early))[out]
    back_s = (visits.need_s[:, None] * early)[back]
    # Where the ranges overlap, the radio changes over where both get the same speed, if it can.
    change_m = np.minimum(np.maximum(length_m * out_s / (out_s + back_s + TINY_S), length_m - back_m), out_m)
    back_m = np.minimum(back_m, length_m - change_m)
    out_j = model.slowing_j(out_s, change_m)
    back_j = model.slowing_j(back_s, back_m)
    if visits.has_table.any():
        rows = np.arange(len(visits.node))[:, None]
        by_table_j = _by_table_j(visits, rows[out], offset[out], onwards * change_m, out_s, model)
        out_j = np.where(visits.has_table[rows[out]], by_table_j, out_j)
        by_table_j = _by_table_j(visits, rows[back], offset[back], backwards * back_m, back_s, model)
        back_j = np.where(visits.has_table[rows[back]], by_table_j, back_j)
    return model.flying_j(length_m, span) + (out_j + back_j)


def _by_table_j(
    visits: Visits, rows: Ints, offset: Points, way: Points, need_s: Floats, model: EnergyModel
) -> Floats:
    """What slowing adds on the `way` from `offset`, where the rate depends on the distance.

    A short part of the way has the best rate, and a long one needs less slowing; the cheapest counts.
    """
    ring_m = np.maximum(visits.radius_m[rows], TINY_M) * RINGS[1]
    shares = visits.ring_shares.ravel()
    way_m = np.abs(way)
    carried = np.zeros(way.shape)
    least_j = np.full(way.shape, np.inf)
    for near, far in pairwise(_PARTS):
        ring = np.minimum(np.abs(offset + way * (near + far) / 2) / ring_m, len(RINGS) - 1)
        inner = np.minimum(ring.astype(np.intp), len(RINGS) - 2)
        index = rows * len(RINGS) + inner
        carried += (far - near) * (shares[index] + (ring - inner) * (shares[index + 1] - shares[index]))
        mean_share = np.maximum(carried / far, _MIN_SHARE)
        least_j = np.minimum(least_j, model.slowing_j(need_s / mean_share, far * way_m))
    return least_j


def _to_edge_m(offset: Points, direction: Points, radius_m: Floats) -> Floats:
    along_m = (offset * np.conj(direction)).real
    edge_m: Floats = np.sqrt(np.maximum(along_m**2 + radius_m**2 - np.abs(offset) ** 2, 0.0)) - along_m
    return np.maximum(edge_m, 0.0)


def _turning_to_edge_m(offset: Points, turn_rad: Floats, turn_m: float, radius_m: Floats) -> Floats:
    """How far it is to the range's edge, by a turn and then straight on. `offset` has the heading as east."""
    exits_rad = []
    for mirrored in (offset, np.conj(offset)):  # a right turn is the mirror image of a left one
        to_node = -mirrored - 1j * turn_m  # from the turn's centre
        apart_m = np.abs(to_node) + TINY_M
        cosine = (turn_m**2 + apart_m**2 - radius_m**2) / (2 * turn_m * apart_m)
        exit_rad = np.arccos(np.clip(cosine, -1.0, 1.0)) + np.angle(1j * to_node)
        exits_rad.append(np.where(cosine > -1, np.maximum(exit_rad, 0.0), np.inf))
    left = turn_rad >= 0
    angle_rad = np.abs(turn_rad)
    exit_rad = np.where(left, *exits_rad)
    direction = np.exp(1j * angle_rad)
    turned = np.where(left, offset, np.conj(offset)) + 1j * turn_m * (1 - direction)
    beyond_m = turn_m * angle_rad + _to_edge_m(turned, direction, radius_m)
    return np.where(angle_rad < exit_rad, beyond_m, turn_m * exit_rad)


def _best_chain(links_j: Floats) -> Ints:
    total_j = np.zeros(_VARIANTS)
    came_from = []
    for link_j in links_j:
        options_j = total_j[:, None] + link_j
        came_from.append(options_j.argmin(0))
        total_j = options_j.min(0)
    chain = [total_j.argmin()]
    for sources in reversed(came_from):
        chain.append(sources[chain[-1]])
    return np.array(chain[::-1])
