import json
from dataclasses import replace
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from scipy.optimize import least_squares

from companion.formats.aircraft import read_aircraft, write_aircraft
from companion.model.power import PolynomialPower, RotaryWingPower
from companion.power.fit import fit_legs
from companion.power.intervals import Verdict
from companion.power.legs import Leg
from companion.power.shapes import ConvexPolynomial
from companion.power.solver import HUBER, Flight, Problem, solve
from companion.schedule.validate import check_aircraft
from tests.power import flights
from tests.power.flights import PAPER

SPEEDS = (0, 3, 6, 9, 12, 15, 18)


def made_legs(
    curve=PAPER,
    speeds=SPEEDS,
    repeats=2,
    wind=(0, 0),
    headings=(0, 180, 90, 270),
    noise=0.02,
    seed=0,
    name="a",
):
    random, legs = np.random.default_rng(seed), []
    for heading in np.radians(headings * repeats):
        for speed in speeds:
            velocity = speed * np.cos(heading), speed * np.sin(heading)
            power_w = curve.watts(float(np.hypot(*np.subtract(velocity, wind)))) * random.normal(1, noise)
            legs.append(Leg((name, 0), 30, power_w, speed, velocity))
    return legs


@pytest.mark.parametrize(
    "truth", [PAPER.coefficients, (300, 20, -1, 0), (300, -20, 3, -0.09), (350, 5, -1, 0.08)]
)
def test_the_robust_convex_cubic_matches_a_conic_solver(truth):
    random = np.random.default_rng(1)
    speed = random.uniform(0, 18, 60)
    power = PolynomialPower(truth).watts(speed) + 8 * random.standard_t(2, 60)
    weights = random.uniform(0.3, 1.5, 60)
    flight = Flight(np.arange(60), np.zeros((2, 0)))
    ours = solve(
        Problem(np.column_stack([speed, 0 * speed]), power, weights, [flight]), ConvexPolynomial(0, 18)
    )
    c, grid = cvxpy.Variable(4), np.linspace(0, 18, 50)
    design = np.vander(speed, 4, increasing=True)
    loss = cvxpy.huber(cvxpy.multiply(np.sqrt(weights), design @ c - power), HUBER * ours.scatter_w)
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(loss)), [2 * c[2] + 6 * c[3] * grid >= 0]).solve(cvxpy.CLARABEL)
    np.testing.assert_allclose(ours.shape.curve(ours.parameters).watts(speed), design @ c.value, atol=0.05)


def test_curve_and_wind_match_a_general_nonlinear_solver():
    curve = PolynomialPower((400, -20, 0.8, 0.04))
    legs = made_legs(curve, wind=(-3, 2.5), noise=0.01)
    fit = fit_legs(legs)
    velocity, power = np.array([leg.velocity_mps for leg in legs]), [leg.power_w for leg in legs]

    def residuals(x):
        return np.polyval(x[3::-1], np.hypot(*(velocity - x[4:]).T)) - power

    scale = HUBER * 1.4826 * np.median(np.abs(fit.curve.watts(fit.airspeed_mps) - power))
    start = least_squares(residuals, [400, 0, 0, 0.05, 0, 0], x_scale="jac").x
    theirs = least_squares(residuals, start, loss="huber", f_scale=scale, x_scale="jac").x
    grid = np.linspace(1, 21, 9)
    np.testing.assert_allclose(fit.curve.watts(grid), np.polyval(theirs[3::-1], grid), atol=0.3)
    assert fit.winds[0].wind.speed_mps == pytest.approx(np.hypot(*theirs[4:]), abs=0.01)
    assert fit.winds[0].wind.from_deg == pytest.approx(320.2, abs=2)


def test_each_flight_has_its_own_wind(tmp_path, command):
    for name, wind in (("a", (4, 0)), ("b", (0, -3))):
        flights.write_csv(tmp_path / f"{name}.csv", flights.fly(wind=wind), flights.DIRECTED)
    result, ignoring = command("fit", tmp_path)[1], command("fit", tmp_path, "--no-wind")[1]
    winds = [value for wind in result["winds"] for value in (wind["speed_mps"], wind["from_deg"] / 100)]
    assert winds == pytest.approx([4, 1.8, 3, 0.9], abs=0.05)
    assert result["best_range_speed_mps"] == pytest.approx(13.99, abs=0.05)
    assert ignoring["scatter_w"] > 20 * result["scatter_w"]


