"""Reads a flight's folder into everything that its report shows."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from companion.control.messages import Expected, Memory, Note
from companion.control.settings import ControlSettings
from companion.errors import InputError
from companion.formats.record import TLOG_NAME, Entry, Record
from companion.formats.schema import NotNegative, convert, read_json
from companion.model.mission import flown_route
from companion.model.node import NodeReport
from companion.model.plan import Plan
from companion.model.route import Route
from companion.power.logfile import POWER_LOG_NAME
from companion.power.logs.read import read_log
from companion.power.logs.track import STEP_S, ReadOptions
from companion.report.contacts import FLIGHTS_RECALLED, FROM_FLIGHT, last_contacts
from companion.report.flight.energy import DETAILED_NODES, Energy, Hindsight, spent
from companion.report.flight.links import MeasuredLink, measured_links
from companion.report.flight.nodes import STANDINGS, NodeStory, Stories
from companion.report.flight.texts import autopilot_warnings
from companion.report.flight.timeline import Timeline
from companion.report.flight.trace import GAP_S, Trace, TraceBuilder
from companion.report.flight.units import clock, counted
from hw.autopilot.state import Fix, Mission, Vehicle
from hw.mission import WAYPOINTS, MissionItem

_FLIGHT_NAME = re.compile(r"(\d+)-.*T.*Z")  # its number, and when it began


class _Miss(msgspec.Struct):
    node: str
    reason: str


class _Simulation(msgspec.Struct):
    """What is used of the result.json of `companion-sitl fly`."""

    autopilot: str
    energy_j: NotNegative
    battery_energy_j: NotNegative
    unserved: list[_Miss]
    ideal_energy_j: NotNegative | None = None
    stop_and_hover_energy_j: NotNegative | None = None


@dataclass
class Review:
    """All that is known of one flight."""

    folder: Path
    utc_s: float
    settings: ControlSettings
    timeline: Timeline = field(default_factory=Timeline)
    autopilot: str = "unknown autopilot"
    simulated: bool = False
    complete: bool = False  # the record has its last line
    nodes: list[NodeStory] = field(default_factory=list)  # the worst first
    trace: Trace | None = None  # None without positions
    route_part: slice | None = None  # of the trace; None if no waypoint leg was flown
    mission: Route | None = None
    energy: Energy | None = None
    ideal: Plan | None = None  # for every node in reach, from the start of `route_part`
    warnings: list[str] = field(default_factory=list)
    links: list[MeasuredLink] = field(default_factory=list)

    @property
    def start_s(self) -> float:
        return float(self.trace.time_s[0]) if self.trace else 0.0

    @property
    def standings(self) -> Counter[str]:
        return Counter(story.standing for story in self.nodes)

    def document(self) -> dict[str, Any]:
        """The summary, as `companion report --json` prints it."""
        energy = self.energy
        trace = self.trace
        return {
            "version": 1,
            "flight": str(self.folder),
            "autopilot": self.autopilot,
            "complete": self.complete,
            "duration_s": float(np.ptp(trace.time_s)) if trace else 0.0,
            "distance_m": float(trace.flown_m[-1]) if trace else 0.0,
            "nodes_total": len(self.nodes),
            "nodes_served": self.standings["served"],
            "bytes_stored": sum(story.stored_bytes for story in self.nodes),
            "unserved": [{"node": s.id, "reason": s.reason} for s in self.nodes if s.standing != "served"],
            "never_heard": [story.id for story in self.nodes if story.heard_s is None],
            "links": [asdict(link) for link in self.links],
            "measured_energy_j": energy and energy.measured_j,
            "predicted_energy_j": energy and energy.predicted_j,
            "ideal_energy_j": energy and energy.ideal_j,
            "warnings": self.warnings,
        }


class _Reader:
    """One pass over the record."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.stories = Stories()
        self.trace = TraceBuilder()
        self.vehicle: Vehicle | None = None
        self.items: tuple[MissionItem, ...] = ()
        self.route_start_s: float | None = None

    def take(self, entry: Entry) -> None:
        match message := entry.message:
            case Fix():
                self._move(message)
            case NodeReport():
                self.stories[message.id].hear(message, entry.time_s)
            case Expected(report):
                self.stories[report.id].report = report
            case Vehicle():
                self.vehicle = message
            case Mission(items):
                self.items = items or self.items
            case Memory():
                self.route_start_s = message.route_start_s
            case Note():
                self.stories.take(message, entry.time_s)
        self.timeline.take(entry)

    def _move(self, fix: Fix) -> None:
        status = self.timeline.status
        seq = status.mission_seq or 0 if status and status.mode == "AUTO" else 0
        on_leg = 0 < seq < len(self.items) and self.items[seq].command in WAYPOINTS
        if on_leg and self.route_start_s is None:
            self.route_start_s = fix.time_s
        self.trace.add(fix, on_leg)


