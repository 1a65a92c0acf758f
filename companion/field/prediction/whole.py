"""A whole flight, from lift-off to landing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from companion.field.prediction import serving
from companion.field.prediction.copter import copter_trace
from companion.field.prediction.items import item_states, unpriced_items
from companion.field.prediction.plane import plane_extras, plane_trace
from companion.field.prediction.scurve import Limits
from companion.field.prediction.trace import Trace, energy_j
from companion.model.aircraft import Aircraft, Wind
from companion.model.geo import distance_and_course
from companion.model.loading import SEA_LEVEL_DENSITY_KGPM3, air_density_kgpm3
from companion.model.mission import LANDINGS, TAKEOFFS
from companion.model.plan import Plan
from companion.model.power import Floats
from companion.model.route import Leg, Route
from companion.model.scenario import Scenario
from companion.model.vertical import (
    Cost,
    hover_w,
    landing,
    own_speed_mps,
    return_height_m,
    return_speed_mps,
    take_off,
    transition,
    way_home,
)
from companion.schedule import with_sure_rates
from hw.mission import Command

PLANE_LIMITS = Limits(accel_mps2=0.7, jerk_mps3=10.0)  # TECS changing its airspeed, as measured
_FLARE = Cost(duration_s=5.0)  # what a plane loses by slowing for its landing, with the motor idle
_SPLINE_BRAKING_M = 61.0  # what the service's default notice of a node leaves for braking
_AT_HOME_M = 1.0
_SPEEDS = np.linspace(0.0, 1.0, 721)[1:]
_COURSE_STEP_DEG = 2


class Style(Enum):
    """Who sets the speeds."""

    SERVICE = "service"
    STOP_AND_HOVER = "stop-and-hover"  # the baseline: a hover in each node's range until its data is in
    MISSION_ONLY = "mission only"  # the mission's own speed items, and no slowing for nodes


@dataclass(frozen=True)
class Prediction:
    """The parts of a flight, which add up to the whole."""

    route: Cost  # from the end of the take-off to the route's last point
    way_home: Cost  # where the service has no more say: a return that the route does not hold
    vertical: Cost  # taking off and landing
    climbed_m: float
    unpriced: Sequence[str]
    short_s: float = 0.0  # about the radio time that a mission alone fails to give its nodes

    @property
    def total(self) -> Cost:
        return self.route + self.way_home + self.vertical


def predict(scenario: Scenario, schedule: Plan | None = None, style: Style = Style.SERVICE) -> Prediction:
    """What ArduPilot takes for a scenario that has a route.

    `schedule` says which nodes are left unserved, and where a deadline calls for more than cruising speed.
    """
    route = scenario.route
    if route is None:
        raise ValueError("a prediction needs a route on the map")
    aircraft = scenario.aircraft
    legs, take_off_m, vtol_take_off = _after_take_off(route)
    set_mps = _set_speeds_mps(scenario, legs, schedule, style)
    states = item_states(scenario.mission or (), aircraft.autopilot)
    true_ratio = _true_airspeed_ratio(scenario)
    if aircraft.fixed_wing:
        trace = plane_trace(legs, set_mps, aircraft, scenario.wind, true_ratio)
        extras = plane_extras(legs, set_mps, aircraft, scenario.wind, states)
    else:
        trace = copter_trace(legs, set_mps, aircraft, states)
        if legs and legs[0].start is route.waypoints[0] and legs[0].start.hold_s:
            trace = Trace.joined([Trace.still(legs[0].start.hold_s), trace])
        extras = Cost()
    serving_trace = _with_nodes(trace, scenario, legs, schedule, style)
    if style == Style.MISSION_ONLY:
        short_s = float(serving_trace.duration_s.sum() - trace.duration_s.sum())
    else:
        short_s = 0.0
        trace = serving_trace
    cells_j = energy_j(trace, route, aircraft, scenario.wind, true_ratio)
    along = Cost(float(trace.duration_s.sum()), float(cells_j.sum())) + extras
    on_rotors = not aircraft.fixed_wing or vtol_take_off or _lands_on_rotors(route, aircraft)
    up = take_off(aircraft, take_off_m, scenario.wind, not aircraft.fixed_wing or vtol_take_off)
    back, down = _ending(route, aircraft, scenario.wind, on_rotors)
    if aircraft.fixed_wing:
        along += transition(aircraft, scenario.wind, vtol_take_off, to_rotors=False)
        to_rotors = transition(aircraft, scenario.wind, to_wing=False, to_rotors=on_rotors)
        if route.waypoints[-1].command in LANDINGS:
            along += to_rotors
        else:
            back += to_rotors
        climbing, returning = _off_the_route(route, trace, cells_j, aircraft)
        along -= climbing + returning
        up += climbing
        back += returning
    climbed_m = take_off_m + float(np.maximum(trace.rise_m, 0.0).sum())
    unpriced = unpriced_items(scenario.mission or (), route)
    return Prediction(along, back, up + down, climbed_m, unpriced, short_s)


def _off_the_route(route: Route, trace: Trace, cells_j: Floats, aircraft: Aircraft) -> tuple[Cost, Cost]:
    """The parts of a plane's trace that are flown as its take-off, and after it has left AUTO to return."""
    edges_s = trace.edges_s
    edges_j = np.concatenate([[0.0], np.cumsum(cells_j)])
    first = route.legs[0].end
    last = route.legs[-1]
    from_s = 0.0
    until_s = float(edges_s[-1])
    if last.end.command == Command.RETURN_TO_LAUNCH:
        until_s = float(np.interp(last.start_m + 1e-6, trace.edges_m, edges_s))
    if first.command == Command.TAKEOFF:
        from_s = min(max(first.height_m, 0.0) / aircraft.autopilot.wing_climb_mps, until_s)
    from_j, until_j = np.interp([from_s, until_s], edges_s, edges_j).tolist()
    return Cost(from_s, from_j), Cost(float(edges_s[-1]) - until_s, float(edges_j[-1]) - until_j)


