"""A flight's energy: measured, predicted by the power curve, and the least that could have done."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.control.settings import ControlSettings
from companion.errors import InputError
from companion.field.prediction import Style, predict
from companion.model.aircraft import Wind
from companion.model.geo import travel
from companion.model.node import Node, Stretch, joined
from companion.model.plan import Plan, ProfilePoint
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from companion.report.flight.nodes import NodeStory
from companion.report.flight.trace import GAP_S, Trace
from companion.schedule import plan
from hw.mission import WAYPOINTS

DETAILED_NODES = 150  # with more, the ideal takes one pass of each node, and no jobs, deadlines or wind
_SAME_PATH = 0.05  # of its length
_COURSE_STEP_DEG = 15.0
_MOST_LEGS = 400
_FIRST_BATCH_S = 0.5  # it was on its way before a burst is seen to begin


@dataclass(frozen=True)
class Energy:
    """A flight's energy: by the curve, as measured, and beside its baselines."""

    predicted_j: float
    measured_j: float | None
    measured_share: float = 1.0  # of the time
    ideal_j: float | None = None
    stop_and_hover_j: float | None = None
    all_nodes_j: float | None = None  # the ideal, had every node in reach been served


def spent(trace: Trace, part: slice) -> Energy:
    """Where power was not measured, the curve stands in, scaled as it compares with the rest."""
    steps_s = np.diff(trace.time_s[part])
    predicted_j, measured_j = (
        steps_s * (watts[part][1:] + watts[part][:-1]) / 2 for watts in (trace.predicted_w, trace.power_w)
    )
    known = np.isfinite(measured_j) & (steps_s <= GAP_S)
    share = float(steps_s[known].sum() / steps_s.sum())
    if share < 0.5 or measured_j[known].sum() <= 0:
        return Energy(float(predicted_j.sum()), None, share)
    scale = measured_j[known].sum() / (predicted_j[known].sum() or np.inf)
    total_j = measured_j[known].sum() + scale * predicted_j[~known].sum()
    return Energy(float(predicted_j.sum()), float(total_j), share)


class Hindsight:
    """Plans for the path that was really flown, with every node known from the start."""

    def __init__(
        self, settings: ControlSettings, trace: Trace, part: slice, nodes: Sequence[NodeStory]
    ) -> None:
        self._trace = trace
        self._start_m = float(trace.flown_m[part][0])
        self._nodes = [story for story in nodes if story.passes_s or story.bursts_s]
        self.detailed = len(self._nodes) <= DETAILED_NODES
        wind, self._stride = _air(trace, part, settings.wind)
        self._aircraft = settings.aircraft
        aircraft = replace(settings.aircraft, max_accel_mps2=None)
        self._scenario = Scenario(aircraft, self._along_m(float(trace.time_s[part][-1])), [])
        if wind.speed_mps and self.detailed and self._scenario.length_m > 1:
            route = _courses(trace, part, self._scenario.length_m)
            self._scenario = replace(self._scenario, route=route, wind=wind)

    def plan(self, algorithm: str, everything: bool = False) -> Plan | None:
        """For the data that was collected, or else for all that was on offer."""
        nodes = [node for story in self._nodes if (node := self._demand(story, everything))]
        try:
            made = plan(replace(self._scenario, nodes=nodes), algorithm)
        except InputError:
            return None
        profile = [ProfilePoint(t_s, m * self._stride, mps * self._stride) for t_s, m, mps in made.profile]
        return replace(made, profile=profile)

    def stop_and_hover_j(self, mission: Route | None) -> float | None:
        """The same data with a hover at each node, ramps and corners included, as `companion plan` prices it.

        It follows the mission's waypoints, or a straight line if the flight did not keep to them.
        """
        length_m = self._scenario.length_m
        if self._aircraft.fixed_wing or length_m < 1:
            return None
        route = _waypoint_part(mission) if mission else None
        if route is None or abs(route.length_m / length_m - 1) > _SAME_PATH:
            ends = (self._trace.origin, travel(*self._trace.origin, 0.0, length_m))
            route = Route([Waypoint(lat, lon) for lat, lon in ends])
        ratio = route.length_m / length_m
        nodes = [
            replace(
                node, stretches=tuple((start_m * ratio, end_m * ratio) for start_m, end_m in node.stretches)
            )
            for story in self._nodes
            if (node := self._demand(story, everything=False))
        ]
        scenario = Scenario(self._aircraft, route.length_m, nodes, route, self._scenario.wind)
        return predict(scenario, None, Style.STOP_AND_HOVER).route.energy_j

    def _along_m(self, time_s: float) -> float:
        return (self._trace.flown_at(time_s) - self._start_m) / self._stride

    def _demand(self, story: NodeStory, everything: bool) -> Node | None:
        report = story.report
        stretches = self._stretches(story)
        if report is None or report.rate_bytes_per_s <= 0 or not stretches:
            return None
        taken_s = _FIRST_BATCH_S + sum(end_s - start_s for start_s, end_s in story.bursts_s)
        transfer_s = min(story.stored_bytes / report.rate_bytes_per_s, taken_s)  # it may beat its claim
        if everything and story.standing == "missed":
            transfer_s += report.bytes_waiting / report.rate_bytes_per_s
        if not self.detailed:
            return Node(story.id, (max(stretches, key=lambda span: span[1] - span[0]),), transfer_s)
        whole = transfer_s > 0 and (everything or story.finished_s is not None)
        deadline_s = report.deadline_s if whole and story.standing == "served" else None
        return Node(story.id, stretches, transfer_s, report.compute_s * whole, deadline_s)

    def _stretches(self, story: NodeStory) -> tuple[Stretch, ...]:
        """Where it was in range, or showed that it was by sending."""
        spans_s = (*story.passes_s, *story.bursts_s)
        merged = joined((self._along_m(from_s), self._along_m(to_s)) for from_s, to_s in spans_s)
        return tuple(span for span in merged if span[1] >= 0 and span[0] <= self._scenario.length_m)


