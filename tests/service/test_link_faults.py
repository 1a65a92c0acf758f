"""Faults between the service and the autopilot."""

from itertools import pairwise

import pytest

from companion.model.mission import speed_item
from companion.model.node import Node
from sitl.mavlink import Codec, command_message, mavlink
from tests.service.flight import CRUISE_MPS, mission, waypoint
from tests.service.wire import SPEED, is_command

LATER = Node("later", ((150.0, 190.0),), 12.0)


def test_a_pulled_serial_link_is_taken_up_again(held):
    flight = held()
    flight.wire.pull()
    flight.real_time = True
    flight.until(lambda: "the GPIO port of a Pi 5 is /dev/ttyAMA0" in flight.log, 30)
    flight.real_time = False
    flight.wire.plug()
    flight.finish()


def test_a_pause_that_the_operator_made_while_the_link_was_out_is_left_alone(paused):
    flight = paused()
    flight.wire.pull()
    flight.operate("resume")
    flight.until(lambda: flight.north_m > 45)
    flight.operate("pause")
    flight.until_speed(0, 0.3)
    flight.wire.plug()
    plugged_s = flight.now.time_s
    assert max(flight.fly(8)) < 0.3
    assert not flight.wire.since(plugged_s)
    flight.operate("resume")
    flight.until_own_speed(CRUISE_MPS)


def test_after_an_autopilot_reboot_the_next_flight_fetches_the_rest(paused):
    flight = paused()
    flight.reboot_autopilot()
    flight.real_time = True  # the service asks for its messages again by its own clock
    flight.until(lambda: "flight ended" in flight.log)
    before = len(flight.wire.commands)
    flight.until(lambda: "autopilot: connected" in flight.log.partition("has rebooted")[2])
    flight.real_time = False
    assert len(flight.wire.commands) == before
    assert flight.stored_bytes() >= flight.acknowledged_bytes()
    flight.take_off()
    flight.finish()
    assert len(flight.records) == 2


def test_a_mission_replaced_while_slowed_is_flown_within_its_own_speed(slowed, copter):
    flight = slowed(ardupilot=copter)
    away = mission(waypoint(80, 35), speed_item(5.0), waypoint(80, 3000))
    flight.operate("upload", away)
    flight.until(lambda: flight.now.mission_seq == 4)
    flight.until_own_speed(5.0)
    assert flight.now.east_mps > 4.5
    assert flight.stored_bytes() >= flight.acknowledged_bytes()
    assert flight.stop() == 0
    assert max(flight.fly(5)) < 5.3


def test_a_mission_replaced_while_paused_does_not_cost_the_node(paused, copter):
    flight = paused(node=Node("hold", ((20.0, 36.0),), 80.0), ardupilot=copter)
    flight.operate("upload", mission(waypoint(4000), waypoint(4000, 100)))
    flight.finish()


def test_other_heartbeats_change_nothing_and_the_service_is_no_ground_station(slowed):
    flight = slowed()
    quad, ardupilot, invalid = mavlink.MAV_TYPE_QUADROTOR, 3, mavlink.MAV_AUTOPILOT_INVALID
    strangers = [
        (Codec(255, 190), mavlink.MAVLink_heartbeat_message(mavlink.MAV_TYPE_GCS, invalid, 0, 0, 0, 3)),
        (Codec(1, 154), mavlink.MAVLink_heartbeat_message(mavlink.MAV_TYPE_GIMBAL, ardupilot, 0, 0, 4, 3)),
        (Codec(2, 1), mavlink.MAVLink_heartbeat_message(quad, ardupilot, 1, 6, 5, 3)),  # disarmed, in RTL
        (Codec(2, 1), mavlink.MAVLink_global_position_int_message(1, 1, 1, 0, 0, 0, 0, 0, 0)),
    ]

    def among_strangers(message):
        if message.get_type() == "HEARTBEAT":
            flight.wire.tell_service(b"".join(codec.encode(other) for codec, other in strangers))
        return message

    flight.wire.to_service, heard = among_strangers, len(flight.log)
    flight.finish()
    assert not any(word in flight.log[heard:] for word in ("not armed", "AUTO", "failsafe", "reboot"))
    assert len(flight.records) == 1
    assert {(m.get_srcSystem(), m.get_srcComponent()) for m in flight.wire.said} == {(1, 191)}
    beats = {m.type for m in flight.wire.said if m.get_type() == "HEARTBEAT"}
    assert beats == {mavlink.MAV_TYPE_ONBOARD_CONTROLLER}


@pytest.mark.ardupilot
def test_the_ground_station_failsafe_still_fires(slowed, arducopter):
    """The operator sends heartbeats only while it reads its link."""
    flight = slowed(ardupilot=arducopter)
    flight.operate("set_parameter", "FS_GCS_ENABLE", 1)
    failed_s = flight.until_mode("RTL")
    flight.fly(5)
    assert not flight.wire.since(failed_s)


def test_message_rates_that_a_ground_station_keeps_resetting_are_asked_for_again(slowed):
    flight, codec = slowed(), Codec(255, 190)
    slow = command_message(
        mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, 5e5
    )
    positions_ms = []

    def note(message):
        if message.get_type() == "GLOBAL_POSITION_INT":
            positions_ms.append(message.time_boot_ms)
        return message

    flight.wire.to_service = note
    for _ in range(2):
        flight.wire.tell_autopilot(codec.encode(slow))
        flight.fly(6)
        assert positions_ms[-1] - positions_ms[-11] <= 1100
    assert max(later - earlier for earlier, later in pairwise(positions_ms)) >= 400
    flight.finish()


def test_a_stalled_service_acts_on_the_present_not_on_its_backlog(slowed):
    flight = slowed()
    with flight.stalled():
        flight.operate("change_speed", 10)  # all through its backlog, it would want to brake
        flight.until(lambda: flight.north_m > 102)
        flight.operate("set_mode", "BRAKE")
        taken_s = flight.until_mode("BRAKE")
    flight.until(lambda: "not in AUTO" in flight.log.rpartition("engaged")[2], 30)
    flight.fly(3)
    assert not flight.wire.since(taken_s)
    flight.operate("set_mode", "AUTO")
    flight.until_own_speed(CRUISE_MPS)
    assert flight.stored_bytes() >= flight.acknowledged_bytes()


@pytest.mark.parametrize("always", [False, True], ids=["once", "always"])
def test_a_node_is_served_although_accepted_speeds_are_ignored(prepare, always):
    """ArduCopter accepts 0.05 m/s and ignores it."""
    flight = prepare(Node("deaf", ((90.0, 140.0),), 20.0))
    spoiled = []

    def spoil(message):
        if is_command(message, SPEED) and (always or (message.param2 < 5 and not spoiled)):
            spoiled.append(message)
            return command_message(SPEED, 1, 0.05, -1)
        return message

    flight.wire.to_autopilot = spoil
    flight.take_off()
    flight.finish()
    assert spoiled


def test_a_node_is_served_by_an_autopilot_that_is_slow_to_change_speed(prepare):
    flight = prepare(LATER, parameters={"WPNAV_ACCEL": 100})
    flight.take_off()
    flight.finish()
