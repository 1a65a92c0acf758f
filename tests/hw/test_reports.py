import time
from dataclasses import replace

import pytest

from hw.autopilot.state import Fix, LinkState, Rebooted, Status, Vehicle
from tests.hw.scripted import COPTER, Scripted, flight_time, frame, linked, mav
from tests.hw.watch import in_loop

CENTIMETRES = {"WPNAV_SPEED": 850, "WPNAV_ACCEL": 150, "WPNAV_JERK": 4}
METRES = {"WP_SPD": 8.5, "WP_ACC": 1.5, "WP_JERK": 4}
OLD_PLANE = {"ARSPD_FBW_MIN": 12, "ARSPD_FBW_MAX": 25, "TRIM_ARSPD_CM": 1850, "BATT_CAPACITY": 0}
NEW_PLANE = {"AIRSPEED_MIN": 12, "AIRSPEED_MAX": 25, "AIRSPEED_CRUISE": 18.5}


@pytest.mark.parametrize(
    ("kind", "version", "parameters", "expected"),
    [
        (2, (4, 0, 7), {"WPNAV_SPEED": 850, "WPNAV_ACCEL": 150}, (8.5, 0.2, None, 1.5, None, False)),
        (13, (4, 1, 5), CENTIMETRES, (8.5, 0.2, None, 1.5, 4, False)),
        (4, (4, 2, 0), CENTIMETRES, (8.5, 0.2, None, 1.5, 4, True)),
        (2, (4, 3, 8), CENTIMETRES, (8.5, 0.2, None, 1.5, 4, True)),
        (2, (4, 4, 4), CENTIMETRES, (8.5, 0.2, None, 1.5, 4, True)),
        (2, (4, 5, 7), CENTIMETRES | {"WPNAV_JERK": 0}, (8.5, 0.2, None, 1.5, 1.5, True)),
        (2, (4, 6, 2), CENTIMETRES | {"WP_SPD": float("nan")}, (8.5, 0.1, None, 1.5, 4, True)),
        (2, (4, 7, 0), CENTIMETRES, (8.5, 0.1, None, 1.5, 4, True)),
        (2, (4, 7, 1), METRES, (8.5, 0.1, None, 1.5, 4, True)),
        (1, (4, 1, 0), OLD_PLANE, (18.5, 12, 25, 0.7, None, False)),
        (1, (4, 7, 0), NEW_PLANE, (18.5, 12, 25, 0.7, None, False)),
        (1, (4, 4, 4), OLD_PLANE, (18.5, 12, 25, 0.7, None, False)),
        (20, (4, 6, 2), NEW_PLANE, (18.5, 12, 25, 0.7, None, False)),
    ],
)
@in_loop
async def test_each_releases_parameters_come_out_in_si_units(kind, version, parameters, expected):
    async with linked(Scripted(type=kind, version=version, parameters=parameters)) as watch:
        fixed_wing = kind in (1, 20)
        name = "{} {}.{}.{}".format("ArduPlane" if fixed_wing else "ArduCopter", *version)
        assert watch.all(Vehicle) == [Vehicle(name, fixed_wing, *expected)]


@pytest.mark.parametrize(
    ("traits", "name"),
    [
        ({"autopilot": 12}, "PX4"),
        ({"type": 10}, "ArduRover"),
        ({"type": 12}, "ArduSub"),
        ({"version": (3, 6, 12)}, "ArduCopter 3.6.12"),
        ({"version": (4, 8, 0)}, "ArduCopter 4.8.0"),
        ({"type": 1, "version": (4, 0, 9)}, "ArduPlane 4.0.9"),
    ],
)
@in_loop
async def test_an_unknown_autopilot_is_refused_by_name_and_left_alone(traits, name):
    autopilot = Scripted(**traits)
    async with linked(autopilot, ready=False) as watch:
        await watch.until(lambda: f"{name} is not supported" in watch.reason)
        await watch.link.set_speed(5, lambda: True)
        await flight_time(autopilot, watch, 3)
        assert name in watch.reason
        assert all(isinstance(event, LinkState) and not event.up for event in watch.events)
        assert {message.command for message in autopilot.heard("COMMAND_LONG")} <= {512, 520}


@pytest.mark.parametrize(
    ("traits", "reason"),
    [
        ({"parameters": {"WPNAV_SPEED": 500, "WPNAV_JERK": 1}}, "WP_ACC or WPNAV_ACCEL"),
        ({"hears": lambda _: False}, "RX pin"),
        ({"lat": 0}, "no position"),
        ({"system": 255}, "system id 255"),
    ],
)
@in_loop
async def test_what_keeps_the_link_down_is_named(traits, reason):
    async with linked(Scripted(**traits), ready=False, timeout_s=0.5) as watch:
        await watch.until(lambda: reason in watch.reason)
        assert not watch.all(Fix)


@in_loop
async def test_a_parameter_changed_without_notice_is_reported():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        before = watch.last(Vehicle)
        autopilot.parameters = COPTER | {"WPNAV_SPEED": 600}
        await watch.until(lambda: watch.last(Vehicle) != before)
        assert watch.all(Vehicle) == [before, replace(before, own_speed_mps=6)]


