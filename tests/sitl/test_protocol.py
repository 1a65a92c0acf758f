"""What a MAVLink client sees. Every test runs against both autopilots."""

import asyncio
import math
import socket
import time
from contextlib import aclosing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from hw.mission import Command
from sitl.aircraft import AircraftSetup, SimulationError, Wind, start_aircraft, threaded_aircraft
from sitl.mavlink import AUTOPILOT, Codec, command_message, mavlink, source
from sitl.observer import observe
from sitl.operator import Operator, fly_mission
from sitl.ports import address
from tests.sitl.dronekit_operator import start_with_dronekit
from tests.sitl.trials import airborne, east_north, mission, order, watch, waypoint

LONG = mission(waypoint(0, 50_000))


@contextmanager
def parked(binary, **setup):
    with (
        threaded_aircraft(AircraftSetup(binary, **{"speedup": 30, **setup})) as aircraft,
        Operator(aircraft.operator_url) as operator,
    ):
        operator.wait_ready()
        yield aircraft, operator


class Companion:
    """Component 191 on the companion's port."""

    def __init__(self, aircraft):
        self.socket = socket.create_connection(address(aircraft.companion_url), timeout=60)
        self.codec = Codec(1, 191)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, message):
        self.socket.sendall(self.codec.encode(message))

    def until(self, wanted):
        heard = []
        while not any(map(wanted, heard)):
            heard += self.codec.decode(self.socket.recv(4096))
            assert len(heard) < 5000
        return heard

    def listen(self, beats):
        return [m for _ in range(beats) for m in self.until(lambda m: is_a(m, "HEARTBEAT", AUTOPILOT))]


def is_a(message, kind, sender):
    return message.get_type() == kind and source(message) == sender


def test_it_says_what_it_is(copter):
    with parked(copter) as (aircraft, operator):
        operator.command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        operator.wait_until(lambda: "AUTOPILOT_VERSION" in operator.latest, 10)
        assert operator.latest["AUTOPILOT_VERSION"].flight_sw_version >> 16 == 0x0406
        assert "ArduCopter 4.6" in aircraft.name
        assert ("built-in" in aircraft.name) == (copter is None)
        assert any("built-in" in text for text in operator.texts) == (copter is None)
        assert not aircraft.fixed_wing
        limits = [operator.get_parameter(f"WPNAV_{name}") for name in ("SPEED", "ACCEL", "JERK")]
        assert limits == [1000, 250, 1]


def test_streams_are_off_until_asked_for_and_belong_to_one_port(copter):
    with parked(copter) as (aircraft, _), Companion(aircraft) as companion:
        assert "GLOBAL_POSITION_INT" not in {m.get_type() for m in companion.listen(3)}
        companion.send(command_message(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 33, 250_000))
        companion.until(lambda m: m.get_type() == "GLOBAL_POSITION_INT")
        times_ms = [m.time_boot_ms for m in companion.listen(5) if m.get_type() == "GLOBAL_POSITION_INT"]
        assert np.diff(times_ms).mean() == pytest.approx(250, abs=10)


def test_messages_are_routed_between_ports(copter):
    with parked(copter) as (aircraft, operator), Companion(aircraft) as companion:
        companion.socket.sendall(b"\x00\x01 line noise")
        companion.send(mavlink.MAVLink_heartbeat_message(18, 8, 0, 0, 4, 3))
        companion.send(mavlink.MAVLink_statustext_message(6, b"hello from the companion"))
        operator.wait_until(lambda: "hello from the companion" in operator.texts, 300)
        operator.sleep(3)  # it sends heartbeats only while it reads
        companion.until(lambda m: is_a(m, "HEARTBEAT", (255, 190)))
        # A command for the autopilot alone stays with it; one for the whole aircraft is passed on.
        operator.command(Command.DO_CHANGE_SPEED, 1, 5)
        operator.send(mavlink.MAVLink_command_long_message(1, 0, Command.DO_CHANGE_SPEED, 0, 1, 6, *[0] * 5))
        heard = companion.until(lambda m: m.get_type() == "COMMAND_LONG")
        assert [m.param2 for m in heard if m.get_type() == "COMMAND_LONG"] == [6]
        assert "COMMAND_ACK" not in {m.get_type() for m in heard}


