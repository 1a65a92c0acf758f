from collections import Counter
from pathlib import Path

import pytest
from pymavlink import mavwp

from companion.formats.mission_files import read_mission
from companion.model.geo import distance_and_course
from hw.mission import Command
from tests.power import flights

HOME = ("--home", "-35.36,149.16")


def test_the_default_is_the_papers_campaign(tmp_path, command):
    code, result = command("campaign", *HOME, "--out", tmp_path)
    order, headings = [], set()
    for sortie in result["sorties"]:
        items, plan = (read_mission(Path(name)) for name in sortie["files"])
        assert [item.command for item in items] == [item.command for item in plan]
        assert mavwp.MAVWPLoader().load(sortie["files"][0]) == len(items)
        assert (items[1].command, items[-1].command) == (Command.TAKEOFF, Command.RETURN_TO_LAUNCH)
        assert sortie["duration_s"] <= 12 * 60
        for at, item in enumerate(items):
            if item.command == Command.LOITER_TIME:
                order.append(0)
            elif item.command == Command.DO_CHANGE_SPEED:
                speed, out, back = item.params[1], items[at + 1], items[at + 2]
                length_m, course_deg = distance_and_course(-35.36, 149.16, out.lat, out.lon)
                assert 30 * speed + speed**2 / 2.5 < length_m <= 1000
                assert (back.lat, back.lon) == (-35.36, 149.16)
                order.append(speed)
                headings.add(round(course_deg) % 360)
    assert (code, Counter(order), headings) == (0, dict.fromkeys(range(0, 19, 3), 10), {0, 90})
    assert len({tuple(order[at : at + 7]) for at in range(0, 70, 7)}) > 5


def test_sorties_fit_the_battery(tmp_path, command):
    _, result = command("campaign", *HOME, "--out", tmp_path, "--battery-wh", 200, "--power-w", 400)
    used_wh = [sortie["duration_s"] * 400 / 3600 for sortie in result["sorties"]]
    assert 110 < max(used_wh) < 160


def test_only_what_the_logs_lack_is_planned(tmp_path, command):
    both_ways = flights.fly(speeds=(0, 3, 6), hold_s=32, wind=(2, 2))
    one_way = flights.fly(speeds=(9, 12), hold_s=32)
    one_way["north_mps"], one_way["east_mps"] = one_way["speed_mps"], 0 * one_way["east_mps"]
    logs = [
        flights.write_csv(tmp_path / f"{n}.csv", f, flights.DIRECTED)
        for n, f in enumerate([both_ways, one_way])
    ]
    _, result = command(
        "campaign", *logs, *HOME, "--repeats", 3, "--speeds", "0,3,6,9,15", "--out", tmp_path / "next"
    )
    assert [row["runs_needed"] for row in result["speeds"]] == [0, 1, 1, 3, 3]
    assert "no log is faster than 12.0" in result["warnings"][0]
    assert Counter(v for sortie in result["sorties"] for v in sortie["speeds_mps"]) == {
        3: 1,
        6: 1,
        9: 3,
        15: 3,
    }


def test_old_sorties_are_replaced_only_on_request_and_then_all_of_them(tmp_path, command):
    command("campaign", *HOME, "--out", tmp_path)
    again = ("campaign", *HOME, "--out", tmp_path, "--repeats", 1, "--minutes", 30)
    assert "--force" in command(*again)[1]
    assert command(*again, "--force")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sortie-01.plan", "sortie-01.waypoints"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--home"),
        (["--home", "149,-35"], "swapped"),
        (["--home", "0,0"], "take-off point"),
        ([*HOME, "--max-leg-m", 200], "no room to settle"),
        ([*HOME, "--minutes", 2], "does not fit"),
        ([*HOME, "--battery-wh", 100], "--power-w"),
        ([*HOME, "--fixed-wing"], "cannot fly that slowly"),
        ([*HOME, "--speeds", "3,nan"], "numbers"),
        ([*HOME, "--repeats", 0], "--repeats"),
    ],
)
def test_an_impossible_campaign_writes_nothing(options, words, tmp_path, command):
    code, error = command("campaign", *options, "--out", tmp_path / "out")
    assert (code, words in error, (tmp_path / "out").exists()) == (2, True, False)


def test_a_planes_logs_never_give_a_copters_missions(tmp_path, command):
    log = flights.write_dataflash(
        tmp_path / "plane.bin", flights.fly((14, 18), headings=(0,)), vehicle="Plane"
    )
    code, error = command("campaign", log, *HOME, "--out", tmp_path / "out")
    assert (code, "--fixed-wing" in error, (tmp_path / "out").exists()) == (2, True, False)


def test_options_are_read_as_the_other_commands_read_them(tmp_path, command):
    battery = ("--battery-wh", "148,5", "--power-w", 400)
    assert command("campaign", "--home", "47.1/8.2", *battery, "--out", tmp_path)[0] == 0
    home = read_mission(tmp_path / "sortie-01.plan")[0]
    assert (home.lat, home.lon) == (47.1, 8.2)