@in_loop
async def test_fix_and_status_carry_the_autopilots_readings():
    autopilot = Scripted(type=1, mode=10, parameters=NEW_PLANE, mission_state=0)
    async with linked(autopilot) as watch:
        await flight_time(autopilot, watch, 2)
        fix = watch.last(Fix)
        assert fix == Fix(fix.time_s, 47, 8, 30, 3, -4, 0.5, 17.5, 15.2, 21.5, 0.8)
        assert watch.last(Status) == Status(True, "AUTO", False, 1, None)
        autopilot.state, autopilot.seq, autopilot.mission_state, autopilot.mode = 5, 3, 4, 11
        await watch.until(lambda: watch.last(Status) == Status(True, "RTL", True, 3, True))
        autopilot.hears = lambda message: message.get_type() != "COMMAND_LONG"
        del autopilot.intervals_ms[mav.MAVLINK_MSG_ID_SYS_STATUS]
        await watch.until(lambda: watch.last(Fix).voltage_v is None)


@in_loop
async def test_other_sources_heartbeats_and_telemetry_change_nothing():
    autopilot, other = Scripted(), Scripted(mode=6, armed=False, lat=10, boot_ms=5)
    station = mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, 8, 0, 0, 0, 3)
    async with linked(autopilot) as watch:
        status, count = watch.last(Status), len(watch.all(Status))
        for source in ((2, 1), (1, 154), (255, 190), (255, 1)):
            for message in (other.heartbeat(), other.position(), station):
                autopilot.write(frame(message, *source))
        autopilot.write(frame(station, 1, 1))
        await flight_time(autopilot, watch, 1)
        assert (watch.last(Status), len(watch.all(Status)), watch.all(Rebooted)) == (status, count, [])
        assert {fix.lat for fix in watch.all(Fix)} == {47}


@in_loop
async def test_another_vehicle_does_not_stand_in_for_a_lost_one():
    autopilot = Scripted()
    async with linked(autopilot, timeout_s=1) as watch:
        autopilot.codec.srcSystem = 2
        await watch.until(lambda: "only system 2 is heard" in watch.reason)


@pytest.mark.parametrize(("first", "system_id"), [({"type": 5}, None), ({}, None), ({}, 7)])
@in_loop
async def test_a_tracker_or_a_deaf_vehicle_heard_first_does_not_hold_the_link(first, system_id):
    autopilot = Scripted(system=7, frozen=True)
    async with linked(autopilot, ready=False, timeout_s=0.5, system_id=system_id) as watch:
        autopilot.hears = lambda message: message.target_system == 7

        def other_beats():
            autopilot.write(frame(Scripted(**first).heartbeat(), 2, 1))
            autopilot.frozen = watch.link.counters.frames_in == 0
            return watch.up

        await watch.until(other_beats)
        assert autopilot.received[-1].get_srcSystem() == 7


@in_loop
async def test_reverted_rates_are_asked_for_again_and_sound_ones_are_not():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        wanted = dict(autopilot.intervals_ms)
        await flight_time(autopilot, watch, 5)
        assert watch.link.view().rates_hz["GLOBAL_POSITION_INT"] == pytest.approx(10, abs=1)
        asked = watch.link.counters.rate_requests
        await flight_time(autopilot, watch, 5)
        assert watch.link.counters.rate_requests == asked
        for reverted in (dict.fromkeys(wanted, 1000), {}):
            autopilot.intervals_ms = reverted
            await watch.until(lambda: autopilot.intervals_ms == wanted)


@in_loop
async def test_a_backlog_gives_one_fix_the_newest():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        autopilot.frozen = True
        await watch.until(lambda: watch.last(Fix).time_s * 1000 >= autopilot.boot_ms - 0.5)
        count = len(watch.all(Fix))
        for _ in range(50):
            autopilot.step()
        await watch.until(lambda: len(watch.all(Fix)) > count)
        assert [fix.time_s for fix in watch.all(Fix)[count:]] == [autopilot.boot_ms / 1000]


@in_loop
async def test_a_reboot_is_told_from_a_late_datagram():
    autopilot = Scripted()
    async with linked(autopilot, "udpin") as watch:
        autopilot.boot_ms -= 500
        await flight_time(autopilot, watch, 2)
        times_s = [fix.time_s for fix in watch.all(Fix)]
        assert (times_s, watch.all(Rebooted)) == (sorted(set(times_s)), [])
        autopilot.boot_ms, autopilot.intervals_ms, autopilot.armed = 0, {}, False
        await watch.until(lambda: watch.up and watch.last(Fix).time_s < 60 and watch.items)
        assert (watch.all(Rebooted), watch.last(Status).armed) == ([Rebooted()], False)


@in_loop
async def test_a_jumping_wall_clock_changes_nothing(monkeypatch):
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        states = watch.all(LinkState)
        for wall_s in (0.0, 4e9):
            monkeypatch.setattr(time, "time", lambda wall_s=wall_s: wall_s)
            await flight_time(autopilot, watch, 2)
            assert watch.link.utc_s == pytest.approx(1.8e9 + watch.last(Fix).time_s, abs=0.2, rel=0)
        assert watch.all(LinkState) == states
