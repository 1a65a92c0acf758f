"""What a finished plan's slots carry, worked out afresh from its profile."""

import math
from collections.abc import Sequence

import numpy as np

from companion.model.arrays import Floats, spans, sums
from companion.model.plan import Slot
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.links.geometry import Rates

_SAMPLES_A_RANGE = 200  # at least, over the length of a node's range
_GAUSS_AT = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3)
_SHORTEST_RANGE_M = 1.0


def carried_s(line: Line, rates: Rates, profile: SpeedProfile, slots: Sequence[Slot]) -> Floats:
    """By node, the time in which its claimed rate would carry what its slots do. They must be in range."""
    index = {node.id: k for k, node in enumerate(rates.nodes)}
    rows = [(index[name], start_s, end_s) for name, start_s, end_s in slots if name in index]
    table = np.array(rows, float).reshape(-1, 3)
    owner = table[:, 0].astype(np.intp)
    start_s: Floats = table[:, 1]
    end_s: Floats = table[:, 2]

    # Each slot is cut at the profile's points, and each of those steps into parts of a short length.
    slot, row = spans(profile.t_s.searchsorted(start_s, "right") - 1, profile.t_s[:-1].searchsorted(end_s))
    from_s = np.maximum(profile.t_s[row], start_s[slot])
    lasts_s = np.minimum(profile.t_s[row + 1], end_s[slot]) - from_s
    top_mps = np.maximum(profile.speed_mps[row], profile.speed_mps[row + 1])
    node = owner[slot]
    ranges_m = np.maximum(sums(rates.node, rates.to_m - rates.from_m), _SHORTEST_RANGE_M)
    counts = 1 + (_SAMPLES_A_RANGE * top_mps * lasts_s / ranges_m[node]).astype(np.intp)
    step, part = spans(np.zeros_like(counts), counts)
    part_s = (lasts_s / counts)[step]
    at_m = profile.position_at(from_s[step] + (part + _GAUSS_AT) * part_s)

    piece = rates.piece_at(node[step], at_m.mean(axis=0))
    share = rates.share(piece, at_m).mean(axis=0)
    if not line.can_stop:
        circling = top_mps[step] == 0
        radius_m = line.aircraft.turn_radius_m or 0.0
        share[circling] = rates.share_circling(piece[circling], at_m[0, circling], radius_m)
    return rates.best * sums(node[step], share * part_s, len(rates.nodes))
