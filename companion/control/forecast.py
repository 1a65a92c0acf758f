"""Where a sequence of setpoints takes the aircraft, and whether each node gets its time. Many at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from companion.control.motion import LATENCY_S, Motion
from companion.control.ramp import Dynamics
from companion.model.power import Floats

AFTER_RAMP_S = 1e-6  # the shortest hold; a first stage with none cuts the present ramp short
_DOUBT = 0.04
_SLOW_MPS = 3.0  # below this a waypoint's braking is too short to matter


@dataclass(frozen=True)
class Visit:
    """Radio time owed to a node on one stretch. Distances and times count from here and now."""

    node: str
    start_m: float
    end_m: float
    transfer_s: float
    compute_s: float = 0.0
    deadline_s: float = math.inf

    @property
    def trusted_end_m(self) -> float:
        """A forecast errs more the further it looks."""
        start_m = max(self.start_m, 0.0)
        return self.end_m - min(_DOUBT * min(self.end_m, 80.0), (self.end_m - start_m) / 4)


@dataclass(frozen=True)
class Track:
    """What lies ahead, apart from the nodes."""

    waypoint_m: float = math.inf
    drift_mps: float = 0.0  # ground speed less setpoint: the tailwind, for an aircraft flown by airspeed


def effective_from_m(dynamics: Dynamics, at_m: Any, from_mps: Any, to_mps: Any, waypoint_m: float) -> Any:
    """Where slowing asked for at `at_m` can be trusted to begin.

    Copter gives a change at most half of what is left before it brakes for the waypoint, and none once it
    is braking or still leaving it.
    """
    if dynamics.jerk_mps3 is None or waypoint_m == math.inf:
        return at_m
    wait_s, straight_s = dynamics.timing_s(from_mps)
    braking_m = from_mps * (wait_s + straight_s / 2)
    wait_s, straight_s = dynamics.timing_s(from_mps - to_mps)
    ramp_m = (from_mps + to_mps) * (wait_s + straight_s / 2)
    deferred_m = np.where(at_m <= waypoint_m - braking_m, waypoint_m - braking_m, waypoint_m + braking_m)
    hindered = (to_mps < from_mps) & (from_mps > _SLOW_MPS) & (at_m + 2 * ramp_m > waypoint_m - braking_m)
    return np.where(hindered, np.maximum(at_m, deferred_m), at_m)


class Forecast:
    """One flight for each row of `holds_s` and `speeds_mps`: hold, ramp to a speed, hold, ramp, and so on.

    Flights start where the present ramp began. Knots alternate between the starts and ends of straight ramps.
    """

    def __init__(self, motion: Motion, track: Track, holds_s: Floats, speeds_mps: Floats) -> None:
        self._motion = motion
        rows, ramp, dynamics = len(holds_s), motion.ramp, motion.dynamics
        least_mps = ramp.least_end_mps(motion.phase_s + LATENCY_S)
        first_mps = np.where(
            holds_s[:, 0] > 0, ramp.to_mps, np.clip(speeds_mps[:, 0], least_mps, ramp.to_mps)
        )
        self.levels_mps = np.column_stack([np.full(rows, ramp.from_mps), first_mps, speeds_mps])
        waits_s, straights_s = dynamics.timing_s(np.diff(self.levels_mps))
        self.slides_m = dynamics.overshoot_m(self.levels_mps[:, :-1], self.levels_mps[:, 1:])
        # An aircraft that is already further ahead of its target than that does not fall back.
        self.slides_m[:, :2] = np.maximum(self.slides_m[:, :2], motion.lead_m * (self.slides_m[:, :2] > 0))
        ground_mps = np.maximum(self.levels_mps + track.drift_mps, 0.05)
        ramps_m = (ground_mps[:, :-1] + ground_mps[:, 1:]) * (waits_s + straights_s / 2)

        phase_s = min(motion.phase_s, ramp.duration_s)
        start_m = -ramp.distance_m(phase_s) - track.drift_mps * phase_s - motion.lead_m
        idle_s = np.column_stack([np.zeros(rows), holds_s])
        idle_s[:, 1] += np.maximum(LATENCY_S - (2 * waits_s[:, 0] + straights_s[:, 0] - phase_s), 0)
        at_m = start_m + ramps_m[:, 0]
        for stage in range(1, idle_s.shape[1]):
            from_mps, to_mps = ground_mps[:, stage], ground_mps[:, stage + 1]
            asked_m = at_m + idle_s[:, stage] * from_mps
            begins_m = effective_from_m(dynamics, asked_m, from_mps, to_mps, track.waypoint_m)
            if motion.locked_m:
                begins_m = np.maximum(begins_m, motion.locked_m)
            idle_s[:, stage] = (begins_m - at_m) / from_mps
            at_m = begins_m + ramps_m[:, stage]

        steady_s = idle_s + waits_s
        steady_s[:, 1:] += waits_s[:, :-1]
        self.spans_s = np.stack([steady_s, straights_s], axis=2).reshape(rows, -1)
        self.knots_mps = np.repeat(ground_mps, 2, axis=1)[:, :-1]
        steps_m = self.spans_s * (self.knots_mps[:, :-1] + self.knots_mps[:, 1:]) / 2
        zero = np.zeros((rows, 1))
        self._knots_s = np.hstack([zero, self.spans_s.cumsum(axis=1)]) - phase_s
        self._knots_m = np.hstack([zero, steps_m.cumsum(axis=1)]) + start_m
        self._accels_mps2 = np.hstack([np.diff(self.knots_mps) / np.maximum(self.spans_s, 1e-9), zero])

    def arrival_s(self, places_m: Floats) -> Floats:
        """When each flight reaches each place; now, for one that is behind."""
        return self._with_resume_s(self._target_arrival_s(places_m) * (places_m > 0))

    def departure_s(self, places_m: Floats) -> Floats:
        """The same, but sliding past a place at the end of a slowdown counts as reaching it."""
        ends_s = self._knots_s[:, None, 2::2]
        past = ((self._knots_m[:, 2::2] + self.slides_m)[:, None, :] > places_m[None, :, None]) & (ends_s > 0)
        slid_s = np.where(past, ends_s, np.inf).min(axis=2)
        return self._with_resume_s(np.minimum(self._target_arrival_s(places_m), slid_s) * (places_m > 0.1))

    def _target_arrival_s(self, places_m: Floats) -> Floats:
        knot = np.maximum((self._knots_m[:, None, :] <= places_m[None, :, None]).sum(axis=2) - 1, 0)
        row = np.arange(len(knot))[:, None]
        speed_mps, left_m = self.knots_mps[row, knot], places_m - self._knots_m[row, knot]
        there_mps = np.sqrt(np.maximum(speed_mps**2 + 2 * self._accels_mps2[row, knot] * left_m, 0))
        return np.asarray(np.maximum(self._knots_s[row, knot] + 2 * left_m / (speed_mps + there_mps), 0))

    def _with_resume_s(self, curve_s: Floats) -> Floats:
        scale, rate_hz = self._motion.scale, self._motion.scale_rate_hz
        if scale == 1:
            return curve_s
        resuming_s = (np.sqrt(scale**2 + 2 * rate_hz * curve_s) - scale) / rate_hz
        resumed = curve_s > (1 - scale**2) / (2 * rate_hz)
        return np.where(resumed, curve_s + (1 - scale) ** 2 / (2 * rate_hz), resuming_s)


class Workload:
    """Visits in the order of their right to the channel: an earlier one interrupts a later one."""

    def __init__(self, visits: Sequence[Visit]) -> None:
        self.visits = visits
        self._starts_m = starts_m = np.array([max(visit.start_m, 0.0) for visit in visits])
        transfers_s = np.array([visit.transfer_s for visit in visits])
        self._ends_m = np.array([visit.trusted_end_m for visit in visits])
        self._computes_s = np.array([visit.compute_s for visit in visits])
        self.deadlines_s = np.array([visit.deadline_s for visit in visits])
        # Row i, column j: the work that comes in range no sooner than i and goes no later than j.
        later = starts_m[None, :] >= starts_m[:, None]
        work_s = (later * transfers_s).cumsum(axis=1)
        self._work_s = np.where(later, np.where(transfers_s > 0, work_s, 0.0), -np.inf)

    def timing_s(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """For each flight and visit: when it is done, and the time then left in range."""
        done_s = self._done_s(forecast.arrival_s(self._starts_m))
        return done_s, forecast.departure_s(self._ends_m) - done_s

    def steady_spares_s(self, speed_mps: float) -> Floats:
        """The time left in each range if the speed never changes."""
        return np.asarray(self._ends_m / speed_mps - self._done_s(self._starts_m[None] / speed_mps))

    def _done_s(self, enters_s: Floats) -> Floats:
        return np.asarray((enters_s[:, :, None] + self._work_s).max(axis=1) + self._computes_s)
