"""The papers' algorithms against their pseudo-code, worked examples and claims."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import line_papers
from benchmarks.line_fields import OFFSPEEDING_WING, equal_ranges, scattered
from benchmarks.line_solvers import Sampled
from companion.errors import InputError
from companion.model.scenario import Scenario
from companion.schedule import ALGORITHMS, compare, plan
from companion.schedule.exact.taut_string import taut_string
from tests.schedule.referee import referee
from tests.schedule.scenarios import COPTER, FLYABLE, anything, node

# Two ranges of 50 m that share 10 m.
PAIR = [node("a", 0, 50, 1.0, compute_s=0.25), node("b", 40, 90, 2.0, compute_s=0.5)]


def speeds(result):
    """The speed from each position on."""
    return {round(at_m, 6): round(speed, 6) for _, at_m, speed in result.profile[::2]}


def look_before_crossing(at, lower, upper):
    """The paper's Algorithm 2: narrow the view door by door, then walk to the jamb that blocks it."""
    path = [(0, lower[0])]
    while (here := path[-1])[0] < len(at) - 1:
        north, south, stop = (np.inf, 0), (-np.inf, 0), (len(at) - 1, lower[-1])
        for door in range(here[0] + 1, len(at)):
            low, high = ((wall[door] - here[1]) / (at[door] - at[here[0]]) for wall in (lower, upper))
            if low > north[0] or high < south[0]:
                stop = (north[1], upper[north[1]]) if low > north[0] else (south[1], lower[south[1]])
                break
            north, south = min(north, (high, door)), max(south, (low, door))
        path.append(stop)
    return np.interp(at, [at[door] for door, _ in path], [height for _, height in path])


@pytest.mark.parametrize(("count", "width"), [(5, 1.0), (300, 1.0), (300, 30.0), (20_000, 3.0)])
def test_the_string_is_the_one_that_the_printed_algorithm_walks(count, width):
    rng = np.random.default_rng(count)
    at, lower = np.cumsum(rng.uniform(0.1, 2, (2, count)), axis=1)
    upper = lower + width * rng.random(count) * (rng.random(count) > 0.01)
    upper[[0, -1]] = lower[[0, -1]]
    assert taut_string(at, lower, upper) == pytest.approx(look_before_crossing(at, lower, upper), rel=1e-9)


@pytest.mark.parametrize(
    ("algorithm", "ranges", "expected"),
    [
        ("lbc-common-start", [(0, 20), (0, 100), (0, 300)], {0: 2.0, 20: 8.0, 100: 13.989}),
        ("lbc-common-end", [(0, 300), (200, 300), (280, 300)], {0: 13.989, 200: 8.0, 280: 2.0}),
        ("eess-l", [(0, 20), (0, 100), (0, 250)], {0: 2.0, 20: 8.0, 100: 15.0}),
        ("eess-u", [(0, 250), (150, 250), (230, 250)], {0: 15.0, 150: 8.0, 230: 2.0}),
    ],
)
def test_the_special_cases_bend_one_way_and_refuse_other_input(algorithm, ranges, expected):
    nodes = [node(f"n{k}", *stretch, 10.0) for k, stretch in enumerate(ranges)]
    assert speeds(plan(Scenario(COPTER, ranges[-1][1], nodes), algorithm)) == pytest.approx(
        expected, abs=2e-3
    )
    with pytest.raises(InputError, match="needs every node to have the same"):
        plan(Scenario(COPTER, 90.0, PAIR), algorithm)


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        ("offspeeding", {0: 40, 40: 20}),
        ("eds", {0: 40, 40: 20}),
        ("alg", {0: 40, 40: 20}),
        ("lds", {0: 40, 40: 1 / (1.25 / 50 + 2.5 / 50), 50: 20}),
        ("constant-speed", {0: 20}),
    ],
)
def test_a_worked_example(algorithm, expected):
    result = plan(Scenario(OFFSPEEDING_WING, 90.0, PAIR), algorithm)
    assert not result.unserved
    assert speeds(result) == pytest.approx(expected, rel=1e-4)


def test_alg_looks_at_two_nodes_where_eds_looks_at_all():
    scenario = Scenario(COPTER, 120.0, [node(f"n{k}", 0, 100 + 10 * k, 10.0) for k in range(3)])
    assert [plan(scenario, name).profile[0].speed_mps for name in ("eds", "alg")] == pytest.approx([4.0, 5.5])


def test_stop_and_hover_pays_for_each_transfer_at_rest():
    result = plan(Scenario(COPTER, 90.0, PAIR), "stop-and-hover")
    assert result.energy_j == pytest.approx(3.75 * 390.95 + 90 * COPTER.power.watts(13.99) / 13.99, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_offspeeding_is_optimal_for_its_own_deadlines(seed):
    scenario = equal_ranges(seed, 6)
    sampled_j = Sampled(
        replace(scenario, aircraft=replace(scenario.aircraft, min_speed_mps=5.0))
    ).by_precedence(range(6))
    assert plan(scenario, "offspeeding").energy_j == pytest.approx(sampled_j, rel=1e-4)


def test_eds_reports_how_late_it_is():
    reasons = dict(plan(equal_ranges(0, 50), "eds").unserved)
    assert reasons
    assert all("s after its deadline" in reason for reason in reasons.values())


@pytest.mark.parametrize("seed", range(3))
def test_online_nears_offline_as_the_notice_grows(seed):
    scenario = scattered(seed, 40, 1500.0, 50.0, 5.0).scenario()
    blind, told, all_knowing = (
        plan(replace(scenario, beacon_lead_m=lead_m), "lbc-online").energy_j for lead_m in (0, 50, 1500)
    )
    assert blind > told > all_knowing
    assert all_knowing == pytest.approx(plan(scenario, "lbc").energy_j)


@pytest.mark.parametrize("seed", range(25))
def test_every_algorithm_keeps_the_speed_limits_and_names_its_misses(seed):
    scenario = anything(seed)
    scenario = replace(scenario, aircraft=replace(scenario.aircraft, max_accel_mps2=None))
    for row in compare(scenario):
        if row.refusal:
            assert row.refusal.startswith("the algorithm needs")
        else:
            referee(scenario, plan(scenario, row.algorithm))


def test_only_the_default_claims_to_keep_an_acceleration_limit():
    scenario = Scenario(FLYABLE, 100.0, [node("a", 20, 60, 9.0)])
    assert [name for name in ALGORITHMS if not plan(scenario, name).warnings] == ["default"]


def test_the_experiments_give_a_table_and_a_plot_each(tmp_path, capsys, monkeypatch):
    small = [each._replace(values=each.values[:1]) for each in line_papers.EXPERIMENTS[::3]]
    monkeypatch.setattr(line_papers, "EXPERIMENTS", small)
    line_papers.main(["--out", str(tmp_path), "--instances", "1"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fig-7a.png", "fig-9.png"]
    assert capsys.readouterr().out.count("worst instance") == 2
