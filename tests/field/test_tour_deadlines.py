"""Where some order of visits meets every deadline, the tour finds one, and a cheap one."""

import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from companion.field.tour import plan_tour
from companion.field.tour.path import as_line, points_of
from companion.formats.field import read_field_scenario
from companion.formats.scenario import read_scenario
from companion.model.node import FieldNode
from companion.model.scenario import FieldScenario
from companion.schedule import plan
from tests.schedule.referee import referee
from tests.schedule.scenarios import COPTER, FLYABLE

INPUTS = Path(__file__).parent / "inputs"


def with_a_known_order(aircraft, seed, count=12, spare=1.05):
    """A field whose deadlines a flight over the centres just meets, and that flight's energy.

    Its order is by nearest neighbour with a few jumps, so it is neither the shortest nor absurd.
    """
    rng = random.Random(seed)
    nodes = [
        FieldNode(
            f"n{k}", rng.uniform(-500, 500), rng.uniform(-500, 500), rng.uniform(30, 60), rng.uniform(1, 5)
        )
        for k in range(count)
    ]
    left = [complex(node.x_m, node.y_m) for node in nodes]
    path = [0j]
    while left:
        left.sort(key=lambda point: abs(point - path[-1]))
        path.append(left.pop(rng.randrange(len(left)) if rng.random() < 0.25 else 0))
    field = FieldScenario(aircraft, (0, 0), (0, 0), nodes)
    known = plan(as_line(field, np.array([*path, 0j])))
    done_s = {slot.node: slot.end_s for slot in known.slots}
    timed = [replace(node, deadline_s=done_s[node.id] * rng.uniform(1, spare)) for node in nodes]
    return replace(field, nodes=timed), known.energy_j


def test_every_node_is_served_on_less_than_a_route_that_is_known_to_serve_all():
    field = read_field_scenario(INPUTS / "deadlines-field.json")
    rival = plan(read_scenario(INPUTS / "deadlines-route.json"))
    tour = plan_tour(field, effort=0.5)
    assert not rival.unserved
    assert not tour.plan.unserved
    assert tour.plan.energy_j < rival.energy_j
    referee(as_line(field, points_of(tour)), tour.plan)


@pytest.mark.parametrize(("aircraft", "seed"), [(COPTER, 0), (COPTER, 1), (FLYABLE, 2)])
def test_a_hidden_order_is_found_or_beaten(aircraft, seed):
    field, known_j = with_a_known_order(aircraft, seed)
    tour = plan_tour(field, effort=0.3)
    assert not tour.plan.unserved
    assert tour.plan.energy_j < known_j


def test_of_two_deadlines_that_clash_the_higher_priority_is_met():
    east = FieldNode("east", 400, 0, 30, 2, deadline_s=30)
    west = FieldNode("west", -450, 0, 30, 2, deadline_s=30, priority=1)
    north = FieldNode("north", 0, 300, 30, 2)
    tour = plan_tour(FieldScenario(COPTER, (0, 0), (0, 0), [east, west, north]), effort=0.2)
    assert [miss.node for miss in tour.plan.unserved] == ["east"]