def test_a_client_may_leave_and_come_back(copter):
    with threaded_aircraft(AircraftSetup(copter, speedup=30)) as aircraft:
        times_s = []
        for _ in range(3):
            with Operator(aircraft.companion_url) as operator:
                operator.sleep(1)
                times_s.append(operator.time_s)
        assert times_s[0] < times_s[1] < times_s[2]


def test_hold_freezes_simulated_time(copter):
    with parked(copter) as (aircraft, operator):
        aircraft.hold()
        time.sleep(1)
        operator.catch_up()
        held_s = operator.time_s
        time.sleep(0.5)
        operator.catch_up()
        assert operator.time_s == held_s
        aircraft.release()
        operator.sleep(1)
        assert max(np.diff([sample.time_s for sample in operator.track[-10:]])) < 0.3


def test_reboot_keeps_mission_and_parameters_and_nothing_else(copter):
    with parked(copter) as (aircraft, operator):
        operator.upload(LONG)
        operator.set_parameter("WPNAV_SPEED", 700)
        operator.start_mission()
        operator.sleep(100)
        flown_s = operator.time_s
        aircraft.hold()
        aircraft.reboot()
        operator.wait_until(lambda: operator.time_s < flown_s and not operator.armed, 1000)
        operator.wait_ready()
        assert operator.get_parameter("WPNAV_SPEED") == 700
        assert [item.command for item in operator.download()] == [item.command for item in LONG]


def test_a_mission_downloads_as_it_was_uploaded(copter):
    items = mission(
        order(Command.DO_CHANGE_SPEED, 1, 7, -1), waypoint(-20, 90, 25, hold_s=4), order(177, 2, 3)
    )
    with parked(copter) as (_, operator):
        operator.upload(items)
        home, *rest = operator.download()
        operator.sleep(1)
        assert operator.latest["MISSION_CURRENT"].total == 4
    assert (home.lat, home.lon, home.altitude_m) == pytest.approx((47, 8, 500), rel=1e-3)
    for sent, read in zip(items[1:], rest, strict=True):
        assert (read.command, read.params[:2]) == (sent.command, sent.params[:2])
        assert (read.lat, read.lon, read.altitude_m) == pytest.approx((sent.lat, sent.lon, sent.altitude_m))


def test_a_refusal_carries_the_autopilots_reason(copter):
    with parked(copter) as (_, operator):
        with pytest.raises(SimulationError, match="refused at item 2"):
            operator.upload(mission(replace(waypoint(0, 0), lat=95.0)))
        operator.upload([waypoint(0, 0), waypoint(0, 100)])
        with pytest.raises(SimulationError, match="refused the mission's start"):
            operator.start_mission()
        operator.wait_until(lambda: "Auto: Missing Takeoff Cmd" in operator.texts, 10)


def test_mission_items_are_flown_in_order(copter):
    items = mission(
        order(Command.DO_CHANGE_SPEED, 1, 5, -1),
        waypoint(0, 80, hold_s=6),
        waypoint(60, 80, 40),
        order(Command.DO_JUMP, 3, 1),
        waypoint(60, 0, command=Command.LOITER_TIME, hold_s=4),
        order(Command.RETURN_TO_LAUNCH),
    )
    with threaded_aircraft(AircraftSetup(copter, speedup=100)) as aircraft:
        track = fly_mission(aircraft, items)
    changes = [b for a, b in zip(track, track[1:], strict=False) if a.mission_seq != b.mission_seq]  # noqa: RUF007
    assert [sample.mission_seq for sample in changes[:6]] == [3, 4, 3, 4, 6, 7]
    assert np.diff([s.time_s for s in changes[:6]]) == pytest.approx([26.6, 14.8, 21, 14.8, 23], rel=0.1)
    assert max(s.speed_mps for s in track if s.mission_seq < 7) == pytest.approx(5, abs=0.3)
    assert max(s.height_m for s in track) == pytest.approx(40, abs=1)
    assert math.hypot(*east_north(track[-1])) < 1
    assert track[-1].height_m < 0.5


