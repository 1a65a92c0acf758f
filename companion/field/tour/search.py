"""The default tour: an order, then the path's shape, then the scheduler's choice among the candidates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random
from typing import NamedTuple

import numpy as np

from companion.field.prediction import predict
from companion.field.tour.anneal import annealed_order
from companion.field.tour.avoid import detoured, reordered, with_rows_under_detours
from companion.field.tour.cetsp import CloseEnoughSearch
from companion.field.tour.deadlines import orders_in_time
from companion.field.tour.energy_model import EnergyModel, turn_radius_m
from companion.field.tour.fly import draw, flown, ready_to_orbit
from companion.field.tour.geometry import corners
from companion.field.tour.path import Tour, as_line, points_of
from companion.field.tour.shape import shaped
from companion.field.tour.visits import RINGS, Visits
from companion.model.arrays import Floats
from companion.model.progress import Advance, StagedAdvance, keep_going, stage
from companion.model.scenario import FieldScenario
from companion.schedule import with_sure_rates

# Tuned on benchmarks/tour.py.
_LONGEST_CHORD = 0.8  # of the diameter
_SMALL_FIELD = 180  # nodes: up to here the close-enough search cools twice
_STEPS_A_NODE = 30
_MAX_STEPS = 1100
_LARGE_STEPS_A_NODE = 12
_MAX_LARGE_STEPS = 6000
_SWEEPS = 120
_TRIAL_SWEEPS = 30  # for an order that may not be kept
_STRAIGHTENINGS_M = (0.5, 4.0, 16.0, 64.0)
_ROUNDING = 1e-7  # of a radius
_PRESSING_S = 0.5  # a deadline met by less than this has cost energy
_MIN_SHARE = 1e-3  # of a node's claimed rate

# Where each stage ends, as a share of the whole. With deadlines these fill only the first part.
_ORDER_END = 0.1
_TOUCH_END = 0.6
_AVOID_END = 0.65
_SHAPE_END = 0.9
_BEFORE_DEADLINES = 0.5
_DEADLINE_ORDERS_END = 0.6
_DEADLINE_TRIALS_END = 0.85


class _Ranked(NamedTuple):
    """A tour and its cost: the priorities that it misses, its shapeless loiters, and its energy."""

    cost: tuple[list[int], int, float]
    tour: Tour


def least_energy_tour(
    field: FieldScenario, seed: int, margin_m: float, effort: float, progress: StagedAdvance
) -> Tour:
    has_deadlines = any(node.deadline_s is not None for node in field.nodes)
    first_part = _part(progress, 0.0, _BEFORE_DEADLINES if has_deadlines else 1.0)
    ordered = _ordered(field, margin_m, effort, Random(seed), first_part)
    avoiding = stage(first_part, "avoid", _TOUCH_END, _AVOID_END)
    ordered = reordered(field, ordered, np.random.default_rng(seed), avoiding)
    random = np.random.default_rng(seed)
    best = _best_in_order(field, ordered, effort, random, _part(first_part, _AVOID_END, 1.0))
    if has_deadlines and _is_pressed(field, best.tour):
        best = min([best, *_for_deadlines(field, ordered, effort, random, progress)], key=_cost)
    return best.tour


def _part(progress: StagedAdvance, start: float, end: float) -> StagedAdvance:
    """The callback for work that is only this part of the whole."""
    span = end - start
    return lambda name, done, stage_end: progress(name, start + done * span, start + stage_end * span)


def _cost(ranked: _Ranked) -> tuple[list[int], int, float]:
    return ranked.cost


def _ordered(
    field: FieldScenario, margin_m: float, effort: float, random: Random, progress: StagedAdvance
) -> Visits:
    """The shortest way through the ranges, each shrunk to the part that is worth reaching."""
    visits = Visits.at_centres(field, margin_m)
    count = len(field.nodes)
    if not count:
        return visits.through(visits.point)
    start = complex(visits.point[0])
    end = complex(visits.point[-1])
    centres = visits.centre[1:-1]
    first = annealed_order(start, end, centres, random, stage(progress, "order", 0.0, _ORDER_END))
    if count <= _SMALL_FIELD:
        rounds = 2
        steps = min(_STEPS_A_NODE * count, _MAX_STEPS)
    else:
        rounds = 1
        steps = min(_LARGE_STEPS_A_NODE * count, _MAX_LARGE_STEPS)
    search = CloseEnoughSearch(start, end, centres, _useful_radii_m(field, visits)[1:-1], random)
    touching = stage(progress, "touch", _ORDER_END, _TOUCH_END)
    order, points = search.search(first, rounds, max(round(steps * effort), 1), touching)
    return visits.in_order(order).through(np.concatenate([[start], points, [end]]))


def _useful_radii_m(field: FieldScenario, visits: Visits) -> Floats:
    """How near to come to each node.

    With one rate, near enough for the chord that its data needs at cruising speed. With a table, to where
    a metre of detour costs as much as it saves in slowing.
    """
    model = EnergyModel(field.aircraft, field.wind)
    half_chord_m = np.minimum(visits.need_s * model.cruise_mps / 2, _LONGEST_CHORD * visits.radius_m)
    radii_m = np.sqrt(visits.radius_m**2 - half_chord_m**2)
    if visits.has_table.any():
        aside_m = np.outer(visits.radius_m, RINGS)
        chords_m = np.sqrt(visits.radius_m[:, None] ** 2 - aside_m**2)  # the inner half has the rate
        need_s = visits.need_s[:, None] / np.maximum(visits.ring_shares, _MIN_SHARE)
        best = (model.slowing_j(need_s, chords_m) - model.metre_j * aside_m).argmin(axis=1)
        radii_m = np.where(visits.has_table, visits.radius_m * RINGS[best], radii_m)
    useful_m: Floats = np.minimum(visits.inner_m, radii_m)
    return useful_m


def _best_in_order(
    field: FieldScenario, ordered: Visits, effort: float, random: np.random.Generator, progress: StagedAdvance
) -> _Ranked:
    """Shapes the path by a model of the energy, then lets the real scheduler choose among the results."""
    aircraft = field.aircraft
    shaping = (_SHAPE_END - _AVOID_END) / (1 - _AVOID_END)
    shapes = [ordered]
    if ordered.need_s.any() or field.wind.speed_mps or turn_radius_m(aircraft):
        variants = (False, True) if _has_ramps(field) else (False,)
        for index, from_rest in enumerate(variants):
            each = shaping / len(variants)
            advance = stage(progress, "shape", index * each, (index + 1) * each)
            model = EnergyModel(aircraft, field.wind, from_rest)
            shapes.insert(0, shaped(ordered, model, max(round(_SWEEPS * effort), 1), random, advance))
        if aircraft.fixed_wing:  # the shortest path would be all loops and orbits
            shapes.pop()
    options = [option for visits in shapes for option in _straightened(field, visits)]
    scheduling = stage(progress, "schedule", shaping, 1.0)
    if _has_ramps(field) and all(node.deadline_s is None for node in field.nodes):
        # A copter can wait for any node in range, so only the winner needs its schedule.
        costs = [_predicted_cost(field, options[index]) for index in _while_in_time(options, scheduling)]
        return _scheduled(field, options[costs.index(min(costs))], ordered)
    tours = [_scheduled(field, options[index], ordered) for index in _while_in_time(options, scheduling)]
    return min(tours, key=_cost)


def _for_deadlines(
    field: FieldScenario, ordered: Visits, effort: float, random: np.random.Generator, progress: StagedAdvance
) -> Iterator[_Ranked]:
    """Tries each order that the deadlines suggest on a rough shape, and then the best of them in full."""
    ordering = stage(progress, "deadlines", _BEFORE_DEADLINES, _DEADLINE_ORDERS_END)
    orders = orders_in_time(field, ordered, effort, random, ordering)[::-1]  # short of time, try the safest
    model = EnergyModel(field.aircraft, field.wind)
    trying = stage(progress, "deadlines", _DEADLINE_ORDERS_END, _DEADLINE_TRIALS_END)
    trials = []
    for index in _while_in_time(orders, trying):
        visits = ordered.in_order(orders[index])
        sweeps = max(round(_TRIAL_SWEEPS * effort), 1)
        visits = shaped(visits.through(visits.point), model, sweeps, random, keep_going)
        *_, straightest = _straightened(field, visits)
        trials.append((_scheduled(field, straightest, visits), visits))
    ranked, visits = min(trials, key=lambda trial: trial[0].cost)
    yield ranked
    if progress("deadlines", _DEADLINE_TRIALS_END, 1.0):
        yield _best_in_order(field, visits, effort, random, _part(progress, _DEADLINE_TRIALS_END, 1.0))


def _while_in_time(options: Sequence[object], advance: Advance) -> Iterator[int]:
    """The options' indices, until the caller is told to stop. The first is always given."""
    for index in range(len(options)):
        if index and not advance(index / len(options)):
            return
        yield index


