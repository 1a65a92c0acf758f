"""Moves each visit's point within its range for the least energy, with the order fixed.

The energy of a link between two visits depends on those two alone. So each sweep draws a few variants of
every visit, and dynamic programming finds the best chain through them; it can never get worse.
"""

import math
from dataclasses import replace

import numpy as np

from companion.field.tour import dubins
from companion.field.tour.geometry import TINY_M, Points, into_discs
from companion.field.tour.visits import Visits
from companion.model.aircraft import Aircraft, Wind
from companion.model.arrays import Floats, Ints
from companion.model.progress import Advance

_VARIANTS = 14
_WIDEST = 1.0
_FINEST = 0.02  # a sweep's steps, in radii
_TOO_SLOW = 4.0  # how dearly a speed below the least is priced, so that the path avoids needing it


class EnergyModel:
    """What a metre costs at the best speed, and what flying slower for a node adds."""

    def __init__(self, aircraft: Aircraft, wind: Wind, from_rest: bool = False) -> None:
        power = aircraft.power
        self.cruise_mps = aircraft.best_range_speed_mps
        self.turn_radius_m = turn_radius_m(aircraft)
        self._accel_mps2 = aircraft.max_accel_mps2 if from_rest else None
        self._metre_j = power.watts(self.cruise_mps) / self.cruise_mps
        self._speeds_mps = np.linspace(0.0, self.cruise_mps, 200)
        min_mps = 0.0 if not aircraft.fixed_wing else max(aircraft.min_speed_mps, self.cruise_mps / 20)
        flown_mps = np.maximum(self._speeds_mps, min_mps)
        self._extra_w = power.watts(flown_mps) - self._metre_j * flown_mps
        self._extra_w += _TOO_SLOW * self._metre_j * (flown_mps - self._speeds_mps)
        self._courses = np.linspace(-math.pi, math.pi, 73)
        self._course_j = _metre_in_wind_j(aircraft, wind, self._courses) if wind.speed_mps else None

    def flying_j(self, length_m: Floats, span: Points) -> Floats:
        if self._course_j is None:
            return length_m * self._metre_j
        return length_m * np.interp(np.angle(span), self._courses, self._course_j)

    def slowing_j(self, need_s: Floats, within_m: Floats) -> Floats:
        if self._accel_mps2:  # braking for the corner gives this time anyway
            ramp_m = np.minimum(within_m, self.cruise_mps**2 / (2 * self._accel_mps2))
            need_s = np.maximum(
                need_s - np.sqrt(2 * ramp_m / self._accel_mps2) + ramp_m / self.cruise_mps, 0.0
            )
        return need_s * np.interp(within_m / (need_s + 1e-12), self._speeds_mps, self._extra_w)


def turn_radius_m(aircraft: Aircraft) -> float | None:
    return None if not aircraft.fixed_wing else aircraft.turn_radius_m


def shaped(
    visits: Visits, model: EnergyModel, sweeps: int, random: np.random.Generator, advance: Advance
) -> Visits:
    rows = np.arange(len(visits.node))
    for sweep in range(sweeps):
        if sweep and not advance(sweep / sweeps):
            break
        step = _WIDEST * (_FINEST / _WIDEST) ** (sweep / sweeps * random.uniform(0.5, 1.0))
        point, heading, early = _variants(visits, step, random)
        best = _best_chain(_links_j(visits, point, heading, early, model))
        visits = replace(
            visits, point=point[rows, best], heading=heading[rows, best], early=early[rows, best]
        )
    return visits


def _variants(visits: Visits, step: float, random: np.random.Generator) -> tuple[Points, Floats, Floats]:
    """The first is the visit as it is. Some steps are shared, so that a straight run can move whole."""
    noise = random.normal(size=(4, len(visits.node), _VARIANTS)) * step
    noise[:, :, 1:4] = noise[:, :1, 1:4]
    noise[2:, :, 1:4] = noise[:2, :, 4:7] = noise[:, :, 0] = 0.0
    inner_m = visits.inner_m[:, None]
    point = into_discs(
        visits.point[:, None] + inner_m * (noise[0] + 1j * noise[1]), visits.centre[:, None], inner_m
    )
    heading = visits.heading[:, None] + 2 * noise[2]
    heading[:, 7:9] = np.angle(np.gradient(visits.point))[:, None]
    return point, heading, np.clip(visits.early[:, None] + noise[3] / 2, 0.0, 1.0)


