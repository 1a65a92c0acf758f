"""When to pause: the brake of last resort, for a node that the setpoints alone would leave unfinished."""

from collections.abc import Sequence

from companion.control import tuning
from companion.control.speed.rollout import Visit
from companion.control.vehicle_model.pause import pause_distance_m
from companion.control.vehicle_model.target_estimator import TargetEstimator

_RAMP_STOP_MARGIN_M = 1.0


def pause_for(target: TargetEstimator, visits: Sequence[Visit], spares_s: Sequence[float]) -> Visit | None:
    """The visit to stand still for. `spares_s` is each one's time left in range once done, if we fly on."""
    # Hysteresis: a resume needs time to spare, and more of it while the pause has hardly begun.
    needed_s = tuning.RESUME_SPARE_S * (1 + 2 * target.time_scale) if target.paused else 0.0
    short = [visit for visit, spare_s in zip(visits, spares_s, strict=True) if spare_s < needed_s]
    if not short:
        return None
    first = min(short, key=lambda visit: visit.end_m)
    stand = not _stops_short(target, first) if target.paused else _must_brake(target, first)
    return first if stand else None


def pause_setpoint_mps(target: TargetEstimator, visit: Visit) -> float:
    """The setpoint sets how hard a pause brakes: the gentlest that stops in range, or else the firmest."""
    choices = _setpoints_mps(target)
    room_m = tuning.STOP_ROOM_SHARE * (visit.trusted_end_m + visit.tail_m) - tuning.STOP_SLIDE_M
    return next((mps for mps in choices if target.stop_m(mps) < room_m), choices[-1])


def _stops_short(target: TargetEstimator, visit: Visit) -> bool:
    """Until the aircraft is seen to stand, only a wide gap counts: a resume too many cannot be undone."""
    stop_m = max(target.stop_m(), 0.0)
    gap_m = 0.0 if target.at_rest else tuning.WORTH_RESUMING_M + stop_m / 2
    return visit.start_m > stop_m + gap_m


def _must_brake(target: TargetEstimator, visit: Visit) -> bool:
    if target.setpoint_mps < target.curve_mps - tuning.SPEED_NOISE_MPS and not target.unheeded_mps:
        settled_m = target.settle_m() + pause_distance_m(target.dynamics, target.setpoint_mps)
        if settled_m < visit.trusted_end_m - _RAMP_STOP_MARGIN_M:
            return False  # the ramp under way will do most of the braking
    aim_m = visit.start_m + tuning.STOP_AT_SHARE * (visit.end_m - visit.start_m)
    return target.stop_m(_setpoints_mps(target)[0]) >= aim_m


def _setpoints_mps(target: TargetEstimator) -> list[float]:
    """From the gentlest pause to the firmest."""
    speed_mps = max(target.curve_mps, target.measured_mps)
    lowered = [max(round(share * speed_mps, 2), tuning.HOLDING_MPS) for share in tuning.FIRMER_SHARES]
    keeps_setpoint = target.setpoint_mps >= tuning.RESUMED_TIME_SCALE * lowered[0]
    return [target.setpoint_mps, *lowered] if keeps_setpoint else lowered
