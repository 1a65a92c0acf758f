"""The aircraft's motion and power through one flight, as arrays."""

import math
from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from companion.control.settings import ControlSettings
from companion.model.geo import nearby_offset_m
from companion.model.node import Site
from companion.model.power import Floats
from companion.model.vertical import height_work_j
from companion.power.legs import MAX_CLIMB_MPS
from hw.autopilot.state import Fix

GAP_S = 2.0
_MOVING_MPS = 0.3
_COLUMNS = 10

Span = tuple[float, float]


@dataclass(frozen=True)
class Trace:
    """One entry a position report. Times are on the autopilot's boot clock, and NaN is "not known"."""

    origin: tuple[float, float]
    time_s: Floats
    east_m: Floats
    north_m: Floats
    height_m: Floats
    flown_m: Floats  # over the ground
    speed_mps: Floats
    course_deg: Floats
    sensed_mps: Floats  # a fixed wing's airspeed
    predicted_w: Floats
    power_w: Floats
    battery_left: Floats
    on_waypoint_leg: NDArray[np.bool_]

    def flown_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, self.flown_m))

    def broken(self, values: Floats) -> Floats:
        """For drawing: no line crosses a gap in the reports."""
        return np.where(np.diff(self.time_s, prepend=self.time_s[0]) > GAP_S, np.nan, values)

    def route_part(self, last_byte_s: float) -> slice | None:
        """From the first waypoint leg to the last, without the wait at a mission's end."""
        on_legs = np.flatnonzero(self.on_waypoint_leg)
        busy = on_legs[(self.speed_mps[on_legs] > _MOVING_MPS) | (self.time_s[on_legs] <= last_byte_s)]
        return slice(int(on_legs[0]), int(busy[-1]) + 1) if len(busy) > 1 else None

    def passes_s(self, sites: list[Site]) -> list[list[Span]]:
        """For each site, the times during which the aircraft was within its radius."""
        axis = int(np.ptp(self.north_m) > np.ptp(self.east_m))
        along_m = (self.east_m, self.north_m)[axis]
        order = np.argsort(along_m)
        sorted_m = along_m[order]
        found = []
        for site in sites:
            centre = nearby_offset_m(*self.origin, site.lat, site.lon)
            first, last = np.searchsorted(sorted_m, centre[axis] + np.array([-1, 1]) * site.radius_m)
            near = order[first:last]
            offsets_m = np.array([self.east_m[near], self.north_m[near], self.height_m[near]]).T
            inside = np.sort(
                near[np.linalg.norm(offsets_m - (*centre, site.height_m), axis=1) <= site.radius_m]
            )
            runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else []
            found.append([(self._between_s(run[0] - 1), self._between_s(run[-1])) for run in runs])
        return found

    def _between_s(self, index: int) -> float:
        return float(self.time_s[max(index, 0) : index + 2].mean())


class TraceBuilder:
    """Collects position reports into a `Trace`, and drops those that are damaged."""

    def __init__(self) -> None:
        self._origin: tuple[float, float] | None = None
        self._rows = array("d")

    def add(self, fix: Fix, on_waypoint_leg: bool) -> None:
        motion = (fix.time_s, fix.lat, fix.lon, fix.height_m, fix.north_mps, fix.east_mps)
        sound = all(abs(value) < 1e8 for value in motion) and (fix.lat, fix.lon) != (0, 0)
        before_s, last_s = [-math.inf, -math.inf, *self._rows[-2 * _COLUMNS :: _COLUMNS]][-2:]
        if sound and before_s < fix.time_s < last_s - GAP_S:
            del self._rows[-_COLUMNS:]  # one damaged time must not hide all that follows
        elif not sound or fix.time_s <= last_s:
            return
        self._origin = self._origin or (fix.lat, fix.lon)
        power_w = None if fix.current_a is None or not fix.voltage_v else fix.voltage_v * fix.current_a
        readings = (fix.airspeed_mps, power_w, fix.battery_left)
        self._rows.extend((fix.time_s, *nearby_offset_m(*self._origin, fix.lat, fix.lon), *motion[3:]))
        self._rows.extend(value if value is not None and abs(value) < 1e8 else math.nan for value in readings)
        self._rows.append(on_waypoint_leg)

    def build(self, settings: ControlSettings, fixed_wing: bool) -> Trace | None:
        if self._origin is None or len(self._rows) < 2 * _COLUMNS:
            return None
        columns = np.array(self._rows).reshape(-1, _COLUMNS).T.copy()
        time_s, east_m, north_m, height_m, north_mps, east_mps, sensed_mps, power_w, left, on_leg = columns
        speed_mps = np.hypot(north_mps, east_mps)
        steps_s = np.diff(time_s)
        # Velocity does not add the jitter of a hover to the distance, as positions would.
        steps_m = np.where(
            steps_s > GAP_S,
            np.hypot(np.diff(east_m), np.diff(north_m)),
            steps_s * (speed_mps[1:] + speed_mps[:-1]) / 2,
        )
        wind_north_mps, wind_east_mps = settings.wind.components_mps(0.0)
        airspeed_mps = np.hypot(north_mps - wind_north_mps, east_mps - wind_east_mps)
        sensed_mps = np.where((sensed_mps > 0) & fixed_wing, sensed_mps, np.nan)
        airspeed_mps = np.where(sensed_mps > 0, sensed_mps, airspeed_mps)
        aircraft = settings.aircraft
        predicted_w = aircraft.power.watts(np.maximum(airspeed_mps, max(aircraft.min_speed_mps, 1e-3)))
        climb_mps = np.diff(height_m, prepend=height_m[0]) / np.maximum(
            np.diff(time_s, prepend=-np.inf), 1e-3
        )
        climb_mps[np.abs(climb_mps) < MAX_CLIMB_MPS] = 0.0  # level flight, and the barometer's noise
        predicted_w = np.maximum(predicted_w + height_work_j(aircraft, climb_mps), 0.0)
        predicted_w[(np.abs(height_m) < 0.5) & (speed_mps < _MOVING_MPS) & (on_leg == 0)] = 0.0  # landed
        flown_m = np.concatenate([[0.0], np.cumsum(steps_m)])
        course_deg = np.degrees(np.arctan2(east_mps, north_mps))
        motion = (time_s, east_m, north_m, height_m, flown_m, speed_mps, course_deg, sensed_mps)
        return Trace(self._origin, *motion, predicted_w, power_w, left, on_leg > 0)
