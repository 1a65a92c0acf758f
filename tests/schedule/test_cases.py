"""The reference cases, through the command and the referee that comes with them."""

import json
import runpy

import pytest

from companion.cli.main import main

ALIGNED = ["sparse", "dense", "light", "common-start", "common-end"]
INSTANT = [*ALIGNED, "nested", "deadlines-tight", "deadlines-loose", "deadlines-rush"]
FLIGHTS = [f"flight-{number}" for number in (1, 2, 3, 4)]


@pytest.fixture
def solve(shared, capsys):
    """Gives the refereed energy, and what is expected of the case."""
    check = runpy.run_path(str(shared / "tools" / "check_plan.py"))["check"]

    def run(name, algorithm="default"):
        path = shared / "cases" / f"{name}.json"
        scenario = json.loads(path.read_text())
        assert main(["plan", str(path), "--algorithm", algorithm, "--json"]) == 0
        if algorithm != "default":
            scenario["aircraft"].pop("max_accel_mps2", None)
        expected = json.loads((shared / "cases" / "expected.json").read_text())[name]
        return check(scenario, json.loads(capsys.readouterr().out)), expected

    return run


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        *((name, "default") for name in INSTANT),
        *((name, "ideal") for name in FLIGHTS),
        *((name, "lbc") for name in ALIGNED),
        ("common-start", "lbc-common-start"),
        ("common-end", "lbc-common-end"),
        ("deadlines-tight", "offspeeding"),
    ],
)
def test_instant_speed_changes_reach_the_ideal(solve, name, algorithm):
    energy_j, expected = solve(name, algorithm)
    assert energy_j == pytest.approx(expected["ideal_j"], rel=1e-6)


@pytest.mark.parametrize("name", FLIGHTS)
def test_an_acceleration_limit_costs_no_more_than_the_reference(solve, name):
    energy_j, expected = solve(name)
    assert expected["ideal_j"] < energy_j <= 1.0001 * expected["flyable_j"]


@pytest.mark.parametrize("algorithm", ["lbc-online", "eds", "lds", "alg", "stop-and-hover", "constant-speed"])
def test_online_policies_and_baselines_are_valid_and_cost_more(solve, algorithm):
    energy_j, expected = solve("dense", algorithm)
    assert energy_j > expected["ideal_j"]
