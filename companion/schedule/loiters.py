"""Circles for an aircraft that cannot fly slowly enough."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.model.node import Node
from companion.schedule.legs import loiter_airspeed_mps
from companion.schedule.line import Line
from companion.schedule.radio import Service, serve
from companion.schedule.readings import readings
from companion.schedule.rush import slowest
from companion.schedule.windows import Windows

_LOITER_ROUNDS = 50


def with_loiters(line: Line, nodes: Sequence[Node]) -> tuple[Line, dict[str, float]]:
    """The line with whole circles added where the slowest flight is too fast, and whom those cannot help."""
    if line.can_stop or not nodes:
        return line, {}
    rows = next(readings(line, nodes))
    rows = rows._replace(deadline_s=rows.deadline_s + math.inf)
    for _ in range(_LOITER_ROUNDS):
        service = serve(rows, rows.passes(slowest(line)), wait=True)
        loiters_s = _loiters_s(line, rows, service)
        if not loiters_s:
            break
        line = replace(line, holds_s={**line.holds_s, **loiters_s})
    return line, {nodes[rows.node[row]].id: by_s for row, by_s in service.short_s.items()}


def _loiters_s(line: Line, rows: Windows, service: Service) -> dict[float, float]:
    radius_m = line.aircraft.turn_radius_m
    if radius_m is None:
        return {}
    lap_s, lengths_m = 2 * math.pi * radius_m / loiter_airspeed_mps(line.aircraft), rows.end_m - rows.start_m
    loiters_s, latest_m = {}, -math.inf
    for row, short_s in service.short_s.items():
        if lengths_m[row] < 2 * radius_m:
            row = int(np.argmax(lengths_m * (rows.node == rows.node[row])))
        # A loiter just added inside this range may already be enough; the next round tells.
        if lengths_m[row] >= 2 * radius_m and not rows.start_m[row] <= latest_m <= rows.end_m[row]:
            latest_m = float(rows.start_m[row] + rows.end_m[row]) / 2
            loiters_s[latest_m] = line.holds_s.get(latest_m, 0.0) + lap_s * math.ceil(short_s / lap_s)
    return loiters_s
