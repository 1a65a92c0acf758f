"""The call that plans a tour."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

import numpy as np

from companion.errors import InputError
from companion.field.tour.anneal import annealed_order
from companion.field.tour.avoid import detoured, reordered, with_rows_under_detours, within_airspace
from companion.field.tour.cetsp import CloseEnoughSearch
from companion.field.tour.etso import PUBLISHED, initial_trajectory, published_tour
from companion.field.tour.fly import flown, ready_to_orbit
from companion.field.tour.geometry import corners
from companion.field.tour.path import Tour, as_line
from companion.field.tour.shape import EnergyModel, shaped, turn_radius_m
from companion.field.tour.visits import Visits
from companion.model.plan import Unserved
from companion.model.progress import Advance
from companion.model.scenario import FieldScenario
from companion.schedule import plan

ALGORITHMS = ("default", *PUBLISHED)
DEFAULT_MARGIN_M = 5.0  # a receiver's error, and the corner that a copter cuts
MAX_TOUR_NODES = 5000
MAX_FIELD_M = 1e6
_LONGEST_CHORD = 0.8  # of the diameter
_SWEEPS = 120
_STRAIGHTENINGS_M = (0.5, 4.0, 16.0, 64.0)

Progress = Callable[[str, float, float], bool]
"""Is told the stage, and the shares of all work done now and by the stage's end; False ends the stage."""


def plan_tour(
    field: FieldScenario,
    algorithm: str = "default",
    seed: int = 0,
    margin_m: float = DEFAULT_MARGIN_M,
    effort: float = 1.0,
    progress: Progress = lambda *_: True,
) -> Tour:
    """The same arguments give the same tour, unless `progress` cuts a stage short.

    The path goes at least `margin_m` into the range of each node that has data.
    """
    _check(field, algorithm)
    field = within_airspace(field)

    def stage(name: str, start: float, end: float) -> Advance:
        return lambda share: progress(name, start + share * (end - start), end)

    if algorithm == "default":
        ordered = _ordered(field, margin_m, effort, Random(seed), stage)
        ordered = reordered(field, ordered, np.random.default_rng(seed), stage("avoid", 0.6, 0.65))
        tour = _least_energy(field, ordered, effort, np.random.default_rng(seed), stage)
    else:
        tour = published_tour(field, initial_trajectory(field, seed, stage("order", 0, 1)), algorithm, seed)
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
    schedule = plan(as_line(field, np.array([complex(*point) for point in tour.path_m])))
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


def _ordered(
    field: FieldScenario,
    margin_m: float,
    effort: float,
    random: Random,
    stage: Callable[[str, float, float], Advance],
) -> Visits:
    """The shortest way through the ranges, each shrunk by as much as the chord that its data calls for."""
    visits = Visits.at_centres(field, margin_m)
    count = len(field.nodes)
    if not count:
        return visits.through(visits.point)
    half_chord_m = np.minimum(
        visits.need_s * field.aircraft.best_range_speed_mps / 2, _LONGEST_CHORD * visits.radius_m
    )
    radii_m = np.minimum(visits.inner_m, np.sqrt(visits.radius_m**2 - half_chord_m**2))
    start = complex(visits.point[0])
    end = complex(visits.point[-1])
    centres = visits.centre[1:-1]
    first = annealed_order(start, end, centres, random, stage("order", 0.0, 0.1))
    rounds, steps = (2, min(30 * count, 1100)) if count <= 180 else (1, min(12 * count, 6000))
    search = CloseEnoughSearch(start, end, centres, radii_m[1:-1], random)
    order, points = search.search(first, rounds, max(round(steps * effort), 1), stage("touch", 0.1, 0.6))
    return visits.in_order(order).through(np.concatenate([[start], points, [end]]))


def _least_energy(
    field: FieldScenario,
    ordered: Visits,
    effort: float,
    random: np.random.Generator,
    stage: Callable[[str, float, float], Advance],
) -> Tour:
    """Shapes the path by a model of the energy, then lets the real scheduler choose among the results."""
    aircraft = field.aircraft
    shapes = [ordered]
    if ordered.need_s.any() or field.wind.speed_mps or turn_radius_m(aircraft):
        variants = (False, True) if aircraft.max_accel_mps2 and not aircraft.fixed_wing else (False,)
        for index, from_rest in enumerate(variants):
            advance = stage(
                "shape", 0.6 + 0.3 * index / len(variants), 0.6 + 0.3 * (index + 1) / len(variants)
            )
            model = EnergyModel(aircraft, field.wind, from_rest)
            shapes.insert(0, shaped(ordered, model, max(round(_SWEEPS * effort), 1), random, advance))
        if aircraft.fixed_wing:  # the shortest path would be all loops and orbits
            shapes.pop()
    options = [option for visits in shapes for option in _straightened(field, visits)]
    advance = stage("schedule", 0.9, 1.0)
    tours = []
    for index, option in enumerate(options):
        if index and not advance(index / len(options)):
            break
        tours.append(_scheduled(field, option, ordered))
    best = min(tours, key=lambda tour: _cost(field, tour))
    if best.plan.unserved and any(node.deadline_s is not None for node in field.nodes):
        hurried = [_scheduled(field, visits, visits) for visits in _for_deadlines(field, shapes[0])]
        best = min([best, *hurried], key=lambda tour: _cost(field, tour))
    return best


def _scheduled(field: FieldScenario, visits: Visits, every: Visits) -> Tour:
    ready = ready_to_orbit(field, visits) if field.aircraft.fixed_wing else visits
    tour = flown(field, detoured(field, ready))
    return replace(tour, order=[field.nodes[node].id for node in every.node[1:-1]])


def _cost(field: FieldScenario, tour: Tour) -> tuple[list[int], int, float]:
    priority = {node.id: node.priority for node in field.nodes}
    missed = sorted((priority[miss.node] for miss in tour.plan.unserved), reverse=True)
    return missed, len(tour.plan.loiters), tour.plan.energy_j


def _straightened(field: FieldScenario, visits: Visits) -> Iterator[Visits]:
    """With ever fewer corners, each of which costs a copter its speed. Every node stays within its margin."""
    if field.aircraft.fixed_wing:
        yield visits
        return
    spare_m = np.maximum(visits.inner_m - np.abs(visits.point - visits.centre), 0.0) + 1e-7 * visits.radius_m
    count = 0
    for tolerance_m in _STRAIGHTENINGS_M if field.aircraft.max_accel_mps2 else _STRAIGHTENINGS_M[:1]:
        kept = corners(visits.point, np.minimum(spare_m, tolerance_m))
        kept = with_rows_under_detours(field, visits, kept)
        if len(kept) != count:
            yield visits.take(kept)
        count = len(kept)


def _for_deadlines(field: FieldScenario, visits: Visits) -> Iterator[Visits]:
    """The same way backwards; then with ever more of the nodes that are due soonest taken first."""
    due_s = [field.nodes[node].deadline_s for node in visits.node[1:-1]]
    rows = list(range(len(due_s)))
    urgent = [row for _, row in sorted((at_s, row) for row, at_s in enumerate(due_s) if at_s is not None)]
    orders = [rows[::-1]]
    for count in sorted({min(2**power, len(urgent)) for power in (0, 1, 2, 4, 13)}):
        orders.append([*urgent[:count], *sorted(set(rows) - set(urgent[:count]))])
    for order in orders:
        changed = visits.in_order(order)
        yield changed.through(changed.point)
