"""What a flight would save by changes that only its operator can make, and what the service saves."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from companion.field.prediction import Style, predict
from companion.field.thinning import Tolerance, thinned
from companion.model.plan import Plan
from companion.model.scenario import Scenario

BRISK_JERK_MPS3 = 4.0
WIDE_RADIUS_M = 10.0
_TOLERANCES = (Tolerance(2.0, 1.0), Tolerance(5.0, 3.0))
_WORTH_SAYING = 0.01
_MAX_LEGS = 5000  # more than any autopilot holds


class Saving(NamedTuple):
    """One change, with the energy that it takes off the whole flight."""

    change: str
    energy_j: float
    share: float


def savings(scenario: Scenario, schedule: Plan) -> list[Saving]:
    """For a copter on the map. A change that saves under 1 %, or that loses a node, is left out."""
    if scenario.route is None or scenario.aircraft.fixed_wing or len(scenario.route.legs) > _MAX_LEGS:
        return []
    total_j = predict(scenario, schedule).total.energy_j
    found: list[Saving] = []
    for change, changed in _changes(scenario):
        saved_j = total_j - predict(changed, schedule).total.energy_j
        is_new = all(abs(saved_j - other.energy_j) >= _WORTH_SAYING * total_j / 10 for other in found)
        if saved_j >= _WORTH_SAYING * total_j and is_new:
            found.append(Saving(change, saved_j, saved_j / total_j))
    return found


def stop_and_hover_j(scenario: Scenario, schedule: Plan) -> float | None:
    """The whole flight with a hover at each node, by the same model. None where that is no choice."""
    if scenario.route is None or scenario.aircraft.fixed_wing or not schedule.slots:
        return None
    return predict(scenario, schedule, Style.STOP_AND_HOVER).total.energy_j


def _changes(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    aircraft = scenario.aircraft
    pilot = aircraft.autopilot
    brisk = replace(pilot, jerk_mps3=max(pilot.jerk_mps3, BRISK_JERK_MPS3))
    wide = replace(brisk, waypoint_radius_m=max(pilot.waypoint_radius_m, WIDE_RADIUS_M))
    jerk = f"WPNAV_JERK {brisk.jerk_mps3:g}"
    yield jerk, replace(scenario, aircraft=replace(aircraft, autopilot=brisk))
    radius = f"WPNAV_RADIUS {100 * wide.waypoint_radius_m:g}"
    cut = f"corners cut by up to {wide.waypoint_radius_m:g} m"
    yield f"{jerk} and {radius} ({cut})", replace(scenario, aircraft=replace(aircraft, autopilot=wide))
    for tolerance in _TOLERANCES:
        fewer = thinned(scenario, tolerance)
        if fewer.route and scenario.route and fewer.unreached.keys() <= scenario.unreached.keys():
            dropped = len(scenario.route.legs) - len(fewer.route.legs)
            option = f"--thin {tolerance.sideways_m:g} --thin-height {tolerance.height_m:g}"
            yield f"{dropped} fewer waypoints ({option})", fewer
