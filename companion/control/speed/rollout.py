"""The MPC's prediction: where a sequence of setpoints takes the aircraft, and when each node is done.

Arrays have one row for each candidate sequence, so that all are rolled out at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from companion.control import tuning
from companion.control.tuning import COMMAND_LATENCY_S
from companion.control.vehicle_model.scurve import Dynamics
from companion.control.vehicle_model.target_estimator import TargetEstimator
from companion.model.power import Floats

AFTER_RAMP_S = 1e-6  # the shortest hold; a first stage with none cuts the present ramp short
MIN_GROUND_MPS = 0.05  # keeps times finite for a fixed wing that a headwind holds still
_HERE_M = 0.1  # a range that ends this near has ended


@dataclass(frozen=True)
class Visit:
    """Radio time owed to a node on one stretch. Distances and times count from here and now."""

    node: str
    start_m: float
    end_m: float
    transfer_s: float
    compute_s: float = 0.0
    deadline_s: float = math.inf
    ready_s: float = 0.0  # a node that is still starting cannot send before this
    tail_m: float = 0.0  # a pause that stops this far beyond the end is still of use
    last_chance: bool = True  # no later stretch can make up for it

    @property
    def trusted_end_m(self) -> float:
        """A rollout errs more the further it looks, but three quarters of a stretch are always trusted."""
        doubt_m = tuning.ROLLOUT_DOUBT * min(self.end_m, tuning.ROLLOUT_DOUBT_UP_TO_M)
        return self.end_m - min(doubt_m, (self.end_m - max(self.start_m, 0.0)) / 4)


@dataclass(frozen=True)
class LegAhead:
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
    brakes_at_m = waypoint_m - braking_m
    deferred_m = np.where(at_m <= brakes_at_m, brakes_at_m, waypoint_m + braking_m)
    hindered = (to_mps < from_mps) & (from_mps > tuning.BLENDING_MPS) & (at_m + 2 * ramp_m > brakes_at_m)
    return np.where(hindered, np.maximum(at_m, deferred_m), at_m)


class Rollout:
    """One flight for each row of `holds_s` and `speeds_mps`: hold, ramp to a speed, hold, ramp, and so on.

    Flights start where the present ramp began. Speed is linear in time between knots, which alternate
    between the starts and the ends of straight ramps.
    """

    def __init__(self, target: TargetEstimator, leg: LegAhead, holds_s: Floats, speeds_mps: Floats) -> None:
        self._target = target
        rows = len(holds_s)
        ramp = target.ramp
        dynamics = target.dynamics

        # The levels of speed: before the present ramp, after it, and after each stage.
        cut_short_mps = np.clip(
            speeds_mps[:, 0], ramp.min_end_mps(target.phase_s + COMMAND_LATENCY_S), ramp.to_mps
        )
        first_mps = np.where(holds_s[:, 0] > 0, ramp.to_mps, cut_short_mps)
        levels_mps = np.column_stack([np.full(rows, ramp.from_mps), first_mps, speeds_mps])
        waits_s, straights_s = dynamics.timing_s(np.diff(levels_mps))
        ground_mps = np.maximum(levels_mps + leg.drift_mps, MIN_GROUND_MPS)
        ramps_m = (ground_mps[:, :-1] + ground_mps[:, 1:]) * (waits_s + straights_s / 2)

        # An aircraft that is already further ahead of its target than it would slide does not fall back.
        self.overshoots_m = dynamics.overshoot_m(levels_mps[:, :-1], levels_mps[:, 1:])
        first_two_m = self.overshoots_m[:, :2]
        self.overshoots_m[:, :2] = np.where(first_two_m > 0, np.maximum(first_two_m, target.lead_m), 0.0)

        # Each hold lasts as asked, or until the autopilot can begin the next ramp.
        phase_s = min(target.phase_s, ramp.duration_s)
        start_m = -ramp.distance_m(phase_s) - leg.drift_mps * phase_s - target.lead_m
        idle_s = np.column_stack([np.zeros(rows), holds_s])
        ramp_left_s = 2 * waits_s[:, 0] + straights_s[:, 0] - phase_s
        idle_s[:, 1] += np.maximum(COMMAND_LATENCY_S - ramp_left_s, 0)
        at_m = start_m + ramps_m[:, 0]
        for stage in range(1, idle_s.shape[1]):
            from_mps = ground_mps[:, stage]
            asked_m = at_m + idle_s[:, stage] * from_mps
            begins_m = effective_from_m(dynamics, asked_m, from_mps, ground_mps[:, stage + 1], leg.waypoint_m)
            if target.locked_m:
                begins_m = np.maximum(begins_m, target.locked_m)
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
        return self._with_resume_s(np.where(places_m > 0, self._target_arrival_s(places_m), 0.0))

    def departure_s(self, places_m: Floats) -> Floats:
        """The same, but sliding past a place at the end of a slowdown counts as reaching it."""
        ends_s = self._knots_s[:, None, 2::2]
        slid_to_m = (self._knots_m[:, 2::2] + self.overshoots_m)[:, None, :]
        slides_past = (slid_to_m > places_m[None, :, None]) & (ends_s > 0)
        slid_s = np.where(slides_past, ends_s, np.inf).min(axis=2)
        curve_s = np.minimum(self._target_arrival_s(places_m), slid_s)
        return self._with_resume_s(np.where(places_m > _HERE_M, curve_s, 0.0))

    def _target_arrival_s(self, places_m: Floats) -> Floats:
        """From the last knot before each place: t = 2d / (v + √(v² + 2ad))."""
        knot = np.maximum((self._knots_m[:, None, :] <= places_m[None, :, None]).sum(axis=2) - 1, 0)
        row = np.arange(len(knot))[:, None]
        speed_mps = self.knots_mps[row, knot]
        left_m = places_m - self._knots_m[row, knot]
        there_mps = np.sqrt(np.maximum(speed_mps**2 + 2 * self._accels_mps2[row, knot] * left_m, 0))
        return np.asarray(np.maximum(self._knots_s[row, knot] + 2 * left_m / (speed_mps + there_mps), 0))

    def _with_resume_s(self, curve_s: Floats) -> Floats:
        """Real time for the curve's time, while the time scale s rises at a steady rate r to 1."""
        scale = self._target.time_scale
        rate_hz = self._target.time_scale_rate_hz
        if scale == 1:
            return curve_s
        resuming_s = (np.sqrt(scale**2 + 2 * rate_hz * curve_s) - scale) / rate_hz
        resumed = curve_s > (1 - scale**2) / (2 * rate_hz)
        return np.where(resumed, curve_s + (1 - scale) ** 2 / (2 * rate_hz), resuming_s)