def _after_take_off(route: Route) -> tuple[Sequence[Leg], float, bool]:
    """The legs that follow it, its height, and whether it is a QuadPlane's."""
    first = next((index for index, leg in enumerate(route.legs) if leg.end.command not in TAKEOFFS), None)
    first = len(route.legs) if first is None else first
    top = route.waypoints[first]
    return route.legs[first:], top.height_m, top.command == Command.VTOL_TAKEOFF


def _lands_on_rotors(route: Route, aircraft: Aircraft) -> bool:
    command = route.waypoints[-1].command
    return command == Command.VTOL_LAND or aircraft.hover_w is not None


def _ending(route: Route, aircraft: Aircraft, wind: Wind, on_rotors: bool) -> tuple[Cost, Cost]:
    """The way home, and the landing."""
    home = route.waypoints[0]
    last = route.waypoints[-1]
    if last.command == Command.LAND and not on_rotors and route.legs[-1].length_m:
        return Cost(), _FLARE  # its last leg is the approach
    if last.command in LANDINGS:
        return Cost(), landing(aircraft, last.height_m, wind, on_rotors)
    down = landing(aircraft, return_height_m(aircraft, last.height_m), wind, on_rotors)
    distance_m, course_deg = distance_and_course(last.lat, last.lon, home.lat, home.lon)
    if last.command == Command.RETURN_TO_LAUNCH:
        wait_s = 0.0 if aircraft.fixed_wing else aircraft.autopilot.return_wait_s
        return Cost(), down + Cost(wait_s, wait_s * hover_w(aircraft, wind))
    back = way_home(aircraft, distance_m, course_deg, last.height_m, wind)
    return (back, down) if distance_m >= _AT_HOME_M else (Cost(), back + down)


def _set_speeds_mps(
    scenario: Scenario, legs: Sequence[Leg], schedule: Plan | None, style: Style
) -> list[float]:
    """For each leg: a copter's ground speed, or a plane's airspeed."""
    aircraft = scenario.aircraft
    own_mps = own_speed_mps(aircraft)
    follows_terrain = any(leg.end.above_terrain for leg in legs)
    cruise_mps: dict[int, float] = {}
    hurried_mps = _hurried_mps(scenario, legs, schedule)
    speeds_mps = []
    for leg, hurry_mps in zip(legs, hurried_mps, strict=True):
        limit_mps = leg.end.speed_limit_mps
        if leg.end.command == Command.RETURN_TO_LAUNCH:
            speed_mps = return_speed_mps(aircraft)
        elif style == Style.MISSION_ONLY or leg.end.command in LANDINGS or leg.end.landing_sequence:
            speed_mps = limit_mps or own_mps
        else:
            course_deg = (
                round(leg.course_deg / _COURSE_STEP_DEG) * _COURSE_STEP_DEG if scenario.wind.speed_mps else 0
            )
            if course_deg not in cruise_mps:
                cruise_mps[course_deg] = _best_range_mps(aircraft, scenario.wind, course_deg)
            speed_mps = min(
                max(cruise_mps[course_deg], hurry_mps),
                limit_mps or math.inf,
                _service_cap_mps(leg, aircraft, follows_terrain),
            )
        speeds_mps.append(max(speed_mps, aircraft.min_speed_mps, 0.1))
    return speeds_mps


