"""The link against whole simulated aircraft, judged by their motion."""

import math
import time
from asyncio import to_thread
from dataclasses import replace

import pytest

from hw.autopilot.link import Severity
from hw.autopilot.state import Fix, Mission, Outcome, Rebooted, Status, Vehicle
from hw.autopilot.wire import mavlink
from tests.hw.simulated import MISSION, on_the_ground
from tests.hw.watch import always, in_loop, watching

KEY = bytes(range(32))


async def take_off(operator, watch):
    await to_thread(operator.start_mission)
    await watch.until(lambda: watch.up and watch.last(Status).mission_seq == 2, 90)


async def holds(watch, wanted_mps, within_mps=0.3):
    """Waits until the speed has stayed there for 5 s of flight."""

    def steady():
        fixes = watch.all(Fix)
        recent = [fix for fix in fixes[-200:] if fix.time_s > fixes[-1].time_s - 5]
        speeds = [fix.airspeed_mps or math.hypot(fix.north_mps, fix.east_mps) for fix in recent]
        return len(speeds) > 3 and all(abs(speed - wanted_mps) < within_mps for speed in speeds)

    await watch.until(steady, 60)


@in_loop
async def test_a_copter_obeys_in_auto_and_is_left_alone_in_rtl(copter):
    async with on_the_ground(copter) as (aircraft, operator), watching(aircraft.companion_url) as watch:
        link = watch.link
        await watch.ready()
        vehicle = watch.last(Vehicle)
        assert vehicle.firmware.startswith("ArduCopter 4.")
        assert (vehicle.accel_mps2, vehicle.jerk_mps3, vehicle.battery_capacity_mah) == (2.5, 1, 100_000)
        assert watch.items[2:] == tuple(MISSION[2:])
        assert await link.set_speed(4, always) is Outcome.WITHDRAWN
        await take_off(operator, watch)
        assert (watch.items[0].lat, watch.items[0].altitude_m) == pytest.approx((47, 500), rel=1e-3)

        assert await link.set_speed(4, always) is Outcome.ACCEPTED
        await holds(watch, 4)
        assert await link.set_paused(True, always) is Outcome.ACCEPTED
        await holds(watch, 0)
        assert watch.last(Status) == Status(True, "AUTO", False, 2, True)
        assert await link.set_paused(False, always) is Outcome.ACCEPTED
        assert await link.restore_speed(always) is Outcome.ACCEPTED
        await holds(watch, vehicle.own_speed_mps)

        fix, rates_hz = watch.last(Fix), link.view().rates_hz
        assert fix.height_m == pytest.approx(30, abs=1)
        assert 100 < fix.voltage_v * fix.current_a < 1000
        assert rates_hz["GLOBAL_POSITION_INT"] > 7
        assert min(rates_hz["HEARTBEAT"], rates_hz["MISSION_CURRENT"]) > 3
        assert link.utc_s > 1.6e9

        await to_thread(operator.set_mode, "RTL")
        await watch.until(lambda: watch.last(Status).mode == "RTL")
        assert await link.set_speed(4, always) is Outcome.WITHDRAWN


@in_loop
async def test_a_plane_flies_the_airspeed_asked_and_returns_to_cruise(plane):
    async with (
        on_the_ground(plane, fixed_wing=True) as (aircraft, operator),
        watching(aircraft.companion_url) as watch,
    ):
        await watch.ready()
        vehicle = watch.last(Vehicle)
        assert vehicle.fixed_wing
        assert (vehicle.min_speed_mps, vehicle.own_speed_mps, vehicle.max_speed_mps) == (10, 22, 30)
        await take_off(operator, watch)
        assert await watch.link.set_speed(15, always) is Outcome.ACCEPTED
        await holds(watch, 15, 1)
        assert await watch.link.set_speed(9, always) is Outcome.REFUSED
        assert await watch.link.set_paused(True, always) is Outcome.REFUSED
        assert await watch.link.restore_speed(always) is Outcome.ACCEPTED
        await holds(watch, 22, 1)


