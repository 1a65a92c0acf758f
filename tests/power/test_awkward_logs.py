"""Logs that mislead a naive fit. Each file in inputs/logs is made up, and stands for a kind of fault."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from companion.formats.aircraft import read_aircraft
from companion.model.power import PolynomialPower
from companion.power.fit import fit_legs
from companion.power.legs import Leg
from companion.power.logs.units import header_unit
from companion.schedule import check_aircraft
from tests.power import flights
from tests.power.test_fit import made_legs

DATA = Path(__file__).parents[1] / "inputs" / "logs"


def hover_w(result):
    return result["power"]["coefficients"][0]


def test_a_flight_that_draws_more_is_named_and_not_taken_for_wind(command):
    code, result = command("fit", DATA / "calm")
    assert (code, result["winds"], result["speed_range_mps"][1]) == (0, [], 8)
    assert result["wh_per_km"] == pytest.approx(7.5, abs=0.1)
    assert result["min_power_speed_mps"] == pytest.approx(6.67, abs=0.2)
    assert [Path(each["log"]).name for each in result["levels"] if each["odd"]] == ["flight7.csv"]
    assert "flight7.csv draws 10% more" in result["warnings"][0]


def scaled(legs, factor):
    return [replace(leg, power_w=factor * leg.power_w) for leg in legs]


def test_a_real_wind_is_still_found_in_a_flight_with_a_tired_battery():
    legs = [leg for seed in range(3) for leg in made_legs(repeats=1, noise=0.005, seed=seed, name=str(seed))]
    legs += scaled(made_legs(repeats=1, wind=(3, 0), noise=0.005, seed=9, name="tired"), 1.12)
    fit = fit_legs(legs)
    assert [each.wind.speed_mps for each in fit.winds] == pytest.approx([0, 0, 0, 3], abs=0.15)
    assert [each.level for each in fit.levels] == pytest.approx([0, 0, 0, 0.12], abs=0.01)
    assert fit.curve.watts(10.0) == pytest.approx(flights.PAPER.watts(10.0), rel=0.005)


def test_two_payloads_in_equal_numbers_are_said_to_disagree():
    legs = []
    for number, factor in enumerate((1, 1, 1.2, 1.2)):
        legs += scaled(made_legs(repeats=1, noise=0.005, seed=number, name=f"log{number}"), factor)
    fit = fit_legs(legs)
    assert not fit.winds
    assert "the flights disagree" in fit.warnings[0]


def test_a_curve_that_is_flat_and_then_steep_is_followed_and_stays_convex():
    truth = PolynomialPower((460, -3, 0, 0, 0, 0, 0, 0, 6e-8))
    legs = made_legs(truth, (0, 3, 6, 9, 11, 13, 15, 16.5), repeats=1, noise=0.01)
    grid = np.linspace(0, 16, 9)
    steep, cubic = fit_legs(legs, wind=False), fit_legs(legs, "cubic", wind=False)
    assert np.abs(steep.curve.watts(grid) / truth.watts(grid) - 1).max() < 0.01
    assert np.abs(cubic.curve.watts(grid) / truth.watts(grid) - 1).max() > 0.04
    check_aircraft(steep.aircraft())


def test_a_true_cubic_stays_one():
    assert all(len(fit_legs(made_legs(seed=seed), wind=False).curve.coefficients) == 4 for seed in range(8))


@pytest.mark.parametrize(("reads", "warns"), [(1.0, False), (0.7, True)])
def test_an_airspeed_sensor_gives_the_wind_and_is_checked_against_the_ground(reads, warns):
    legs = []
    for heading in np.radians((0, 90, 180, 270)):
        for airspeed in (13, 16, 19, 22):
            ground = (airspeed * np.cos(heading) + 4, airspeed * np.sin(heading))
            power = 0.012 * airspeed**3 + 1500 / airspeed
            legs.append(Leg(("a", 0), 30, power, np.hypot(*ground), ground, reads * airspeed))
    fit = fit_legs(legs, "fixed-wing")
    assert (fit.winds[0].wind.speed_mps, fit.winds[0].wind.from_deg) == pytest.approx((4, 180), abs=0.01)
    assert any("sensor reads 70%" in warning for warning in fit.warnings) == warns


@pytest.mark.parametrize("name", ["smart_14s.tlog", "smart_6s.tlog"])
def test_cells_past_the_tenth_count(command, name):
    assert hover_w(command("fit", DATA / name)[1]) == pytest.approx(2000, abs=2)


@pytest.mark.parametrize("name", ["unused_pitot.log", "quadplane_qloiter.log", "quadplane.log"])
def test_only_a_used_sensor_and_flight_on_the_wing_shape_a_wings_curve(command, name):
    _, result = command("fit", DATA / name)
    assert result["best_range_speed_mps"] == pytest.approx(18.8, abs=0.05)
    assert result["aircraft"].get("hover_w") == (900 if "quadplane" in name else None)


def test_a_monitor_that_sums_the_others_is_used_alone(command):
    _, result = command("fit", DATA / "sum_monitor.log")
    assert hover_w(result) == pytest.approx(250, abs=1)
    assert "--battery" not in str(result["warnings"])
    assert "counts it twice" in str(
        command("fit", DATA / "sum_monitor.log", "--battery", "1,2,3")[1]["warnings"]
    )


def test_the_unit_in_a_mapped_header_is_converted(command):
    _, result = command("fit", DATA / "mph.csv", "--column", "speed_mps=speed(mph)")
    assert result["speed_range_mps"] == pytest.approx([0, 12], abs=0.01)
    assert "in mph" in result["warnings"][0]


@pytest.mark.parametrize(
    ("name", "header", "factor"),
    [
        ("time_s", "time(millisecond)", 1e-3),
        ("speed_mps", "GS [km/h]", 1 / 3.6),
        ("height_m", "height_above_takeoff(feet)", 0.3048),
        ("current_a", "current_mA", 1e-3),
        ("speed_mps", "ground speed", 1),
        ("speed_mps", "speed (furlongs)", None),
    ],
)
def test_units_in_headers(name, header, factor):
    assert header_unit(name, header)[1] == factor


def test_every_header_is_listed_when_one_must_be_chosen(command, write):
    headers = ["time_s", "power_w", *(f"extra{number}" for number in range(50))]
    code, error = command("fit", write("wide.csv", ",".join(headers) + "\n" + ",".join("1" * 52) + "\n"))
    assert (code, "'extra49'" in error) == (2, True)


def test_climbs_and_changes_of_speed_are_learnt_from_the_same_log(tmp_path, command):
    log = flights.write_csv(tmp_path / "log.csv", flights.fly(), flights.DIRECTED)
    aircraft = command("fit", log)[1]["aircraft"]
    assert aircraft["climb_j_per_m"] == pytest.approx(60, rel=0.1)
    assert aircraft["speed_change_j_per_mps"] == pytest.approx(40, rel=0.1)
    assert "descent_j_per_m" not in aircraft  # it never came down


def test_a_fit_keeps_the_keys_that_it_did_not_measure(tmp_path, command):
    out = tmp_path / "aircraft.json"
    kept = {
        "mass_kg": 2.4,
        "battery_cells": 6,
        "battery_mah": 9000,
        "reserve_fraction": 0.3,
        "turn_radius_m": 9,
    }
    kept |= {"max_speed_mps": 9, "max_accel_mps2": 1.5, "autopilot": {"jerk_mps3": 4}}
    out.write_text(json.dumps({"power": {"model": "polynomial", "coefficients": [100]}, **kept}))
    _, result = command("fit", DATA / "smart_6s.tlog", "--payload-kg", 0.5, "--out", out)
    saved = json.loads(out.read_text())
    assert {key: saved[key] for key in kept} == kept
    assert (saved["curve_source"], saved["payload_kg"], saved["power"]) == ("fit", 0.5, result["power"])


def test_a_fit_replaces_no_file_that_it_cannot_read(write, command):
    out = write("notes.json", {"mine": 1})
    code, error = command("fit", DATA / "smart_6s.tlog", "--out", out)
    assert (code, "would replace" in error, json.loads(out.read_text())) == (2, True, {"mine": 1})


def test_a_logs_parameters_reach_the_aircraft_file(tmp_path, command):
    log = Path(shutil.copy(DATA / "sum_monitor.log", tmp_path))
    with log.open("a") as file:
        file.write("FMT, 6, 31, PARM, QNf, TimeUS,Name,Value\nPARM, 0, WPNAV_SPEED_UP, 400\n")
    command("fit", log, "--out", tmp_path / "a.json")
    assert read_aircraft(tmp_path / "a.json").autopilot.climb_mps == 4


def test_another_makers_rates_are_learnt_from_whole_flights(tmp_path, command):
    """Up at 4 m/s, two legs, and down at 3 m/s to 15 m and then at 1 m/s."""
    for number, top_m in enumerate((40, 60, 80)):
        speed = 6 + 3 * number
        spans = [
            (5, 0, 0, 0),
            (2.4, 0, 0, 1),
            (top_m / 4, 0, 4, 1),
            (2, 0, 0, 1),
            (30, speed, 0, 1),
            (2, 0, 0, 1),
        ]
        spans += [
            (30, -speed, 0, 1),
            (1, 0, 0, 1),
            ((top_m - 15) / 3, 0, -3, 1),
            (15, 0, -1, 1),
            (3, 0, 0, 1),
        ]
        rows = [row[1:] for row in [*spans, (5, 0, 0, 0)] for _ in range(round(10 * row[0]))]
        north, climb, running = np.array(rows, float).T
        power = running * flights.PAPER.watts(np.abs(north))
        columns = {"time_s": np.arange(len(rows)) / 10, "power_w": power, "north_mps": north}
        columns |= {"east_mps": 0 * north, "climb_mps": climb}
        flights.write_csv(tmp_path / f"{number}.csv", columns, tuple(columns))
    rates = command("fit", tmp_path)[1]["aircraft"]["autopilot"]
    learnt = [rates[key] for key in ("climb_mps", "descent_mps", "landing_mps", "landing_height_m")]
    assert learnt == pytest.approx([4, 3, 1, 15], rel=0.12)
    assert rates["jerk_mps3"] > 4  # its speed changes at once
