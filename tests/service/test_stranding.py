"""Whatever becomes of the mission, the aircraft is not left crawling or paused. Judged by its true motion."""

from dataclasses import replace

import pytest

from companion.model.geo import nearby_offset_m
from companion.model.node import Node
from hw.mission import Command, MissionItem
from sitl.interface import DEFAULT_HOME
from sitl.mavlink import mavlink
from tests.control.bench import WING
from tests.service.flight import OWN_MPS, RETURN, waypoint
from tests.sitl.trials import older_copter

CRAWLING = Node("crawl", ((40.0, 90.0),), 70.0)
LANDING_SEQUENCE = [
    MissionItem(0, Command.DO_LAND_START),
    waypoint(-900),
    replace(waypoint(-900), command=Command.LAND),
]
ITEMS = [waypoint(1500), RETURN, *LANDING_SEQUENCE]
NO_PAUSE = {"control": {"allow_pause": False}}
AUTO_RTL_ACTION = 6


@pytest.fixture(params=["crawling", "paused"])
def stuck(request, slowed, paused):
    def fly(**options):
        if request.param == "paused":
            return paused(items=ITEMS, **options)
        flight = slowed(node=CRAWLING, items=ITEMS, config=NO_PAUSE, **options)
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


@pytest.mark.ardupilot
def test_a_quadplane_is_steered_on_its_wing_and_left_alone_on_its_rotors(prepare, arduplane):
    far = replace(waypoint(2600), altitude_m=60)
    items = [far, replace(waypoint(2900), command=Command.VTOL_LAND)]
    aircraft = replace(WING, min_speed_mps=13.0, max_speed_mps=30.0)
    node = Node("wide", ((1100.0, 1900.0),), 36.0)  # 32 s at its cruise speed
    flight = prepare(node, items=items, aircraft=aircraft, ardupilot=arduplane, quadplane=True)
    flight.world.mission[1] = replace(flight.world.mission[1], command=Command.VTOL_TAKEOFF)
    flight.take_off()
    flight.until(lambda: flight.now.mission_seq == 2, 200)
    assert flight.wire.commands == []
    flight.until(lambda: flight.now.mission_seq == 3, 300)
    landing_s = flight.now.time_s
    flight.fly(40)
    assert flight.served() == {"wide"}
    assist_mps = flight.operate("get_parameter", "Q_ASSIST_SPEED")
    cruising = [
        truth
        for truth in flight.track
        if 1000 < nearby_offset_m(*DEFAULT_HOME[:2], truth.lat, truth.lon)[1] < 2000
    ]
    assert assist_mps < min(truth.airspeed_mps for truth in cruising) < 22.5
    assert flight.wire.commands[-1].value == -2
    assert flight.wire.since(landing_s + 1) == []