def _service_cap_mps(leg: Leg, aircraft: Aircraft, follows_terrain: bool) -> float:
    """It keeps to the autopilot's own speed over terrain, and on a spline to one that it can stop from."""
    if follows_terrain:
        return own_speed_mps(aircraft)
    if leg.end.command == Command.SPLINE_WAYPOINT and not aircraft.fixed_wing:
        return math.sqrt(aircraft.accel_mps2 * _SPLINE_BRAKING_M)  # v² = 2·(a/2)·d
    return math.inf


def _best_range_mps(aircraft: Aircraft, wind: Wind, course_deg: float) -> float:
    """The setting with the least energy for each metre over the ground."""
    tail_mps, cross_mps = wind.components_mps(course_deg)
    air_mps = aircraft.min_speed_mps + (aircraft.max_speed_mps - aircraft.min_speed_mps) * _SPEEDS
    ground_mps = np.where(air_mps > abs(cross_mps), tail_mps, 0.0) + np.sqrt(
        np.maximum(air_mps**2 - cross_mps**2, 0)
    )
    best = int(np.argmin(aircraft.power.watts(air_mps) / np.maximum(ground_mps, 1e-9)))
    return float(air_mps[best] if aircraft.fixed_wing else ground_mps[best])


def _hurried_mps(scenario: Scenario, legs: Sequence[Leg], schedule: Plan | None) -> list[float]:
    """The schedule's top speed on each leg, where deadlines may have raised it."""
    if schedule is None or all(node.deadline_s is None for node in scenario.nodes):
        return [0.0] * len(legs)
    _, positions_m, speeds_mps = np.array(schedule.profile).T
    tops_mps = []
    for leg in legs:
        within = slice(*np.searchsorted(positions_m, (leg.start_m + 1e-6, leg.end_m - 1e-6)))
        middle_mps = np.interp(leg.start_m + leg.length_m / 2, positions_m, speeds_mps)
        top_mps = float(speeds_mps[within].max(initial=middle_mps))
        if scenario.aircraft.fixed_wing:
            tail_mps, cross_mps = scenario.wind.components_mps(leg.course_deg)
            top_mps = math.hypot(top_mps - tail_mps, cross_mps)
        tops_mps.append(top_mps)
    return tops_mps


def _with_nodes(
    trace: Trace, scenario: Scenario, legs: Sequence[Leg], schedule: Plan | None, style: Style
) -> Trace:
    aircraft = scenario.aircraft
    unserved = {miss.node for miss in schedule.unserved} if schedule else set()
    sure = with_sure_rates(scenario, hovering=style == Style.STOP_AND_HOVER)
    nodes = [node for node in sure.nodes if node.id not in unserved]
    if aircraft.fixed_wing:
        habits = serving.PLANE_HABITS
        limits = PLANE_LIMITS
        max_slowing_mps = aircraft.best_range_speed_mps - aircraft.min_speed_mps
    else:
        habits = serving.STOP_AND_HOVER if style == Style.STOP_AND_HOVER else serving.COPTER_HABITS
        limits = Limits(aircraft.accel_mps2, aircraft.autopilot.jerk_mps3)
        max_slowing_mps = math.inf
    homeward = legs and legs[-1].end.command in (Command.RETURN_TO_LAUNCH, *LANDINGS)
    steerable_m = legs[-1].start_m if homeward else math.inf
    if style == Style.MISSION_ONLY:
        habits = serving.NO_MARGIN
        steerable_m = math.inf
    turns = serving.turns_on(trace, nodes, steerable_m, habits.margin_s)
    if not turns or scenario.route is None:
        return trace
    lost_s = serving.lost_s(turns, scenario.route, habits, aircraft.best_range_speed_mps)
    return Trace.joined([serving.slowed(trace, turns, limits, habits, max_slowing_mps), Trace.still(lost_s)])


def _true_airspeed_ratio(scenario: Scenario) -> float:
    """A plane's curve and settings are of indicated airspeed, which thin air makes less than the true one."""
    if scenario.aircraft.true_airspeed_ratio:
        return scenario.aircraft.true_airspeed_ratio
    home_altitude_m = scenario.mission[0].altitude_m if scenario.mission else 0.0
    density_kgpm3 = scenario.aircraft.air_density_kgpm3 or air_density_kgpm3(home_altitude_m)
    return math.sqrt(SEA_LEVEL_DENSITY_KGPM3 / density_kgpm3)