@in_loop
async def test_changes_made_on_another_port_are_noticed_and_texts_reach_it(copter):
    async with on_the_ground(copter) as (aircraft, operator), watching(aircraft.companion_url) as watch:
        await watch.ready()
        await take_off(operator, watch)
        same_length = [*MISSION[:9], replace(MISSION[9], lon=8.5), *MISSION[10:]]
        for mission in (same_length, MISSION[:5]):
            await to_thread(operator.upload, mission)
            await watch.until(lambda mission=mission: (watch.items or ())[2:] == tuple(mission[2:]))
        whole = [tuple(mission[2:]) for mission in (MISSION, same_length, MISSION[:5])]
        assert all(event.items[2:] in whole for event in watch.all(Mission) if event.items)

        await to_thread(operator.set_parameter, "WPNAV_ACCEL", 120)
        await watch.until(lambda: watch.last(Vehicle).accel_mps2 == 1.2)
        assert await watch.link.read_parameter("WPNAV_ACCEL") == 120
        assert await watch.link.read_parameter("NO_SUCH_NAME") is None

        text = "Dropped nodes north-1, north-2 and north-3 to keep the battery reserve"
        watch.link.say(text, Severity.WARNING)
        await to_thread(operator.wait_until, lambda: text in "".join(operator.texts), 3000)


@in_loop
async def test_the_link_comes_back_after_a_reboot(copter):
    async with on_the_ground(copter) as (aircraft, operator), watching(aircraft.companion_url) as watch:
        await take_off(operator, watch)
        await watch.until(lambda: watch.last(Fix).time_s > 150, 90)
        await aircraft.reboot()
        await watch.until(lambda: watch.all(Rebooted))
        await watch.ready()
        assert not watch.last(Status).armed
        assert watch.items[2:] == tuple(MISSION[2:])
        await watch.until(lambda: watch.link.view().rates_hz.get("GLOBAL_POSITION_INT", 0) > 7)
        assert len(watch.all(Rebooted)) == 1


@pytest.mark.ardupilot
@in_loop
async def test_a_battery_failsafe_shows_even_when_the_mission_goes_on(arducopter):
    async with on_the_ground(arducopter) as (aircraft, operator), watching(aircraft.companion_url) as watch:
        await take_off(operator, watch)
        assert not watch.last(Status).failsafe
        await to_thread(operator.set_parameter, "BATT_LOW_VOLT", 20)
        await watch.until(lambda: watch.last(Status).failsafe)
        assert watch.last(Status).mode == "AUTO"


@pytest.mark.ardupilot
@in_loop
async def test_signing_on_a_telemetry_port_whatever_the_local_clock_says(arducopter, monkeypatch):
    async with on_the_ground(arducopter) as (aircraft, operator):
        url = aircraft.companion_url
        year_2040 = 25 * 365 * 86400 * 100_000
        operator.send(mavlink.MAVLink_setup_signing_message(1, 1, KEY, year_2040))
        await to_thread(operator.get_parameter, "WPNAV_SPEED")
        async with watching(url, timeout_s=1) as watch:
            await watch.until(lambda: "set the signing key" in watch.reason)
            assert not watch.all(Vehicle)
        async with watching(url, timeout_s=1, signing_key=bytes(32)) as watch:
            await watch.until(lambda: "signed with another key" in watch.reason)

        monkeypatch.setattr(time, "time", lambda: 0.0)
        async with watching(url, signing_key=KEY) as watch:
            await take_off(operator, watch)
            assert await watch.link.set_speed(4, always) is Outcome.ACCEPTED
            await holds(watch, 4)
        async with watching(url, signing_key=KEY) as watch:  # a restarted service is not taken for a replay
            await watch.ready()
            assert await watch.link.set_speed(7, always) is Outcome.ACCEPTED
            await holds(watch, 7)
            await aircraft.reboot()
            await watch.until(lambda: watch.all(Rebooted))
            await watch.ready()
