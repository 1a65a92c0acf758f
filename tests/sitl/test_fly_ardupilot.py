"""The whole service on real ArduPilot, with dronekit as the operator."""

import asyncio
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.flights import TRIALS
from benchmarks.scenarios import seeded_line
from companion.control.speed.service_order import TOO_FAST
from companion.formats.scenario import read_scenario
from sitl.commands.fly import DEMO
from sitl.flight.options import FlightOptions
from sitl.flight.run import fly
from sitl.flight.world import lay_out
from tests.sitl.dronekit_operator import start_with_dronekit

pytestmark = [pytest.mark.ardupilot, pytest.mark.timeout(900)]
EXAMPLES = Path(__file__).parents[2] / "examples"


def dronekit(world, url, ended):
    start_with_dronekit(url, world.mission)
    assert ended.wait(800), "the route never ended"


def flown(scenario, binary, folder, options=None):
    options = replace(options or FlightOptions(), ardupilot=binary)
    result = asyncio.run(fly(lay_out(scenario, options), options, folder, pilot=dronekit))
    assert result.autopilot.startswith("Ardu")
    return result


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_reference_flight_stores_every_node(arducopter, shared, tmp_path, number):
    result = flown(read_scenario(shared / "cases" / f"flight-{number}.json"), arducopter, tmp_path)
    assert (result.nodes_complete, result.unserved) == (18, [])
    assert result.energy_j < 1.1 * result.ideal_energy_j


def test_a_mission_file_with_corners_stores_every_node(arducopter, tmp_path):
    result = flown(read_scenario(DEMO), arducopter, tmp_path, FlightOptions(mosquitto=True))
    assert (result.nodes_complete, result.unserved) == (9, [])


@pytest.mark.parametrize("trial", ["loss", "half-rate", "wind", "low-lean"])
def test_every_node_is_stored_despite(arducopter, tmp_path, trial):
    scenario = replace(seeded_line(1, 600), wind=TRIALS[trial].winds[0])
    result = flown(scenario, arducopter, tmp_path, TRIALS[trial].options)
    assert (result.nodes_complete, result.unserved) == (5, [])


def test_eds_delivers_results_by_their_deadlines(arducopter, tmp_path):
    options = FlightOptions(config={"control": {"policy": "eds"}})
    result = flown(read_scenario(EXAMPLES / "jobs.json"), arducopter, tmp_path, options)
    assert result.unserved == []
    assert [job["done_s"] <= job["deadline_s"] for job in result.jobs] == [True] * 4


def test_a_fixed_wing_serves_what_it_can_and_reports_the_rest(arduplane, tmp_path):
    result = flown(read_scenario(EXAMPLES / "pipeline.json"), arduplane, tmp_path)
    assert (result.nodes_complete, result.pauses) == (4, 0)
    assert result.unserved == [{"node": "camera", "reason": TOO_FAST}]