def test_no_wind_is_invented_in_calm_air_or_from_one_way_flight():
    assert sum(bool(fit_legs(made_legs(seed=seed)).winds) for seed in range(30)) <= 1
    assert not fit_legs(made_legs(wind=(4, 0), headings=(0,), repeats=8)).winds
    assert fit_legs(made_legs(wind=(4, 0), headings=(0, 180))).winds[0].along_track_only


def test_the_interval_holds_the_truth_and_is_no_wider_than_it_must_be():
    found = [fit_legs(made_legs(wind=(3, -2.6), repeats=1, seed=seed)).best_range for seed in range(100)]
    assert sum(low <= 13.99 <= high for low, high in (each.interval_mps for each in found)) >= 90
    spread_mps = np.std([each.speed_mps for each in found])
    assert np.median([np.ptp(each.interval_mps) for each in found]) < 1.6 * 3.92 * spread_mps


def test_flights_that_disagree_widen_the_interval():
    def width_w(same_flight):
        legs = []
        for number, (speed, offset_w) in enumerate(zip(SPEEDS, (9, -12, 14, -8, -11, 13, -5), strict=True)):
            curve = PolynomialPower((PAPER.coefficients[0] + offset_w, *PAPER.coefficients[1:]))
            legs += made_legs(curve, (speed,), 5, noise=0.002, name="a" if same_flight else str(number))
        return np.diff(fit_legs(legs).band_w[1:], axis=0).mean()

    assert width_w(same_flight=False) > 3 * width_w(same_flight=True)


def test_wild_legs_and_wild_samples_do_not_move_the_curve(tmp_path, command):
    flight = flights.fly()
    flight["current_a"][np.random.default_rng(0).random(len(flight["time_s"])) < 0.05] *= 4
    flight["current_a"][2000:2400] *= 1.5
    result = command("fit", flights.write_csv(tmp_path / "log.csv", flight))[1]
    grid = np.array(SPEEDS, float)
    np.testing.assert_allclose(
        np.polyval(result["power"]["coefficients"][::-1], grid), PAPER.watts(grid), rtol=0.01
    )


def test_the_rotary_wing_model_is_recovered():
    truth = RotaryWingPower(120, 200, induced_speed_mps=6, drag_ratio=1.4)
    fit = fit_legs(made_legs(truth, (0, 3, 6, 9, 12, 16, 20, 24), noise=0.005), "rotary-wing")
    grid = np.linspace(0, 24, 13)
    np.testing.assert_allclose(fit.curve.watts(grid), truth.watts(grid), rtol=0.01)
    low, high = fit.best_range.interval_mps
    assert low <= truth.best_range_speed_mps(0, 24) <= high


def test_an_optimum_beyond_the_data_is_at_its_edge_and_the_aircraft_stays_inside():
    fit = fit_legs(made_legs(speeds=(0, 3, 6, 9, 11), noise=0.005))
    assert (fit.best_range.speed_mps, fit.best_range.verdict) == (11, Verdict.AT_EDGE)
    assert (fit.min_power.verdict, fit.aircraft().max_speed_mps) == (Verdict.DETERMINED, 11)
    assert "edge" in fit.warnings[0]


@pytest.mark.parametrize("seed", range(10))
def test_a_flat_curve_has_no_least_power_speed(seed):
    fit = fit_legs(made_legs(PolynomialPower((300,)), noise=0.03, seed=seed))
    assert fit.min_power.verdict != Verdict.DETERMINED


def test_a_dip_that_only_the_cubic_has_is_not_believed():
    measured_w = {0: 354, 3: 355, 6: 359, 9: 373, 12: 413, 14: 463}
    fit = fit_legs([Leg(("a", 0), 30, power_w, speed) for speed, power_w in measured_w.items()] * 10)
    assert (fit.min_power.verdict, fit.min_power.interval_mps[0]) == (Verdict.UNDETERMINED, 0)


