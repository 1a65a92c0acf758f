import random
from dataclasses import replace

import pytest

from hw.autopilot.mission_reader import MAX_ITEMS
from hw.autopilot.state import Mission
from tests.hw.scripted import Scripted, flight_time, frame, linked, mav, mission
from tests.hw.watch import in_loop


def edited(items, seq, **changes):
    return (*items[:seq], replace(items[seq], **changes), *items[seq + 1 :])


def reported(watch):
    return [event.items for event in watch.all(Mission)]


@pytest.mark.parametrize("count", [0, 1, 300])
@in_loop
async def test_a_mission_is_reported_once_while_it_stays_the_same(count):
    autopilot = Scripted(mission=mission(count))
    async with linked(autopilot) as watch:
        await flight_time(autopilot, watch, 5)
        assert reported(watch) == [mission(count)]


@in_loop
async def test_a_download_survives_lost_requests():
    rng = random.Random(1)
    async with linked(Scripted(mission=mission(20), hears=lambda _: rng.random() > 0.25)) as watch:
        assert reported(watch) == [mission(20)]


@in_loop
async def test_an_unset_parameter_does_not_look_like_a_change():
    autopilot = Scripted(mission=edited(mission(3), 1, params=(0, 0, 0, float("nan"))))
    async with linked(autopilot) as watch:
        await flight_time(autopilot, watch, 3)
        assert reported(watch) == [mission(3)]


@pytest.mark.parametrize("after_requests", [3, 9, 13, 17])
@in_loop
async def test_a_mission_swapped_in_the_middle_of_a_download_is_never_torn(after_requests):
    old, new = mission(10), mission(10, lon=9)
    autopilot = Scripted(mission=old)

    def swap(_):
        if len(autopilot.heard("MISSION_REQUEST_INT")) > after_requests:
            autopilot.mission = new
        return True

    autopilot.hears = swap
    async with linked(autopilot) as watch:
        assert reported(watch) == [new]


@pytest.mark.parametrize(
    "new",
    [edited(mission(12), 11, altitude_m=31), mission(13), mission(4), ()],
    ids=["one far item", "longer", "shorter", "cleared"],
)
@in_loop
async def test_a_replacement_is_found_on_firmware_that_gives_no_sign(new):
    autopilot = Scripted(mission=mission(12), mission_state=0)
    async with linked(autopilot) as watch:
        autopilot.mission = new
        await watch.until(lambda: watch.items == new)
        assert reported(watch) == [mission(12), None, new]


@pytest.mark.parametrize("ahead", [0, 1])
@in_loop
async def test_a_change_to_the_leg_being_flown_or_the_next_is_found_within_a_few_reads(ahead):
    autopilot = Scripted(mission=mission(200), seq=150)
    async with linked(autopilot) as watch:
        autopilot.mission, autopilot.received = edited(autopilot.mission, 150 + ahead, lon=9), []
        await watch.until(lambda: None in reported(watch))
        kinds = [m.get_type() for m in autopilot.received if m.get_type().startswith("MISSION_REQUEST")]
        assert [*kinds, "MISSION_REQUEST_LIST"].index("MISSION_REQUEST_LIST") <= 12


@in_loop
async def test_there_is_no_mission_for_as_long_as_an_upload_lasts():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        autopilot.uploading = True
        await flight_time(autopilot, watch, 8)
        assert reported(watch) == [mission(5), None]
        autopilot.mission, autopilot.uploading = mission(5, lon=9), False
        await watch.until(lambda: watch.items == mission(5, lon=9))


@pytest.mark.parametrize(
    ("message", "source", "is_sign"),
    [
        (mav.MAVLink_mission_count_message(1, 1, 5), (255, 190), True),
        (mav.MAVLink_mission_clear_all_message(1, 0, 255), (255, 190), True),
        (mav.MAVLink_mission_ack_message(255, 190, 0), (1, 1), True),
        (mav.MAVLink_statustext_message(2, b"Auto mission changed, restarted command"), (1, 1), True),
        (mav.MAVLink_mission_current_message(1, 9, 3), (1, 1), True),
        (mav.MAVLink_mission_count_message(1, 1, 9, mav.MAV_MISSION_TYPE_FENCE), (255, 190), False),
        (mav.MAVLink_mission_count_message(2, 1, 9), (255, 190), False),
        (mav.MAVLink_mission_count_message(255, 190, 5), (1, 1), False),
    ],
)
@in_loop
async def test_signs_of_an_upload_withdraw_the_mission_at_once(message, source, is_sign):
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        autopilot.write(frame(message, *source))
        await flight_time(autopilot, watch, 1)
        assert (None in reported(watch)) == is_sign


@in_loop
async def test_home_set_at_arming_is_reported_without_a_gap():
    autopilot = Scripted(mission=mission(200), armed=False)
    async with linked(autopilot) as watch:
        await flight_time(autopilot, watch, 2)
        autopilot.mission, autopilot.armed = edited(mission(200), 0, lat=46.5), True
        await flight_time(autopilot, watch, 3)
        assert reported(watch) == [mission(200), autopilot.mission]


@in_loop
async def test_an_oversized_mission_is_refused_unread():
    autopilot = Scripted(mission=mission(1) * (MAX_ITEMS + 1))
    async with linked(autopilot, ready=False) as watch:
        await watch.until(lambda: f"{MAX_ITEMS + 1} items" in watch.reason)
        assert not autopilot.heard("MISSION_REQUEST_INT")
        autopilot.mission = mission(5)
        await watch.ready()
