"""Where the controller cannot know what the autopilot holds, it assumes the faster or asks again."""

import pytest

from benchmarks.scenarios import HEXACOPTER
from companion.control.agenda import Agenda
from companion.control.envelope import Envelope
from companion.control.forecast import Track, Visit
from companion.control.messages import SetPause, SetSpeed
from companion.control.motion import Motion
from companion.control.ramp import Dynamics
from companion.control.settings import ControlSettings
from companion.control.speed import SpeedController

COPTER = Dynamics(2.5, 1.0)


@pytest.mark.parametrize(("left_s", "flown_mps"), [(0.1, 14.0), (0.5, 14.0), (1.2, 10.5)])
def test_a_queued_rise_cannot_be_taken_back_just_before_it_begins(left_s, flown_mps):
    motion = Motion(COPTER, 0.0, 10.0)
    motion.start_leg(0.0)

    def fly_until(ramp_left_s):
        first = motion.ramp
        while motion.ramp is first and motion.ramp_left_s > ramp_left_s:
            motion.advance(0.1, motion.ahead_m(0.1), motion.curve_mps)

    fly_until(1.6)
    motion.command(14.0)
    fly_until(left_s + 0.05)
    motion.command(10.5)
    motion.advance(0.1, motion.ahead_m(0.1), motion.curve_mps)
    assert max(motion.ramp.to_mps, motion.setpoint_mps) == flown_mps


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
