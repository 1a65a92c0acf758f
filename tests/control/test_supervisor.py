"""What we owe the autopilot is paid wherever the flight goes, and holding the aircraft must buy bytes."""

from dataclasses import replace
from itertools import pairwise

import pytest

from companion.control.messages import Answer, RestoreSpeed, SetPause, SetSpeed
from companion.control.planner import Planner
from companion.control.supervisor.bounds import APPROACH_S, MAX_PAUSES, PAUSE_WINDOW_S
from hw.autopilot.state import ForeignCommand, Outcome, Status
from hw.mission import Command, Frame
from tests.control.bench import WING, Bench, line
from tests.control.test_safety import OWN_MPS, on_mission, paused, reasons, slowed

RETURN = (Command.RETURN_TO_LAUNCH,)
LANDING = (Command.DO_LAND_START,)
OLD_COPTER = {"firmware": "ArduCopter 4.3.8"}


def held(how, *later_items, **options):
    """Crawling or paused on the first leg of a mission, with a minute of data to go."""
    tracking = "stop-and-hover" if how == "paused" else "look-ahead"
    bench = Bench(on_mission(600, *later_items, nodes=[(200, 260, 90)]), tracking=tracking, **options)
    bench.fly(lambda: bench.position_m > 200 and bench.plant.indicated_mps < 1.0).wait(5)
    assert bench.plant.paused == (how == "paused")
    return bench


def top_speed_mps(bench, for_s):
    first = len(bench.speeds)
    return max(speed for _, speed in bench.wait(for_s).speeds[first:])


@pytest.mark.parametrize("how", ["crawling", "paused"])
def test_auto_rtl_is_flown_at_the_autopilots_own_speed(how):
    bench = held(how, RETURN, LANDING, -300, (Command.LAND,))
    assert bench.plant.start_landing_sequence()
    assert bench.plant.mode == "AUTO_RTL"
    changed_s = bench.plant.time_s
    assert top_speed_mps(bench, 20) == pytest.approx(OWN_MPS, abs=0.4)
    assert set(bench.commands_since(changed_s)) <= {RestoreSpeed(None), SetPause(False)}


@pytest.mark.parametrize(
    ("speed_items", "speed_mps"), [([], OWN_MPS), ([(Command.DO_CHANGE_SPEED, 1, 6, -1)], 6)]
)
@pytest.mark.parametrize("how", ["crawling", "paused"])
def test_a_jump_off_the_route_gets_the_speed_back(how, speed_items, speed_mps):
    bench = held(how, RETURN, *speed_items, 1500)
    bench.plant.set_current(4)
    assert top_speed_mps(bench, 20) == pytest.approx(speed_mps, abs=0.4)
    assert bench.controller.reason == "not on a waypoint leg"


def test_an_unknown_mode_gets_the_speed_back():
    bench = slowed()
    bench.connected = False
    bench.tell(Status(True, "MODE_99", False, 2, False))
    assert bench.commands[-1][1] == RestoreSpeed(None)


def test_from_a_landing_sequence_on_no_node_slows_a_plane():
    scenario = on_mission(900, LANDING, 2000, nodes=[(1300, 1500, 15)])
    bench = Bench(replace(scenario, aircraft=WING, beacon_lead_m=300)).fly()
    cruise_mps = bench.vehicle.own_speed_mps
    assert [speed for at_m, speed in bench.speeds if 1200 < at_m < 1700 and abs(speed - cruise_mps) > 1] == []


def test_a_planes_ground_speed_item_is_no_limit():
    scenario = on_mission((Command.DO_CHANGE_SPEED, 1, 5, -1), 1500)
    bench = Bench(replace(scenario, aircraft=WING, beacon_lead_m=300)).fly()
    assert min(command.speed_mps for _, command in bench.commands if isinstance(command, SetSpeed)) > 14


def test_a_quadplane_is_kept_above_its_assist_speed_and_left_alone_on_its_rotors():
    bench = Bench(
        line(1600, (500, 700, 15), aircraft=WING, beacon_lead_m=300), vehicle={"assist_speed_mps": 14}
    )
    bench.fly(lambda: bench.position_m > 600)
    assert min(command.speed_mps for _, command in bench.commands) == 16
    bench.connected = False
    bench.tell(replace(bench.controller.telemetry.status, on_rotors=True))
    assert bench.commands[-1][1] == RestoreSpeed(None)


def test_on_an_old_copter_the_operators_pause_holds_after_they_lifted_ours():
    bench = held("paused", vehicle=OLD_COPTER)
    assert bench.plant.resume()
    bench.wait(4)
    assert bench.plant.pause()
    bench.wait(12).notes.clear()
    assert top_speed_mps(bench, 120) < 0.2
    assert bench.controller.reason == "paused by the operator"
    assert [note for note in bench.notes if note.kind == "state"] == []
    assert bench.plant.resume()
    assert top_speed_mps(bench, 20) > 13


def test_a_planner_gone_wrong_cannot_lift_the_operators_pause(monkeypatch):
    bench = Bench(line(900), vehicle=OLD_COPTER)
    assert bench.fly(lambda: bench.position_m > 100).plant.pause()
    monkeypatch.setattr(Planner, "steer", lambda *_: [SetPause(False)])
    assert top_speed_mps(bench.wait(12), 10) < 0.2


