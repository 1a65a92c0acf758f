import asyncio

import pytest

from hw.autopilot.commands import ATTEMPTS
from hw.autopilot.link import Severity
from hw.autopilot.state import ForeignCommand, Outcome, Status
from tests.hw.scripted import PAUSE, SPEED, Scripted, command, flight_time, frame, linked, mav
from tests.hw.watch import always, in_loop

PLANE = {"AIRSPEED_MIN": 12, "AIRSPEED_CRUISE": 18, "AIRSPEED_MAX": 25}


def plane(**traits):
    return Scripted(type=1, mode=10, parameters=PLANE, **traits)


def sent(autopilot):
    return [(message.command, message.param1, message.param2) for message in autopilot.commands()]


@in_loop
async def test_commands_go_out_in_call_order_with_each_parameter_in_its_place():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        link = watch.link
        outcomes = await asyncio.gather(link.set_speed(4.5, always), link.set_paused(True, always))
        outcomes += await asyncio.gather(link.set_paused(False, always), link.restore_speed(always))
        outcomes.append(await link.restore_speed(always, 7))
        assert set(outcomes) == {Outcome.ACCEPTED}
        first_attempts = [(m.command, m.param1, m.param2) for m in autopilot.commands() if not m.confirmation]
        assert first_attempts == [
            (SPEED, 1, 4.5),
            (PAUSE, 0, 0),
            (PAUSE, 1, 0),
            (SPEED, 1, 10),
            (SPEED, 1, 7),
        ]
        assert {message.param3 for message in autopilot.commands(SPEED)} == {-1}


@pytest.mark.parametrize(("version", "restored"), [((4, 6, 2), -2), ((4, 2, 3), 18)])
@in_loop
async def test_a_plane_is_given_airspeeds_and_its_cruise_speed_back(version, restored):
    autopilot = plane(version=version)
    async with linked(autopilot) as watch:
        await watch.link.set_speed(14, always)
        await watch.link.restore_speed(always)
        assert set(sent(autopilot)) == {(SPEED, 0, 14), (SPEED, 0, restored)}


@pytest.mark.parametrize(("missions_mps", "restored"), [(20, 20), (5, -2)])
@in_loop
async def test_a_plane_is_given_its_missions_airspeed_back_if_it_would_obey_it(missions_mps, restored):
    autopilot = plane()
    async with linked(autopilot) as watch:
        await watch.link.restore_speed(always, missions_mps)
        assert set(sent(autopilot)) == {(SPEED, 0, restored)}


@pytest.mark.parametrize("mode", [27, 99])
@in_loop
async def test_in_auto_rtl_or_an_unknown_mode_only_an_override_may_be_undone(mode):
    autopilot = Scripted(mode=mode)
    async with linked(autopilot) as watch:
        link = watch.link
        calls = link.set_speed(5, always), link.set_paused(True, always), link.restore_speed(always)
        outcomes = [await call for call in (*calls, link.set_paused(False, always))]
        assert outcomes == [Outcome.WITHDRAWN] * 2 + [Outcome.ACCEPTED] * 2
        assert set(sent(autopilot)) == {(SPEED, 1, 10), (PAUSE, 1, 0)}


@in_loop
async def test_a_pause_refused_after_a_lost_answer_may_be_in_force():
    """Copter 4.3 refuses to pause twice."""
    autopilot = Scripted(result=None)

    def hears(message):
        if message.get_type() == "COMMAND_LONG" and message.command == PAUSE and message.confirmation:
            autopilot.result = mav.MAV_RESULT_FAILED
        return True

    autopilot.hears = hears
    async with linked(autopilot) as watch:
        assert await watch.link.set_paused(True, always) is Outcome.UNANSWERED
        await flight_time(autopilot, watch, 10)
        assert await watch.link.set_paused(True, always) is Outcome.REFUSED


@pytest.mark.parametrize("traits", [{"mode": 6}, {"mode": 4}, {"mode": 5}, {"mode": 21}, {"armed": False}])
@in_loop
async def test_nothing_is_sent_unless_armed_in_auto(traits):
    autopilot = Scripted(**traits)
    async with linked(autopilot) as watch:
        link = watch.link
        calls = link.set_speed(5, always), link.restore_speed(always), link.set_paused(True, always)
        assert [await call for call in (*calls, link.set_paused(False, always))] == [Outcome.WITHDRAWN] * 4
        await flight_time(autopilot, watch, 1)
        assert sent(autopilot) == []


@in_loop
async def test_a_mode_change_that_is_still_unread_stops_a_command():
    autopilot = Scripted()
    async with linked(autopilot, "udpin") as watch:
        autopilot.mode = 6
        autopilot.send(autopilot.heartbeat())
        assert await watch.link.set_speed(5, always) is Outcome.WITHDRAWN
        await flight_time(autopilot, watch, 1)
        assert sent(autopilot) == []


@in_loop
async def test_speeds_and_pauses_that_would_be_ignored_are_refused_unsent():
    autopilot = Scripted(version=(4, 1, 5))
    async with linked(autopilot) as watch:
        for speed_mps in (0, 0.15, -2, float("nan"), float("inf"), 1e40):
            assert await watch.link.set_speed(speed_mps, always) is Outcome.REFUSED
        assert await watch.link.set_paused(True, always) is Outcome.REFUSED
        await flight_time(autopilot, watch, 1)
        assert sent(autopilot) == []


