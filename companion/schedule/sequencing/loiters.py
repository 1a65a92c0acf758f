"""Circles for an aircraft that cannot fly slowly enough."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.model.node import Node
from companion.schedule.core.edf import ChannelSchedule, simulate
from companion.schedule.core.legs import loiter_airspeed_mps
from companion.schedule.core.line import Line
from companion.schedule.core.windows import Windows
from companion.schedule.sequencing.feasibility import slowest
from companion.schedule.sequencing.stretch_choice import stretch_assignments

_LOITER_ROUNDS = 50


def with_loiters(line: Line, nodes: Sequence[Node]) -> tuple[Line, dict[str, float]]:
    """The line with whole circles added where the slowest flight is too fast, and whom those cannot help."""
    if line.can_stop or not nodes:
        return line, {}
    windows = next(stretch_assignments(line, nodes))
    windows = windows._replace(deadline_s=windows.deadline_s + math.inf)
    for _ in range(_LOITER_ROUNDS):
        channel = simulate(windows, windows.passes(slowest(line)), wait=True)
        loiters_s = _loiters_s(line, windows, channel)
        if not loiters_s:
            break
        line = replace(line, holds_s={**line.holds_s, **loiters_s})
    return line, {nodes[windows.node[row]].id: by_s for row, by_s in channel.short_s.items()}


def _loiters_s(line: Line, windows: Windows, channel: ChannelSchedule) -> dict[float, float]:
    """By position, the time in whole laps that the short windows ask for."""
    radius_m = line.aircraft.turn_radius_m
    if radius_m is None:
        return {}
    lap_s = 2 * math.pi * radius_m / loiter_airspeed_mps(line.aircraft)
    lengths_m = windows.end_m - windows.start_m
    loiters_s = {}
    latest_m = -math.inf
    for row, short_s in channel.short_s.items():
        if lengths_m[row] < 2 * radius_m:
            row = int(np.argmax(np.where(windows.node == windows.node[row], lengths_m, 0.0)))
        # A loiter just added inside this range may already be enough; the next round tells.
        if lengths_m[row] >= 2 * radius_m and not windows.start_m[row] <= latest_m <= windows.end_m[row]:
            latest_m = float(windows.start_m[row] + windows.end_m[row]) / 2
            loiters_s[latest_m] = line.holds_s.get(latest_m, 0.0) + lap_s * math.ceil(short_s / lap_s)
    return loiters_s
