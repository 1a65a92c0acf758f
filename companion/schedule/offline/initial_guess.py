"""Where the optimiser starts. Under an acceleration limit that decides which local optimum it finds."""

import numpy as np

from companion.model.arrays import Floats, ratio, running_sum
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.core.ramps import Ramps, at_points

# All tuned: an interior-point method must start well inside its constraints.
_TIME_MARGIN = 0.1  # of a cell's room
_SHARE_OF_LIMITS = 0.9
_MIN_SPEED_MPS = 0.1
_MIN_HOLDING_MPS = 0.01
_NO_FASTER = 1.1  # in squared speed


def cell_times_s(points_m: Floats, profile: SpeedProfile) -> Floats:
    """The time that a flight spends in each cell."""
    ends_a_stop = np.append(False, np.diff(points_m) == 0)
    return np.diff(np.where(ends_a_stop, profile.departure_s(points_m), profile.arrival_s(points_m)))


def inside(wanted_s: Floats, min_s: Floats, max_s: Floats) -> Floats:
    """The nearest times that keep a margin from both limits."""
    margin_s = _TIME_MARGIN * np.minimum(max_s - min_s, min_s)
    return np.clip(wanted_s, min_s + margin_s, max_s - margin_s)


def ramped_start(ramps: Ramps, spent_s: Floats) -> tuple[Floats, Floats]:
    """Speeds and times within every limit, with each ramp astride the step that it replaces.

    An optimum brakes partly inside a slow stretch and makes up the time deeper in. Started with the braking
    all outside, a search can stay there, crawling through a short cell at the stretch's edge.
    The work is in squared speeds, which a cell of length L can change by its swing, 2 a L.
    """
    cells = ramps.cells
    low_mps = cells.legs.low_mps
    squares = ratio(cells.lengths_m, spent_s) ** 2
    swing = 2 * cells.accel_mps2 * cells.lengths_m
    climb = running_sum(swing)
    braking_outside = _under(at_points(squares, np.inf), climb)
    braking_inside = -_under(at_points(-squares, 0.0), climb)
    astride_mps = np.sqrt(np.maximum(braking_outside + braking_inside, 0.0) / 2)
    wanted_mps = np.maximum(astride_mps - np.append(low_mps, low_mps[-1]), _MIN_SPEED_MPS)
    wanted_mps = _SHARE_OF_LIMITS * np.minimum(wanted_mps, ramps.max_mps)

    ends_mps = ramps.ends_mps(ramps.reachable(wanted_mps, _SHARE_OF_LIMITS))
    depth = np.maximum((ends_mps**2).mean(axis=0) - swing / 2, squares)
    room_s = np.where(swing > 0, inside(spent_s, *cells.time_limits_s(ends_mps)), np.inf)
    spent_s = _poured(spent_s, room_s, depth, squares)

    # A cell that still has no room for its time must be entered and left more slowly.
    holding_mps = np.sqrt(ratio(cells.lengths_m, spent_s) ** 2 + np.where(low_mps == 0, swing / 2, 0.0))
    holding_mps = _SHARE_OF_LIMITS * np.maximum(holding_mps - low_mps, _MIN_HOLDING_MPS)
    wanted_mps = np.minimum(wanted_mps, at_points(np.where(spent_s > room_s, holding_mps, np.inf), np.inf))
    excess_mps = ramps.reachable(wanted_mps, _SHARE_OF_LIMITS)
    within_s = inside(spent_s, *cells.time_limits_s(ramps.ends_mps(excess_mps)))
    return excess_mps, np.where(swing > 0, within_s, spent_s)


def _under(height: Floats, climb: Floats) -> Floats:
    """The highest curve under these heights that changes no faster than `climb` rises."""
    forwards = np.minimum.accumulate(height - climb) + climb
    backwards = np.minimum.accumulate((height + climb)[::-1])[::-1] - climb
    return np.minimum(forwards, backwards)


def _poured(spent_s: Floats, room_s: Floats, depth: Floats, squares: Floats) -> Floats:
    """Time that a cell has no room for runs to a deeper neighbour that is flown no faster."""
    spent = spent_s.tolist()
    room = room_s.tolist()
    level = [*depth.tolist(), np.inf]
    for k in np.argsort(-depth).tolist():
        lower = k - 1 if level[k - 1] <= level[k + 1] else k + 1
        if spent[k] > room[k] and level[lower] < level[k] and squares[lower] <= _NO_FASTER * squares[k]:
            spent[lower] += spent[k] - room[k]
            spent[k] = room[k]
    return np.array(spent)
