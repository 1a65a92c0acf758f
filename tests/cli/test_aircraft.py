"""`companion aircraft`, and what is said of an aircraft file that is not to be trusted."""

import json
from pathlib import Path

import pytest

from companion.formats.aircraft import read_aircraft
from companion.model.battery import resting_charge
from companion.model.vertical import rest_to_rest_s
from sitl.aircraft import AircraftSetup, threaded_aircraft

INPUTS = Path(__file__).parents[1] / "inputs"
QUAD = ["aircraft", "--mass-kg", 2.4, "--cells", 6, "--mah", 10000]


def planned(run, aircraft, *options):
    return run("plan", "--route", INPUTS / "missions/base.waypoints", "--aircraft", aircraft, *options)[1]


def test_an_estimate_has_the_labels_energy_and_the_hover_current_and_its_verdict_says_what_it_is(
    run, tmp_path
):
    code, _ = run(*QUAD, "--hover-a", 18, "--out", tmp_path / "a.json")
    aircraft = read_aircraft(tmp_path / "a.json")
    assert (code, aircraft.battery_wh, aircraft.power.watts(0.0)) == (0, 222, pytest.approx(18 * 22.2))
    battery = planned(run, tmp_path / "a.json")["battery"]
    assert "rests on an estimate" in battery["verdict"][1]
    assert battery["interval_wh"][1] > 1.2 * battery["energy_wh"]


def test_an_endurance_gives_the_power_and_a_cruising_speed_gives_a_plane(run):
    assert run(*QUAD, "--endurance-min", 30)[1]["power"]["coefficients"][0] == pytest.approx(444)
    wing = run(*QUAD, "--cruise-mps", 18, "--cruise-a", 6, "--hover-a", 30)[1]
    assert wing["power"]["c1"] * 18**3 + wing["power"]["c2"] / 18 == pytest.approx(6 * 22.2)
    assert wing["hover_w"] == pytest.approx(666)


def test_all_that_is_missing_is_named_at_once(run):
    code, error = run("aircraft", "--cells", "6S")
    assert (code, "--mass-kg, --mah, --hover-a or --endurance-min" in error) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "#NOTE: saved\nWPNAV_SPEED,1250\nWPNAV_ACCEL,150\nWPNAV_SPEED_DN,-200\nRTL_ALT,4000\nRTL_SPEED,0\n",
        "wpnav_speed  1250,000000\r\nWPNAV_ACCEL  150\r\nWPNAV_SPEED_DN 200 # down\r\nRTL_ALT 4000\r\n",
        "# QGC\n1\t1\tWP_SPD\t12.5\t9\n1\t1\tWP_ACC\t1.5\t9\n1\t1\tWP_SPD_DN\t2\t9\n1\t1\tRTL_ALT_M\t40\t9\n",
    ],
    ids=["Mission Planner", "MAVProxy", "QGroundControl and 4.7"],
)
def test_a_parameter_file_gives_the_limits(run, write, text):
    _, aircraft = run(*QUAD, "--hover-a", 18, "--params", write("copter.param", text))
    assert (aircraft["max_speed_mps"], aircraft["max_accel_mps2"]) == (12.5, 1.5)
    assert aircraft["autopilot"] == {"speed_mps": 12.5, "descent_mps": 2, "return_height_m": 40}


def test_a_planes_parameters_are_refused_for_a_copter(run, write):
    code, error = run(
        *QUAD, "--hover-a", 18, "--params", write("p.param", "AIRSPEED_MIN,12\nAIRSPEED_MAX,22\n")
    )
    assert (code, "a plane's parameters" in error) == (2, True)


def test_a_live_autopilot_gives_its_limits(run):
    with threaded_aircraft(
        AircraftSetup(speedup=20, parameters={"WPNAV_SPEED": 700, "WPNAV_JERK": 3})
    ) as sim:
        _, aircraft = run(*QUAD, "--hover-a", 18, "--params", sim.companion_url)
    assert (aircraft["max_speed_mps"], aircraft["autopilot"]["jerk_mps3"]) == (7, 3)


def test_an_estimate_never_replaces_a_fit(run, tmp_path):
    out = tmp_path / "a.json"
    run("fit", INPUTS / "logs/smart_6s.tlog", "--out", out)
    fitted = json.loads(out.read_text())
    assert run(*QUAD, "--hover-a", 18, "--out", out)[0] == 2
    assert run(*QUAD, out, "--out", out)[0] == 0
    assert (json.loads(out.read_text())["power"], read_aircraft(out).battery_wh) == (fitted["power"], 222)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("mahkey", "battery_cells"),
        ("mah", "25.6 hours, so the figure looks like mAh"),
        ("accel-cms", "looks like cm/s²"),
        ("speed-cms", "looks like cm/s,"),
        ("amps", "looks like amperes"),
    ],
)
def test_a_value_in_the_wrong_unit_is_named_with_the_likely_one(run, name, warning):
    assert warning in " ".join(planned(run, INPUTS / f"aircraft/{name}.json")["warnings"])


def test_the_examples_draw_no_warning(run, examples):
    assert [run("aircraft", examples / name)[1]["warnings"] for name in ("quad.json", "wing.json")] == [
        [],
        [],
    ]


def test_cells_and_mah_make_the_battery(run, write):
    document = json.loads((INPUTS / "aircraft/mahkey.json").read_text())
    del document["battery_wh"]
    assert "battery_cells" in planned(run, write("a.json", document))
    assert planned(run, write("a.json", document | {"battery_cells": 6}))["battery"]["battery_wh"] == 222


def test_a_verdict_on_the_example_curve_says_so(run):
    battery = planned(run, INPUTS / "aircraft/init-aircraft.json", "--battery-wh", 222)["battery"]
    assert (battery["fits"], "example power curve" in battery["verdict"][1]) == (True, True)


@pytest.mark.parametrize(
    ("volts", "cells", "charge"),
    [(25.2, 6, 1), (23.04, 6, 0.5), (23.04, None, 0.5), (12.6, None, 1), (25.2, 4, None)],
)
def test_the_resting_voltage_tells_the_charge(volts, cells, charge):
    assert resting_charge(volts, cells) == (charge and pytest.approx(charge))


@pytest.mark.parametrize(("distance_m", "time_s"), [(2, 4), (62.5, 12.808), (200, 26.5)])
def test_a_move_from_rest_to_rest_takes_its_textbook_time(distance_m, time_s):
    assert rest_to_rest_s(distance_m, 10, 2.5, 1) == pytest.approx(time_s, abs=1e-3)
