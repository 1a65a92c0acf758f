"""Nodes are served over links that fall with distance, fade, and are not as claimed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from benchmarks.seeded_missions import CASES, seeded_links, seeded_mission
from companion.control.messages import Expected, SetSpeed, Waking
from companion.control.nodes.link_estimate import BINS, falling_fit
from companion.control.nodes.link_meter import LinkMeter
from companion.formats.scenario import read_scenario
from hw.mission import Frame
from tests.control.bench import Bench, line
from tests.control.test_safety import on_mission


@pytest.mark.parametrize("seed", range(5))
def test_the_fit_is_scipys_isotonic_regression(seed):
    random = np.random.default_rng(seed)
    values = np.linspace(1, 0, BINS) + random.normal(0, 0.3, BINS)
    weights = 10 ** random.uniform(-2, 1, BINS)
    expected = isotonic_regression(values, weights=weights, increasing=False).x
    assert falling_fit(values * weights, weights) == pytest.approx(expected)


@pytest.fixture(scope="module")
def steep():
    scenario = read_scenario(CASES / "link-steep.json")
    return scenario, Bench(scenario).fly()


def test_a_falling_rate_is_served_near_the_ideal_from_claims_alone(steep):
    _, bench = steep
    assert bench.unfinished == []
    assert bench.energy_ratio < 1.2


def test_the_learnt_rates_are_near_the_truth(steep):
    scenario, bench = steep
    for name, node in bench.controller.planner.nodes.nodes.items():
        truth = scenario.reports[name].rate_table
        errors = [node.link.table().rate_at(at_m) - truth.rate_at(at_m) for at_m in (40, 45, 50, 55, 60)]
        assert np.abs(errors).mean() < 0.15 * truth.rate_at(0), name


def test_a_known_node_is_slowed_for_before_it_is_heard():
    scenario = line(600, (300, 330, 30), beacon_lead_m=5)
    bench = Bench(scenario, notice_m=50)
    bench.tell(Expected(bench.reports["n1"]))
    bench.fly(lambda: any(note.kind == "heard" for note in bench.notes))
    assert bench.plant.indicated_mps < 11  # of 14
    assert bench.fly().unfinished == []


@pytest.mark.parametrize("reach", [0.3, 0.5, 0.7, 0.9])
def test_ranges_shorter_than_claimed_are_served(reach):
    bench = Bench(line(800, (100, 220, 20), (300, 420, 8), (400, 520, 15), (600, 720, 25)))
    bench.reach = dict.fromkeys(bench.reach, reach)
    assert bench.fly().unfinished == []


def test_the_wait_for_the_next_batch_is_not_taken_for_the_end_of_the_link():
    meter = LinkMeter()
    for step in range(60):
        meter.wait(0.1, 0.2 + step / 100, 1.0)
        assert not meter.evidence.silent_s.any()
        if step % 5 == 4:
            meter.take_batch(0.5, after_stall=False)
    for _ in range(30):
        meter.wait(0.1, 0.9, 1.0)
    assert meter.evidence.silent_s.sum() == pytest.approx(2.0, abs=0.11)


def test_a_range_longer_than_claimed_is_used():
    def duration_s(claimed_m):
        bench = Bench(line(900, (100, 260, 12), (350, 510, 12), (600, 760, 12)))
        bench.claims = {name: {"radius_m": claimed_m} for name in bench.reports}
        assert bench.fly().unfinished == []
        return bench.meter.end_s - bench.meter.start_s

    assert duration_s(25) < 1.15 * duration_s(80)


def test_a_link_faster_than_claimed_holds_the_aircraft_only_as_long_as_it_needs():
    bench = Bench(line(900, *[(100 + 200 * k, 180 + 200 * k, 100) for k in range(4)]), rate_share=40).fly()
    assert bench.unfinished == []
    assert min(speed for at_m, speed in bench.speeds if 650 < at_m < 800) > 12


@pytest.mark.parametrize("left_s", [15, 6, 2])
def test_a_long_fade_is_waited_out_at_a_good_place(left_s, tmp_path):
    scenario = read_scenario(seeded_links(1, tmp_path))
    first = min(scenario.nodes, key=lambda node: node.stretches[0]).id
    bench = Bench(scenario)
    rate = bench.reports[first].rate_bytes_per_s
    bench.fly(lambda: bench.left_bytes[first] < min(left_s * rate, 0.9 * bench.reports[first].bytes_waiting))
    bench.shares = dict.fromkeys(bench.shares, 0.0)
    bench.wait(15).shares = dict.fromkeys(bench.shares, 1.0)
    assert first not in bench.wait(45).unfinished


@pytest.mark.parametrize("frame", [Frame.ABOVE_HOME, Frame.ABOVE_TERRAIN])
def test_a_node_on_a_hill_that_does_not_know_its_height_is_served(frame):
    scenario = on_mission(700, nodes=[(400, 490, 20)])
    bench = Bench(scenario)
    site = bench.reports["n1"].site
    bench.reports["n1"] = replace(bench.reports["n1"], site=replace(site, height_m=95.0))
    bench.claims["n1"] = {"height_m": 0.0}
    if frame == Frame.ABOVE_HOME:
        items = [*scenario.mission[:1], *(replace(item, altitude_m=120) for item in scenario.mission[1:])]
        flown = Bench(replace(scenario, mission=items))
    else:
        items = [*scenario.mission[:2], replace(scenario.mission[2], frame=frame, altitude_m=25)]
        flown = Bench(
            replace(scenario, mission=items), terrain=lambda lat, lon: min(4e4 * (lat - items[0].lat), 95)
        )
    flown.reports, flown.claims = bench.reports, bench.claims
    assert flown.fly().unfinished == []


def test_the_aircraft_waits_for_a_node_that_is_still_starting():
    bench = Bench(line(600, (250, 310, 5)))
    bench.shares["n1"] = 0.0
    bench.fly(lambda: bench.position_m > 120).tell(bench.reports["n1"])
    bench.tell(Waking("n1", 55.0))
    bench.wait(55).shares["n1"] = 1.0
    assert bench.fly().unfinished == []
    assert bench.said == []
    assert any(isinstance(command, SetSpeed) and command.speed_mps < 3 for _, command in bench.commands)


@pytest.mark.parametrize("seed", [1, 2, 3, 8], ids=["splines", "mixed", "circles", "waits"])
def test_nodes_are_served_on_curves_and_round_waits(seed, tmp_path):
    bench = Bench(read_scenario(seeded_mission(seed, tmp_path))).fly()
    assert bench.unfinished == []
    assert bench.pauses <= len(bench.reports)
    assert bench.said == []
