"""The nodes of one flight, and what each may still ask of the aircraft."""

import math

from companion.control import tuning
from companion.control.nodes.demand import Demand
from companion.control.nodes.link_estimate import LinkEstimator, RateEstimate
from companion.control.nodes.node_state import NodeState
from companion.control.nodes.range_events import Change, RangeEvent
from companion.control.route_tracker import Progress
from companion.control.settings import ControlSettings
from companion.control.tuning import QUIET_S
from companion.model.node import NodeReport, Stretch
from hw.autopilot.state import Fix

MAX_NODES = 10_000
_MAX_DEMANDS = 50
_SWEEP_EVERY_S = 1.0
_SLOW_SHARE = 0.7
_MIN_COMPUTE_S = 0.3  # an overdue result is always about to come
_MIN_STRETCH_M = 0.01
_SILENT = "it sent nothing when granted the channel"


class NodeTable:
    """Owns every node's state. Changes are queued as range events, for `take_events`."""

    def __init__(self, settings: ControlSettings, measures_links: bool = True) -> None:
        self._settings = settings
        self._measures_links = measures_links
        self.nodes: dict[str, NodeState] = {}
        self.near: dict[str, NodeState] = {}  # the few worth looking at on every fix
        self._links = LinkEstimator()
        self._slow: set[str] = set()
        self._swept_s = -_SWEEP_EVERY_S
        self._events: list[RangeEvent] = []

    def take_events(self) -> list[RangeEvent]:
        """The range events since the last call."""
        events = self._events
        self._events = []
        return events

    def expect(self, report: NodeReport) -> None:
        if len(self.nodes) < MAX_NODES:
            self.nodes.setdefault(report.id, NodeState(report))

    def hear(self, report: NodeReport, time_s: float) -> bool:
        """Returns whether the report brings new bytes or a result."""
        self.expect(report)
        node = self.nodes.get(report.id)
        if node is None:
            return False
        if node.heard_s is None:
            self._tell(Change.HEARD, node, bytes_waiting=report.bytes_waiting)
        was_finished = node.finished
        was_computing = node.computing
        was_uploading = node.report.bytes_waiting > 0
        gained = node.hear(report, time_s)
        if node.wants:
            self.near[report.id] = node
        if node.dropped == _SILENT and gained:
            node.dropped = ""
            self._tell(Change.RECOVERED, node)
        if was_uploading:
            self._links.learn(node)
        share = node.rate_share
        if node.finished and not was_finished:
            self._tell(Change.FINISHED, node)
        elif was_uploading and node.computing:
            self._tell(Change.COMPUTING, node)
        elif share is not None and share < _SLOW_SHARE and report.id not in self._slow:
            self._slow.add(report.id)
            self._tell(Change.SLOW, node, rate_share=round(share, 2))
        return gained > 0 or (was_computing and not node.wants)

    def await_start(self, name: str, ready_s: float) -> None:
        """Only a node's first answer counts in full, or it could put its start off for ever."""
        node = self.nodes.get(name)
        if node and not node.stored_bytes:
            node.ready_s = min(ready_s, node.ready_s or math.inf)

    def drop(self, name: str, reason: str) -> None:
        """It may still use an idle channel, but the aircraft no longer waits for it."""
        node = self.nodes[name]
        if not node.dropped:
            node.dropped = reason
            self._tell(Change.DROPPED, node, reason=reason)

    def advance(self, fix: Fix, dt_s: float, granted: str | None) -> None:
        if fix.time_s >= self._swept_s + _SWEEP_EVERY_S:
            self._swept_s = fix.time_s
            self.near = {
                name: node for name, node in self.nodes.items() if node.wants and _matters(node, fix)
            }
        for name, node in self.near.items():
            inside = node.distance_m(fix, tuning.COMMAND_LATENCY_S) <= node.report.site.radius_m
            if inside != node.in_range and node.wants:
                self._tell(Change.ENTERED if inside else Change.LEFT, node)
            node.in_range = inside
            node.visited |= inside
            silences = node.quiet_s // QUIET_S
            node.spend(dt_s, name == granted, fix.time_s)
            if node.quiet_s // QUIET_S > silences and node.report.bytes_waiting:
                self._doubt_range(node, fix)
            if node.wants and node.quiet_s >= self._settings.silence_s:
                self.drop(name, _SILENT if node.report.bytes_waiting else "its job gave no result in time")
            elif node.wants and node.held_s >= self._settings.node_limit_s:
                self.drop(name, f"it used up its {self._settings.node_limit_s:g} s")

    def announced_wait_s(self) -> float:
        """The longest that a node nearby has said it will keep us waiting, without sending a byte."""
        waits_s = (
            node.report.compute_s if node.computing else node.starting_s for node in self.near.values()
        )
        return max(waits_s, default=0.0)

    def demands(self, progress: Progress, stop_m: float, route_start_s: float) -> list[Demand]:
        """With positions along the course and deadlines on the boot clock, nearest first."""
        estimate = self._links.estimate(self.near.values())
        found = [
            self._demand(node, stretches, estimate, route_start_s)
            for node in self.near.values()
            if node.waited_for and (stretches := self._usable_stretches(node, progress, stop_m))
        ]
        return sorted(found, key=lambda demand: demand.stretches[0])[:_MAX_DEMANDS]

    def _usable_stretches(self, node: NodeState, progress: Progress, stop_m: float) -> tuple[Stretch, ...]:
        here_m = progress.position_m
        radial_m = self._settings.radial_margin_m if self._measures_links else 0.0
        stretches = []
        for start_m, end_m in node.stretches(progress, radial_m):
            inset_m = min(2 * radial_m, (end_m - start_m) / 4)
            # Inside the margin there is still time to stop, if we are slow enough.
            if end_m - inset_m > here_m or end_m + radial_m > here_m + stop_m:
                stretches.append((start_m + inset_m, max(end_m - inset_m, here_m + _MIN_STRETCH_M)))
        return tuple(stretches)

    def _demand(
        self, node: NodeState, stretches: tuple[Stretch, ...], estimate: RateEstimate, start_s: float
    ) -> Demand:
        report = node.report
        limit_s = self._settings.node_limit_s
        likely_s = cautious_s = report.bytes_waiting / report.rate_bytes_per_s
        if report.bytes_waiting and self._measures_links:
            likely_s = min(node.time_left_s(estimate.likely_share), limit_s - node.held_s)
            cautious_s = min(node.time_left_s(estimate.cautious_share), limit_s - node.held_s)
            cautious_s += 0.0 if node.flowing else tuning.HANDOVER_S
        compute_s = min(report.compute_s, limit_s)
        if not report.bytes_waiting:
            compute_s = max(compute_s - node.computed_s, _MIN_COMPUTE_S)
        deadline_s = None if report.deadline_s is None else start_s + report.deadline_s
        return Demand(
            report.id,
            stretches,
            likely_s,
            compute_s,
            deadline_s,
            report.priority,
            cautious_s=cautious_s,
            margin_s=estimate.margin_s,
            ready_s=node.ready_s or 0.0,
        )

    def _doubt_range(self, node: NodeState, fix: Fix) -> None:
        """A node that is heard but delivers nothing may reach less far than it says: go nearer."""
        self._tell(Change.SILENT, node)
        heard = node.heard_s is not None and fix.time_s - node.heard_s < QUIET_S
        above_m = abs(fix.height_m - node.report.site.height_m)
        away_m = node.distance_m(fix)
        if heard and node.distance_m(fix, 1.0) <= away_m + 0.02 and not node.stored_bytes:
            node.reach_m = min(node.reach_m, above_m + tuning.NEARER_SHARE * (away_m - above_m))

    def _tell(self, change: Change, node: NodeState, **details: object) -> None:
        self._events.append(RangeEvent(change, node.report.id, details))


def _matters(node: NodeState, fix: Fix) -> bool:
    if node.report.deadline_s is not None and not node.dropped:
        return True
    return node.distance_m(fix) < tuning.HORIZON_M + node.report.site.radius_m
