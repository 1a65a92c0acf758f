"""The rules of docs/safety.md, flown on the bench and judged by motion."""

from dataclasses import replace

import pytest

from benchmarks.scenarios import HEXACOPTER
from companion.control.messages import RestoreSpeed, SetPause, SetSpeed, Silence, Stop
from companion.control.outcome import node_outcomes
from companion.control.supervisor.budget import LOW_BATTERY
from companion.model.geo import travel
from companion.model.mission import flown_route
from companion.model.scenario import Scenario
from hw.autopilot.state import ForeignCommand, LinkState
from hw.mission import Command, Frame, MissionItem
from sitl.interface import DEFAULT_HOME
from tests.control.bench import Bench, line

OWN_MPS = 10.0  # WPNAV_SPEED


def slowed(**options):
    """Crawling through the range of a node with a minute of data."""
    bench = Bench(line(900, (200, 270, 60)), **options)
    return bench.fly(lambda: bench.position_m > 200 and bench.plant.indicated_mps < 1.5).wait(3)


def paused():
    bench = Bench(line(900, (200, 230, 60)), tracking="stop-and-hover")
    return bench.fly(lambda: bench.plant.paused).wait(10)


def reasons(bench):
    return {node.id: node.reason for node in node_outcomes(bench.controller, ended=True) if node.reason}


def on_mission(*items, nodes=()):
    """Each item is a distance north, for a waypoint, or a command and its parameters."""
    mission = [
        MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, (0, 0, 0, 0), *DEFAULT_HOME),
        MissionItem(1, Command.TAKEOFF, altitude_m=20),
    ]
    for seq, item in enumerate(items, 2):
        if isinstance(item, tuple):
            mission.append(MissionItem(seq, item[0], params=(*item[1:], 0, 0, 0, 0)[:4]))
        else:
            lat, lon = travel(*DEFAULT_HOME[:2], 0, item)
            mission.append(MissionItem(seq, Command.WAYPOINT, lat=lat, lon=lon, altitude_m=20))
    route = flown_route(mission)
    return Scenario(HEXACOPTER, route.length_m, line(1, *nodes).nodes, route=route, mission=mission)


@pytest.mark.parametrize("mode", ["LOITER", "BRAKE", "GUIDED", "RTL", "LAND"])
@pytest.mark.parametrize("start", [slowed, paused])
def test_a_mode_change_ends_all_commands(start, mode):
    bench = start()
    assert bench.plant.set_mode(mode)
    changed_s = bench.plant.time_s
    bench.wait(20).tell(Stop())
    assert bench.commands_since(changed_s - 0.01) == []


def test_it_takes_over_again_when_the_pilot_returns_to_auto():
    bench = slowed()
    bench.plant.set_mode("LOITER")
    bench.wait(5).plant.set_mode("AUTO")
    assert bench.wait(70).unfinished == []


def test_no_speed_is_sent_on_a_missions_own_return_to_launch():
    bench = Bench(on_mission(300, (Command.RETURN_TO_LAUNCH,), nodes=[(100, 160, 15)]))
    bench.fly(lambda: bench.plant.mission.seq == 3)
    returning_s, sent = bench.plant.time_s, len(bench.speeds)
    bench.wait(25).tell(Stop())
    assert bench.commands_since(returning_s - 0.5) == []
    assert max(speed for _, speed in bench.speeds[sent:]) == pytest.approx(OWN_MPS, abs=0.3)


def test_an_operators_pause_is_left_alone():
    bench = slowed()
    bench.plant.pause()
    paused_s = bench.plant.time_s
    bench.wait(90)
    assert bench.commands_since(paused_s) == []
    assert bench.plant.indicated_mps < 0.1
    bench.plant.resume()
    assert bench.wait(15).plant.indicated_mps > 13


def test_an_operator_can_lift_our_pause():
    bench = paused()
    bench.plant.resume()
    bench.wait(12)
    assert bench.pauses == 1
    assert bench.position_m > 260


def test_an_operators_speed_is_an_upper_limit():
    bench = Bench(line(900, (500, 560, 10)))
    bench.fly(lambda: bench.position_m > 150).plant.change_speed(6.0)
    bench.tell(ForeignCommand(speed_mps=6.0))
    assert bench.fly().unfinished == []
    assert max(speed for at_m, speed in bench.speeds if at_m > 280) < 6.4


def test_a_missions_speed_items_are_upper_limits():
    bench = Bench(on_mission(300, (Command.DO_CHANGE_SPEED, 1, 5, -1), 700, nodes=[(450, 500, 20)])).fly()
    assert bench.unfinished == []
    assert max(speed for at_m, speed in bench.speeds if at_m < 300) > 13
    assert max(speed for at_m, speed in bench.speeds if at_m > 380) < 5.4


