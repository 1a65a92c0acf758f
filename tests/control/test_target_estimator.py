"""Where the controller cannot know what the autopilot holds, it assumes the faster or asks again."""

import pytest

from benchmarks.scenarios import HEXACOPTER
from companion.control.messages import SetPause, SetSpeed
from companion.control.settings import ControlSettings
from companion.control.speed.baselines import choose_strategy
from companion.control.speed.envelope import Envelope
from companion.control.speed.rollout import LegAhead, Visit
from companion.control.speed.service_order import ServiceOrder
from companion.control.speed.speed_controller import Problem, SpeedController
from companion.control.vehicle_model.scurve import Dynamics, Ramp
from companion.control.vehicle_model.target_estimator import TargetEstimator

COPTER = Dynamics(2.5, 1.0)


def fly(target, for_s):
    for _ in range(round(for_s / 0.1)):
        target.advance(0.1, target.ahead_m(0.1) * target.time_scale, target.curve_mps * target.time_scale)


def near_a_ramps_end():
    """1.5 s before it reaches 10 m/s."""
    target = TargetEstimator(COPTER, 0.0, 10.0)
    target.start_leg(0.0)
    while target.ramp_left_s > 1.5:
        fly(target, 0.1)
    return target


@pytest.mark.parametrize(("after_s", "top_mps"), [(0.3, 10.5), (1.0, 14.0), (1.4, 14.0)])
def test_a_rise_that_may_have_begun_is_not_taken_back(after_s, top_mps):
    target = near_a_ramps_end()
    target.command(14.0)
    fly(target, after_s)
    target.command(10.5)
    assert max(target.ramp.to_mps, target.setpoint_mps) == top_mps


@pytest.mark.parametrize(("after_s", "least_mps"), [(1.4, 10.0), (1.9, 10.0), (2.6, 0.3)])
def test_a_slowdown_that_may_not_have_begun_is_not_counted_on(after_s, least_mps):
    target = near_a_ramps_end()
    target.command(0.3)
    fly(target, after_s)
    target.command(10.0)
    assert target.ramp.to_mps == least_mps


def test_a_resume_shows_early_that_a_slowdown_never_began():
    real, believed = TargetEstimator(COPTER, 14.0, 14.0), TargetEstimator(COPTER, 14.0, 14.0)
    believed.ramp = Ramp(COPTER, 14.0, 0.3)
    for paused, steps in ((True, 150), (False, 38)):
        real.paused = believed.paused = paused
        for _ in range(steps):
            fly(real, 0.1)
            believed.advance(0.1, 1.4 * real.time_scale, 14.0 * real.time_scale)
    assert believed.stop_m() > 0.8 * real.stop_m()


@pytest.mark.parametrize("in_doubt", [False, True])
@pytest.mark.parametrize("pausing", [False, True])
def test_a_setpoint_in_doubt_is_sent_again_before_a_pause_or_a_resume(pausing, in_doubt):
    """At an unknown, much lower setpoint both are violent, and the aircraft crawls between pauses."""
    target = TargetEstimator(COPTER, 13.0, 13.0)
    target.in_doubt, target.paused = in_doubt, not pausing
    control = SpeedController(choose_strategy(ControlSettings(HEXACOPTER, tracking="stop-and-hover")), target)
    limits = Envelope(0.3, 13.0, 18.0, HEXACOPTER.power, can_pause=True)
    visits = [Visit("n", 10.0, 70.0, 30.0)] * pausing
    order = ServiceOrder(speeds=((500.0, 13.0),))
    commands = control.decide(
        Problem(order, visits, 0.0, LegAhead(), limits), replanned=False, may_pause=True
    )
    assert commands == [SetSpeed(13.0)] * in_doubt + [SetPause(pausing)]