@pytest.mark.parametrize("lost", [SetPause(True), SetPause(False)], ids=str)
def test_on_an_old_copter_a_lost_answer_leaves_no_pause_behind(lost):
    bench = Bench(line(500, (200, 260, 20)), tracking="stop-and-hover", vehicle=OLD_COPTER)
    bench.lose_answer_to = [lost]
    assert bench.fly().unfinished == []
    assert bench.lose_answer_to == []
    assert len([command for _, command in bench.commands if isinstance(command, SetPause)]) <= 5


def test_a_refused_pause_does_not_cancel_an_older_debt():
    bench = paused()
    override = bench.controller.supervisor.override
    override.sent(SetPause(True), bench.plant.time_s)
    bench.tell(Answer(True, Outcome.REFUSED))
    assert bench.controller.memory.paused


def test_an_operators_speed_that_crossed_ours_still_wins():
    bench = Bench(line(900))
    bench.fly(lambda: bench.commands)
    bench.plant.change_speed(4.0)
    bench.wait(0.4).tell(ForeignCommand(speed_mps=4.0))
    assert top_speed_mps(bench.wait(15), 20) < 4.3


def test_a_node_that_is_heard_and_adds_nothing_costs_one_wait():
    bench = slowed()
    bench.shares["n1"] = 0.0
    stalled_s = bench.plant.time_s
    bench.fly(lambda: bench.position_m > 330)
    assert bench.pauses <= 2
    assert bench.plant.time_s - stalled_s < bench.settings.patience_s + 20


@pytest.mark.parametrize("wish", [SetPause(True), SetSpeed(0.3)], ids=str)
def test_a_planner_gone_wrong_cannot_hold_the_aircraft_without_bytes(wish, monkeypatch):
    bench = Bench(line(3000))
    bench.fly(lambda: bench.position_m > 100)
    override = bench.controller.supervisor.override
    monkeypatch.setattr(
        Planner, "steer", lambda *_: [] if override.holding or override.setpoint_mps == 0.3 else [wish]
    )
    bound_s = APPROACH_S + bench.settings.patience_s
    assert top_speed_mps(bench.wait(bound_s - 5), 2) < 0.5
    assert top_speed_mps(bench, 15) > 0.9 * OWN_MPS
    assert bench.said == [f"Companion hands back: held for {bound_s:.0f} s without new data"]
    assert [note.kind for note in bench.notes].count("bound") == 1


def test_a_planner_gone_wrong_cannot_pause_faster_than_the_stated_rate(monkeypatch):
    bench = Bench(line(3000))
    override = bench.controller.supervisor.override
    monkeypatch.setattr(Planner, "steer", lambda *_: [SetPause(not override.holding)])
    bench.fly(for_s=200)
    times_s = [at_s for at_s, command in bench.commands if command == SetPause(True)]
    assert min(b - a for a, b in zip(times_s, times_s[MAX_PAUSES:], strict=False)) >= PAUSE_WINDOW_S - 0.01
    assert f"Companion hands back: {MAX_PAUSES} pauses in 60 s" in bench.said
    assert bench.position_m > 1000


def test_a_planner_gone_wrong_cannot_exceed_the_limit(monkeypatch):
    monkeypatch.setattr(Planner, "steer", lambda *_: [SetSpeed(17.0)])
    assert top_speed_mps(Bench(line(900), exceed_autopilot_speed=False), 60) < OWN_MPS + 0.4


def test_several_silent_nodes_together_cannot_outlast_the_bound():
    bench = Bench(line(600, *[(200 + k, 260 + k, 30) for k in range(8)]), rate_share=0.0).fly()
    assert bench.meter.end_s - bench.meter.start_s < 600 / 13 + 2 * (APPROACH_S + bench.settings.patience_s)
    assert any("handed back" in reason for reason in reasons(bench).values())


@pytest.mark.parametrize("why", ["not allowed", "terrain", "avoidance"])
def test_the_autopilots_own_speed_is_not_exceeded(why):
    scenario = on_mission(700, nodes=[(300, 360, 12)])
    options = {"parameters": {"WPNAV_SPEED": 300}}
    if why == "terrain":
        items = [*scenario.mission[:2], replace(scenario.mission[2], frame=Frame.ABOVE_TERRAIN)]
        scenario = replace(scenario, mission=items)
    elif why == "avoidance":
        options["vehicle"] = {"avoids_obstacles": True, "can_pause": False}
    bench = Bench(scenario, exceed_autopilot_speed=why != "not allowed", **options).fly()
    assert bench.unfinished == []
    assert max(speed for _, speed in bench.speeds) < 3.3


def test_a_copter_keeps_its_speed_item_after_one_of_minus_two():
    items = (Command.DO_CHANGE_SPEED, 1, 5, -1), 200, (Command.DO_CHANGE_SPEED, 1, -2, -1), 500
    assert max(speed for _, speed in Bench(on_mission(*items)).fly().speeds) < 5.4


def test_a_speed_item_that_fires_in_mid_leg_does_not_cost_the_node():
    items = 100, (Command.CONDITION_DISTANCE, 300), (Command.DO_CHANGE_SPEED, 1, 9, -1), 600
    bench = Bench(on_mission(*items, nodes=[(280, 330, 40)]))
    bench.fly(lambda: bench.position_m > 300).plant.change_speed(9.0)
    assert bench.fly().unfinished == []


def test_a_softer_tune_is_paused_earlier():
    def paused_at_m(jerk_mps3):
        bench = Bench(
            line(600, (300, 360, 10)), tracking="stop-and-hover", vehicle={"pause_jerk_mps3": jerk_mps3}
        )
        return bench.fly(lambda: bench.plant.paused).position_m

    assert all(soft < firm - 2 for soft, firm in pairwise(map(paused_at_m, (1.0, 2.0, 5.0))))
