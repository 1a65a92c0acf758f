"""When to pause: the brake of last resort, for a node that the setpoints alone would leave unfinished."""

from collections.abc import Sequence

from companion.control.forecast import Visit
from companion.control.motion import Motion

_RESUME_SPARE_S = 0.8  # more than it takes to pause, so that the two do not alternate
_STOP_SHARE = 0.45  # near the middle of a range, both braking and leaving are spent receiving


def must_pause(motion: Motion, visits: Sequence[Visit], spares_s: Sequence[float]) -> bool:
    """`spares_s` is each visit's time left in range once done, if the aircraft flies on."""
    least_s = _RESUME_SPARE_S if motion.paused else 0.0
    short = [visit for visit, spare_s in zip(visits, spares_s, strict=True) if spare_s < least_s]
    if not short:
        return False
    first = min(short, key=lambda visit: visit.end_m)
    if motion.paused:
        return motion.stop_m() >= first.start_m
    if motion.setpoint_mps < motion.curve_mps - 0.5 and motion.settle_m() < first.trusted_end_m - 1:
        return False  # the ramp under way will do most of the braking
    return motion.stop_m() >= first.start_m + _STOP_SHARE * (first.end_m - first.start_m)


def gentle_setpoint_mps(motion: Motion) -> float | None:
    """The setpoint to send before a pause, if the present one would make it violent.

    A pause takes setpoint / acceleration seconds, however fast the aircraft is still moving.
    """
    fastest_mps = max(motion.curve_mps, motion.ramp.to_mps, motion.measured_mps)
    return fastest_mps if motion.setpoint_mps < min(0.8 * fastest_mps, fastest_mps - 1) else None