class Workload:
    """Visits in the order of their right to the channel: an earlier one interrupts a later one.

    This is fixed-priority preemptive scheduling, whose finishing times have a closed form. With a_i the time
    at which visit i comes in range and w its transfer time, visit j is done at

        max over i of  a_i + Σ w_k,  over the k up to j that come in range no sooner than i.
    """

    def __init__(self, visits: Sequence[Visit]) -> None:
        self.visits = visits
        self.deadlines_s = np.array([visit.deadline_s for visit in visits])
        self._starts_m = np.array([max(visit.start_m, 0.0) for visit in visits])
        self._ends_m = np.array([visit.trusted_end_m for visit in visits])
        self._computes_s = np.array([visit.compute_s for visit in visits])
        self._ready_s = np.array([visit.ready_s for visit in visits])
        self._transfers_s = transfers_s = np.array([visit.transfer_s for visit in visits])
        no_sooner = self._starts_m[None, :] >= self._starts_m[:, None]
        sums_s = np.where(no_sooner, transfers_s, 0.0).cumsum(axis=1)
        self._work_s = np.where(no_sooner, np.where(transfers_s > 0, sums_s, 0.0), -np.inf)

    def timing_s(self, rollout: Rollout) -> tuple[Floats, Floats]:
        """For each flight and visit: when it is done, and the time then left in range."""
        done_s = self._done_s(rollout.arrival_s(self._starts_m))
        return done_s, rollout.departure_s(self._ends_m) - done_s

    def steady_spares_s(self, speed_mps: float) -> Floats:
        """The time left in each range if the speed never changes."""
        return np.asarray(self._ends_m / speed_mps - self._done_s(self._starts_m[None] / speed_mps))

    def _done_s(self, enters_s: Floats) -> Floats:
        sent_s = (enters_s[:, :, None] + self._work_s).max(axis=1)
        return np.asarray(np.maximum(sent_s, self._ready_s + self._transfers_s) + self._computes_s)
