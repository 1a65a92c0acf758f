"""Tours among nodes whose rate depends on the distance."""

import random
from dataclasses import replace

import numpy as np
import pytest

from companion.field.prediction import predict
from companion.field.tour import compare_heights, on_map, plan_tour
from companion.field.tour.height import best_height
from companion.field.tour.path import as_line
from companion.model.aircraft import Aircraft, Wind
from companion.model.geo import from_local
from companion.model.node import NodeReport, Site
from companion.model.power import FixedWingPower
from companion.model.rate_table import RateTable
from companion.model.reach import with_nodes_in_field
from companion.model.scenario import FieldScenario
from companion.schedule import plan
from tests.schedule.rate_scenarios import delivered_bytes
from tests.schedule.scenarios import COPTER, FLYABLE

HOME = (-35.36, 149.16)
FALLING = RateTable([(30, 1e4), (70, 4e3), (130, 0)])
WING = Aircraft(FixedWingPower(0.012, 1500), 28, 12, turn_radius_m=45)


def field_of(aircraft, *nodes, end_m=(0, 0), table=FALLING):
    """Nodes are x, y, and seconds of data at 10 kB/s."""
    reports = [
        NodeReport(
            f"n{k}", Site(*from_local(*HOME, x_m, y_m), 130), round(1e4 * seconds), 1e4, rate_table=table
        )
        for k, (x_m, y_m, seconds) in enumerate(nodes)
    ]
    return with_nodes_in_field(FieldScenario(aircraft, (0, 0), end_m, [], HOME), reports)


def scattered(aircraft, seed, count):
    rng = random.Random(seed)
    loads_s = [rng.choice([0.5, 4, 20]) for _ in range(count)]
    return field_of(
        aircraft, *((rng.uniform(-400, 400), rng.uniform(-400, 400), load_s) for load_s in loads_s)
    )


@pytest.mark.parametrize("seconds", [0.3, 4, 40])
def test_the_detour_to_a_node_is_the_best_of_all_depths(seconds):
    field = field_of(COPTER, (200, 110, seconds), end_m=(400, 0))
    depths_m = np.arange(0.0, 116, 5)
    best_j = min(plan(as_line(field, np.array([0, 200 + 1j * y_m, 400]))).energy_j for y_m in depths_m)
    assert plan_tour(field, effort=0.5).plan.energy_j < 1.005 * best_j


@pytest.mark.parametrize("aircraft", [COPTER, FLYABLE, WING], ids=["copter", "ramps", "wing"])
def test_every_byte_arrives_on_the_tour_as_it_lies_on_the_map(aircraft):
    field = replace(scattered(aircraft, 1, 5), wind=Wind(3, 40))
    tour = plan_tour(field, effort=0.2)
    assert not tour.plan.unserved
    assert not tour.plan.loiters
    # A fixed wing's arcs are thinned to waypoints on the map, which shifts its distances along the route.
    line = (
        as_line(field, np.array([complex(*point) for point in tour.path_m]))
        if aircraft is WING
        else on_map(field, tour)
    )
    for name, report in field.reports.items():
        assert delivered_bytes(line, tour.plan, name) >= 0.999 * report.bytes_waiting


def test_the_tour_beats_flying_over_every_node_and_trusting_the_claims():
    field = scattered(COPTER, 3, 8)
    tour = plan_tour(field, effort=0.3)
    centres = {node.id: complex(node.x_m, node.y_m) for node in field.nodes}
    overhead = plan(as_line(field, np.array([0, *map(centres.get, tour.order), 0])))
    trusting = plan_tour(replace(field, reports={}), effort=0.3)
    trusted = plan(as_line(field, np.array([complex(*point) for point in trusting.path_m])))
    assert tour.plan.energy_j < 0.95 * min(overhead.energy_j, trusted.energy_j)


def test_lower_is_advised_for_a_falling_rate_and_higher_for_a_node_on_a_mast():
    falling = compare_heights(field_of(FLYABLE, (200, 0, 30)), [15, 60, 140])
    assert [choice.nodes_served for choice in falling] == [1, 1, 0]
    assert best_height(falling, 10).height_m == 15
    assert best_height(falling, 20).height_m == 60
    on_a_mast = field_of(FLYABLE, (200, 0, 30))
    report = on_a_mast.reports["n0"]
    on_a_mast = replace(on_a_mast, reports={"n0": replace(report, site=replace(report.site, height_m=90))})
    assert best_height(compare_heights(on_a_mast, [15, 60]), 10).height_m == 60


def test_the_predicted_energy_knows_of_the_falling_rate():
    field = field_of(FLYABLE, (200, 100, 30), end_m=(400, 0))
    line = as_line(field, np.array([0, 400 + 0j]))
    assert 1.0 < predict(line).route.energy_j / plan(line).energy_j < 1.4


def test_the_command_advises_a_height_that_is_high_enough(run, write, examples):
    node = {"id": "a", "x_m": 150, "y_m": 0, "bytes": 20e6, "radio": "wifi"}
    aircraft = str(examples / "quad.json")
    path = write(
        "f.json", {"version": 1, "aircraft": aircraft, "field": {"start_m": [0, 0]}, "nodes": [node]}
    )
    code, document = run("tour", path, "--effort", 0.1, "--advise-height", "--min-height", 50)
    assert code == 0
    assert document["height_advice"]["best_m"] == 50
    served = {row["height_m"]: row["nodes_served"] for row in document["height_advice"]["heights"]}
    assert served == {30: 1, 50: 1, 60: 1, 90: 0, 120: 0}
