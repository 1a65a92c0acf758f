"""Campaign, flight, sensor models, the service's log and the fit, through the commands that users run."""

import asyncio
import json
import shutil
import subprocess
import sys

import pytest

from benchmarks.power_campaign import errors, fly_campaign
from companion.formats.mission_files import read_mission
from sitl.aircraft import start_aircraft
from sitl.interface import AircraftSetup, Wind
from sitl.operator import Operator
from tests.power.flights import DIRECTED, fly, read_power_log, write_csv

BRIEF = ["--repeats", 1, "--measure-s", 8]


def test_the_papers_curve_and_the_wind_come_back_from_the_built_in_autopilot(tmp_path, command):
    flights = fly_campaign(tmp_path, [*BRIEF, "--speeds", "4,8,12,18"], ["--wind", "4@300"])
    rows = read_power_log(flights[0] / "power.csv")
    assert len(rows) > 50 * (float(rows[-1]["time_s"]) - float(rows[0]["time_s"]))
    assert "saturated" not in {row["flag"] for row in rows}
    _, fit = command("fit", *flights)
    assert fit["best_range_speed_mps"] == pytest.approx(13.99, abs=0.3)
    assert fit["winds"][0]["speed_mps"] == pytest.approx(4, abs=0.3)


def test_the_service_keeps_to_the_fitted_range_and_says_so(tmp_path, command):
    log = write_csv(tmp_path / "log.csv", fly(speeds=(3, 4.5, 6, 8), headings=(0,), noise=0), DIRECTED)
    command("fit", log, "--out", tmp_path / "aircraft.json")
    aircraft = json.loads((tmp_path / "aircraft.json").read_text()) | {"max_speed_mps": 18}
    scenario = {"version": 1, "aircraft": aircraft, "route": {"length_m": 250}, "nodes": []}
    (tmp_path / "line.json").write_text(json.dumps(scenario))
    words = [sys.executable, "-m", "sitl", "fly", tmp_path / "line.json", "--out", tmp_path / "out"]
    said = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert ("no power data below 3 m/s" in said, "no power data above 8 m/s" in said) == (True, True)
    rows = read_power_log(tmp_path / "out/power.csv")
    assert max(float(row["speed_mps"]) for row in rows) == pytest.approx(8, abs=0.3)


@pytest.mark.ardupilot
@pytest.mark.timeout(900)
def test_arducopters_curve_comes_back_within_two_percent(tmp_path, command, arducopter):
    _, fit = command("fit", *fly_campaign(tmp_path, BRIEF, ["--ardupilot", arducopter]))
    assert fit["speed_range_mps"][1] > 14
    assert max(map(abs, errors(fit).values())) < 0.02


@pytest.mark.ardupilot
@pytest.mark.timeout(900)
def test_arduplane_flies_a_whole_campaign_and_its_own_log_is_fitted(tmp_path, command, arduplane):
    design = ["--fixed-wing", "--speeds", "14,18,22,26", "--repeats", 1, "--measure-s", 15, "--height-m", 80]
    command("campaign", "--home", "47,8", "--out", tmp_path, *design)
    mission, log = read_mission(tmp_path / "sortie-01.waypoints"), tmp_path / "flight.BIN"

    def pilot(url):
        with Operator(url, rate_hz=1.0) as operator:
            operator.wait_ready()
            operator.upload(mission)
            operator.start_mission()
            operator.wait_until(lambda: operator.mission_seq == len(mission) - 1, 2000, "the mission's end")

    async def flight():
        setup = AircraftSetup(arduplane, speedup=30, wind=Wind(3, 60), parameters={"LOG_BACKEND_TYPE": 1})
        async with start_aircraft(setup) as aircraft:
            await asyncio.to_thread(pilot, aircraft.operator_url)
            shutil.copy(max((aircraft.folder / "logs").glob("*.BIN")), log)

    asyncio.run(flight())
    _, fit = command("fit", log, "--model", "fixed-wing")
    assert (fit["power"]["model"], fit["speed_range_mps"]) == ("fixed-wing", pytest.approx([14, 26], abs=0.6))
    _, fit = command("fit", log)  # this simulator's battery does not follow the textbook's curve
    assert (fit["power"]["model"], fit["speed_range_mps"]) == ("polynomial", pytest.approx([14, 26], abs=0.6))
    assert any("so a cubic is used" in warning for warning in fit["warnings"])
    assert [row["runs_needed"] for row in command("campaign", log, *design)[1]["speeds"]] == [0] * 4
