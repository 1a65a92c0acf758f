"""What the page does with files and plans, without a browser."""

import asyncio
import json
from dataclasses import replace
from pathlib import Path

import pytest

from companion.formats.columns import Choice
from companion.formats.node_entries import Layout
from companion.job import JobOptions, plan_job
from companion.ui.files import saved
from companion.ui.map_view import drawing
from companion.ui.session import Session

SENSORS = Path(__file__).parents[1] / "inputs" / "nodes" / "sensors.xlsx"


@pytest.fixture
def new_session(tmp_path_factory):
    return lambda: Session(tmp_path_factory.mktemp("page"), 2.0)


def upload(session, files):
    session.open([session.keep_upload(path.name, text.encode()) for path, text in files.items()])
    assert session.file_error == ""


@pytest.fixture
def orchard(new_session, examples):
    session = new_session()
    session.open([examples / "orchard-nodes.csv", examples / "quad.json"])
    session.draft.home = (47.0, 8.0)
    session.draft.wind_mps = 3
    session.tool = "circle"
    session.click((46.99, 8.0))
    session.click((46.99, 8.001))
    return session


def test_a_saved_tour_opens_as_the_same_job(orchard, new_session):
    again = new_session()
    upload(again, saved(orchard.draft))
    first, second = orchard.draft.job(), again.draft.job()
    assert first.keep_out[0].radius_m == pytest.approx(76, abs=0.5)
    assert replace(second, origin=None, nodes=()) == replace(first, origin=None, nodes=())
    assert second.origin == pytest.approx(first.origin, abs=1e-12)


def test_a_route_is_planned_as_the_command_plans_it_and_saved_with_its_mission(
    orchard, examples, run, new_session, write
):
    orchard.open([examples / "orchard.kml"], "route")
    files = saved(orchard.draft)
    paths = [write(path.name, text) for path, text in files.items()]
    on_page = plan_job(orchard.draft.job(), JobOptions(speed_items=False))
    assert run("plan", paths[0])[1]["energy_j"] == pytest.approx(on_page.document()["energy_j"], rel=1e-3)
    again = new_session()
    upload(again, files)
    assert again.draft.route.route.length_m == pytest.approx(on_page.scenario.length_m, rel=1e-3)


def test_a_litchi_table_is_a_route_and_leaves_the_nodes_alone(orchard, write):
    rows = "latitude,longitude,altitude(m),altitudemode\n47,8,80,0\n47.001,8,80,0\n"
    orchard.open([write("flight.csv", rows)])
    assert (len(orchard.draft.nodes), orchard.draft.route.route.waypoints[-1].height_m) == (8, 80)


def test_sorties_each_get_a_route_and_the_nodes_one_numbering(orchard):
    name, aircraft = orchard.draft.aircraft.from_file
    orchard.draft.aircraft.from_file = (name, replace(aircraft, battery_wh=38))

    async def plan():
        orchard.start_planning()
        while orchard.progress:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    asyncio.run(plan())
    shown = drawing(orchard)
    assert len(shown["routes"]) == len(orchard.plan.flights) > 1
    assert sorted(node["turn"] for node in shown["nodes"]) == list(range(1, 9))


def test_a_refused_file_changes_nothing_and_can_be_read_with_named_columns(orchard):
    before = orchard.draft.copy()
    path = orchard.keep_upload("../../odd.csv", b"Tag,Up,Across\nx,47,8\n")
    orchard.open([path])
    assert path.parent == orchard.folder / "files"
    assert orchard.file_error.startswith("odd.csv: no column for lat, lon")
    assert orchard.draft == before
    orchard.open([orchard.sheet_path], "nodes", Layout({"lat": Choice("Up"), "lon": Choice("Across")}))
    assert [(node.lat, node.lon) for node in orchard.draft.nodes] == [(47, 8)]


def test_two_commands_make_the_same_job_ready_to_fly(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        run("aircraft", "--mass-kg", 2.4, "--cells", 6, "--mah", 10000, "--hover-a", 18, "--out", "a.json")[0]
        == 0
    )
    job = ["--radius", 60, "--bytes", 40000, "--rate", 20000, "--home", "-35.3593,149.1612", "--effort", 0.1]
    code, tour = run(
        "tour", "--nodes", SENSORS, "--aircraft", "a.json", *job, "--no-speeds", "--export", "m.json"
    )
    assert (code, tour["unserved"], tour["written"]) == (0, [], ["m.route.waypoints", "m.json"])
    assert len(json.loads((tmp_path / "m.json").read_text())["nodes"]) == 25  # what the third, `fly`, takes
