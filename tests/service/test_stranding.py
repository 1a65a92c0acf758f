"""Whatever becomes of the mission, the aircraft is not left crawling or paused. Judged by its true motion."""

from dataclasses import replace

import pytest

from companion.model.node import Node
from hw.mission import Command, MissionItem
from sitl.mavlink import mavlink
from tests.service.flight import OWN_MPS, RETURN, waypoint
from tests.sitl.trials import older_copter

CRAWLING = Node("crawl", ((40.0, 90.0),), 70.0)
LANDING_SEQUENCE = [
    MissionItem(0, Command.DO_LAND_START),
    waypoint(-900),
    replace(waypoint(-900), command=Command.LAND),
]
ITEMS = [waypoint(1500), RETURN, *LANDING_SEQUENCE]
AUTO_RTL_ACTION = 6


@pytest.fixture(params=["crawling", "paused"])
def stuck(request, slowed, paused):
    def fly(**options):
        if request.param == "paused":
            return paused(items=ITEMS, **options)
        flight = slowed(node=CRAWLING, items=ITEMS, **options)
        flight.until_speed(0.1, 1.2)
        return flight

    return fly


def assert_own_speed_within(flight, limit_s, since_s):
    flight.until(lambda: flight.speed_mps > OWN_MPS - 0.3, limit_s)
    print(f"own speed after {flight.now.time_s - since_s:.1f} s")
    assert flight.now.time_s - since_s < limit_s
    flight.until_own_speed()


def land_by_command(flight):
    assert flight.operate("command", Command.DO_LAND_START) == mavlink.MAV_RESULT_ACCEPTED


def land_by_failsafe(flight):
    flight.operate("set_parameter", "BATT_LOW_MAH", 200_000)


def jump_past_the_return(flight):
    assert flight.operate("command", mavlink.MAV_CMD_DO_SET_MISSION_CURRENT, 5) == mavlink.MAV_RESULT_ACCEPTED


@pytest.mark.parametrize("happen", [land_by_command, land_by_failsafe, jump_past_the_return])
def test_a_landing_sequence_or_a_jump_is_flown_at_the_autopilots_own_speed(stuck, copter, happen):
    if copter is None and happen is not land_by_command:
        pytest.skip("the built-in autopilot flies these in tests/control")
    flight = stuck(ardupilot=copter, parameters={"BATT_FS_LOW_ACT": AUTO_RTL_ACTION})
    since_s = flight.now.time_s
    happen(flight)
    assert_own_speed_within(flight, 25, since_s)
    assert flight.now.mode == ("AUTO" if happen is jump_past_the_return else "AUTO_RTL")


@pytest.mark.ardupilot
@pytest.mark.parametrize("release", ["4.6", "4.5"])
def test_the_watchdog_undoes_what_a_killed_service_left(stuck, arducopter, release):
    flight = stuck(ardupilot=arducopter if release == "4.6" else older_copter(release), watchdog=True)
    flight.kill()
    killed_s = flight.now.time_s
    flight.fly(5)
    assert "Companion silent: its speed and pause undone" in flight.ground_station_texts()
    assert_own_speed_within(flight, 25, killed_s)


@pytest.mark.ardupilot
def test_on_copter_4_3_the_pilots_pause_holds_after_they_lifted_ours(paused):
    flight = paused(ardupilot=older_copter("4.3"))
    flight.operate("resume")
    flight.until(lambda: flight.speed_mps > 1.5)
    flight.fly(1)
    flight.operate("pause")
    flight.until_speed(0, 0.2)
    assert max(flight.fly(60)) < 0.3
    flight.operate("resume")
    flight.until_speed(5)
