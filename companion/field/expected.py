"""What a route is expected to cost ArduCopter, which eases into each ramp and slows for every corner.

The scheduler knows only constant acceleration. So the flight is first run through a model of the autopilot's
curves, and the acceleration is then lowered until the schedule costs the same. Sorties and the battery's
answer are worked out with that gentler aircraft.
"""

from dataclasses import dataclass, replace

from companion.field.unaided import Advance, Unaided, unaided_flight
from companion.model.plan import Plan
from companion.model.scenario import Scenario
from companion.schedule import plan
from companion.schedule.legs import can_stop

MOST_LEGS_AND_NODES = 5000
_CAUTION_S = 0.25  # what the service spends on a node beyond a mission made in advance, as measured
_CLOSE = 0.005
_TRIALS = 4


@dataclass(frozen=True)
class Expected:
    scenario: Scenario  # with the gentler aircraft
    plan: Plan
    unaided: Unaided | None = None  # the modelled flight, where there was one


def expected_flight(
    scenario: Scenario, schedule: Plan, jerk_mps3: float, advance: Advance = lambda _: True
) -> Expected:
    """Only a copter with an acceleration limit, on a route on the map, differs from its schedule."""
    route, accel_mps2 = scenario.route, scenario.aircraft.max_accel_mps2
    if not (route and accel_mps2 and can_stop(scenario.aircraft)):
        return Expected(scenario, schedule)
    if len(route.legs) + len(scenario.nodes) > MOST_LEGS_AND_NODES:
        return Expected(scenario, schedule)
    unaided = unaided_flight(scenario, route, jerk_mps3, advance)
    best, served = Expected(scenario, schedule, unaided), {slot.node for slot in schedule.slots}
    wanted_j = (unaided.energy_j or 0.0) + _CAUTION_S * len(served) * scenario.aircraft.power.watts(0.0)
    if wanted_j <= schedule.energy_j:
        return best
    last, last_j, slowness = 1.0, schedule.energy_j, 2.0  # energy is nearly linear in 1 / acceleration
    for _ in range(_TRIALS):
        gentle = replace(scenario, aircraft=replace(scenario.aircraft, max_accel_mps2=accel_mps2 / slowness))
        trial = plan(gentle)
        if dict(trial.unserved).keys() - dict(schedule.unserved).keys():  # a deadline forbids it
            break
        if abs(trial.energy_j - wanted_j) < abs(best.plan.energy_j - wanted_j):
            best = Expected(gentle, replace(trial, unserved=schedule.unserved), unaided)
        slope_j = (trial.energy_j - last_j) / (slowness - last)
        if abs(trial.energy_j - wanted_j) <= _CLOSE * wanted_j or slope_j <= 0:
            break
        last, last_j = slowness, trial.energy_j
        slowness = min(max(last + (wanted_j - last_j) / slope_j, (1 + last) / 2), 4 * last)
    return best
