"""ETSO (Ye, Wu, Shan, Yang and Luo 2020) and its baselines, as paths that have a shape."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np

from companion.field.tour.anneal import annealed_order
from companion.field.tour.energy_model import EnergyModel, turn_radius_m
from companion.field.tour.fly import flown, ready_to_orbit, tour_along
from companion.field.tour.geometry import TINY_M, Points, distances_along_m, point_along
from companion.field.tour.path import Tour, as_line, without_repeats
from companion.field.tour.shape import shaped
from companion.field.tour.visits import Visits
from companion.model.aircraft import Wind
from companion.model.arrays import Floats
from companion.model.node import Stretch
from companion.model.plan import Plan
from companion.model.progress import Advance, keep_going
from companion.model.scenario import FieldScenario
from companion.schedule import plan

PUBLISHED = ("etso", "notaa", "tcs", "taa-alg")
_MAX_TEETH = 12
_HEADING_SWEEPS = 30
_SAME_POINT_M = 1e-6


def initial_trajectory(field: FieldScenario, seed: int, advance: Advance) -> Visits:
    """ITA. Any two nodes may follow each other: with the paper's edges alone, a real field has no tour."""
    visits = Visits.at_centres(field, 0.0)
    start = complex(visits.point[0])
    end = complex(visits.point[-1])
    visits = visits.in_order(annealed_order(start, end, visits.point[1:-1], Random(seed), advance))
    return visits.through(visits.point)


def published_tour(field: FieldScenario, visits: Visits, algorithm: str, seed: int = 0) -> Tour:
    """`visits` are ITA's."""
    path = visits.point
    (enter_m, leave_m) = _key_points(visits)
    if algorithm != "notaa":
        path, enter_m, leave_m = _adjusted(field, visits, enter_m, leave_m)
    if turn_radius_m(field.aircraft):
        return _rounded(field, visits, point_along(path, (enter_m + leave_m) / 2), seed)
    if field.aircraft.max_accel_mps2:  # the paper's speeds change at once
        return tour_along(field, without_repeats(path), visits)
    if algorithm == "tcs":  # each node has the radio from the last one's leaving to its own
        enter_m = np.maximum(enter_m, np.append(0.0, leave_m[:-1]))
    path = without_repeats(path)
    speeds = _speeds(
        field, visits, path, enter_m, leave_m, "alg" if algorithm == "taa-alg" else "offspeeding"
    )
    return tour_along(field, path, visits, speeds)


def _key_points(visits: Visits) -> tuple[Floats, Floats]:
    """Where each range is entered and left, cut at the next centre so that ranges form the paper's chain."""
    at_m = distances_along_m(visits.point)
    legs_m = np.abs(np.diff(visits.point))
    enter_m = at_m - np.minimum(visits.inner_m, np.append(0.0, legs_m))
    leave_m = at_m + np.minimum(visits.inner_m, np.append(legs_m, 0.0))
    return enter_m[1:-1], leave_m[1:-1]


def _speeds(
    field: FieldScenario, visits: Visits, path: Points, enter_m: Floats, leave_m: Floats, algorithm: str
) -> Plan:
    """OSSA is the taut string of the same authors' Offspeeding, which the line scheduler has."""
    stretches: list[tuple[Stretch, ...]] = [()] * len(field.nodes)
    length_m = distances_along_m(path)[-1]
    for node, stretch in zip(
        visits.node[1:-1], np.minimum([enter_m, leave_m], length_m).T.tolist(), strict=True
    ):
        stretches[node] = ((min(stretch), stretch[1]),)
    return plan(as_line(field, path, stretches), algorithm)


def _adjusted(
    field: FieldScenario, visits: Visits, enter_m: Floats, leave_m: Floats
) -> tuple[Points, Floats, Floats]:
    """TAA: each piece between key points keeps OSSA's time, and is cut or lengthened to least-power speed."""
    aircraft = field.aircraft
    speed_mps = aircraft.power.min_power_speed_mps(aircraft.min_speed_mps, aircraft.max_speed_mps)
    profile = np.array(_speeds(field, visits, visits.point, enter_m, leave_m, "offspeeding").profile)
    keys_m = np.unique([0.0, *enter_m, *leave_m, distances_along_m(visits.point)[-1]])
    keys = point_along(visits.point, keys_m)
    times_s = np.interp(keys_m, profile[:, 1], profile[:, 0])
    pieces = [keys[:1]]
    new_keys_m = [0.0]
    for index, (from_m, to_m) in enumerate(pairwise(keys_m)):
        rows = 1 + np.flatnonzero((enter_m <= from_m) & (leave_m >= to_m))
        length_m = speed_mps * (times_s[index + 1] - times_s[index]) if len(rows) else 0.0
        piece = _detour(keys[index], keys[index + 1], length_m, visits.centre[rows], visits.radius_m[rows])
        pieces.append(piece[1:])
        new_keys_m.append(new_keys_m[-1] + distances_along_m(piece)[-1])
    return (
        np.concatenate(pieces),
        np.interp(enter_m, keys_m, new_keys_m),
        np.interp(leave_m, keys_m, new_keys_m),
    )


def _detour(start: complex, end: complex, length_m: float, centres: Points, radii_m: Floats) -> Points:
    """The simplest zigzag of that length that stays in the ranges; failing that, a straight line."""
    span = end - start
    if length_m > abs(span) + TINY_M:
        height_m = np.sqrt(length_m**2 - abs(span) ** 2) / 2
        across = (
            1j * span / abs(span) if abs(span) > _SAME_POINT_M else np.exp(1j * np.angle(centres[0] - start))
        )
        for teeth in range(1, _MAX_TEETH + 1):
            steps = np.arange(2 * teeth + 1)
            for side in (1, -1):
                zigzag: Points = (
                    start + span * steps / (2 * teeth) + side * across * (steps % 2) * height_m / teeth
                )
                if (np.abs(zigzag[:, None] - centres) <= radii_m).all():
                    return zigzag
    return np.array([start, end])


def _rounded(field: FieldScenario, visits: Visits, middles: Points, seed: int) -> Tour:
    """With a turn radius: the shortest curve through the middle of each pass, with orbits as its detours."""
    visits = visits.through(np.concatenate([visits.point[:1], middles, visits.point[-1:]]))
    pinned = replace(visits, centre=visits.point, inner_m=0 * visits.inner_m, need_s=0 * visits.need_s)
    model = EnergyModel(field.aircraft, Wind())
    random = np.random.default_rng(seed)
    headed = shaped(pinned, model, _HEADING_SWEEPS, random, keep_going)
    return flown(field, ready_to_orbit(field, replace(visits, heading=headed.heading)))
