"""From a schedule to the flights that carry it out: one if the battery allows, else sorties."""

from collections.abc import Iterator
from dataclasses import replace

from companion.field.battery import Budget, budget, priced
from companion.field.sorties import Split, split
from companion.field.unaided import unaided_mission
from companion.job.clock import JobClock
from companion.job.options import JobOptions
from companion.job.result import PlannedFlight
from companion.model.geo import travel
from companion.model.mission import JUMPS, flyable_mission
from companion.model.plan import Plan
from companion.model.route import DEFAULT_HEIGHT_M, Route, Waypoint
from companion.model.scenario import Scenario
from hw.mission import Command

MAX_MISSION_ITEMS = 650  # what a flight controller without mission storage on its card holds
SEARCH_END = 0.9  # of the time budget; the rest is for schedules and files, which cannot be cut short
_ENDINGS = {"rtl": Command.RETURN_TO_LAUNCH, "land": Command.LAND, "hold": None}


def plan_flights(
    scenario: Scenario, schedule: Plan, options: JobOptions, clock: JobClock, only_nodes: bool
) -> tuple[Budget, list[PlannedFlight], Split | None]:
    """The budget of the job in one flight, the flights to fly, and the split if it needs one."""
    route = scenario.route or _due_north(scenario.length_m)
    total = budget(scenario, schedule)

    def flight(part: Scenario, own_route: Route, own_plan: Plan, quick: Budget) -> PlannedFlight:
        """With speed items, the budget's interval also covers the mission flown with no companion."""
        plain = part.mission or flyable_mission(
            own_route, _ENDINGS[options.ending], fixed_wing=part.aircraft.fixed_wing
        )
        if not options.speed_items or scenario.route is None:
            return PlannedFlight(None, part, own_route, own_plan, quick, plain)
        share = min(len(part.nodes) / max(len(scenario.nodes), 1), 1.0)
        unaided = unaided_mission(
            part, own_route, own_plan, plain, clock.advancing("speeds", SEARCH_END, share), share
        )
        covering = quick.covering(priced(unaided.prediction, part.aircraft))
        return PlannedFlight(None, part, own_route, own_plan, covering, unaided.items, unaided)

    if total.fits is not False:
        whole = flight(scenario, route, schedule, total)
        total = whole.budget
        if total.fits is not False:
            return total, [whole], None
    tried: list[PlannedFlight] = []

    def price(part: Scenario, own_plan: Plan) -> Budget:
        clock.tick("sorties", 0.0)
        tried.append(flight(part, part.route or route, own_plan, budget(part, own_plan)))
        return tried[-1].budget

    parts = split(scenario, route, schedule, only_nodes, price)
    kept = [each for each in tried if any(each.scenario is sortie.scenario for sortie in parts.sorties)]
    return total, [replace(each, sortie=number) for number, each in enumerate(kept, 1)], parts


def flight_notes(flight: PlannedFlight) -> Iterator[str]:
    name = f"the exported mission {flight.sortie}" if flight.sortie else "the exported mission"
    if len(flight.mission) > MAX_MISSION_ITEMS:
        yield f"{name} has {len(flight.mission)} items; many autopilots hold about {MAX_MISSION_ITEMS}"
    if (unaided := flight.unaided) is None:
        return
    alone = unaided.prediction.total
    if flight.sortie is None:
        yield (
            f"with no companion, {name} takes about {alone.energy_j / 3600:.1f} Wh and "
            f"{alone.duration_s / 60:.1f} min, which the interval covers"
        )
    if unaided.may_be_late:
        yield f"{name} is slower than the plan, and may miss deadlines"
    if unaided.short_s:
        yield f"{name} leaves nodes {unaided.short_s:.1f} s short; fly it with the service"
    commands = {item.command for item in flight.scenario.mission or ()}
    if commands & JUMPS:
        yield f"{name} has its jumps written out, an endless one once"
    if flight.plan.slots and commands & {Command.SPLINE_WAYPOINT, Command.LOITER_TURNS}:
        yield f"{name} flies each spline or circle at one speed, as a waypoint inside would reshape it"


def sortie_notes(scenario: Scenario, parts: Split) -> Iterator[str]:
    if any(node.deadline_s is not None for node in scenario.nodes):
        yield "deadlines are kept only in the first sortie"
    if scenario.mission and parts.sorties:
        yield "sorties keep the mission's path, holds and speeds, but none of its other items"


def _due_north(length_m: float) -> Route:
    """Where a line that is not on the map lies, as far as sorties and pictures need it."""
    return Route(
        [Waypoint(0.0, 1.0, DEFAULT_HEIGHT_M), Waypoint(*travel(0.0, 1.0, 0.0, length_m), DEFAULT_HEIGHT_M)]
    )
