"""Every node is served, near the ideal energy, whatever the link and the air do. Flown on the bench."""

import random
from dataclasses import replace

import pytest

from benchmarks.scenarios import HEXACOPTER, seeded_line
from companion.control.outcome import node_outcomes
from companion.control.speed.service_order import TOO_FAST
from companion.formats.scenario import read_scenario
from companion.model.aircraft import Wind
from sitl.commands.fly import DEMO
from tests.control.bench import WING, Bench, line

CROWDED = [(60, 95, 12), (70, 100, 10), (190, 216, 15), (225, 290, 8), (240, 260, 6), (470, 497, 14)]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_line_is_served_near_the_ideal_energy(seed):
    bench = Bench(seeded_line(seed)).fly()
    assert bench.unfinished == []
    assert 1.0 < bench.energy_ratio < 1.08


def test_the_papers_scheduler_as_printed_loses_nodes():
    bench = Bench(line(500, *CROWDED), policy="lbc-online", tracking="as-printed").fly()
    assert len(bench.unfinished) >= 3


def test_looking_ahead_costs_less_than_stopping_at_every_node():
    ours, stopping = (
        Bench(line(500, *CROWDED), tracking=name).fly() for name in ("look-ahead", "stop-and-hover")
    )
    assert ours.unfinished == stopping.unfinished == []
    assert ours.energy_ratio < stopping.energy_ratio - 0.05


@pytest.mark.parametrize(
    "hardship",
    [
        {"jitter": 0.2},
        {"rate_share": 0.5},
        {"parameters": {"ANGLE_MAX": 3000}},
        {"parameters": {"WPNAV_JERK": 4}},
        {"allow_pause": False},
        {"vehicle": {"firmware": "ArduCopter 4.3.0"}},
        {"policy": "lbc-online"},
        {"policy": "eds"},
    ],
    ids=str,
)
def test_every_node_is_served_despite(hardship):
    assert Bench(line(500, *CROWDED), **hardship).fly().unfinished == []


@pytest.mark.parametrize("from_deg", [0, 90, 180])
def test_every_node_is_served_in_a_wind_that_it_is_not_told_of(from_deg):
    assert Bench(line(500, *CROWDED, wind=Wind(5, from_deg)), wind=Wind()).fly().unfinished == []


def test_an_autopilot_that_accepts_speeds_and_ignores_them_is_paused():
    bench = Bench(line(500, (150, 190, 15), (330, 360, 15)))
    bench.obeys_speed = False
    assert bench.fly().unfinished == []
    assert bench.pauses >= 2


def test_a_link_that_slows_as_we_leave_is_waited_for():
    bench = Bench(line(500, (150, 220, 20)))
    bench.fly(lambda: bench.left_bytes["n1"] < 4 * 4000).shares["n1"] = 0.3
    assert bench.fly().unfinished == []


def test_a_node_that_reaches_less_far_than_it_claims_is_approached():
    bench = Bench(line(500, (150, 250, 20)))
    bench.reach["n1"] = 0.5
    assert bench.fly().unfinished == []


def test_short_notice_lowers_the_cruising_speed():
    bench = Bench(line(600, (200, 222, 10), (450, 472, 10), beacon_lead_m=10)).fly()
    assert bench.unfinished == []
    assert max(speed for _, speed in bench.speeds) < 11


def test_a_mission_with_corners_is_served():
    assert Bench(read_scenario(DEMO)).fly().unfinished == []


@pytest.mark.parametrize("policy", ["default", "eds"])
def test_results_reach_their_nodes_by_their_deadlines(policy):
    jobs = [(100, 170, 8, 2, 32), (150, 230, 6, 3, 45), (400, 470, 10, 1, 75)]
    bench = Bench(line(600, *jobs), policy=policy).fly()
    assert bench.unfinished == []
    assert all(bench.done_s[f"n{k}"] <= job[-1] for k, job in enumerate(jobs, 1))


def test_a_fixed_wing_serves_what_it_can_and_reports_the_rest():
    nodes = [(300, 500, 13), (800, 900, 30), (1200, 1400, 6)]
    bench = Bench(line(1600, *nodes, aircraft=WING, beacon_lead_m=300)).fly()
    assert bench.unfinished == ["n2"]
    assert [node.reason for node in node_outcomes(bench.controller, ended=True)] == ["", TOO_FAST, ""]
    assert min(speed for at_m, speed in bench.speeds if at_m > 1) > WING.min_speed_mps - 1.2


def test_a_fixed_wing_does_not_give_up_its_first_node_on_a_guess():
    assert Bench(line(900, (400, 600, 15), aircraft=WING, beacon_lead_m=300)).fly().unfinished == []


@pytest.mark.parametrize("seed", range(12))
def test_ranges_shorter_than_expected_are_served(seed):
    draw = random.Random(seed).uniform
    starts_m = [draw(0, 380) for _ in range(4)]
    nodes = [(start_m, start_m + draw(8, 18), draw(1, 8)) for start_m in starts_m]
    assert Bench(line(400, *nodes)).fly().unfinished == []


@pytest.mark.parametrize("lag_steps", [(2, 2), (0, 4), (0, 6)], ids=str)
@pytest.mark.parametrize("start_m", [18, 20, 22, 24, 26])
def test_a_short_range_just_after_the_start_is_served_with_late_commands(start_m, lag_steps):
    """Here the first pause stops short, and the aircraft must hop the rest."""
    bench = Bench(line(400, (start_m, start_m + 10, 30), aircraft=replace(HEXACOPTER, max_speed_mps=7.0)))
    bench.lag_steps = lag_steps
    assert bench.fly(lambda: bench.position_m > start_m + 12).unfinished == []


@pytest.mark.parametrize("end_m", [180, 220, 260])
def test_a_lossy_link_may_drop_the_last_chunk_for_seconds(end_m):
    bench = Bench(line(500, (150, end_m, 15)), jitter=0.2)
    bench.fly(lambda: bench.left_bytes["n1"] <= 800).shares["n1"] = 0.0
    bench.wait(6).shares["n1"] = 1.0
    assert bench.fly().unfinished == []
