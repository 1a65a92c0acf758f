"""Flies a mission with no companion, and judges the track."""

import math

import numpy as np
from scipy.optimize import linprog

from companion.model.geo import nearby_offset_m
from companion.model.mission import MOVES
from hw.mission import Command
from sitl.aircraft import AircraftSetup, Wind, threaded_aircraft
from sitl.operator import fly_mission


def fly(items, binary, fixed_wing=False, wind=(0.0, 0.0)):
    """The track from the end of the take-off to the last waypoint."""
    setup = AircraftSetup(
        binary, fixed_wing, (items[0].lat, items[0].lon, 500.0), speedup=100, wind=Wind(*wind)
    )
    last = [item for item in items if item.command in MOVES][-1]
    with threaded_aircraft(setup) as aircraft:
        track = fly_mission(
            aircraft, items, until_item=last.seq if last.command != Command.WAYPOINT else None
        )
    return [sample for sample in track if sample.mission_seq > 1]


def fly_and_land(items, binary):
    """A copter's track from lift-off to landing."""
    setup = AircraftSetup(binary, False, (items[0].lat, items[0].lon, 500.0), speedup=200)
    with threaded_aircraft(setup) as aircraft:
        return [sample for sample in fly_mission(aircraft, items) if sample.height_m > 0.05]


def energy_j(track, aircraft):
    return np.trapezoid([aircraft.power.watts(s.speed_mps) for s in track], [s.time_s for s in track])


def least_share_served(track, reports):
    """The greatest share of its data that every node can send through one radio, by linear programming."""
    spans_s = {}
    for sample, step_s in zip(track, np.diff([s.time_s for s in track]), strict=False):
        heard = tuple(_away_m(sample, report.site) <= report.site.radius_m for report in reports)
        spans_s[heard] = spans_s.get(heard, 0.0) + step_s
    pairs = [(span, node) for span, heard in enumerate(spans_s) for node in np.flatnonzero(heard)]
    rows = np.zeros((len(spans_s) + len(reports), len(pairs) + 1))
    for column, (span, node) in enumerate(pairs):
        rows[span, column], rows[len(spans_s) + node, column] = 1, -1
    rows[len(spans_s) :, -1] = [report.bytes_waiting / report.rate_bytes_per_s for report in reports]
    return -linprog([0] * len(pairs) + [-1], rows, [*spans_s.values(), *[0] * len(reports)]).fun


def _away_m(sample, site):
    return math.hypot(
        *nearby_offset_m(site.lat, site.lon, sample.lat, sample.lon), sample.height_m - site.height_m
    )
