"""A predicted flight along a route as short cells of steady motion, and the energy of those cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.model.aircraft import Aircraft, Wind
from companion.model.power import Floats
from companion.model.route import Route
from companion.model.vertical import height_work_j

_CELL_M = 2.0
_MAX_CELLS = 200_000  # on a longer route the cells grow
_IDLE_SHARE = 0.05  # of level flight: the least power in any descent


@dataclass(frozen=True)
class Trace:
    """One entry a cell. A cell without advance is a wait, or a move straight up or down."""

    duration_s: Floats
    advance_m: Floats  # along the route
    rise_m: Floats

    @classmethod
    def still(cls, duration_s: float, rise_m: float = 0.0) -> "Trace":
        return cls(np.array([duration_s]), np.zeros(1), np.array([rise_m]))

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        parts = parts or [cls.still(0.0)]
        return cls(
            np.concatenate([part.duration_s for part in parts]),
            np.concatenate([part.advance_m for part in parts]),
            np.concatenate([part.rise_m for part in parts]),
        )

    @property
    def edges_m(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.advance_m)])

    @property
    def edges_s(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.duration_s)])

    def refined(self) -> "Trace":
        """The same motion in cells short enough to be slowed one by one."""
        cell_m = max(_CELL_M, float(self.advance_m.sum()) / _MAX_CELLS)
        counts = np.maximum(np.ceil(self.advance_m / cell_m), 1).astype(int)
        columns = (self.duration_s, self.advance_m, self.rise_m)
        return Trace(*(np.repeat(column / counts, counts) for column in columns))

    def retimed(self, duration_s: Floats) -> "Trace":
        return replace(self, duration_s=duration_s)


def energy_j(
    trace: Trace, route: Route, aircraft: Aircraft, wind: Wind, true_airspeed_ratio: float
) -> Floats:
    """Of each cell: the curve's power at its airspeed, and the work of its climb and change of speed."""
    ground_mps = trace.advance_m / np.maximum(trace.duration_s, 1e-9)
    air_mps = ground_mps
    if wind.speed_mps:
        middles_m = trace.edges_m[:-1] + trace.advance_m / 2
        legs = np.searchsorted([leg.end_m for leg in route.legs[:-1]], middles_m)
        tail_mps, cross_mps = np.array([wind.components_mps(leg.course_deg) for leg in route.legs])[legs].T
        air_mps = np.hypot(ground_mps - tail_mps, cross_mps)
    if aircraft.fixed_wing:  # it circles wherever the trace shows it slower than it can fly
        air_mps = np.where(trace.advance_m > 0, air_mps / true_airspeed_ratio, aircraft.best_range_speed_mps)
        air_mps = np.maximum(air_mps, max(aircraft.min_speed_mps, 1.0))
    level_j = trace.duration_s * aircraft.power.watts(air_mps)
    height_j = height_work_j(aircraft, trace.rise_m)
    change_j = np.zeros(len(level_j))
    if aircraft.speed_change_j_per_mps and not aircraft.fixed_wing:
        timed = trace.duration_s > 1e-6  # a cell of no time has no speed to speak of
        change_j[timed] = aircraft.speed_change_j_per_mps * np.abs(np.diff(ground_mps[timed], prepend=0.0))
    total_j: Floats = np.maximum(level_j + height_j + change_j, _IDLE_SHARE * level_j)
    return total_j
