"""What a flight takes from the battery, how far that may be off, and whether it fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.field.prediction import Prediction, Style, predict
from companion.model.aircraft import Aircraft
from companion.model.loading import power_error
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.model.vertical import Cost, climb_j_per_m
from hw.mission import Command

# About nine predicted times in ten are within this share of the flown one (benchmarks/prediction.py).
TIME_ERROR = 0.06
_SLOWER = 1.1  # a schedule this much dearer than the predicted flight is another kind of flight
_UNMEASURED_CLIMB_ERROR = 0.5  # of the work of all climbs, where no log has shown it


@dataclass(frozen=True)
class Budget:
    """From lift-off to landing. Nine flights in ten are expected between `low_j` and `high_j`."""

    route_j: float
    return_j: float  # straight home, from a route that ends in the air elsewhere
    vertical_j: float  # taking off and landing
    duration_s: float
    battery_j: float | None
    reserve_fraction: float
    route_s: float = 0.0  # from the end of the take-off to the route's last point
    under_j: float = 0.0  # how far the interval reaches below `total_j`
    over_j: float = 0.0  # and above it
    unpriced: Sequence[str] = ()  # what the mission holds beyond these figures

    @property
    def total_j(self) -> float:
        return self.route_j + self.return_j + self.vertical_j

    @property
    def low_j(self) -> float:
        return self.total_j - self.under_j

    @property
    def high_j(self) -> float:
        return self.total_j + self.over_j

    @property
    def share(self) -> float | None:
        return self.total_j / self.battery_j if self.battery_j else None

    @property
    def high_share(self) -> float | None:
        return self.high_j / self.battery_j if self.battery_j else None

    @property
    def fits(self) -> bool | None:
        """Whether even the top of the interval leaves the reserve. None where the battery is not known."""
        return None if self.high_share is None else self.high_share <= 1 - self.reserve_fraction

    def covering(self, other: "Budget") -> "Budget":
        """With an interval that also reaches the top of another way to fly the same job."""
        return replace(self, over_j=max(self.high_j, other.high_j) - self.total_j)


def budget(scenario: Scenario, schedule: Plan | None = None, style: Style = Style.SERVICE) -> Budget:
    """On the map, the whole flight as ArduPilot flies it. Along a bare line, the schedule as it is."""
    if scenario.route is None:
        if schedule is None:
            raise ValueError("a line that is not on the map needs its schedule")
        line = Cost(schedule.duration_s, schedule.energy_j)
        return priced(Prediction(line, Cost(), Cost(), 0.0, ()), scenario.aircraft)
    prediction = predict(scenario, schedule, style)
    if schedule:
        # A paper's algorithm, or loiters that the model does not know, can ask for a slower flight.
        asked = _before_the_return(schedule, scenario.route)
        if asked.energy_j > _SLOWER * prediction.route.energy_j:
            prediction = replace(prediction, route=Cost(schedule.duration_s, schedule.energy_j))
    return priced(prediction, scenario.aircraft)


def _before_the_return(schedule: Plan, route: Route) -> Cost:
    """A return-to-launch is flown at the autopilot's own speed, whatever is scheduled for it."""
    last = route.legs[-1]
    if last.end.command != Command.RETURN_TO_LAUNCH or not schedule.duration_s:
        return Cost(schedule.duration_s, schedule.energy_j)
    times_s, positions_m, _ = np.array(schedule.profile).T
    duration_s = float(np.interp(last.start_m + 1e-6, positions_m, times_s))
    return Cost(duration_s, schedule.energy_j * duration_s / schedule.duration_s)


def priced(prediction: Prediction, aircraft: Aircraft) -> Budget:
    """The errors of the power, of the time and of unmeasured climbs are independent, so their squares add."""
    total = prediction.total
    climb_error = _UNMEASURED_CLIMB_ERROR if aircraft.climb_j_per_m is None else 0.0
    error_j = math.hypot(
        power_error(aircraft) * total.energy_j,
        TIME_ERROR * total.energy_j,
        climb_error * prediction.climbed_m * climb_j_per_m(aircraft),
    )
    return Budget(
        route_j=prediction.route.energy_j,
        return_j=prediction.way_home.energy_j,
        vertical_j=prediction.vertical.energy_j,
        duration_s=total.duration_s,
        battery_j=aircraft.battery_wh and aircraft.battery_wh * 3600,
        reserve_fraction=aircraft.reserve_fraction,
        route_s=prediction.route.duration_s,
        under_j=min(error_j, total.energy_j),
        over_j=error_j,
        unpriced=tuple(prediction.unpriced),
    )