def _is_pressed(field: FieldScenario, tour: Tour) -> bool:
    """Whether a node is left out, or only just meets its deadline."""
    sent_s = {slot.node: slot.end_s for slot in tour.plan.slots}
    return bool(tour.plan.unserved) or any(
        node.deadline_s is not None
        and sent_s.get(node.id, 0.0) + node.compute_s > node.deadline_s - _PRESSING_S
        for node in field.nodes
    )


def _has_ramps(field: FieldScenario) -> bool:
    return bool(field.aircraft.max_accel_mps2) and not field.aircraft.fixed_wing


def _scheduled(field: FieldScenario, visits: Visits, every: Visits) -> _Ranked:
    """A copter with ramps is ranked by what ArduPilot will take, which pays more for each corner."""
    ready = ready_to_orbit(field, visits) if field.aircraft.fixed_wing else visits
    tour = flown(field, detoured(field, ready))
    tour = replace(tour, order=[field.nodes[node].id for node in every.node[1:-1]])
    energy_j = tour.plan.energy_j
    if _has_ramps(field):
        energy_j = predict(as_line(field, points_of(tour)), tour.plan).route.energy_j
    priority = {node.id: node.priority for node in field.nodes}
    missed = sorted((priority[miss.node] for miss in tour.plan.unserved), reverse=True)
    return _Ranked((missed, len(tour.plan.loiters), energy_j), tour)


def _predicted_cost(field: FieldScenario, visits: Visits) -> tuple[int, float]:
    """How many nodes a copter's path cannot serve, and what ArduPilot will take to fly it."""
    line = with_sure_rates(as_line(field, draw(field, detoured(field, visits), {})))
    unreached = [node for node in line.nodes if node.transfer_s and not node.stretches]
    return len(unreached), predict(line).route.energy_j


def _straightened(field: FieldScenario, visits: Visits) -> Iterator[Visits]:
    """With ever fewer corners, each of which costs a copter its speed. Every node stays within its margin."""
    if field.aircraft.fixed_wing:
        yield visits
        return
    spare_m = np.maximum(visits.inner_m - np.abs(visits.point - visits.centre), 0.0)
    spare_m += _ROUNDING * visits.radius_m
    count = 0
    for tolerance_m in _STRAIGHTENINGS_M if _has_ramps(field) else _STRAIGHTENINGS_M[:1]:
        kept = corners(visits.point, np.minimum(spare_m, tolerance_m))
        kept = with_rows_under_detours(field, visits, kept)
        if len(kept) != count:
            yield visits.take(kept)
        count = len(kept)
