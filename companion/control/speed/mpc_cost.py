"""What the MPC minimises, in joules, for each candidate sequence of setpoints:

    J = ∫ [P(v) - P(c) - m (v - c)] dt  +  P(v_min) (Σ service penalty + control effort)

P is the power curve, v the rolled-out ground speed and c the cruising speed. The line through the cruising
point, of slope m, makes cruising free, so that candidates of different lengths can be compared.
"""

import numpy as np

from companion.control import tuning
from companion.control.speed.envelope import Envelope
from companion.control.speed.rollout import MIN_GROUND_MPS, LegAhead, Rollout, Workload
from companion.control.vehicle_model.target_estimator import TargetEstimator
from companion.model.power import Floats

# The last axis of an array of candidates.
HOLD = 0
SPEED = 1
_SLOPE_STEP_MPS = 0.01
_MIN_CRUISE_MPS = 0.1


def costs_j(
    target: TargetEstimator, leg: LegAhead, envelope: Envelope, workload: Workload, candidates: Floats
) -> Floats:
    rollout = Rollout(target, leg, candidates[:, :, HOLD], candidates[:, :, SPEED])
    cruise_mps = max(envelope.cruise_mps + leg.drift_mps, _MIN_CRUISE_MPS)
    slowest_mps = max(envelope.min_mps + leg.drift_mps, MIN_GROUND_MPS)
    speeds_mps = np.array([slowest_mps, cruise_mps, cruise_mps + _SLOPE_STEP_MPS])
    slow_w, cruise_w, faster_w = envelope.watts(speeds_mps)
    slope = max(cruise_w / cruise_mps, (faster_w - cruise_w) / _SLOPE_STEP_MPS)

    def excess_w(speeds_mps: Floats) -> Floats:
        return np.asarray(envelope.watts(speeds_mps) - cruise_w - slope * (speeds_mps - cruise_mps))

    # Simpson's rule, which is exact for a cubic power curve.
    ends_w = excess_w(rollout.knots_mps)
    middles_w = excess_w((rollout.knots_mps[:, :-1] + rollout.knots_mps[:, 1:]) / 2)
    energy_j = (rollout.spans_s * (ends_w[:, :-1] + 4 * middles_w + ends_w[:, 1:]) / 6).sum(axis=1)

    weights = tuning.WITH_PAUSE if envelope.can_pause else tuning.WITHOUT_PAUSE
    penalty_s = _service_penalty_s(*workload.timing_s(rollout), workload.deadlines_s, weights).sum(axis=1)
    effort_s = _control_effort_s(target.setpoint_mps, candidates, rollout)
    return np.asarray(energy_j + slow_w * (penalty_s + effort_s))


def _service_penalty_s(
    done_s: Floats, spare_s: Floats, deadline_s: Floats, weights: tuning.Weights
) -> Floats:
    """The soft constraints: finish each node in range and on time, with a margin."""
    margin_s = np.minimum(tuning.BASE_MARGIN_S + tuning.MARGIN_GROWTH * done_s, tuning.MAX_MARGIN_S)
    margin_s += weights.extra_margin_s
    margin_used_s = np.clip(margin_s - spare_s, 0, margin_s)
    overrun_s = np.maximum(-spare_s, 0)
    missed = np.minimum(overrun_s / tuning.FULL_MISS_S, 1)
    late_s = np.maximum(done_s + margin_s - deadline_s, 0)
    in_range_s = weights.thin * margin_used_s + (weights.miss * missed + weights.overrun * overrun_s)
    return np.asarray(in_range_s + tuning.LATE_WEIGHT * late_s)


def _control_effort_s(setpoint_mps: float, candidates: Floats, rollout: Rollout) -> Floats:
    asked_mps = np.column_stack([np.full(len(candidates), setpoint_mps), candidates[:, :, SPEED]])
    commands = np.count_nonzero(np.abs(np.diff(asked_mps)) > 1e-6, axis=1)
    overshoot_m = rollout.overshoots_m[:, 1:].sum(axis=1)
    return np.asarray(tuning.COMMAND_WEIGHT * commands + tuning.OVERSHOOT_WEIGHT * overshoot_m)
