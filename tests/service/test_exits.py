"""A speed or a pause never times out in the autopilot, so every way out of the service must undo it."""

import json
import random
import signal
from dataclasses import replace

import pytest

from companion.model.mission import speed_item
from companion.model.node import Node
from sitl.mavlink import mavlink
from tests.service.flight import AIRCRAFT, OWN_MPS, RETURN, waypoint
from tests.service.wire import PAUSE, SPEED, is_command

FAIL_ON_SIGNAL = """
import signal, {module}
signal.signal(signal.SIGUSR1, lambda *_: setattr({module}.{owner}, "{method}", lambda *_: 1 / 0))
"""


def test_sigterm_gives_the_speed_back(held, copter):
    flight = held(ardupilot=copter)
    assert flight.stop() == 0
    flight.until_own_speed()
    assert flight.stored_bytes() >= flight.acknowledged_bytes() > 0
    assert flight.release() == (0, "the service left no speed or pause in force")


def test_release_after_a_kill_restores_the_missions_own_speed(held, copter):
    flight = held(items=[waypoint(5), speed_item(8.5), waypoint(5000)], ardupilot=copter)
    flight.kill()
    assert max(flight.fly(5)) < 4.5
    killed_s = flight.now.time_s
    assert flight.release() == (0, "the autopilot has its own speed back")
    flight.until_own_speed(8.5)
    assert {sent.value for sent in flight.wire.since(killed_s, SPEED)} <= {8.5}
    assert flight.release() == (0, "the service left no speed or pause in force")


def test_release_gives_a_plane_its_cruise_speed_back(prepare, plane):
    aircraft = replace(AIRCRAFT, min_speed_mps=12.0, max_speed_mps=15.0)
    flight = prepare(items=[replace(waypoint(5000), altitude_m=30)], aircraft=aircraft, ardupilot=plane)
    flight.take_off()
    flight.until(lambda: flight.wire.commands)
    flight.until_speed(11, 17)
    flight.kill()
    assert max(flight.fly(5)) < 17.5
    assert flight.release() == (0, "the autopilot has its own speed back")
    flight.until_speed(21, 25)


def test_a_restarted_service_picks_the_flight_up(held, copter):
    flight = held(ardupilot=copter)
    flight.kill()
    flight.fly(1)
    killed_s = flight.now.time_s
    flight.start()
    flight.finish()
    assert OWN_MPS not in [sent.value for sent in flight.wire.since(killed_s, SPEED)]
    assert flight.stop(signal.SIGINT) == 0
    flight.until_own_speed()


def test_fifty_kills_in_a_transfer_lose_and_double_nothing(paused):
    flight, chance = paused(node=Node("long", ((24.0, 36.0),), 100.0)), random.Random(1)
    for life in range(50):
        flight.kill(after_wall_s=chance.uniform(0, 0.06))
        acknowledged = flight.acknowledged_bytes()
        assert acknowledged < flight.offered_bytes
        if life % 2:  # otherwise the next service meets the unrecovered database itself
            assert flight.stored_bytes() >= acknowledged
        flight.start()
        flight.until(lambda before=acknowledged: flight.acknowledged_bytes() > before, 15)
    flight.finish()


def test_a_pause_made_by_the_operator_since_the_kill_is_left_alone(paused, copter):
    flight = paused(ardupilot=copter)
    flight.kill()
    flight.operate("resume")
    flight.until(lambda: flight.north_m > 45)
    flight.operate("pause")
    flight.until_speed(0, 0.3)
    left, paused_s = flight.config.memory_path.read_bytes(), flight.now.time_s

    flight.start()
    assert max(flight.fly(6)) < 0.4
    assert "paused by the operator" in flight.log
    flight.kill()
    flight.config.memory_path.write_bytes(left)
    code, said = flight.release()
    assert (code, "--force resumes it" in said) == (0, True)
    assert max(flight.fly(3)) < 0.4
    assert not flight.wire.since(paused_s, PAUSE)

    assert flight.release("--force")[0] == 0
    flight.until_own_speed()


