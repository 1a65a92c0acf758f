"""From visits to a tour that can be flown: turns are rounded, and a fixed wing circles for more time."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from companion.field.tour import dubins
from companion.field.tour.energy_model import turn_radius_m
from companion.field.tour.geometry import Points, distances_along_m
from companion.field.tour.path import Tour, as_line, stretches_of, without_repeats
from companion.field.tour.visits import END, Visits
from companion.model.plan import Plan
from companion.model.scenario import FieldScenario
from companion.schedule import plan

_ROUNDS = 8
_MAX_ORBITS = 200  # for one node
_MORE_ORBITS = 1.3  # the growth in each round, for a node that is still short
_MIN_GAIN_M = 1e-3
_WHOLLY_INSIDE = 0.9  # of an orbit's length


def flown(field: FieldScenario, visits: Visits) -> Tour:
    """With the schedule of least energy. Where a fixed wing is short of time, it gets whole orbits."""
    orbits = _first_orbits(field, visits) if field.aircraft.fixed_wing else {}
    row_of = {field.nodes[node].id: row for row, node in enumerate(visits.node.tolist()) if node != END}
    for _ in range(_ROUNDS):
        tour = tour_along(field, draw(field, visits, orbits), visits)
        short = _short_of_time(field, tour.plan) if field.aircraft.fixed_wing else []
        rows = [
            row_of[name] for name in short if name in row_of and orbits.get(row_of[name], 0) < _MAX_ORBITS
        ]
        if not rows:
            break
        orbits |= {row: min(math.ceil(_MORE_ORBITS * orbits.get(row, 0)) or 1, _MAX_ORBITS) for row in rows}
    return tour


def tour_along(field: FieldScenario, path: Points, visits: Visits, schedule: Plan | None = None) -> Tour:
    """The tour on this path, with the given schedule or else the least-energy one."""
    order = [field.nodes[node].id for node in visits.node[1:-1]]
    points = [(point.real, point.imag) for point in path.tolist()]
    return Tour(points, float(distances_along_m(path)[-1]), schedule or plan(as_line(field, path)), order)


def draw(field: FieldScenario, visits: Visits, orbits: Mapping[int, int]) -> Points:
    """The path through the visits, with its turns rounded. `orbits` are counted by row."""
    radius_m = turn_radius_m(field.aircraft)
    links = dubins.curve(visits.point, visits.heading, radius_m) if radius_m else list(visits.point[1:, None])
    for row, count in orbits.items():
        links[row - 1] = np.append(links[row - 1], np.tile(_orbit(visits, row, radius_m), count))
    return without_repeats(np.concatenate([visits.point[:1], *links]))


def ready_to_orbit(field: FieldScenario, visits: Visits) -> Visits:
    """Draws in the visits that no single pass can serve, so that an orbit from there stays in range."""
    radius_m = turn_radius_m(field.aircraft) or 0.0
    orbiting = visits.passing_need_s * field.aircraft.min_speed_mps > 2 * visits.radius_m
    # An orbit through a point this near the centre fits in the range whatever the heading.
    inner_m = np.minimum(visits.inner_m, np.maximum(visits.inner_m - 2 * radius_m, 0.0))
    snug = orbiting & (radius_m < visits.inner_m) & (2 * radius_m > visits.inner_m)
    spoke = -1j * np.exp(1j * visits.heading) * np.where(snug, radius_m, 0.0)
    centred = orbiting & (inner_m == 0)
    return replace(visits, point=np.where(centred, visits.centre + spoke, visits.point))


def _orbit(visits: Visits, row: int, turn_m: float | None) -> Points:
    """One circle from the visit's point back to it, on the side of the node."""
    point = complex(visits.point[row])
    heading = float(visits.heading[row])
    inward = complex(visits.centre[row]) - point
    if turn_m is None:  # any heading and any radius will do
        turn_m = max(float(visits.inner_m[row]) / 2, 1.0)
        heading = float(np.angle(inward)) - math.pi / 2
    side = 1 if (inward * np.exp(-1j * heading)).imag >= 0 else -1
    return np.append(dubins.arc(point, heading, side, math.tau, turn_m)[:-1], point)


def _first_orbits(field: FieldScenario, visits: Visits) -> dict[int, int]:
    """For a node that would be out of reach even at the least speed: enough for the speed of least power."""
    aircraft = field.aircraft
    loiter_mps = aircraft.power.min_power_speed_mps(aircraft.min_speed_mps, aircraft.max_speed_mps)
    stretches = stretches_of(draw(field, visits, {}), field.nodes)
    orbits = {}
    for row, node in enumerate(visits.node[1:-1].tolist(), 1):
        within_m = sum(end - start for start, end in stretches[node])
        need_s = float(visits.passing_need_s[row])
        if within_m < need_s * aircraft.min_speed_mps:
            circle = np.append(visits.point[row], _orbit(visits, row, turn_radius_m(aircraft)))
            gain_m = sum(end - start for start, end in stretches_of(circle, [field.nodes[node]])[0])
            wanted = (need_s * loiter_mps - within_m) / max(gain_m, _MIN_GAIN_M)
            least = (need_s * aircraft.min_speed_mps - within_m) / max(gain_m, _MIN_GAIN_M)
            whole = gain_m > _WHOLLY_INSIDE * distances_along_m(circle)[-1]
            orbits[row] = min(max(round(wanted) if whole else 0, math.ceil(least)), _MAX_ORBITS)
    return orbits


def _short_of_time(field: FieldScenario, schedule: Plan) -> list[str]:
    """The scheduler's own loiters have no shape, so each is a call for a real orbit."""
    timeless = {node.id for node in field.nodes if node.deadline_s is None}
    names = {miss.node for miss in schedule.unserved} & timeless
    for loiter in schedule.loiters:
        begun = [slot for slot in schedule.slots if slot.start_s < loiter.end_s]
        names |= {max(begun, key=lambda slot: slot.start_s).node} if begun else set()
    return sorted(names)
