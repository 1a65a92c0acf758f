"""The taut string through a corridor: the core of Looking before Crossing and of Offspeeding.

Draw position against the radio's clock. Node i is a room, as long as its transfer and as wide as its range.
Where two rooms meet, their overlap is a door. A flight that serves the nodes in order is a line through every
door, and its slope is the speed. For any convex power curve P, the line that minimises Σ t·P(L/t) is the
shortest one: a string pulled taut, which bends only at the jambs. docs/scheduling.md has a picture.
"""

import math

import numpy as np

from companion.model.arrays import Floats, Ints
from companion.schedule.core.profile import Timing

_WINDOW = 8192  # doors solved at once: keeps the work linear and in the cache
_FEW = 128  # doors: up to here a plain loop costs less than numpy's calls
_NO_RUN = 1e-300  # rounding can put two doors in one place
_ROUNDING = 4e-16  # two units in the last place


def taut_string(at: Floats, lower: Floats, upper: Floats) -> Floats:
    """The shortest path through doors at increasing `at`, from lower[0] to lower[-1]: its height at each."""
    if len(at) <= _FEW:
        return np.interp(at, *_funnel(at.tolist(), lower.tolist(), upper.tolist()))
    height = lower.copy()
    first = 0
    size = _WINDOW
    while True:
        part = slice(first, first + size)
        bends, side = _bends(at[part], height[first], lower[part], upper[part])
        last = len(bends) - 1
        if first + size < len(at):
            # The window's end is a guess, but it cannot move the path before a change of side.
            changes = np.flatnonzero(side[:-1] * side[1:] < 0)
            if not len(changes):
                size *= 2
                continue
            last = int(changes[-1])
        doors = first + bends[: last + 1]
        touched = np.where(side[: last + 1] < 0, upper[doors], height[doors])
        done = slice(first, int(doors[-1]) + 1)
        height[done] = np.interp(at[done], at[doors], touched)
        if done.stop == len(at):
            return height
        first = done.stop - 1
        size = _WINDOW


def _funnel(at: list[float], lower: list[float], upper: list[float]) -> tuple[list[float], list[float]]:
    """Where the string bends, and its height there, by the funnel algorithm.

    The view narrows door by door, as in the paper. When it closes, the string bends at the jamb that hid the
    door, and the look starts again from there.
    """
    upper[-1] = lower[-1]
    here = 0
    bends = [at[0]]
    heights = [lower[0]]
    while here < len(at) - 1:
        x = bends[-1]
        y = heights[-1]
        floor = -math.inf
        ceiling = math.inf
        low_door = high_door = here
        for door in range(here + 1, len(at)):
            run = at[door] - x or _NO_RUN
            low = (lower[door] - y) / run
            high = (upper[door] - y) / run
            if low > ceiling:
                here = high_door
                y = upper[high_door]
                break
            if high < floor:
                here = low_door
                y = lower[low_door]
                break
            if low >= floor:
                floor = low
                low_door = door
            if high <= ceiling:
                ceiling = high
                high_door = door
        else:
            here = door
            y = lower[door]
        bends.append(at[here])
        heights.append(y)
    return bends, heights


def _bends(at: Floats, start: float, lower: Floats, upper: Floats) -> tuple[Ints, Floats]:
    """The doors that the string touches, and on which side (1 lower, -1 upper, 0 an end).

    The jamb that stands farthest across a chord is on the string. Each round splits every chord there.
    """
    height = lower.copy()
    side = np.where(lower >= upper, 1.0, 0.0)
    height[0] = start
    fixed = side > 0
    fixed[[0, -1]] = True
    doors = np.flatnonzero(~fixed)
    noise = _ROUNDING * max(abs(start), abs(lower[-1]))
    while len(doors):
        bends = np.flatnonzero(fixed)
        chord = np.interp(at[doors], at[bends], height[bends])
        under = lower[doors] - chord
        over = chord - upper[doors]
        across = np.maximum(under, over)
        opens = fixed[doors - 1]
        group = np.cumsum(opens) - 1
        worst = np.maximum.reduceat(across, np.flatnonzero(opens))[group]
        blocked = worst > noise
        hit = np.flatnonzero(blocked & (across == worst))
        new = doors[hit]
        is_upper = over[hit] > under[hit]
        fixed[new] = True
        side[new] = np.where(is_upper, -1.0, 1.0)
        height[new] = np.where(is_upper, upper[new], lower[new])
        blocked[hit] = False
        doors = doors[blocked]
    side[[0, -1]] = 0.0
    bends = np.flatnonzero(fixed)
    side = side[bends]
    shut = np.flatnonzero((lower[bends] >= upper[bends])[:-1] & (side[:-1] > 0))
    if len(shut):  # a door without width is both sides at once
        bends = np.insert(bends, shut[-1] + 1, bends[shut[-1]])
        side = np.insert(side, shut[-1] + 1, -1.0)
    return bends, side


def cross_rooms(
    start_m: Floats, end_m: Floats, transfer_s: Floats, span_m: tuple[float, float], best_mps: float
) -> Timing:
    """The optimum for ranges whose starts and ends both rise. Node i is served in cell 2i + 1."""
    return through_rooms(*room_crossings_m(start_m, end_m, transfer_s), transfer_s, span_m, best_mps)


def room_crossings_m(start_m: Floats, end_m: Floats, transfer_s: Floats) -> tuple[Floats, Floats]:
    """Where the string enters and leaves each room. Large arrays are reused, to stay linear in time."""
    count = len(start_m)
    if not count:
        return start_m, end_m
    # With the gaps between ranges cut out, a gap is a door without width.
    cut_m = np.zeros(count)
    clock_s = np.zeros(count + 1)
    lower, upper = np.empty((2, count + 1))
    np.subtract(start_m[1:], end_m[:-1], out=cut_m[1:])
    np.cumsum(np.maximum(cut_m, 0.0, out=cut_m), out=cut_m)
    np.cumsum(transfer_s, out=clock_s[1:])
    np.subtract(start_m, cut_m, out=lower[:-1])
    np.subtract(end_m, cut_m, out=upper[1:])
    upper[0] = lower[0]
    lower[-1] = upper[-1]
    np.copyto(lower[1:-1], upper[1:-1], where=start_m[1:] >= end_m[:-1])
    door_m = taut_string(clock_s, lower, upper)
    from_m = np.add(door_m[:-1], cut_m, out=lower[:-1])
    to_m = np.add(door_m[1:], cut_m, out=upper[1:])
    return np.clip(from_m, start_m, end_m, out=from_m), np.clip(to_m, start_m, end_m, out=to_m)


def through_rooms(
    from_m: Floats, to_m: Floats, transfer_s: Floats, span_m: tuple[float, float], best_mps: float
) -> Timing:
    """Rooms that the string crosses above best-range speed are made longer."""
    points_m = np.empty(2 * len(from_m) + 2)
    spent_s = np.zeros(2 * len(from_m) + 1)
    points_m[0], points_m[-1] = span_m
    points_m[1:-1:2] = from_m
    points_m[2:-1:2] = to_m
    spent_s[1::2] = transfer_s
    np.maximum.accumulate(points_m, out=points_m)
    return Timing(points_m, np.maximum(spent_s, np.diff(points_m) / best_mps))