@in_loop
async def test_refused_is_told_from_unanswered_and_lost_attempts_are_repeated():
    autopilot = Scripted(result=mav.MAV_RESULT_FAILED)
    async with linked(autopilot) as watch:
        assert await watch.link.set_speed(5, always) is Outcome.REFUSED
        autopilot.result, autopilot.received = None, []
        waiting = asyncio.create_task(watch.link.set_speed(5, always))
        await watch.until(autopilot.commands)
        autopilot.send(mav.MAVLink_command_ack_message(SPEED, 0, 0, 0, 255, 190))  # the ground station's
        assert await waiting is Outcome.UNANSWERED
        assert [message.confirmation for message in autopilot.commands()] == list(range(ATTEMPTS))
        autopilot.result, autopilot.hears = 0, lambda message: getattr(message, "confirmation", 2) >= 2
        assert await watch.link.set_speed(5, always) is Outcome.ACCEPTED


@pytest.mark.parametrize("cause", ["not allowed", "RTL", "operator", "reboot"])
@in_loop
async def test_retries_stop_at_once(cause):
    autopilot, allowed = Scripted(result=None), [True]

    def on_first_attempt(message):
        if getattr(message, "command", None) == SPEED:
            allowed[0] = cause != "not allowed"
            autopilot.mode = 6 if cause == "RTL" else 3
            autopilot.boot_ms = 0 if cause == "reboot" else autopilot.boot_ms
            autopilot.write(frame(command(SPEED, 1, 8), 255, 190) * (cause == "operator"))
            autopilot.send(autopilot.heartbeat())
            autopilot.send(autopilot.position())
        return True

    async with linked(autopilot) as watch:
        autopilot.hears = on_first_attempt
        assert await watch.link.set_speed(5, lambda: allowed[0]) is Outcome.WITHDRAWN
        assert sent(autopilot) == [(SPEED, 1, 5)]


@in_loop
async def test_a_newer_command_withdraws_an_older_and_does_not_take_its_answer():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        autopilot.hears = lambda m: not (getattr(m, "param2", 0) == 7 and m.confirmation == 0)
        outcomes = await asyncio.gather(watch.link.set_speed(5, always), watch.link.set_speed(7, always))
        assert outcomes == [Outcome.WITHDRAWN, Outcome.ACCEPTED]
        assert [speed_mps for *_, speed_mps in sent(autopilot)][:3] == [5, 7, 7]


@in_loop
async def test_others_commands_to_this_vehicle_are_reported():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        autopilot.write(frame(command(SPEED, 1, 3), 1, 191))  # our own, echoed
        for message in (
            command(SPEED, 1, 3, target=2),
            command(SPEED, 2, 3),  # a climb rate
            command(SPEED, 1, -1),
            command(SPEED, 0, 6),
            mav.MAVLink_command_int_message(1, 0, 0, PAUSE, 0, 0, 0, 0, 0, 0, 0, 0, 0),
            command(PAUSE, 1, target=0),
        ):
            autopilot.write(frame(message, 255, 190))
        await watch.until(lambda: watch.last(ForeignCommand) == ForeignCommand(pause=False))
        assert watch.all(ForeignCommand)[:-1] == [ForeignCommand(speed_mps=6), ForeignCommand(pause=True)]


@in_loop
async def test_it_speaks_only_as_the_vehicles_onboard_computer_and_never_arms_or_changes_mode():
    autopilot = Scripted(system=42)
    async with linked(autopilot) as watch:
        await watch.link.restore_speed(always)
        await flight_time(autopilot, watch, 3)
        assert {(m.get_srcSystem(), m.get_srcComponent()) for m in autopilot.received} == {(42, 191)}
        assert {m.type for m in autopilot.heard("HEARTBEAT")} == {mav.MAV_TYPE_ONBOARD_CONTROLLER}
        assert {m.command for m in autopilot.heard("COMMAND_LONG")} <= {SPEED, 511, 512, 520}
        assert watch.last(Status).armed


@in_loop
async def test_long_texts_are_chunked():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        watch.link.say("x" * 100)
        watch.link.say("short\nand café", Severity.WARNING)
        await watch.until(lambda: len(autopilot.heard("STATUSTEXT")) == 4)
        chunks = [(m.severity, m.id, m.chunk_seq, m.text) for m in autopilot.heard("STATUSTEXT")]
        assert chunks == [
            (6, 1, 0, "x" * 50),
            (6, 1, 1, "x" * 50),
            (6, 1, 2, ""),
            (4, 0, 0, "short and caf?"),
        ]


@in_loop
async def test_a_flood_of_texts_is_paced_and_the_gravest_goes_first():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        for number in range(100):
            watch.link.say(f"note {number}")
        watch.link.say("battery", Severity.CRITICAL)
        await watch.until(lambda: "battery" in [m.text for m in autopilot.heard("STATUSTEXT")])
        assert [m.text for m in autopilot.heard("STATUSTEXT")].index("battery") <= 5
        assert watch.link.counters.texts_dropped >= 80
