"""Frames, tunes and extras that change what the link must report or send."""

import pytest

from hw.autopilot.lease import Lease
from hw.autopilot.state import Fix, ForeignCommand, Pack, Status, Vehicle
from tests.hw.scripted import COPTER, Scripted, flight_time, linked, mav
from tests.hw.test_commands import PLANE
from tests.hw.watch import in_loop

QUADPLANE = PLANE | {"Q_ENABLE": 1, "Q_ASSIST_SPEED": 14}


def named(name, value):
    return mav.MAVLink_named_value_float_message(0, name.encode(), value)


@pytest.mark.parametrize(
    ("traits", "firmware"),
    [
        ({"type": 19, "mode": 3}, "ArduCopter 4.6.2"),  # a bicopter
        ({"type": 2, "mode": 10, "parameters": QUADPLANE}, "ArduPlane 4.6.2"),  # Q_MAV_TYPE 2
    ],
)
@in_loop
async def test_the_parameters_say_which_firmware_it_is_where_the_heartbeat_misleads(traits, firmware):
    async with linked(Scripted(**traits)) as watch:
        assert (watch.last(Vehicle).firmware, watch.last(Status).mode) == (firmware, "AUTO")


@in_loop
async def test_a_quadplane_reports_its_assist_speed_and_its_rotors():
    autopilot = Scripted(type=1, mode=10, parameters=QUADPLANE)
    async with linked(autopilot) as watch:
        assert watch.last(Vehicle).assist_speed_mps == 14
        await watch.until(lambda: mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE in autopilot.intervals_ms)
        for state, on_rotors in ((mav.MAV_VTOL_STATE_TRANSITION_TO_FW, True), (mav.MAV_VTOL_STATE_FW, False)):
            autopilot.send(mav.MAVLink_extended_sys_state_message(state, 0))
            await watch.until(lambda wanted=on_rotors: watch.last(Status).on_rotors == wanted)


@in_loop
async def test_an_avoiding_copter_is_not_paused_and_a_soft_tune_is_read():
    tune = {"OA_TYPE": 1, "PSC_JERK_XY": 5, "ATC_ACCEL_R_MAX": 10_000, "ATC_ACCEL_P_MAX": 20_000}
    async with linked(Scripted(parameters=COPTER | tune)) as watch:
        vehicle = watch.last(Vehicle)
        assert (vehicle.can_pause, vehicle.avoids_obstacles) == (False, True)
        assert vehicle.pause_jerk_mps3 == pytest.approx(3.27, abs=0.01)


@in_loop
async def test_a_second_pack_is_asked_for_and_reported():
    autopilot = Scripted(parameters=COPTER | {"BATT2_MONITOR": 4})
    async with linked(autopilot) as watch:
        await watch.until(lambda: mav.MAVLINK_MSG_ID_BATTERY_STATUS in autopilot.intervals_ms)
        autopilot.send(mav.MAVLink_battery_status_message(1, 0, 0, 0, [15_000, *[65535] * 9], 1200, 0, 0, 70))
        await watch.until(lambda: watch.last(Fix).other_packs)
        assert watch.last(Fix).other_packs == (Pack(15.0, 12.0, 0.7),)


@in_loop
async def test_the_watchdog_gets_leases_while_it_is_heard_and_tells_of_the_operator():
    autopilot = Scripted()
    lease = Lease(owes_speed=True, owes_resume=False, own_speed_mps=6.0)
    async with linked(autopilot) as watch:
        watch.link.renew_lease(lease)
        for message in (named("UAVC_WD", 1), named("UAVC_SPEED", 3), named("UAVC_PAUSE", 1)):
            autopilot.send(message)
        await watch.until(lambda: len(watch.all(ForeignCommand)) == 2)
        assert watch.all(ForeignCommand) == [ForeignCommand(speed_mps=3), ForeignCommand(pause=True)]
        assert autopilot.heard("DEBUG_VECT") == []
        watch.link.renew_lease(lease)
        await flight_time(autopilot, watch, 6)
        assert [(m.name, m.x, m.y, m.z) for m in autopilot.heard("DEBUG_VECT")] == [("UAVC_LEASE", 1, 0, 6)]
        assert not watch.last(Status).watchdog
