"""Where the controller cannot know what the autopilot holds, it assumes the faster or asks again."""

import pytest

from benchmarks.scenarios import HEXACOPTER
from companion.control.agenda import Agenda
from companion.control.envelope import Envelope
from companion.control.forecast import Track, Visit
from companion.control.messages import SetPause, SetSpeed
from companion.control.motion import Motion
from companion.control.ramp import Dynamics, Ramp
from companion.control.settings import ControlSettings
from companion.control.speed import SpeedController

COPTER = Dynamics(2.5, 1.0)


def fly(motion, for_s):
    for _ in range(round(for_s / 0.1)):
        motion.advance(0.1, motion.ahead_m(0.1) * motion.scale, motion.curve_mps * motion.scale)


def near_a_ramps_end():
    """1.5 s before it reaches 10 m/s."""
    motion = Motion(COPTER, 0.0, 10.0)
    motion.start_leg(0.0)
    while motion.ramp_left_s > 1.5:
        fly(motion, 0.1)
    return motion


@pytest.mark.parametrize(("after_s", "top_mps"), [(0.3, 10.5), (1.0, 14.0), (1.4, 14.0)])
def test_a_rise_that_may_have_begun_is_not_taken_back(after_s, top_mps):
    motion = near_a_ramps_end()
    motion.command(14.0)
    fly(motion, after_s)
    motion.command(10.5)
    assert max(motion.ramp.to_mps, motion.setpoint_mps) == top_mps


@pytest.mark.parametrize(("after_s", "least_mps"), [(1.4, 10.0), (1.9, 10.0), (2.6, 0.3)])
def test_a_slowdown_that_may_not_have_begun_is_not_counted_on(after_s, least_mps):
    motion = near_a_ramps_end()
    motion.command(0.3)
    fly(motion, after_s)
    motion.command(10.0)
    assert motion.ramp.to_mps == least_mps


def test_a_resume_shows_early_that_a_slowdown_never_began():
    real, believed = Motion(COPTER, 14.0, 14.0), Motion(COPTER, 14.0, 14.0)
    believed.ramp = Ramp(COPTER, 14.0, 0.3)
    for paused, steps in ((True, 150), (False, 38)):
        real.paused = believed.paused = paused
        for _ in range(steps):
            fly(real, 0.1)
            believed.advance(0.1, 1.4 * real.scale, 14.0 * real.scale)
    assert believed.stop_m() > 0.8 * real.stop_m()


@pytest.mark.parametrize("in_doubt", [False, True])
@pytest.mark.parametrize("pausing", [False, True])
def test_a_setpoint_in_doubt_is_sent_again_before_a_pause_or_a_resume(pausing, in_doubt):
    """At an unknown, much lower setpoint both are violent, and the aircraft crawls between pauses."""
    motion = Motion(COPTER, 13.0, 13.0)
    motion.in_doubt, motion.paused = in_doubt, not pausing
    control = SpeedController(ControlSettings(HEXACOPTER, tracking="stop-and-hover"), motion)
    limits = Envelope(0.3, 13.0, 18.0, HEXACOPTER.power, can_pause=True)
    visits = [Visit("n", 10.0, 70.0, 30.0)] * pausing
    agenda = Agenda(speeds=((500.0, 13.0),))
    commands = control.decide(agenda, visits, 0.0, Track(), limits, news=False, may_pause=True)
    assert commands == [SetSpeed(13.0)] * in_doubt + [SetPause(pausing)]
