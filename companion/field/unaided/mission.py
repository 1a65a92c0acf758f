"""A mission that serves its nodes with no companion aboard, checked on the model of the whole flight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from companion.field.prediction import Prediction, Style, predict
from companion.field.unaided.search import AddProgress, unaided_flight
from companion.field.unaided.speed_items import with_speeds
from companion.field.unaided.steps import SAME_PLACE_M, whole_stretches
from companion.model.mission import dialect_of, flown_route
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from hw.mission import MissionItem

_SLOWING = 0.9  # of the speed on every curve, each time that nodes are still short
_MAX_SLOWINGS = 6
_NEGLIGIBLE_S = 0.3


@dataclass(frozen=True)
class UnaidedMission:
    """The items, and what ArduPilot will make of them."""

    items: Sequence[MissionItem]
    prediction: Prediction
    may_be_late: bool
    short_s: float  # radio time that no hold or slowing could make up


def unaided_mission(
    scenario: Scenario,
    route: Route,
    schedule: Plan,
    plain: Sequence[MissionItem],
    advance: AddProgress = lambda _: True,
    effort: float = 1.0,
) -> UnaidedMission:
    """`plain` is a mission along the route, which gets speed items, waypoints and holds."""
    aircraft = scenario.aircraft
    flight = unaided_flight(scenario, route, advance, effort)
    plain_route = flown_route(plain, dialect_of(aircraft))
    curve_ends_m = [end_m for _, end_m in whole_stretches(route)] if not aircraft.fixed_wing else []
    steps = flight.steps
    for _ in range(_MAX_SLOWINGS):  # the search takes a curve for a straight leg, so it may be out there
        items = with_speeds(plain, plain_route, steps, aircraft)
        exported = replace(scenario, route=flown_route(items, dialect_of(aircraft)), mission=items)
        prediction = predict(exported, schedule, Style.MISSION_ONLY)
        if not curve_ends_m or prediction.short_s <= _NEGLIGIBLE_S:
            break
        steps = [
            step._replace(speed_mps=_SLOWING * step.speed_mps)
            if any(abs(step.end_m - end_m) <= SAME_PLACE_M for end_m in curve_ends_m)
            else step
            for step in steps
        ]
    short_s = prediction.short_s if curve_ends_m else flight.short_s
    return UnaidedMission(items, prediction, flight.may_be_late, short_s if short_s > _NEGLIGIBLE_S else 0.0)