@pytest.mark.parametrize("start", [slowed, paused])
def test_a_stale_position_ends_control_and_the_aircraft_is_not_left_slow(start):
    bench = start()
    bench.positions, lost_s = False, bench.plant.time_s
    for quarter in range(4, 60):
        bench.wait(0.25).tell(Silence(quarter / 4))
    assert set(bench.commands_since(lost_s)) <= {RestoreSpeed(None), SetPause(False)}
    assert bench.plant.indicated_mps == pytest.approx(OWN_MPS, abs=0.5)


def test_a_failsafe_that_stays_in_auto_gets_the_missions_speed():
    bench = slowed()
    bench.plant.failsafe, failed_s = True, bench.plant.time_s
    assert bench.wait(1).commands_since(failed_s) == []
    assert bench.wait(15).commands_since(failed_s) == [RestoreSpeed(None)]
    assert bench.plant.indicated_mps == pytest.approx(OWN_MPS, abs=0.5)


def test_nothing_is_sent_while_the_link_is_lost():
    bench = slowed()
    bench.connected, lost_s = False, bench.plant.time_s
    bench.tell(LinkState(False))
    bench.wait(5).tell(Silence(5.0))
    assert bench.commands_since(lost_s) == []
    bench.connected = True
    bench.tell(LinkState(True))
    assert bench.fly().unfinished == []


@pytest.mark.parametrize("start", [slowed, paused])
def test_stopping_gives_back_speed_and_pause(start):
    bench = start()
    bench.tell(Stop())
    assert bench.wait(15).plant.indicated_mps == pytest.approx(OWN_MPS, abs=0.5)


@pytest.mark.parametrize("start", [slowed, paused])
def test_a_restart_picks_up_in_mid_flight(start):
    bench = start()
    bench.restart(bench.controller.memory)
    assert bench.fly().unfinished == []
    assert max(speed for at_m, speed in bench.speeds if at_m > 400) > 13


def test_advisory_mode_plans_but_commands_nothing():
    bench = Bench(line(400, (150, 200, 20)), advisory=True).fly()
    assert bench.commands == []
    assert any(note.kind == "plan" and note.details["order"] == ["n1"] for note in bench.notes)


def test_a_low_battery_drops_the_lowest_priority_and_says_so():
    aircraft = replace(HEXACOPTER, battery_wh=22.0)
    nodes = [(200, 260, 60, 0, None, 0), (230, 290, 60, 0, None, 5)]
    bench = Bench(line(700, *nodes, aircraft=aircraft)).fly()
    assert bench.unfinished == ["n1"]
    assert reasons(bench) == {"n1": LOW_BATTERY}
    assert bench.said == ["Battery low: skipping n1"]
    assert bench.plant.battery_left > aircraft.reserve_fraction


def test_one_node_cannot_hold_the_aircraft():
    bench = Bench(line(600, (150, 200, 5000), (400, 450, 10)), node_limit_s=30).fly()
    assert reasons(bench) == {"n1": "it used up its 30 s"}
    assert bench.meter.end_s - bench.meter.start_s < 100


def test_many_nodes_cannot_hold_the_aircraft():
    nodes = [(100 + 10 * k, 180 + 10 * k, 40) for k in range(10)]
    bench = Bench(line(500, *nodes), flight_limit_s=60).fly()
    assert set(reasons(bench).values()) == {"nodes have delayed this flight by 60 s"}
    assert bench.meter.end_s - bench.meter.start_s < 60 + 500 / 14 + 15


def test_a_vanished_node_is_given_up():
    bench = slowed()
    bench.vanished.add("n1")
    assert bench.wait(bench.settings.patience_s + 15).plant.indicated_mps > 13
    assert reasons(bench) == {"n1": "it sent nothing when granted the channel"}


def test_setpoints_stay_within_the_aircrafts_limits():
    aircraft = replace(HEXACOPTER, max_speed_mps=8.0)
    bench = Bench(line(500, (100, 130, 30), (300, 360, 5, 0, 40), aircraft=aircraft)).fly()
    speeds = [command.speed_mps for _, command in bench.commands if isinstance(command, SetSpeed)]
    assert 0.3 <= min(speeds) < max(speeds) == 8.0


@pytest.mark.parametrize(("notice_m", "hardest_mps2"), [(50, 3.0), (14, 4.6)])
def test_a_pause_brakes_no_harder_than_it_must(notice_m, hardest_mps2):
    bench = Bench(
        line(600, (300, 328, 10), beacon_lead_m=notice_m), notice_m=50, tracking="stop-and-hover"
    ).fly()
    assert bench.unfinished == []
    speeds = [speed for at_m, speed in bench.speeds if 200 < at_m < 400]
    assert 2 < max(before - after for before, after in zip(speeds, speeds[10:], strict=False)) < hardest_mps2