@pytest.mark.parametrize("seed", range(8))
def test_a_curve_that_bends_the_wrong_way_in_wind_is_still_convex_for_the_planner(seed):
    legs = made_legs(PolynomialPower((300, -10, 3, -0.09)), (3, 6, 9, 11), 1, (3, 2), noise=0.03, seed=seed)
    fit = fit_legs(legs)
    bend = np.polyder(fit.curve.coefficients[::-1], 2)
    assert np.polyval(bend, fit.speed_range_mps).min() >= 0
    check_aircraft(fit.aircraft())


@pytest.mark.parametrize(("curve", "least_mps"), [(PAPER, 0), (PolynomialPower((20, 30)), 12)])
def test_fast_legs_alone_allow_a_hover_only_if_its_power_is_credible(curve, least_mps):
    fit = fit_legs(made_legs(curve, (12, 14, 16, 18), noise=0))
    assert fit.aircraft().min_speed_mps == least_mps
    assert ("will not fly slower" in fit.warnings[-1]) == bool(least_mps)


def test_plan_announces_every_speed_that_was_not_measured(tmp_path, command):
    fit, path = fit_legs(made_legs(speeds=(0, 3, 6, 9, 11), noise=0.005)), tmp_path / "aircraft.json"

    def planned(**changes):
        write_aircraft(path, replace(fit.aircraft(), **changes))
        plan = command("plan", Path(__file__).parents[2] / "examples/line.json", "--aircraft", path)[1]
        return max(point["speed_mps"] for point in plan["profile"]), "extrapolated" in str(plan["warnings"])

    assert planned() == (pytest.approx(11), False)
    assert planned(max_speed_mps=18) == (pytest.approx(14, abs=1.5), True)
    assert planned(speed_range_mps=(10, 11))[1]


@pytest.mark.parametrize("model", ["polynomial", "rotary-wing"])
def test_the_aircraft_file_is_planned_with(model, tmp_path, command):
    log, out = flights.write_csv(tmp_path / "log.csv", flights.fly()), tmp_path / "aircraft.json"
    _, result = command("fit", log, "--model", model, "--battery-wh", 100, "--out", out)
    assert read_aircraft(out).best_range_speed_mps == pytest.approx(result["best_range_speed_mps"], abs=0.01)
    assert result["range_m"] == pytest.approx(80 / 8.055 * 1000, rel=0.02)
    node = {"id": "n", "start_m": 100, "end_m": 150, "transfer_s": 10}
    scenario = {
        "version": 1,
        "aircraft": json.loads(out.read_text()),
        "route": {"length_m": 1000},
        "nodes": [node],
    }
    (tmp_path / "line.json").write_text(json.dumps(scenario))
    code, plan = command("plan", tmp_path / "line.json")
    assert (code, max(p["speed_mps"] for p in plan["profile"])) == (0, pytest.approx(14, abs=1))


def test_people_get_a_summary_and_a_plot(tmp_path, companion):
    log = flights.write_csv(tmp_path / "log.csv", flights.fly())
    done = companion("fit", log, "--plot", tmp_path / "curve.svg", "--battery-wh", 100)
    assert (done.returncode, "Wh/km at 1" in done.stdout, "9.9 km" in done.stdout) == (0, True, True)
    assert "Best range: 14.0 m/s" in (tmp_path / "curve.svg").read_text()


@pytest.mark.parametrize("from_deg", range(0, 360, 30))
def test_one_short_sortie_finds_its_wind_from_any_side(from_deg):
    wind = (-4 * np.cos(np.radians(from_deg)), -4 * np.sin(np.radians(from_deg)))
    legs = made_legs(speeds=(0, 3, 12), repeats=1, wind=wind, headings=(0, 180), noise=0)
    legs += made_legs(speeds=(0, 6), repeats=1, wind=wind, headings=(90, 270), noise=0)
    legs += made_legs(speeds=(0,), repeats=1, wind=wind, headings=(0, 0), noise=0)
    found = fit_legs(legs).winds[0].wind
    assert (found.speed_mps, (found.from_deg - from_deg + 180) % 360) == pytest.approx((4, 180), abs=0.2)