def _waypoint_part(mission: Route) -> Route | None:
    """Up to its last waypoint, which is where a flight's energy is counted to."""
    last = max(index for index, point in enumerate(mission.waypoints) if point.command in WAYPOINTS)
    return Route(mission.waypoints[: last + 1]) if last else None


def _air(trace: Trace, part: slice, stated: Wind) -> tuple[Wind, float]:
    """The steady wind that explains a plane's airspeeds, and the true metres in each that it senses.

    The power curve is of sensed airspeed, which thin air makes less than the true one, so the ideal is
    planned in sensed metres too. What the flight cannot tell stays as it was stated.
    """
    known = np.isfinite(trace.sensed_mps[part])
    if known.mean() < 0.5:
        return stated, 1.0
    sensed_mps = trace.sensed_mps[part][known]
    ground_mps = (trace.speed_mps * np.exp(1j * np.radians(trace.course_deg)))[part][known]  # north + i east
    wind_mps = complex(*stated.components_mps(0.0))
    stride = 1.0
    for _ in range(8):  # Gauss-Newton
        heading = np.exp(1j * np.angle(ground_mps - wind_mps))
        slopes = np.column_stack([heading.real, heading.imag, sensed_mps / sensed_mps.mean()])
        error_mps = np.abs(ground_mps - wind_mps) - stride * sensed_mps
        north, east, gain = np.linalg.lstsq(slopes, error_mps, rcond=0.05)[0]
        wind_mps += complex(north, east)
        stride = float(np.clip(stride + gain / sensed_mps.mean(), 0.7, 1.5))
    return Wind(abs(wind_mps) / stride, float(np.degrees(np.angle(-wind_mps)))), stride


def _courses(trace: Trace, part: slice, length_m: float) -> Route:
    """A route with the lengths and directions of the path, which is all that the wind's cost depends on."""
    flown_m = trace.flown_m[part]
    step_m = length_m / _MOST_LEGS
    middles = np.searchsorted(flown_m, np.linspace(flown_m[0], flown_m[-1], 2 * _MOST_LEGS + 1)[1::2])
    courses_deg = trace.course_deg[part][middles]
    turns = np.flatnonzero(np.diff(np.round(courses_deg / _COURSE_STEP_DEG) % (360 / _COURSE_STEP_DEG))) + 1
    points = [Waypoint(*trace.origin)]
    for leg_deg in np.split(courses_deg, turns):
        course_deg = float(np.degrees(np.angle(np.exp(1j * np.radians(leg_deg)).sum())))
        points.append(Waypoint(*travel(points[-1].lat, points[-1].lon, course_deg, step_m * len(leg_deg))))
    return Route(points)
