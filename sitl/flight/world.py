"""Lays a scenario out on the map: a mission to fly, an aircraft to fly it, and nodes to fly over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import hw
from companion.errors import InputError
from companion.model.geo import travel
from companion.model.mission import SEA_FRAMES, Dialect, flown_route, flyable_mission
from companion.model.node import Node, NodeReport, Site
from companion.model.route import DEFAULT_HEIGHT_M, Route, Waypoint
from companion.model.scenario import Scenario
from hw.mission import Command, MissionItem
from sitl.ardupilot import identify
from sitl.flight.options import FlightOptions
from sitl.i2c.rig import six_cell_parameters
from sitl.interface import DEFAULT_HOME, AircraftSetup
from sitl.propagation import Faults
from sitl.trace import read_trace

_LINE_RATE_BYTES_PER_S = 4000.0
_RUN_UP_M = 600.0  # a fixed wing takes off and settles before the route begins
_RUN_OUT_M = 200.0  # and turns early for its last waypoint
_BATTERY_V = 12.6
_COPTER_WATCHDOG_FROM = (4, 5)
_PLANE_WATCHDOG_FROM = (4, 6)


@dataclass(frozen=True)
class World:
    """A scenario, ready to be flown."""

    scenario: Scenario
    mission: Sequence[MissionItem]
    span_m: tuple[float, float]  # the scenario's route, within the mission's
    reports: Sequence[NodeReport]
    setup: AircraftSetup
    faults: Faults


def lay_out(scenario: Scenario, options: FlightOptions) -> World:
    if options.real_tcp:  # beacons travel on the connection that carries the data
        scenario = replace(scenario, beacon_lead_m=0.0)
    aircraft = scenario.aircraft
    fixed_wing = aircraft.fixed_wing
    route = scenario.route or _due_north(scenario.length_m)
    if not options.ardupilot and (options.scripts or options.quadplane):
        raise InputError("the built-in autopilot runs no scripts and is no QuadPlane; give --ardupilot")
    if options.quadplane and not fixed_wing:
        raise InputError("a QuadPlane needs a fixed wing's aircraft, and the scenario's can hover")
    mission = scenario.mission or _mission_along(route, fixed_wing, options.quadplane)
    start_m = _RUN_UP_M if fixed_wing and scenario.mission is None else 0.0
    has_vtol_items = any(item.command in (Command.VTOL_TAKEOFF, Command.VTOL_LAND) for item in mission)
    whole = flown_route(mission, Dialect(fixed_wing=fixed_wing))
    if whole.legs[0].end.command not in (Command.TAKEOFF, Command.VTOL_TAKEOFF):
        raise InputError("the mission does not begin with a take-off, so it cannot leave the ground; add one")
    parameters = dict(options.parameters)
    if aircraft.max_accel_mps2 and not fixed_wing:
        parameters.setdefault("WPNAV_ACCEL", 100 * aircraft.max_accel_mps2)
    six_cells = options.sensor != "autopilot" and "SIM_BATT_VOLTAGE" not in parameters
    if six_cells:
        parameters = six_cell_parameters(options.ardupilot is not None) | parameters
    setup = AircraftSetup(
        binary=options.ardupilot,
        fixed_wing=fixed_wing,
        home=(whole.waypoints[0].lat, whole.waypoints[0].lon, _home_altitude_m(mission)),
        heading_deg=next((leg.course_deg for leg in whole.legs if leg.length_m), 0.0),
        speedup=1.0 if options.real_tcp else options.speedup,
        wind=scenario.wind,
        parameters=parameters,
        power=None if options.ardupilot else aircraft.power,
        seed=options.seed,
        vtol=fixed_wing and options.ardupilot is not None and (options.quadplane or has_vtol_items),
        scripts=_scripts(options),
        terrain=options.terrain,
    )
    if aircraft.battery_wh:
        volts = 2 * _BATTERY_V if six_cells else parameters.get("SIM_BATT_VOLTAGE", _BATTERY_V)
        setup = replace(setup, battery_mah=aircraft.battery_wh / max(volts, 1) * 1000)
    reports = [scenario.reports.get(node.id) or _placed(node, route) for node in scenario.nodes]
    return World(scenario, mission, (start_m, start_m + scenario.length_m), reports, setup, _faults(options))


def _mission_along(route: Route, fixed_wing: bool, quadplane: bool) -> list[MissionItem]:
    if not fixed_wing:
        return flyable_mission(route, None, DEFAULT_HOME[2])
    items = flyable_mission(_with_run_up(route), Command.RETURN_TO_LAUNCH, DEFAULT_HOME[2], fixed_wing=True)
    if quadplane:
        items[1] = replace(items[1], command=Command.VTOL_TAKEOFF)
    return items


def _scripts(options: FlightOptions) -> list[Path]:
    """A script of the user's takes the place of ours with the same name."""
    shipped: list[Path] = []
    if options.watchdog and options.ardupilot:
        firmware = identify(options.ardupilot)
        if firmware.release >= (_PLANE_WATCHDOG_FROM if firmware.fixed_wing else _COPTER_WATCHDOG_FROM):
            shipped = sorted(Path(hw.__file__).parent.glob("*.lua"))
    given = {script.name for script in options.scripts}
    return [*options.scripts, *(script for script in shipped if script.name not in given)]


def _faults(options: FlightOptions) -> Faults:
    return Faults(
        loss=options.loss,
        delay_s=options.delay_s,
        duplicate=options.duplicate,
        reorder=options.reorder,
        queue_s=options.queue_s,
        range_share=options.range_share,
        associate_s=options.associate_s,
        fade_every_s=options.fade_every_s,
        fade_s=options.fade_s,
        trace=read_trace(options.trace) if options.trace else None,
    )


def _home_altitude_m(mission: Sequence[MissionItem]) -> float:
    """Zero means unknown, unless heights count from the sea. Air density changes ArduPilot's drag."""
    from_sea = any(item.frame in SEA_FRAMES and item.altitude_m for item in mission[1:])
    return mission[0].altitude_m or (0.0 if from_sea else DEFAULT_HOME[2])


def _due_north(length_m: float) -> Route:
    ends = (DEFAULT_HOME[:2], travel(*DEFAULT_HOME[:2], 0.0, length_m))
    return Route([Waypoint(lat, lon, DEFAULT_HEIGHT_M) for lat, lon in ends])


def _with_run_up(route: Route) -> Route:
    before = route.point_at(-_RUN_UP_M)
    after = route.point_at(route.length_m + _RUN_OUT_M)
    return Route([before, *route.waypoints[1:-1], after])


def _placed(node: Node, route: Route) -> NodeReport:
    """A range given along the route: the node stands at its middle, level with the aircraft."""
    if len(node.stretches) != 1:
        raise InputError(
            f"node {node.id!r} has several stretches; to fly it, give lat, lon and radius_m instead"
        )
    start_m, end_m = node.stretches[0]
    middle = route.point_at((start_m + end_m) / 2)
    site = Site(middle.lat, middle.lon, max((end_m - start_m) / 2, 0.01), middle.height_m)
    size = round(node.transfer_s * _LINE_RATE_BYTES_PER_S)
    return NodeReport(
        node.id, site, size, _LINE_RATE_BYTES_PER_S, 0, node.compute_s, node.deadline_s, node.priority
    )
