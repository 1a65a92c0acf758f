"""Refusing, by name, what no schedule can be made for."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.node import Node
from companion.model.power import PolynomialPower
from companion.model.scenario import Scenario
from companion.schedule.core.legs import min_airspeed_mps

MAX_LENGTH_M = 1e9
MAX_TIME_S = 1e7
MAX_SPEED_MPS = 1e3
_MAX_DEGREES = 1e9
_SLOWEST_AIRCRAFT_MPS = 0.01
_SMALLEST = 1e-3  # turn radius or acceleration
_CURVE_SAMPLES = 513
_CONCAVE_SHARE = 1e-11  # of the power: a smaller second difference is rounding


def check_scenario(scenario: Scenario) -> None:
    aircraft = scenario.aircraft
    wind = scenario.wind
    check_aircraft(aircraft)
    check_number("the route's length_m", scenario.length_m, 0, MAX_LENGTH_M)
    check_number("beacon_lead_m", scenario.beacon_lead_m, 0, math.inf)
    check_number("the wind's speed_mps", wind.speed_mps, 0, MAX_SPEED_MPS)
    check_number("the wind's from_deg", wind.from_deg, -_MAX_DEGREES, _MAX_DEGREES)
    if wind.speed_mps >= aircraft.max_speed_mps:
        raise InputError(
            f"the wind, {wind.speed_mps:g} m/s, is at least as strong as the aircraft "
            f"(max_speed_mps {aircraft.max_speed_mps:g}), which could not hold its place; wait for less wind"
        )
    _check_nodes(scenario.nodes)


@lru_cache(maxsize=64)
def check_aircraft(aircraft: Aircraft) -> None:
    """Raise InputError unless schedules can be made for this aircraft."""
    check_number("max_speed_mps", aircraft.max_speed_mps, _SLOWEST_AIRCRAFT_MPS, MAX_SPEED_MPS)
    check_number("min_speed_mps", aircraft.min_speed_mps, 0, aircraft.max_speed_mps)
    if aircraft.turn_radius_m is not None:
        check_number("turn_radius_m", aircraft.turn_radius_m, _SMALLEST, MAX_LENGTH_M)
    if aircraft.max_accel_mps2 is not None:
        check_number("max_accel_mps2", aircraft.max_accel_mps2, _SMALLEST, math.inf)
        if aircraft.fixed_wing and aircraft.min_speed_mps == 0:
            raise InputError("a fixed wing cannot start at rest; give min_speed_mps, its least safe airspeed")
    speeds = np.linspace(min_airspeed_mps(aircraft), aircraft.max_speed_mps, _CURVE_SAMPLES)
    with np.errstate(all="ignore"):
        watts = aircraft.power.watts(speeds)
    unsound = np.flatnonzero(~(np.isfinite(watts) & (watts > 0)))
    if len(unsound):
        raise InputError(
            f"the power curve gives {watts[unsound[0]]:g} W at {speeds[unsound[0]]:.3g} m/s; "
            "it must be positive at every allowed speed, so correct it or narrow the speed limits"
        )
    concave = speeds[1:-1][np.diff(watts, 2) < -_CONCAVE_SHARE * watts.max()]
    if len(concave) and isinstance(aircraft.power, PolynomialPower):
        raise InputError(
            f"the power curve is not convex between {concave[0]:.1f} and {concave[-1]:.1f} m/s; "
            "fit it again with `companion fit`, or narrow the speed limits"
        )


def check_number(name: str, value: float, least: float, most: float) -> None:
    if math.isnan(value):
        raise InputError(f"{name} is NaN; give a number")
    if not least <= value <= most or math.isinf(value):
        cause = "negative" if value < 0 <= least else "out of range"
        raise InputError(f"{name} is {cause} ({value:g}); give a finite number from {least:g} to {most:g}")


def _check_nodes(nodes: Sequence[Node]) -> None:
    seen: set[str] = set()
    for node in nodes:
        if node.id in seen:
            raise InputError(f"node id {node.id!r} is repeated; give each node its own")
        seen.add(node.id)
        check_node(node)


def check_node(node: Node) -> None:
    if not (0 <= node.transfer_s <= MAX_TIME_S and 0 <= node.compute_s <= MAX_TIME_S):
        check_number(f"node {node.id!r}: transfer_s", node.transfer_s, 0, MAX_TIME_S)
        check_number(f"node {node.id!r}: compute_s", node.compute_s, 0, MAX_TIME_S)
    if node.deadline_s is not None:
        check_number(f"node {node.id!r}: deadline_s", node.deadline_s, 0, math.inf)
    before_m = -math.inf
    for start_m, end_m in node.stretches:
        if not before_m <= start_m <= end_m:
            if math.isnan(start_m) or math.isnan(end_m):
                raise InputError(f"node {node.id!r}: a range's start_m or end_m is NaN; give a number")
            raise InputError(
                f"node {node.id!r}: the range from {start_m:g} to {end_m:g} m runs backwards or overlaps "
                "the one before; list ranges in route order"
            )
        before_m = end_m
