"""The pure flight model, driven without sockets."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from companion.model.power import PolynomialPower
from hw.mission import Command, MissionItem
from sitl.aircraft import AircraftSetup, Wind
from sitl.autopilot.copter import Copter
from sitl.autopilot.firmware import Firmware
from sitl.autopilot.mission import MissionState
from sitl.autopilot.plane import Plane
from sitl.autopilot.scurve import Limits, Profile, Ramp
from sitl.mavlink import Codec, command_message, item_to_message, mavlink
from tests.sitl.trials import mission, order, waypoint

LIMITS = Limits(2.5, 1.0, 0.3)
speeds = st.floats(0.1, 20)


def cruising(*items, **setup):
    copter = Copter(AircraftSetup(**setup))
    copter.launch(mission(*items or [waypoint(0, 50_000)]))
    copter.step(40)
    return copter


@given(speeds, speeds)
def test_a_ramp_is_the_integral_of_a_bounded_acceleration(from_mps, to_mps):
    ramp = Ramp(LIMITS, 0, 0, from_mps, to_mps)
    time_s = np.linspace(0, ramp.end_s + 1, 800)
    position, speed, accel = np.array([ramp.at(t) for t in time_s]).T
    assert abs(accel).max() <= 2.5 + 1e-9
    assert abs(np.diff(accel)).max() <= time_s[1] * 1.001
    assert from_mps + accel.sum() * time_s[1] == pytest.approx(to_mps, abs=0.01)
    assert (speed[1:] + speed[:-1]).sum() / 2 * time_s[1] == pytest.approx(position[-1], abs=0.01)


@given(st.floats(1, 600), speeds, st.lists(st.tuples(st.floats(0, 10), speeds), max_size=8))
def test_a_leg_ends_at_its_end_and_never_jumps_when_the_speed_changes(length_m, first_mps, changes):
    profile = Profile(length_m, first_mps, LIMITS)
    for wait_s, speed_mps in changes:
        profile.time_s += wait_s
        before = profile.at(profile.time_s)
        profile.set_speed(speed_mps)
        assert profile.at(profile.time_s) == pytest.approx(before, abs=1e-3)
    assert profile.at(profile.brake.end_s - 1e-6)[:2] == pytest.approx((length_m, 0), rel=0.05, abs=1e-3)


def test_once_braking_a_change_applies_to_the_next_leg_only():
    told, untold = (cruising(waypoint(0, 500), waypoint(500, 500)) for _ in range(2))
    while told.place_m.real < 475:
        told.step(0.1)
        untold.step(0.1)
    told.change_speed(3)
    for copter in (told, untold):
        copter.step(1.5)
    assert told.place_m == pytest.approx(untold.place_m, abs=0.01)
    told.step(30)
    assert told.east_mps == pytest.approx(3, abs=0.05)


def test_power_follows_the_given_curve_of_airspeed_with_seeded_noise():
    setup = {"power": PolynomialPower((100, 10)), "power_noise": 0.05, "wind": Wind(4, 180)}
    one, twin, other = (cruising(**setup, seed=seed) for seed in (1, 1, 2))
    assert one.battery.used_j == twin.battery.used_j != other.battery.used_j
    powers_w = [one.step(0.05) or one.voltage_v * one.current_a for _ in range(2000)]
    assert np.mean(powers_w) == pytest.approx(160, rel=0.01)
    assert np.std(powers_w) == pytest.approx(8, rel=0.1)


def test_the_size_of_the_callers_step_hardly_matters():
    coarse, fine = cruising(), cruising()
    for copter, dt_s in ((coarse, 1.0), (fine, 0.01)):
        copter.change_speed(3)
        for _ in range(round(6 / dt_s)):
            copter.step(dt_s)
    assert coarse.place_m == pytest.approx(fine.place_m, abs=0.2)


def test_a_guided_velocity_times_out():
    copter = cruising()
    assert not copter.set_velocity(0, 5)
    copter.set_mode("GUIDED")
    copter.step(10)
    copter.set_velocity(0, 5)
    copter.step(3)
    assert copter.east_mps > 4
    copter.step(10)
    assert copter.speed_mps < 0.1


@pytest.mark.parametrize("kind", [Copter, Plane])
def test_it_lands_disarms_and_can_fly_again(kind):
    vehicle = kind(AircraftSetup())
    for north_m in (600, 1500):
        vehicle.launch(mission(waypoint(0, north_m - 300), waypoint(0, north_m, 0, Command.LAND)))
        vehicle.step(300)
        assert (vehicle.armed, vehicle.height_m, vehicle.mission_state) == (False, 0, MissionState.COMPLETE)
        assert vehicle.place_m == pytest.approx(north_m, abs=5)
        assert list(vehicle.reached)[-3:] == [1, 2, 3]


def test_jumps_by_tag_repeat_and_endless_ones_do_not_hang():
    tagged = cruising(
        order(Command.JUMP_TAG, 7), waypoint(0, 20), waypoint(0, 0), order(Command.DO_JUMP_TAG, 7, 2)
    )
    tagged.step(100)
    assert list(tagged.reached) == [1, 3, 4, 3, 4, 3, 4]
    assert cruising(order(Command.DO_JUMP, 2, -1)).mission_state == MissionState.COMPLETE
    assert cruising(order(93), order(Command.DO_JUMP, 2, -1)).mission_state == MissionState.ACTIVE


def test_a_mission_emptied_in_flight_leaves_it_hovering():
    copter = cruising()
    copter.upload([])
    copter.step(30)
    assert (copter.speed_mps, copter.height_m) == pytest.approx((0, 30), abs=0.1)


def test_it_crosses_the_date_line():
    copter = Copter(AircraftSetup(home=(-17, 179.999, 0)))
    copter.launch(mission(MissionItem(0, Command.WAYPOINT, lat=-17, lon=-179.999, altitude_m=30)))
    copter.step(60)
    assert copter.lat_lon == pytest.approx((-17, -179.999), abs=1e-5)


@pytest.mark.parametrize("kind", [Copter, Plane])
def test_no_message_breaks_the_front_end(kind):
    rng = random.Random(1)
    firmware, codec = Firmware(kind(AircraftSetup()), 2), Codec(255, 190)
    channel = firmware.channels[0]
    channel.set_stream(mavlink.MAV_DATA_STREAM_ALL, 1)
    commands = [16, 17, 18, 19, 20, 21, 22, 31, 82, 93, 176, 177, 178, 193, 224, 300, 400, 510, 511, 512, 601]

    def values(count):
        return [
            rng.choice([0, 0, 1, 1, 2, 3, 4, 10, -1, 1e-9, 1e30, math.nan, -math.inf]) for _ in range(count)
        ]

    for _ in range(150):
        firmware.vehicle.disarm(force=True)
        firmware.vehicle.launch(mission(waypoint(0, 100), waypoint(50, 100)))
        firmware.vehicle.step(rng.uniform(0, 30))
        messages = [mavlink.MAVLink_mission_count_message(1, 1, 5)]
        for seq in range(5):
            item = MissionItem(seq, rng.choice(commands), 3, tuple(values(4)), 47.001, 8, *values(1))
            messages.append(item_to_message(item, seq, (1, 1)))
        messages += [command_message(rng.choice(commands), *values(7)) for _ in range(8)]
        name = rng.choice(list(firmware.vehicle.parameters))
        messages.append(mavlink.MAVLink_param_set_message(1, 1, name.encode(), *values(1), 9))
        for message in messages:
            firmware.receive(channel, codec.encode(message))
            for _ in range(5):
                firmware.tick()
        assert math.isfinite(abs(firmware.vehicle.place_m) + firmware.vehicle.height_m)
    assert "GLOBAL_POSITION_INT" in {
        message.get_type() for message in codec.decode(bytes(channel.outbox[-3000:]))
    }


FLOWN = [Command.WAYPOINT, Command.SPLINE_WAYPOINT, Command.SPLINE_WAYPOINT, Command.LOITER_TURNS]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 76, 98])
def test_any_mixture_of_legs_frames_and_commands_is_flown_to_its_end_without_a_leap(seed):
    dice = random.Random(seed)
    places_m = [0, 0, 3, 40, 90]  # few, so that legs of no length and turns straight back are common
    items = []
    for _ in range(7):
        item = waypoint(*dice.choices(places_m, k=2), dice.choice([30, 45]), dice.choice(FLOWN))
        params = (dice.choice([0, 0, 1]), 0, dice.choice([0, -8]), 0)
        items.append(replace(item, params=params, frame=dice.choice([3, 3, 10])))
    copter = Copter(AircraftSetup(terrain=lambda lat, lon: (lat - 47) * 1e4))
    copter.launch(mission(*items))
    while copter.mission_state != MissionState.COMPLETE:
        if dice.random() < 0.02:
            dice.choice([copter.pause, copter.resume, lambda: copter.change_speed(dice.uniform(1, 14))])()
        if dice.random() < 0.02:
            copter.resume()
        copter.step(0.1)
        assert abs(copter.climb_mps) < 8
        assert copter.speed_mps < 16
        assert copter.time_s < 1200
    assert list(copter.reached) == list(range(1, 9))