def _links_j(visits: Visits, point: Points, heading: Floats, early: Floats, model: EnergyModel) -> Floats:
    """By link, variant of its first visit, and variant of its second."""
    out = (slice(None, -1), slice(None), None)
    back = (slice(1, None), None, slice(None))
    span = point[back] - point[out]
    offset = point - visits.centre[:, None]
    radius_m = visits.radius_m[:, None]
    if turn_m := model.turn_radius_m:
        length_m, first_rad, last_rad = dubins.shortest(
            point[out], heading[out], point[back], heading[back], turn_m
        )
        ahead = offset * np.exp(-1j * heading)
        out_m = _turning_to_edge_m(ahead[out], first_rad, turn_m, radius_m[out])
        back_m = _turning_to_edge_m(-ahead[back], -last_rad, turn_m, radius_m[back])
    else:
        length_m = np.abs(span)
        direction = span / (length_m + TINY_M)
        out_m = _to_edge_m(offset[out], direction, radius_m[out])
        back_m = _to_edge_m(offset[back], -direction, radius_m[back])
    out_m = np.minimum(out_m, length_m)
    back_m = np.minimum(back_m, length_m)
    out_s = (visits.need_s[:, None] * (1 - early))[out]
    back_s = (visits.need_s[:, None] * early)[back]
    # Where the ranges overlap, the radio changes over where both get the same speed, if it can.
    change_m = np.minimum(np.maximum(length_m * out_s / (out_s + back_s + 1e-12), length_m - back_m), out_m)
    slowing_j = model.slowing_j(out_s, change_m) + model.slowing_j(
        back_s, np.minimum(back_m, length_m - change_m)
    )
    return model.flying_j(length_m, span) + slowing_j


def _to_edge_m(offset: Points, direction: Points, radius_m: Floats) -> Floats:
    along_m = (offset * np.conj(direction)).real
    edge_m: Floats = np.sqrt(np.maximum(along_m**2 + radius_m**2 - np.abs(offset) ** 2, 0.0)) - along_m
    return np.maximum(edge_m, 0.0)


def _turning_to_edge_m(offset: Points, turn_rad: Floats, turn_m: float, radius_m: Floats) -> Floats:
    """How far it is to the range's edge, by a turn and then straight on. `offset` has the heading as east."""
    exits_rad = []
    for mirrored in (offset, np.conj(offset)):  # a right turn is the mirror image of a left one
        to_node = -mirrored - 1j * turn_m  # from the turn's centre
        apart_m = np.abs(to_node) + TINY_M
        cosine = (turn_m**2 + apart_m**2 - radius_m**2) / (2 * turn_m * apart_m)
        exit_rad = np.arccos(np.clip(cosine, -1.0, 1.0)) + np.angle(1j * to_node)
        exits_rad.append(np.where(cosine > -1, np.maximum(exit_rad, 0.0), np.inf))
    left = turn_rad >= 0
    angle_rad = np.abs(turn_rad)
    exit_rad = np.where(left, *exits_rad)
    direction = np.exp(1j * angle_rad)
    turned = np.where(left, offset, np.conj(offset)) + 1j * turn_m * (1 - direction)
    beyond_m = turn_m * angle_rad + _to_edge_m(turned, direction, radius_m)
    return np.where(angle_rad < exit_rad, beyond_m, turn_m * exit_rad)


def _best_chain(links_j: Floats) -> Ints:
    total_j = np.zeros(_VARIANTS)
    came_from = []
    for link_j in links_j:
        options_j = total_j[:, None] + link_j
        came_from.append(options_j.argmin(0))
        total_j = options_j.min(0)
    chain = [total_j.argmin()]
    for sources in reversed(came_from):
        chain.append(sources[chain[-1]])
    return np.array(chain[::-1])


def _metre_in_wind_j(aircraft: Aircraft, wind: Wind, courses: Floats) -> Floats:
    tail_mps, cross_mps = np.array([wind.components_mps(90 - math.degrees(course)) for course in courses]).T
    air_mps = np.linspace(max(aircraft.min_speed_mps, 0.01), aircraft.max_speed_mps, 100)[:, None]
    ground_mps = np.where(
        air_mps > abs(cross_mps), tail_mps + np.sqrt(np.abs(air_mps**2 - cross_mps**2)), 0.0
    )
    least_j: Floats = (aircraft.power.watts(air_mps) / np.maximum(ground_mps, 1e-3)).min(axis=0)
    return least_j
