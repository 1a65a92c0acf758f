"""When to pause: the brake of last resort, for a node that the setpoints alone would leave unfinished."""

from collections.abc import Sequence

from companion.control.forecast import Visit
from companion.control.motion import Motion, pause_distance_m

_RESUME_SPARE_S = 0.4  # more than it takes to pause, so that the two do not alternate
_STOP_SHARE = 0.45  # near the middle of a range, both braking and leaving are spent receiving
_HOLDING_MPS = 2.0  # the setpoint also limits how fast the aircraft returns to where it should stand
_FIRMER = (1.0, 0.8, 0.65)  # of the present speed: up to about 1.5 × the autopilot's acceleration
_SLIDE_M = 2.0
_WORTH_RESUMING_M = 12.0  # for less than this, a pause is finished first, or the two would alternate


def pause_for(motion: Motion, visits: Sequence[Visit], spares_s: Sequence[float]) -> Visit | None:
    """The visit to stand still for. `spares_s` is each one's time left in range once done, if we fly on."""
    least_s = _RESUME_SPARE_S * (1 + 2 * motion.scale) if motion.paused else 0.0
    short = [visit for visit, spare_s in zip(visits, spares_s, strict=True) if spare_s < least_s]
    if not short:
        return None
    first = min(short, key=lambda visit: visit.end_m)
    stand = not _stops_short(motion, first) if motion.paused else _must_brake(motion, first)
    return first if stand else None


def pause_setpoint_mps(motion: Motion, visit: Visit) -> float:
    """The setpoint sets how hard a pause brakes: the gentlest that stops in range, or else the firmest."""
    choices = _setpoints_mps(motion)
    room_m = 0.92 * visit.trusted_end_m - _SLIDE_M
    return next((mps for mps in choices if motion.stop_m(mps) < room_m), choices[-1])


def _stops_short(motion: Motion, visit: Visit) -> bool:
    """Until the aircraft is seen to stand, only a wide gap counts: a resume too many cannot be undone."""
    stop_m = max(motion.stop_m(), 0.0)
    return visit.start_m > stop_m + (0.0 if motion.at_rest else _WORTH_RESUMING_M + stop_m / 2)


def _must_brake(motion: Motion, visit: Visit) -> bool:
    if motion.setpoint_mps < motion.curve_mps - 0.5 and not motion.unheeded_mps:
        settled_m = motion.settle_m() + pause_distance_m(motion.dynamics, motion.setpoint_mps)
        if settled_m < visit.trusted_end_m - 1:
            return False  # the ramp under way will do most of the braking
    aim_m = visit.start_m + _STOP_SHARE * (visit.end_m - visit.start_m)
    return motion.stop_m(_setpoints_mps(motion)[0]) >= aim_m


def _setpoints_mps(motion: Motion) -> list[float]:
    speed_mps = max(motion.curve_mps, motion.measured_mps)
    lowered = [max(round(share * speed_mps, 2), _HOLDING_MPS) for share in _FIRMER]
    return [motion.setpoint_mps, *lowered] if motion.setpoint_mps >= 0.9 * lowered[0] else lowered
