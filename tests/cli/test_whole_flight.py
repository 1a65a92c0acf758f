"""The battery's answer for missions that are more than a level line. The files in inputs/ are made up."""

import json
from pathlib import Path

import numpy as np
import pytest

from companion.cli.main import main
from companion.field.battery import budget
from companion.formats.aircraft import read_aircraft
from companion.formats.mission_files import read_mission, write_mission
from companion.formats.routes import read_route
from companion.model.mission import flown_route, numbered
from companion.model.scenario import Scenario
from hw.mission import Command, Frame, MissionItem
from tests.field.flying import energy_j, fly_and_land

INPUTS = Path(__file__).parents[1] / "inputs"
MISSIONS = INPUTS / "missions"
HOME = MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=47, lon=8, altitude_m=400)
TAKE_OFF = MissionItem(0, Command.TAKEOFF, altitude_m=20)
RETURN = MissionItem(0, Command.RETURN_TO_LAUNCH)


def waypoint(north_m, east_m=0.0, height_m=20.0, hold_s=0.0):
    lat, lon = 47 + north_m / 111_171, 8 + east_m / 76_056
    return MissionItem(0, Command.WAYPOINT, params=(hold_s, 0, 0, 0), lat=lat, lon=lon, altitude_m=height_m)


@pytest.fixture
def planned(run, examples, tmp_path):
    """Plans a file of inputs/missions, or a list of items."""

    def plan(route, *options, aircraft=examples / "quad.json"):
        path = MISSIONS / route if isinstance(route, str) else tmp_path / "mission.waypoints"
        if not isinstance(route, str):
            write_mission(path, numbered([HOME, TAKE_OFF, *route]))
        code, answer = run("plan", "--route", path, "--aircraft", aircraft, *options)
        assert code != 2, answer
        return answer

    return plan


def test_climbs_are_priced(planned):
    mast = planned("mast.waypoints")["battery"]
    assert (mast["route_wh"], mast["route_s"]) == pytest.approx((51, 471), rel=0.03)
    assert mast["duration_s"] == pytest.approx(518, rel=0.02)  # ArduCopter 4.6.2, from its motors' start
    assert planned("dips.waypoints")["battery"]["route_wh"] == pytest.approx(75, rel=0.03)


def test_a_climb_costs_the_same_with_or_without_a_take_off_item(planned):
    without, with_item = (planned(f"{name}_takeoff_item.waypoints")["battery"] for name in ("no", "with"))
    assert without["energy_wh"] == pytest.approx(with_item["energy_wh"], rel=0.01)
    assert without["energy_wh"] > 16


def test_a_delay_is_a_hover(planned):
    battery = planned("nav_delay.waypoints")["battery"]
    assert battery["energy_wh"] - planned("base.waypoints")["battery"]["energy_wh"] == pytest.approx(
        130.3, abs=0.1
    )
    assert battery["fits"] is False


def test_loiter_turns_are_flown(examples):
    file = read_route(MISSIONS / "loiter_turns.waypoints")
    total = budget(Scenario(read_aircraft(examples / "quad.json"), file.route.length_m, [], file.route))
    assert file.route.length_m == pytest.approx(20_170, rel=0.002)
    assert total.route_s == pytest.approx(20_106 / 10, rel=0.03)  # at √(a·r/2)
    assert total.fits is False


def test_a_payload_place_is_flown_to_and_goes_down(planned):
    answer = planned("payload_place.waypoints")
    assert answer["profile"][-1]["position_m"] == pytest.approx(2223, abs=1)
    assert answer["battery"]["duration_s"] == pytest.approx(305, rel=0.03)  # as ArduCopter 4.6.2 flew it


