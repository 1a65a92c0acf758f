"""Both autopilots against the measured table, and the built-in one against the real one."""

from functools import cache

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from sitl.mavlink import mavlink
from tests.sitl import trials

speed_trials = cache(trials.speed_trials)
airspeed_trials = cache(trials.airspeed_trials)


def rms_gap_mps(one, other):
    return np.sqrt(np.mean((one.speed_mps - np.interp(one.time_s, other.time_s, other.speed_mps)) ** 2))


@pytest.mark.parametrize("trial", trials.RAMPS)
def test_ramp_time_and_distance_are_within_a_tenth_of_the_table(copter, trial):
    read, time_s, distance_m = trials.RAMPS[trial]
    assert read(speed_trials(copter)[trial]) == approx((time_s, distance_m), rel=0.1)


def test_slowing_dips_below_the_new_speed(copter):
    assert speed_trials(copter)["14 to 2.5"].speed_mps.min() == approx(2.1, rel=0.1)


def test_a_ramp_costs_the_distance_that_acceleration_and_jerk_predict(copter):
    assert speed_trials(copter)["14 to 2.5"].extra_m(2.5) == approx(40.9, rel=0.1)


def test_slowing_to_a_crawl_overshoots_to_a_standstill(copter):
    response = speed_trials(copter)["14 to 0.5"]
    assert response.speed_mps.min() < 0.1
    assert response.settling(0.5)[0] == approx(20, rel=0.1)


def test_speed_zero_is_refused_and_a_tiny_speed_is_accepted_but_ignored(copter):
    flown = speed_trials(copter)
    assert flown["speed 0"] == mavlink.MAV_RESULT_FAILED
    assert flown["speed 0.05"].speed_mps == approx(14, abs=0.2)


def test_a_pause_is_reported(copter):
    assert speed_trials(copter)["says paused"]


def test_battery_power_by_speed(copter):
    powers_w = [speed_trials(copter)[f"steady {speed}"].final_w for speed in (0, 3, 6, 9, 12, 14)]
    assert powers_w == approx([354, 355, 359, 373, 413, 463], rel=0.02)


@pytest.mark.parametrize(("angle_deg", "headwind_mps", "top_mps"), [(30, 0, 10.3), (45, 5, 10.1)])
def test_lean_angle_and_wind_cap_the_speed(copter, angle_deg, headwind_mps, top_mps):
    assert trials.top_speed_mps(copter, angle_deg, headwind_mps) == approx(top_mps, rel=0.03)


def test_slowing_from_a_speed_it_never_reached_starts_late(copter):
    response = speed_trials(copter)["too fast to 7"]
    assert response.speed_mps[response.time_s < 5].min() > 14.5
    assert response.reaching(7) == approx((11.5, 154), rel=0.1)


@pytest.mark.ardupilot
def test_whole_speed_traces_agree(arducopter):
    real, model = speed_trials(arducopter), speed_trials(None)
    gaps = {
        name: rms_gap_mps(model[name], real[name]) for name in (*trials.RAMPS, "14 to 0.5", "too fast to 7")
    }
    assert max(gaps.values()) < 0.25, gaps


@pytest.mark.ardupilot
@pytest.mark.parametrize("speed_mps", [6, 14])
def test_corners_agree(arducopter, speed_mps):
    real, model = trials.corner_trial(arducopter, speed_mps), trials.corner_trial(None, speed_mps)
    assert [c.time_s for c in model] == approx([c.time_s for c in real], rel=0.05)
    assert [c.least_mps for c in model] == approx([c.least_mps for c in real], rel=0.1, abs=0.6)
    assert [c.miss_m for c in model] == approx([c.miss_m for c in real], abs=0.4)


@pytest.mark.ardupilot
@pytest.mark.parametrize("left_m", [40, 95, 140])
def test_a_change_of_speed_close_to_a_corner_agrees(arducopter, left_m):
    assert trials.late_change_trial(None, left_m) == approx(
        trials.late_change_trial(arducopter, left_m), rel=0.1
    )


def test_plane_flies_the_airspeed_asked_within_its_limits(plane):
    flown = airspeed_trials(plane)
    assert [flown[step].final_mps for step in trials.PLANE_STEPS] == approx(
        [end_mps for _, end_mps in trials.PLANE_STEPS], abs=0.2
    )
    assert [flown[name].final_mps for name in ("restored", "least", "most")] == approx([22, 10, 30], abs=0.3)
    assert flown["refused"] == [True, True]
    assert flown["pause"] == mavlink.MAV_RESULT_UNSUPPORTED


@pytest.mark.ardupilot
def test_plane_airspeed_traces_agree(arduplane):
    real, model = airspeed_trials(arduplane), airspeed_trials(None)
    gaps = {step: rms_gap_mps(model[step], real[step]) for step in trials.PLANE_STEPS}
    assert max(gaps.values()) < 0.7, gaps


@pytest.mark.ardupilot
def test_plane_corners_agree(arduplane):
    real, model = (
        trials.corner_trial(binary, 18, True, trials.PLANE_CORNERS) for binary in (arduplane, None)
    )
    assert [c.time_s for c in model] == approx([c.time_s for c in real], rel=0.1)
    assert [c.miss_m for c in model] == approx([c.miss_m for c in real], abs=6)