def test_an_override_outlasts_waypoints_but_not_a_change_of_mode(copter):
    with airborne(copter, mission(waypoint(0, 60), waypoint(0, 50_000))) as operator:
        operator.change_speed(4)
        operator.wait_for_item(3)
        assert watch(operator, 30).final_mps == pytest.approx(4, abs=0.2)
        operator.set_mode("BRAKE")
        assert operator.command(Command.DO_CHANGE_SPEED, 1, 6) == mavlink.MAV_RESULT_FAILED
        assert operator.command(mavlink.MAV_CMD_DO_PAUSE_CONTINUE, 0) == mavlink.MAV_RESULT_FAILED
        assert watch(operator, 15).final_mps < 0.2
        operator.set_mode("AUTO")
        assert watch(operator, 200).final_mps == pytest.approx(10, abs=0.2)
        operator.set_mode("RTL")
        operator.sleep(15)
        operator.change_speed(3)
        assert watch(operator, 25).final_mps == pytest.approx(3, abs=0.2)


def test_a_mission_replaced_in_flight_keeps_the_override_and_ends_a_pause(copter):
    with airborne(copter, LONG) as operator:
        operator.wait_for_item(2)
        operator.change_speed(6)
        operator.pause()
        operator.sleep(10)
        assert operator.paused
        operator.upload(mission(waypoint(50_000, 0)))
        operator.sleep(25)
        assert not operator.paused
        assert operator.track[-1].east_mps == pytest.approx(6, abs=0.3)


def test_a_low_battery_sends_it_home(copter):
    failsafe = {"BATT_LOW_MAH": 500, "BATT_FS_LOW_ACT": 2}
    with airborne(copter, LONG, battery_mah=1000, parameters=failsafe) as operator:
        operator.wait_until(lambda: operator.mode == "RTL", 120)
        operator.sleep(2)
        assert operator.latest["HEARTBEAT"].system_status == mavlink.MAV_STATE_CRITICAL
        assert 35 < operator.latest["SYS_STATUS"].battery_remaining <= 50


def test_the_observer_sees_true_motion_and_wind_at_10_hz(copter):
    async def fly():
        async with start_aircraft(AircraftSetup(copter, speedup=50, wind=Wind(3, 0))) as aircraft:
            await asyncio.to_thread(fly_mission, aircraft, LONG, until_item=2)
            async with aclosing(observe(aircraft)) as truths:
                return [await anext(truths) for _ in range(400)][-100:]

    seen = asyncio.run(fly())
    assert np.diff([truth.time_s for truth in seen]) == pytest.approx(0.1, abs=0.02)
    assert east_north(seen[-1])[1] - east_north(seen[0])[1] == pytest.approx(99, abs=1.5)
    last = seen[-1]
    assert (last.north_mps, last.airspeed_mps, last.height_m) == pytest.approx((10, 13, 30), rel=0.03)
    assert last.voltage_v * last.current_a == pytest.approx(437, rel=0.03)
    assert (last.mode, last.armed, last.mission_seq) == ("AUTO", True, 2)


def flies_for_dronekit(setup):
    with threaded_aircraft(setup) as aircraft:
        start_with_dronekit(aircraft.operator_url, LONG)
        with Operator(aircraft.operator_url) as operator:
            operator.wait_until(lambda: east_north(operator.track[-1])[1] > 300, 120)
            return operator.mode == "AUTO" and len(operator.download()) == len(LONG)


def test_dronekit_can_operate_a_copter(copter):
    assert flies_for_dronekit(AircraftSetup(copter, speedup=20))


def test_dronekit_can_operate_a_plane(plane):
    assert flies_for_dronekit(AircraftSetup(plane, fixed_wing=True, speedup=20))


def test_a_plane_circles_home_after_its_mission_in_wind(plane):
    with airborne(plane, mission(waypoint(0, 600, 60)), fixed_wing=True, wind=Wind(5, 90)) as operator:
        operator.change_speed(15)
        operator.wait_mission_end()
        operator.sleep(150)
        assert operator.mode == "RTL"
        assert operator.command(Command.DO_CHANGE_SPEED, 0, 15) == mavlink.MAV_RESULT_FAILED
        circling = operator.track[-300:]
    places_m = np.array([east_north(sample) for sample in circling])
    assert (places_m.max(axis=0) + places_m.min(axis=0)) / 2 == pytest.approx((0, 0), abs=20)
    assert 80 < np.hypot(*places_m.T).mean() < 110  # WP_LOITER_RAD is 80; real ArduPlane flies 102 here
    assert np.mean([s.airspeed_mps for s in circling]) == pytest.approx(22, abs=0.5)
