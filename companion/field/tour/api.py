"""The call that plans a tour."""

from dataclasses import replace

import numpy as np

from companion.errors import InputError
from companion.field.tour.avoid import within_airspace
from companion.field.tour.energy_model import turn_radius_m
from companion.field.tour.etso import PUBLISHED, initial_trajectory, published_tour
from companion.field.tour.path import Tour, as_line, points_of
from companion.field.tour.search import least_energy_tour
from companion.model.plan import Unserved
from companion.model.progress import StagedAdvance, keep_going, stage
from companion.model.scenario import FieldScenario
from companion.schedule import plan

ALGORITHMS = ("default", *PUBLISHED)
DEFAULT_MARGIN_M = 5.0  # a receiver's error, and the corner that a copter cuts
MAX_TOUR_NODES = 5000
MAX_FIELD_M = 1e6


def plan_tour(
    field: FieldScenario,
    algorithm: str = "default",
    seed: int = 0,
    margin_m: float = DEFAULT_MARGIN_M,
    effort: float = 1.0,
    progress: StagedAdvance = keep_going,
) -> Tour:
    """The same arguments give the same tour, unless `progress` cuts a stage short.

    The path goes at least `margin_m` into the range of each node that has data.
    """
    _check(field, algorithm)
    field = within_airspace(field)

    if algorithm == "default":
        tour = least_energy_tour(field, seed, margin_m, effort, progress)
    else:
        visits = initial_trajectory(field, seed, stage(progress, "order", 0, 1))
        tour = published_tour(field, visits, algorithm, seed)
    warnings = list(tour.plan.warnings)
    if field.aircraft.fixed_wing and not field.aircraft.turn_radius_m:
        warnings.append(
            "the aircraft has no turn_radius_m, so corners are sharp; give one before flying this"
        )
    if algorithm != "default" and (turn_radius_m(field.aircraft) or field.aircraft.max_accel_mps2):
        warnings.append(f"{algorithm} gives only the path: its speeds ignore the aircraft's ramps and turns")
    unserved = [*tour.plan.unserved, *(Unserved(*miss) for miss in field.unreached.items())]
    return replace(tour, plan=replace(tour.plan, unserved=unserved, warnings=warnings))


def rescheduled(field: FieldScenario, tour: Tour) -> Tour:
    """The same path, with the speeds of this field's aircraft."""
    field = within_airspace(field)
    schedule = plan(as_line(field, points_of(tour)))
    unserved = [*schedule.unserved, *(Unserved(*miss) for miss in field.unreached.items())]
    return replace(tour, plan=replace(schedule, unserved=unserved, warnings=tour.plan.warnings))


def _check(field: FieldScenario, algorithm: str) -> None:
    if algorithm not in ALGORITHMS:
        raise InputError(f"unknown algorithm {algorithm!r}; choose one of {', '.join(ALGORITHMS)}")
    if len(field.nodes) > MAX_TOUR_NODES:
        raise InputError(f"{len(field.nodes)} nodes, where a tour takes {MAX_TOUR_NODES}; split the field")
    start = complex(*field.start_m)
    places = {f"node {node.id!r}": complex(node.x_m, node.y_m) for node in field.nodes}
    for name, place in {**places, "end_m": complex(*field.end_m)}.items():
        if not abs(place - start) <= MAX_FIELD_M:
            raise InputError(f"{name} lies over {MAX_FIELD_M / 1000:g} km from the start; check its position")
    # The scheduler refuses a bad aircraft, wind or node by name: let it do so before the search.
    plan(as_line(field, np.array([0j, 1]), [()] * len(field.nodes)))
