"""Splines, circles, terrain and AUTO_RTL: the built-in autopilot against ArduCopter, measured and live."""

from functools import cache

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from tests.sitl import mission_trials as trials
from tests.sitl.trials import older_copter

path_trial = cache(trials.path_trial)
spline_command_trials = cache(trials.spline_command_trials)

# Seconds that ArduCopter 4.6.2 was measured to spend on each item.
ITEM_TIMES_S = {
    "splines": [21.4, 21.2, 17.2, 16.5, 15.8],
    "lines and splines": [19.1, 15.5, 14.9, 17.3, 18.9, 14.5],
    "circles": [32.0, 50.4, 5.9, 40.0, 16.7],
    "terrain": [88.4, 13.6],
}


@pytest.mark.parametrize("name", trials.MISSIONS)
def test_each_item_takes_as_long_as_was_measured(copter, name):
    assert path_trial(copter, name).item_times_s() == approx(ITEM_TIMES_S[name], rel=0.1)


@pytest.mark.ardupilot
@pytest.mark.parametrize(
    ("name", "within_m"), [("splines", 1), ("lines and splines", 1), ("circles", 2), ("terrain", 4)]
)
def test_whole_paths_agree(arducopter, name, within_m):
    real = path_trial(arducopter, name)
    model = path_trial(None, name)
    assert max(*real.gaps_m(model), *model.gaps_m(real)) < within_m


def test_it_climbs_over_a_hill_in_a_terrain_frame(copter):
    _, north_m, up_m = path_trial(copter, "terrain").position_m.T
    assert up_m.max() == approx(90, abs=3)
    assert north_m[up_m.argmax()] == approx(300, abs=40)


def test_on_a_spline_speed_changes_at_half_the_acceleration(copter):
    flown = spline_command_trials(copter)
    assert flown["10 to 3"].reaching(3)[0] == approx(5.4, rel=0.1)
    assert flown["3 to 10"].reaching(10)[0] == approx(6.0, rel=0.1)


def test_on_a_spline_a_pause_is_abrupt_and_resuming_is_late(copter):
    flown = spline_command_trials(copter)
    assert np.interp(1.1, flown["pause"].time_s, flown["pause"].speed_mps) < 4
    assert flown["pause"].final_mps < 0.1
    assert flown["resume"].reaching(10)[0] == approx(15.9, rel=0.1)


def test_auto_rtl_keeps_a_commanded_speed_and_a_jump_ends_a_pause(copter):
    assert trials.homing_trials(copter) == {
        "command 189 in a crawl": ("AUTO_RTL", 7, 3),
        "a speed in AUTO_RTL": ("AUTO_RTL", 7, 5),
        "a pause in AUTO_RTL": ("AUTO_RTL", 7, 0),
        "a jump out of the sequence": ("AUTO", 2, 5),
        "command 188 in a pause": ("AUTO_RTL", 5, 5),
        "AUTO chosen again": ("AUTO", 5, 10),
        "battery failsafe in a crawl": ("AUTO_RTL", 5, 3),
        "command 189 from another mode": ("AUTO_RTL", 7, 10),
    }


def test_without_a_landing_sequence_auto_rtl_is_refused_and_the_failsafe_returns(copter):
    with trials.airborne(copter, trials.HOMING[:3], parameters={"BATT_FS_LOW_ACT": 6}) as operator:
        operator.wait_for_item(2)
        assert operator.command(trials.LAND_START) != 0
        assert operator.command(trials.RETURN_PATH_START) != 0
        operator.set_parameter("BATT_LOW_MAH", 99_999)
        operator.wait_until(lambda: operator.mode == "RTL", 30)


def test_repeated_pauses_and_resumptions_are_accepted(copter):
    assert trials.repeat_trial(copter) == ([True] * 5, True)


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.ardupilot)])
def test_copter_4_3_refuses_repeats_and_does_not_report_a_pause(real):
    flown = trials.repeat_trial(older_copter("4.3") if real else None, release=(4, 3))
    assert flown == ([False, True, False, True, False], False)


def test_a_copter_ignores_a_speed_item_of_minus_two(copter):
    assert trials.speed_item_trial(copter, False, (1, 4), (1, -2)) == approx([4, 4], abs=0.2)


def test_a_planes_ground_speed_item_is_a_minimum(plane):
    assert trials.speed_item_trial(plane, True, (1, 5), (1, 28)) == approx([23.1, 28], abs=0.7)