def test_neither_release_nor_a_restart_commands_on_the_missions_return(slowed, copter):
    flight = slowed(items=[waypoint(5000), RETURN], ardupilot=copter)
    flight.kill()
    killed_s, left = flight.now.time_s + 0.2, flight.config.memory_path.read_bytes()
    assert flight.operate("command", mavlink.MAV_CMD_DO_SET_MISSION_CURRENT, 3) == 0
    flight.until(lambda: flight.now.mission_seq == 3)
    assert flight.release() == (0, "nothing to undo: the aircraft is not flying waypoints in AUTO")

    flight.config.memory_path.write_bytes(left)
    flight.wire.to_service = lambda m: None if m.get_type() == "MISSION_COUNT" else m
    flight.start()
    flight.fly(4)
    assert "the mission is not known" in flight.log.rpartition("autopilot: connected")[2]
    assert (flight.now.mode, flight.now.mission_seq) == ("AUTO", 3)
    assert not flight.wire.since(killed_s)


def test_release_does_not_wait_for_a_mission_that_is_slow_to_read(slowed):
    flight = slowed(items=[waypoint(5), speed_item(8.5), waypoint(5000)])
    flight.kill()
    flight.wire.to_service = lambda m: None if m.get_type() == "MISSION_ITEM_INT" else m
    assert flight.release("--timeout", "60")[0] == 0
    flight.until_own_speed(8.5)


def test_release_without_its_file_restores_the_speed_with_any_aircraft_file(slowed):
    flight = slowed(items=[waypoint(5), speed_item(8.5), waypoint(5000)])
    flight.kill()
    flight.config.memory_path.write_bytes(b"\0" * 512)
    (flight.folder / "aircraft.json").write_text("{")
    assert flight.release("--timeout", "60")[0] == 0
    flight.until_own_speed(8.5)


def test_a_stop_without_a_link_says_so_and_release_finishes_the_job(paused):
    flight = paused()
    flight.wire.pull()
    assert flight.stop(signal.SIGHUP) == 3
    assert "may be left slow or paused" in flight.log
    code, said = flight.release("--timeout", "0.5")
    assert (code, "check the cable" in said, "switch out of AUTO" in said) == (3, True, True)
    assert flight.speed_mps < 0.2
    flight.wire.plug()
    assert flight.release("--timeout", "60")[0] == 0
    flight.until_own_speed()


def test_a_refused_hand_back_is_repeated_at_a_walking_pace(slowed):
    flight = slowed()
    stopped_s = flight.now.time_s

    def refused_at_first(message):
        if is_command(message, SPEED) and flight.now.time_s < stopped_s + 3:
            return type(message)(1, 1, SPEED, 0, 1, 0, -1, 0, 0, 0, 0)  # it refuses a speed of 0
        return message

    flight.wire.to_autopilot = refused_at_first
    assert flight.stop() == 0
    flight.until_own_speed()
    assert 2 <= sum(sent.value == OWN_MPS for sent in flight.wire.since(stopped_s, SPEED)) <= 8


@pytest.mark.parametrize(
    "place",
    ["companion.control.speed.guidance:Guidance.advance", "companion.service.flights:Flights.add_frame"],
)
def test_a_bug_in_the_planner_or_under_the_link_still_ends_the_pause(paused, place):
    module, _, name = place.partition(":")
    owner, method = name.split(".")
    flight = paused(patch=FAIL_ON_SIGNAL.format(module=module, owner=owner, method=method))
    assert flight.stop(signal.SIGUSR1) == 1
    assert "ZeroDivisionError" in flight.log
    flight.until_own_speed()


def test_a_second_service_or_a_release_cannot_fight_a_running_one(prepare, companion):
    flight = prepare()
    flight.start("--json")
    flight.until(lambda: "autopilot: connected" in flight.log)
    for command in ("run", "release"):
        done = flight.meanwhile(lambda c=command: companion(c, "--config", flight.config.path), pace=1)
        assert (done.returncode, "already running" in done.stderr) == (2, True)
    assert flight.stop() == 0
    assert json.loads(flight.output)["reason"] == "not armed"