def test_a_quadplane_takes_off_and_lands_at_the_hover_power_of_its_log(planned, run, tmp_path):
    run("fit", INPUTS / "logs/quadplane.log", "--out", tmp_path / "vtol.json")
    battery = planned("vtol.waypoints", aircraft=tmp_path / "vtol.json")["battery"]
    assert battery["takeoff_landing_wh"] == pytest.approx(19, abs=1)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("underground", "height of -370 m, below home"),
        ("zero_home_absolute", "home has no altitude, so it is taken to be at a height of 1530 m"),
        ("far_home", "home lies 66.6 km"),
    ],
)
def test_an_odd_height_or_home_is_named(run, name, note):
    assert note in " ".join(run("route", MISSIONS / f"{name}.waypoints")[1]["notes"])
    assert "home" not in " ".join(run("route", MISSIONS / "base.waypoints")[1]["notes"]).replace(
        "leg home", ""
    )


@pytest.mark.parametrize("name", ["dji_mapping.kmz", "dji_fly.kmz"])
def test_djis_waylines_are_the_route(run, name):
    _, route = run("route", MISSIONS / name)
    assert route["length_m"] == pytest.approx(3342, abs=1)
    assert {(point["height_m"], point["speed_limit_mps"]) for point in route["points"][1:]} == {(90, 4)}


def test_litchis_heights_and_waits_are_read_priced_and_exported(run, planned, tmp_path):
    points = run("route", MISSIONS / "litchi.csv")[1]["points"]
    assert [(point["height_m"], point["hold_s"]) for point in points] == [(100, 30), (100, 30)]
    answer = planned("litchi.csv", "--export", tmp_path / "m.waypoints")
    assert answer["battery"]["route_s"] == pytest.approx(556 / 3 + 60, abs=5)
    assert sum(point.hold_s for point in read_route(tmp_path / "m.waypoints").route.waypoints) == 60


def test_a_landing_pattern_version_120_and_a_polygon_are_read(run):
    commands = [item.command for item in read_mission(MISSIONS / "landing_pattern.plan")]
    assert commands[-3:] == [Command.DO_LAND_START, Command.LOITER_TO_ALT, Command.LAND]
    assert run("route", MISSIONS / "wpl120.waypoints")[1]["flown_length_m"] == pytest.approx(222.3, abs=0.1)
    _, area = run("route", MISSIONS / "area.poly")
    assert (len(area["points"]), "outline of an area" in area["notes"][0]) == (4, True)


@pytest.mark.parametrize(
    ("item", "named"),
    [
        (MissionItem(0, Command.LOITER_UNLIMITED), "a loiter without end (item 3)"),
        (MissionItem(0, Command.DELAY, params=(-1, 14, 30, 0)), "a wait for a time of day (item 3)"),
        (MissionItem(0, Command.DO_JUMP, params=(2, -1, 0, 0)), "an endless jump"),
        (MissionItem(0, 42702), "navigation command 42702 (item 3)"),
    ],
)
def test_what_cannot_be_priced_stands_beside_the_verdict(planned, item, named):
    verdict = planned([waypoint(200), item, RETURN])["battery"]["verdict"]
    assert "only in what could be counted" in verdict[0]
    assert named in verdict[1]


def test_a_missions_own_rate_of_climb_counts(planned):
    slow = MissionItem(0, Command.DO_CHANGE_SPEED, params=(2, 0.5, 0, 0))
    usual, slowed = (planned([*items, waypoint(0, 0, 120)])["battery"]["route_s"] for items in ([], [slow]))
    assert slowed - usual == pytest.approx(100 / 0.5 - 100 / 2.5, abs=3)


def test_fits_needs_the_top_of_the_interval(planned):
    battery = planned("base.waypoints")["battery"]
    low_wh, high_wh = battery["interval_wh"]
    assert low_wh < battery["energy_wh"] < high_wh
    for usable_wh, fits in ((high_wh - 0.01, False), (high_wh + 0.01, True)):
        assert planned("base.waypoints", "--battery-wh", usable_wh / 0.8)["battery"]["fits"] is fits


