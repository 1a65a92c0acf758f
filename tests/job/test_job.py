"""The library call behind `plan` and `tour`, and its sorties."""

import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from companion.formats.aircraft import read_aircraft
from companion.formats.field import read_field_scenario
from companion.formats.mission_files import read_mission
from companion.job import Cancelled, JobOptions, export_files, plan_job
from tests.field.flying import energy_j, fly_and_land

INPUTS = Path(__file__).parents[1] / "inputs"
FARM = ["--radius", 60, "--bytes", 200000, "--rate", 20000, "--home=-35.3593,149.1612", "--battery-wh", 222]
FARM += ["--aircraft", INPUTS / "aircraft/init-aircraft.json"]


@pytest.fixture
def field(examples):
    whole = read_field_scenario(examples / "field.json")
    return replace(whole, nodes=whole.nodes[:4])


def test_a_job_reports_rising_progress_and_gives_its_files_without_writing_them(field, tmp_path):
    shares = []
    job = plan_job(field, JobOptions(effort=0.1), lambda _, done: shares.append(done))
    assert (shares == sorted(shares), shares[-1], job.complete) == (True, 1, True)
    files = export_files(pickle.loads(pickle.dumps(job)), [tmp_path / "m.waypoints"])
    assert files[tmp_path / "m.waypoints"].startswith("QGC WPL 110")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("at", ["order", "speeds"])
def test_a_job_can_be_cancelled(field, at):
    with pytest.raises(Cancelled):
        plan_job(field, JobOptions(effort=0.1), lambda stage, _: stage != at)


def test_the_headline_does_not_depend_on_the_export_but_its_interval_covers_that(field):
    bare, exported = (plan_job(field, JobOptions(effort=0.1, speed_items=on)) for on in (False, True))
    assert bare.budget.total_j == exported.budget.total_j
    assert exported.budget.high_j >= 1.1 * exported.flights[0].unaided.prediction.total.energy_j


def test_a_stray_node_is_named_and_the_rest_are_served_in_one_flight(run):
    code, tour = run("tour", "--nodes", INPUTS / "nodes/one-typo.csv", *FARM, "--effort", 0.2)
    assert (code, len(tour["order"]), tour["sorties"], tour["battery"]["fits"]) == (3, 4, [], True)
    assert [(miss["node"], "9.5 km from home" in miss["reason"]) for miss in tour["unserved"]] == [
        ("SM-03", True)
    ]


def test_with_its_time_spent_a_large_job_still_gives_sorties_that_fit_and_hold_every_node(run, tmp_path):
    words = ["--time-budget", 1e-3, "--export", tmp_path / "x.waypoints"]
    code, tour = run("tour", "--nodes", INPUTS / "nodes/n250.csv", *FARM, *words)
    assert (code, "--time-budget" in tour["warnings"][0]) == (0, True)
    assert len({node for sortie in tour["sorties"] for node in sortie["nodes"]}) == 250
    assert [sortie["fits"] for sortie in tour["sorties"]] == [True] * len(tour["written"])


def test_the_reserve_is_kept_by_what_is_exported_also_without_an_acceleration_limit(run, examples, tmp_path):
    aircraft = INPUTS / "aircraft/no-accel-aircraft.json"
    words = ["--aircraft", aircraft, "--battery-wh", 45, "--effort", 0.1, "--time-budget", 3]
    _, tour = run("tour", examples / "field.json", *words, "--export", tmp_path / "t.waypoints")
    assert len(tour["sorties"]) > 1
    assert all(sortie["nodes"] for sortie in tour["sorties"])
    for path in tour["written"]:
        again = run("plan", "--route", path, "--aircraft", aircraft, "--battery-wh", 45)[1]
        assert again["battery"]["fits"]
    _, fullest = max(zip((sortie["share"] for sortie in tour["sorties"]), tour["written"], strict=True))
    flown_wh = energy_j(fly_and_land(read_mission(Path(fullest)), None), read_aircraft(aircraft)) / 3600
    assert 0.5 < flown_wh / 45 < 0.8
