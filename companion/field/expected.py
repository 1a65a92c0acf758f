"""A schedule that costs what ArduCopter is expected to take, for those who want it as a speed profile.

The scheduler knows only constant acceleration, while ArduCopter eases into each ramp and slows for every
corner. So the acceleration is lowered until the schedule costs as much as the predicted flight.
"""

from dataclasses import dataclass, replace

from companion.field.prediction import predict
from companion.field.unaided import AddProgress
from companion.model.plan import Plan
from companion.model.scenario import Scenario
from companion.schedule import plan

MAX_LEGS_AND_NODES = 5000
_CLOSE = 0.005
_TRIALS = 4


@dataclass(frozen=True)
class Expected:
    """A scenario with the gentler aircraft, and its schedule."""

    scenario: Scenario
    plan: Plan


def expected_flight(
    scenario: Scenario, schedule: Plan, jerk_mps3: float, advance: AddProgress = lambda _: True
) -> Expected:
    """Only a copter with an acceleration limit, on a route on the map, differs from its schedule."""
    aircraft = scenario.aircraft
    accel_mps2 = aircraft.max_accel_mps2
    best = Expected(scenario, schedule)
    if scenario.route is None or not accel_mps2 or aircraft.fixed_wing:
        return best
    if len(scenario.route.legs) + len(scenario.nodes) > MAX_LEGS_AND_NODES:
        return best
    # The autopilot keeps its true acceleration, so that a budget of the result counts no corner twice.
    autopilot = replace(aircraft.autopilot, jerk_mps3=jerk_mps3, accel_mps2=aircraft.accel_mps2)
    aircraft = replace(aircraft, autopilot=autopilot)
    wanted_j = predict(replace(scenario, aircraft=aircraft), schedule).route.energy_j
    if wanted_j <= schedule.energy_j:
        return best
    # The secant method: energy is nearly linear in the slowness, which divides the acceleration.
    last_slowness = 1.0
    last_j = schedule.energy_j
    slowness = 2.0
    for _ in range(_TRIALS):
        if not advance(1 / _TRIALS):
            break
        gentle = replace(scenario, aircraft=replace(aircraft, max_accel_mps2=accel_mps2 / slowness))
        trial = plan(gentle)
        if dict(trial.unserved).keys() - dict(schedule.unserved).keys():  # a deadline forbids it
            break
        if abs(trial.energy_j - wanted_j) < abs(best.plan.energy_j - wanted_j):
            best = Expected(gentle, replace(trial, unserved=schedule.unserved))
        slope_j = (trial.energy_j - last_j) / (slowness - last_slowness)
        if abs(trial.energy_j - wanted_j) <= _CLOSE * wanted_j or slope_j <= 0:
            break
        last_slowness = slowness
        last_j = trial.energy_j
        slowness = min(max(slowness + (wanted_j - last_j) / slope_j, (1 + slowness) / 2), 4 * slowness)
    return best