def test_payload_and_thin_air_raise_a_hover_as_momentum_theory_says(planned, examples, write):
    aircraft = write(
        "a.json", {**json.loads((examples / "quad.json").read_text()), "mass_kg": 2, "battery_wh": 900}
    )

    def hovering_wh(*options):
        return planned([waypoint(0, hold_s=1000)], *options, aircraft=aircraft)["battery"]["route_wh"]

    assert hovering_wh("--payload-kg", 0.5) / hovering_wh() == pytest.approx(1.25**1.5)
    assert hovering_wh("--altitude-m", 3000) / hovering_wh() == pytest.approx(
        (1.225 / 0.9091) ** 0.5, rel=1e-3
    )


DENSE = [waypoint(30 * k, 0.8 * (-1) ** k, 20 + 0.3 * (k % 3)) for k in range(1, 16)]


def test_thinning_keeps_to_its_tolerance_and_to_every_waypoint_that_something_hangs_on(planned, tmp_path):
    camera = MissionItem(0, 206, params=(25, 0, 1, 0))
    items = [*DENSE[:5], camera, *DENSE[5:], waypoint(480, 0, 26), waypoint(510), waypoint(540, hold_s=3)]
    items += [waypoint(570), waypoint(600), MissionItem(0, Command.DO_JUMP, params=(20, 1, 0, 0)), RETURN]
    planned(items, "--thin", 2, "--no-speeds", "--export", tmp_path / "thin.waypoints")
    thin = read_mission(tmp_path / "thin.waypoints")
    kept_m = [round((item.lat - 47) * 111_171) for item in thin[1:] if item.lat]
    assert kept_m == [30, 150, 180, 450, 480, 510, 540, 600]
    jump = next(item for item in thin if item.command == Command.DO_JUMP)
    assert thin[int(jump.params[0])].params[0] == 3


def test_the_saving_that_is_foretold_for_thinning_is_the_one_flown(planned, examples, tmp_path):
    flown_wh = []
    for options in ([], ["--thin", 2]):
        answer = planned([*DENSE, RETURN], *options, "--export", tmp_path / "m.waypoints")
        track = fly_and_land(read_mission(tmp_path / "m.waypoints"), None)
        flown_wh.append(energy_j(track, read_aircraft(examples / "quad.json")) / 3600)
        assert answer["battery"]["energy_wh"] == pytest.approx(flown_wh[-1], rel=0.04)
    saving = next(each for each in planned([*DENSE, RETURN])["savings"] if "--thin 2" in each["change"])
    assert saving["share"] == pytest.approx(1 - flown_wh[1] / flown_wh[0], abs=0.03)


def test_an_export_leaves_a_spline_its_shape_and_slows_it_for_the_node(planned, write, tmp_path):
    bends = [waypoint(150), waypoint(250, 150), waypoint(150, 300)]
    splines = [MissionItem(0, Command.SPLINE_WAYPOINT, lat=p.lat, lon=p.lon, altitude_m=20) for p in bends]
    nodes = write("n.csv", f"lat,lon,radius,bytes,rate\n{bends[1].lat},{bends[1].lon},45,2500,100\n")
    answer = planned([*splines, RETURN], "--nodes", nodes, "--export", tmp_path / "m.waypoints")
    exported = read_mission(tmp_path / "m.waypoints")
    assert flown_route(exported).length_m == pytest.approx(answer["profile"][-1]["position_m"], abs=0.05)
    away_m = [
        np.hypot((s.lat - bends[1].lat) * 111_171, (s.lon - bends[1].lon) * 76_056)
        for s in fly_and_land(exported, None)
    ]
    assert 25 <= 0.2 * sum(np.hypot(away_m, 20) < 45) < 35


def test_people_get_one_headline_and_what_it_rests_on(examples, capsys):
    main(["plan", "--route", str(MISSIONS / "mast.waypoints"), "--aircraft", str(examples / "quad.json")])
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].startswith("Energy    56.")
    assert "min from lift-off to landing (likely" in lines[1]
    assert ("fits with a reserve" in lines[3], "example power curve" in lines[4]) == (True, True)


def test_a_quadplane_without_a_hover_power_is_told_that_it_is_guessed(planned, examples):
    assert "no hover_w" in " ".join(planned("vtol.waypoints", aircraft=examples / "wing.json")["notes"])
