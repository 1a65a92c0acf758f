"""The papers' own problem from arrays to arrays, for very many nodes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.arrays import Floats, Ints
from companion.schedule.core.candidate import extrapolation
from companion.schedule.core.edf import simulate
from companion.schedule.core.line import Line, straight_line
from companion.schedule.core.profile import SpeedProfile, Timing, energy_j, stepped
from companion.schedule.core.windows import Windows
from companion.schedule.exact.speed_scaling import least_energy
from companion.schedule.exact.taut_string import room_crossings_m, through_rooms
from companion.schedule.validate import MAX_LENGTH_M, MAX_TIME_S, check_aircraft, check_number

_BLOCK = 8192  # nodes: keeps the work in the cache
_SLACK_M = 1e-6


class ArrayPlan(NamedTuple):
    """A Plan's profile and slots as columns. `slot_node` indexes the arrays that were given."""

    energy_j: float
    t_s: Floats
    position_m: Floats
    speed_mps: Floats
    slot_node: Ints
    slot_start_s: Floats
    slot_end_s: Floats
    warnings: list[str]


def plan_arrays(
    aircraft: Aircraft, length_m: float, start_m: ArrayLike, end_m: ArrayLike, transfer_s: ArrayLike
) -> ArrayPlan:
    """The optimum for one range a node, in still air, with instant speed changes and no jobs or deadlines."""
    check_aircraft(aircraft)
    check_number("length_m", length_m, 0, MAX_LENGTH_M)
    if aircraft.max_accel_mps2:
        raise InputError("plan_arrays changes speed at once; use plan() for an aircraft with max_accel_mps2")
    line = straight_line(aircraft, 0.0, length_m, 0.0, 0.0)
    node, start, end, transfer = _in_route_order(length_m, start_m, end_m, transfer_s)
    if (start[1:] >= start[:-1]).all():
        total_j, profile, start_s = _aligned(line, start, end, transfer)
        end_s = start_s + transfer
    else:
        profile = _flown(line, least_energy(start, end, transfer, (0.0, length_m), line.legs.best_mps[0]))
        windows = Windows(node, start, end, transfer, np.zeros(len(node)), np.full(len(node), np.inf))
        row, start_s, end_s = simulate(windows, windows.passes(profile), end).slots
        total_j = energy_j(line, profile)
        node = node[row]
    return ArrayPlan(total_j, *profile, node, start_s, end_s, extrapolation(line, profile))


def _aligned(
    line: Line, start_m: Floats, end_m: Floats, transfer_s: Floats
) -> tuple[float, SpeedProfile, Floats]:
    """The energy, the motion, and when each slot starts."""
    from_m, to_m = room_crossings_m(start_m, end_m, transfer_s)
    total_j = 0.0
    parts = []
    slot_start_s = np.empty(len(from_m))
    at_m = 0.0
    now_s = 0.0
    for first in range(0, max(len(from_m), 1), _BLOCK):
        block = slice(first, first + _BLOCK)
        span_m = at_m, to_m[block.stop - 1] if block.stop < len(to_m) else line.end_m
        timing = through_rooms(from_m[block], to_m[block], transfer_s[block], span_m, line.legs.best_mps[0])
        parts.append(_flown(replace(line, start_s=now_s), timing))
        slot_start_s[block] = now_s + np.cumsum(timing.spent_s)[:-1:2]
        total_j += energy_j(line, parts[-1])
        at_m = parts[-1].position_m[-1]
        now_s = parts[-1].t_s[-1]
    return total_j, SpeedProfile(*map(np.concatenate, zip(*parts, strict=True))), slot_start_s


def _flown(line: Line, timing: Timing) -> SpeedProfile:
    if not line.can_stop and np.any(timing.spent_s * line.legs.low_mps > np.diff(timing.points_m) + _SLACK_M):
        raise InputError(
            "the aircraft cannot fly slowly enough to serve every node; plan() chooses among them"
        )
    return stepped(line, timing)


def _in_route_order(length_m: float, *columns: ArrayLike) -> tuple[Ints, Floats, Floats, Floats]:
    """The nodes with something to send, by the end of their range, which is cut to the route."""
    start_m, end_m, transfer_s = (np.asarray(column, float) for column in columns)
    if start_m.ndim != 1 or not start_m.shape == end_m.shape == transfer_s.shape:
        raise InputError("start_m, end_m and transfer_s must be flat arrays of one length")
    for sound, fault in (
        (start_m <= end_m, "its range holds a NaN or runs backwards"),
        (
            (transfer_s >= 0) & (transfer_s <= MAX_TIME_S),
            f"transfer_s is NaN, negative or over {MAX_TIME_S:g}",
        ),
        ((start_m <= length_m) & (end_m >= 0) | (transfer_s == 0), "the route never comes within its range"),
    ):
        if not sound.all():
            raise InputError(f"node {np.argmin(sound)}: {fault}; correct or remove it")
    if len(start_m) and (start_m.min() < 0 or end_m.max() > length_m):
        start_m = np.maximum(start_m, 0.0)
        end_m = np.minimum(end_m, length_m)
    if transfer_s.all() and (start_m[1:] >= start_m[:-1]).all() and (end_m[1:] >= end_m[:-1]).all():
        return np.arange(len(start_m)), start_m, end_m, transfer_s
    node = np.lexsort((start_m, end_m))
    node = node[transfer_s[node] > 0]
    return node, start_m[node], end_m[node], transfer_s[node]
