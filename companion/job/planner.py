"""The one call that plans a job, for the commands, the planning page and Python programs alike."""

from dataclasses import replace

from companion.field.detours import crossing_notes
from companion.field.expected import expected_flight
from companion.field.savings import savings, stop_and_hover_j
from companion.field.sorties import beyond_reach
from companion.field.thinning import Tolerance, along, thinned
from companion.field.tour import on_map, plan_tour, rescheduled
from companion.job.clock import JobClock, Progress
from companion.job.conditions import in_conditions
from companion.job.flights import flight_notes, plan_flights, sortie_notes
from companion.job.options import JobOptions
from companion.job.result import JobPlan
from companion.model.mission import dialect_of, flown_route
from companion.model.plan import Plan, Unserved
from companion.model.plausible import unit_warnings
from companion.model.scenario import FieldScenario, Scenario
from companion.model.vertical import hover_w
from companion.schedule import check_aircraft, plan
from hw.mission import Command

# Shares of the time budget, and of the progress bar.
_TOUR_END = 0.85
_TOUR_END_BEFORE_SPEEDS = 0.55
_EXPECTED_SHARE = 0.1
_SCHEDULE_END = 0.2
_VTOL_ITEMS = {Command.VTOL_TAKEOFF, Command.VTOL_LAND}
_OUT_OF_TIME = "the search ran out of time, so another run may differ; raise --time-budget"


def plan_job(
    job: Scenario | FieldScenario, options: JobOptions | None = None, progress: Progress | None = None
) -> JobPlan:
    """Plans a route, or finds a tour through a field, with the battery's answer and the missions to fly.

    It reads and writes no file. Raises InputError for a job that cannot be planned, and Cancelled.
    """
    options = options or JobOptions()
    clock = JobClock(options.time_budget_s, progress)
    check_aircraft(job.aircraft)
    if isinstance(job, FieldScenario):
        result = _plan_field(job, options, clock)
    else:
        result = _plan_route(job, options, clock)
    warnings = [*([_OUT_OF_TIME] if clock.cut_short else []), *unit_warnings(job.aircraft)]
    clock.tick("done", 1.0)
    return replace(result, warnings=warnings)


def _plan_route(scenario: Scenario, options: JobOptions, clock: JobClock) -> JobPlan:
    home_altitude_m = scenario.mission[0].altitude_m if scenario.mission else 0.0
    aircraft, notes = in_conditions(scenario.aircraft, options, home_altitude_m)
    scenario = replace(scenario, aircraft=aircraft)
    if scenario.mission and scenario.route:  # a plane and a copter read some items differently
        route = flown_route(scenario.mission, dialect_of(aircraft))
        scenario = scenario if route.waypoints == scenario.route.waypoints else along(scenario, route)
    if options.thin_m is not None and scenario.route:
        fewer = thinned(scenario, Tolerance(options.thin_m, options.thin_height_m))
        dropped = len(scenario.route.legs) - len((fewer.route or scenario.route).legs)
        notes.append(
            f"{dropped} waypoints were dropped; the path moves by at most {options.thin_m:g} m sideways and "
            f"{options.thin_height_m:g} m in height"
        )
        scenario = fewer
    clock.tick("schedule", 0.0)
    schedule = _with_reasons(plan(scenario, options.algorithm), scenario)
    clock.tick("schedule", _SCHEDULE_END)
    node_count = len({node.id for node in scenario.nodes} | scenario.unreached.keys())
    return _answer(scenario, schedule, node_count, notes, options, clock, only_nodes=False)


def _plan_field(field: FieldScenario, options: JobOptions, clock: JobClock) -> JobPlan:
    aircraft, notes = in_conditions(field.aircraft, options)
    node_count = len(field.nodes) + len(field.unreached)
    field = replace(field, aircraft=aircraft)
    strays = _strays(field)
    near = [node for node in field.nodes if node.id not in strays]
    field = replace(field, nodes=near, unreached={**field.unreached, **strays})
    tour_end = _TOUR_END_BEFORE_SPEEDS if options.speed_items or aircraft.battery_wh else _TOUR_END

    def searching(stage: str, done: float, stage_end: float) -> bool:
        return clock.tick(stage, done * tour_end, stage_end * tour_end)

    tour = plan_tour(field, options.algorithm, options.seed, options.margin_m, options.effort, searching)
    line = on_map(field, tour)
    schedule = tour.plan
    advance = clock.advancing("corners", tour_end + _EXPECTED_SHARE)
    expected = expected_flight(line, schedule, aircraft.autopilot.jerk_mps3, advance)
    if expected.scenario is not line:
        tour = rescheduled(replace(field, aircraft=expected.scenario.aircraft), tour)
    only_nodes = all(node.transfer_s for node in field.nodes)
    answer = _answer(line, schedule, node_count, notes, options, clock, only_nodes)
    return replace(answer, tour=tour, beyond_reach=list(strays))


def _strays(field: FieldScenario) -> dict[str, str]:
    """The nodes out of any sortie's reach, each with the reason."""
    if field.wind.speed_mps >= field.aircraft.max_speed_mps:  # the tour refuses this, by name
        return {}
    return {
        node.id: (
            f"it lies {abs(complex(node.x_m, node.y_m) - complex(*field.start_m)) / 1000:.1f} km from home, "
            "out of one battery's reach; check its position"
        )
        for node in beyond_reach(field)
    }


def _with_reasons(schedule: Plan, scenario: Scenario) -> Plan:
    """Names every node that the route misses, with the cause as the map shows it."""
    reasons = {**dict(schedule.unserved), **scenario.unreached}
    return replace(schedule, unserved=[Unserved(*miss) for miss in reasons.items()])


def _answer(
    scenario: Scenario,
    schedule: Plan,
    node_count: int,
    own_notes: list[str],
    options: JobOptions,
    clock: JobClock,
    only_nodes: bool,
) -> JobPlan:
    aircraft = scenario.aircraft
    total, flights, parts = plan_flights(scenario, schedule, options, clock, only_nodes)
    notes = [*scenario.notes, *own_notes]
    if scenario.route and not aircraft.fixed_wing and aircraft.max_accel_mps2 is None:
        notes.append(
            f"the aircraft has no max_accel_mps2, so the battery's answer takes "
            f"{aircraft.accel_mps2:g} m/s², as ArduCopter does"
        )
    commands = {item.command for item in scenario.mission or ()}
    if aircraft.fixed_wing and aircraft.hover_w is None and commands & _VTOL_ITEMS:
        notes.append(
            f"the aircraft has no hover_w, so {hover_w(aircraft, scenario.wind):.0f} W on the rotors is a "
            "guess from its size; give it, or fit a log with a vertical take-off"
        )
    notes += sortie_notes(scenario, parts) if parts else ()
    notes += (note for flight in flights for note in flight_notes(flight))
    crossings = [
        f"sortie {flight.sortie}: {crossing}" if flight.sortie else crossing
        for flight in flights
        for crossing in crossing_notes(flight.route, scenario.keep_out)
    ]
    in_time = clock.tick("savings", 0.0, 1.0)
    return JobPlan(
        scenario=scenario,
        plan=schedule,
        budget=total,
        flights=flights,
        node_count=node_count,
        split=parts,
        stop_and_hover_j=stop_and_hover_j(scenario, schedule),
        savings=savings(scenario, schedule) if in_time else (),
        crossings=crossings,
        notes=list(dict.fromkeys([*crossings, *notes])),
    )
