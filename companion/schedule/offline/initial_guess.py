"""Where the optimiser starts. Under an acceleration limit that decides which local optimum it finds."""

import numpy as np

from companion.model.arrays import Floats, ratio, running_sum
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.core.ramps import Ramps


def cell_times_s(points_m: Floats, relaxed: SpeedProfile) -> Floats:
    """The time that the relaxed optimum spends in each cell."""
    stops = np.diff(points_m) == 0
    return np.diff(
        np.where(np.append(False, stops), relaxed.departure_s(points_m), relaxed.arrival_s(points_m))
    )


def inside(wanted_s: Floats, min_s: Floats, max_s: Floats) -> Floats:
    margin_s = 0.1 * np.minimum(max_s - min_s, min_s)
    return np.clip(wanted_s, min_s + margin_s, max_s - margin_s)


def ramped_start(ramps: Ramps, spent_s: Floats) -> tuple[Floats, Floats]:
    """Speeds and times within every limit, with each ramp astride the step that it replaces.

    An optimum brakes partly inside a slow stretch and makes up the time deeper in. Started with the braking
    all outside, a search can stay there, crawling through a short cell at the stretch's edge.
    """
    cells = ramps.cells
    squares = ratio(cells.lengths_m, spent_s) ** 2
    swing = 2 * cells.accel_mps2 * cells.lengths_m
    climb = running_sum(swing)
    outside = _under(np.minimum(np.append(np.inf, squares), np.append(squares, np.inf)), climb)
    within = -_under(-np.maximum(np.append(0.0, squares), np.append(squares, 0.0)), climb)
    wanted_mps = np.sqrt(np.maximum(outside + within, 0.0) / 2) - np.append(
        cells.legs.low_mps, cells.legs.low_mps[-1]
    )
    wanted_mps = 0.9 * np.minimum(np.maximum(wanted_mps, 0.1), ramps.max_mps)
    ends_mps = ramps.ends_mps(ramps.reachable(wanted_mps, share=0.9))
    depth = np.maximum((ends_mps**2).mean(axis=0) - swing / 2, squares)
    room_s = np.where(swing > 0, inside(spent_s, *cells.time_limits_s(ends_mps)), np.inf)
    spent_s = _poured(spent_s, room_s, depth, squares)
    holding_mps = np.sqrt(ratio(cells.lengths_m, spent_s) ** 2 + swing / 2 * (cells.legs.low_mps == 0))
    holding_mps = np.where(spent_s > room_s, 0.9 * np.maximum(holding_mps - cells.legs.low_mps, 0.01), np.inf)
    wanted_mps = np.minimum(
        wanted_mps, np.minimum(np.append(np.inf, holding_mps), np.append(holding_mps, np.inf))
    )
    excess_mps = ramps.reachable(wanted_mps, share=0.9)
    return excess_mps, np.where(
        swing > 0, inside(spent_s, *cells.time_limits_s(ramps.ends_mps(excess_mps))), spent_s
    )


def _under(height: Floats, climb: Floats) -> Floats:
    """The highest curve under these heights that changes no faster than `climb` rises."""
    return np.minimum(
        np.minimum.accumulate(height - climb) + climb,
        np.minimum.accumulate((height + climb)[::-1])[::-1] - climb,
    )


def _poured(spent_s: Floats, room_s: Floats, depth: Floats, squares: Floats) -> Floats:
    """Time that a cell has no room for runs to a deeper neighbour that is flown no faster."""
    spent = spent_s.tolist()
    room = room_s.tolist()
    level = [*depth.tolist(), np.inf]
    for k in np.argsort(-depth).tolist():
        lower = k - 1 if level[k - 1] <= level[k + 1] else k + 1
        if spent[k] > room[k] and level[lower] < level[k] and squares[lower] <= 1.1 * squares[k]:
            spent[lower] += spent[k] - room[k]
            spent[k] = room[k]
    return np.array(spent)