def review_flight(path: Path, known: Mapping[str, str] | None = None) -> Review:
    """`path` is a flight's folder. Only its events.jsonl must be there, and that may end anywhere.

    `known` names more nodes to count against, each with where it is known from.
    """
    record = Record(path)
    review = Review(record.path.parent, record.utc_s, record.settings)
    reader = _Reader(review.timeline)
    for entry in record:
        if abs(entry.time_s) < 1e8:
            reader.take(entry)
    stories = reader.stories
    vehicle = reader.vehicle
    review.autopilot = vehicle.firmware if vehicle else review.autopilot
    review.complete = stories.summarised
    review.trace = trace = reader.trace.build(record.settings, bool(vehicle and vehicle.fixed_wing))
    review.warnings += _gaps(review, record.damaged_lines)
    with suppress(InputError):
        review.mission = flown_route(reader.items)
    if trace:
        placed = [(story, story.report.site) for story in stories.by_id.values() if story.report]
        for (story, _), passes_s in zip(placed, trace.passes_s([site for _, site in placed]), strict=True):
            story.passes_s = passes_s
        review.trace = _with_logged_power(trace, review.folder / POWER_LOG_NAME, review.warnings)
        told = autopilot_warnings(review.folder / TLOG_NAME)
        review.timeline.happenings += [warning for warning in told if warning.time_s >= review.start_s]
    stories.conclude(reader.route_start_s, float(trace.time_s[-1]) if trace else 0.0)
    if simulation := _simulation(review.folder / "result.json", review.warnings):
        stories.overrule({miss.node: miss.reason for miss in simulation.unserved})
        review.autopilot = simulation.autopilot
        review.simulated = True
    if not simulation:  # which has judged every node of its scenario
        stories.add_unheard(_from_earlier_flights(review.folder) if stories.known is None else stories.known)
    stories.add_unheard(known or {})
    review.nodes = sorted(stories.by_id.values(), key=_rank)
    if review.trace:
        review.links = measured_links(review.nodes, review.trace)
        _weigh(review, review.trace, simulation)
    return review


def _from_earlier_flights(folder: Path) -> dict[str, str]:
    """For a record that does not list the known nodes, and still lies among the service's other flights."""
    own = _FLIGHT_NAME.fullmatch(folder.resolve().name)
    if own is None:
        return {}
    earlier = {}
    for path in folder.resolve().parent.iterdir():
        other = _FLIGHT_NAME.fullmatch(path.name)
        if other and int(other[1]) < int(own[1]):
            earlier[int(other[1])] = path
    flights = [earlier[number] for number in sorted(earlier)[-FLIGHTS_RECALLED:]]
    return dict.fromkeys(last_contacts(flights), FROM_FLIGHT)


def _rank(story: NodeStory) -> tuple[int, float]:
    return STANDINGS.index(story.standing), np.inf if story.heard_s is None else story.heard_s


def _gaps(review: Review, damaged_lines: int) -> list[str]:
    found = []
    trace = review.trace
    if not review.complete:
        found.append(
            f"The record stops at {clock(np.ptp(trace.time_s) if trace else 0)} without its last line: the "
            "power failed, the service was killed, or the flight is still going on."
        )
    torn_lines = 0 if review.complete else 1
    if damaged_lines > torn_lines:
        found.append(f"Skipped {counted(damaged_lines, 'damaged line')} of the record.")
    if trace is None:
        found.append("The record holds no positions, so there is no map, no plot and no energy.")
    elif len(gaps_s := (steps_s := np.diff(trace.time_s))[steps_s > GAP_S]):
        found.append(
            f"No position came for {gaps_s.sum():.0f} s, in {counted(len(gaps_s), 'gap')}. "
            "Distance and energy are estimated there."
        )
    return found


def _with_logged_power(trace: Trace, path: Path, warnings: list[str]) -> Trace:
    """The power log may come from a sensor of our own. The record has only the autopilot's monitor."""
    try:
        log = read_log(path, ReadOptions())
    except InputError as error:
        warnings.append(f"Power is taken from the autopilot's monitor, not from the power log ({error}).")
        return trace
    warnings += [f"{POWER_LOG_NAME}: {warning}." for warning in log.warnings]
    own = log.flights == log.flights[:1]
    time_s = np.append(log.time_s[own], np.inf)  # so that every position has a next sample
    power_w = np.append(np.where(log["doubt"] > 0, np.nan, log["power_w"])[own], np.nan)
    nearest = np.searchsorted(time_s + STEP_S / 2, trace.time_s)
    power_w = np.where(np.abs(time_s[nearest] - trace.time_s) <= STEP_S, power_w[nearest], np.nan)
    if np.isfinite(power_w).mean() < 0.5 <= np.isfinite(trace.power_w).mean():
        warnings.append("Power is taken from the autopilot's monitor: the power log covers too little.")
        return trace
    return replace(trace, power_w=power_w)


def _simulation(path: Path, warnings: list[str]) -> _Simulation | None:
    try:
        return convert(read_json(path), _Simulation, str(path)) if path.exists() else None
    except InputError as error:
        warnings.append(f"The simulator's result is left out ({error}).")
        return None


def _weigh(review: Review, trace: Trace, simulation: _Simulation | None) -> None:
    last_byte_s = max((story.bursts_s[-1][1] for story in review.nodes if story.bursts_s), default=0.0)
    review.route_part = part = trace.route_part(last_byte_s)
    review.energy = spent(trace, part or slice(None))
    if part:
        hindsight = Hindsight(review.settings, trace, part, review.nodes)
        in_reach = any(story.standing == "missed" and story.passes_s for story in review.nodes)
        ideal = hindsight.plan("ideal")
        whole = hindsight.plan("ideal", everything=True) if in_reach else None
        whole = None if whole and whole.unserved else whole
        review.energy = replace(
            review.energy,
            ideal_j=ideal.energy_j if ideal else None,
            stop_and_hover_j=hindsight.stop_and_hover_j(review.mission),
            all_nodes_j=whole.energy_j if whole else None,
        )
        review.ideal = whole or ideal
        if not hindsight.detailed and not simulation:
            review.warnings.append(
                f"With over {DETAILED_NODES} nodes in reach, the ideal takes each node's longest pass, and "
                "leaves out jobs, deadlines and wind."
            )
    if simulation:
        baselines_j = (simulation.ideal_energy_j, simulation.stop_and_hover_energy_j)
        review.energy = Energy(simulation.energy_j, simulation.battery_energy_j, 1.0, *baselines_j)
