"""The nodes of one flight, and what each may still ask of the aircraft."""

import math
from dataclasses import replace

from companion.control import tuning
from companion.control.nodes import demand
from companion.control.nodes.demand import Demand, Window
from companion.control.nodes.link_estimate import FieldEstimate
from companion.control.nodes.node_state import NodeState
from companion.control.nodes.range_events import Change, RangeEvent
from companion.control.route_tracker import Course, Progress
from companion.control.settings import ControlSettings
from companion.control.tuning import QUIET_S
from companion.model.node import NodeReport
from hw.autopilot.state import Fix

MAX_NODES = 10_000
_MAX_DEMANDS = 50
_SWEEP_EVERY_S = 1.0
_SLOW_SHARE = 0.7
_DRIFT_M = 0.3  # a window stands until the height has changed by this
_MAX_WINDOWS_A_STEP = 6  # keeps one decision short; the others' windows are a moment older
_SILENT = "it sent nothing when granted the channel"


class NodeTable:
    """Owns every node's state. Changes are queued as range events, for `take_events`."""

    def __init__(self, settings: ControlSettings, measures_links: bool = True) -> None:
        self._settings = settings
        self._measures_links = measures_links
        self.nodes: dict[str, NodeState] = {}
        self.near: dict[str, NodeState] = {}  # the few worth looking at on every fix
        self._field = FieldEstimate()
        self._gap_margin_s = 0.0
        self._windows: dict[str, tuple[Course, float, int, Window | None]] = {}
        self._slow: set[str] = set()
        self._swept_s = -math.inf
        self._fitted_s = -math.inf
        self._events: list[RangeEvent] = []

    def take_events(self) -> list[RangeEvent]:
        """The range events since the last call."""
        events = self._events
        self._events = []
        return events

    def expect(self, report: NodeReport, trust: float = 1.0) -> None:
        if report.id not in self.nodes and len(self.nodes) < MAX_NODES:
            self.nodes[report.id] = NodeState(report, trust)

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
        gained = node.hear(report, time_s)
        if node.wants:
            self.near[report.id] = node
        if node.may_recover and gained:
            node.set_dropped("", False)
            self._tell(Change.RECOVERED, node)
        if gained:
            self._gap_margin_s = node.link.meter.gap_margin_s
        if gained and not report.bytes_waiting:
            self._learn_from(node)
        if node.finished and not was_finished:
            self._tell(Change.FINISHED, node)
        elif gained and node.computing:
            self._tell(Change.COMPUTING, node)
        return gained > 0 or (was_computing and not node.wants)

    def await_start(self, name: str, ready_s: float) -> None:
        if node := self.nodes.get(name):
            node.await_start(ready_s)

    def drop(self, name: str, reason: str, until_it_sends: bool = False) -> None:
        """It may still use an idle channel, but the aircraft no longer waits for it."""
        node = self.nodes[name]
        if not node.dropped:
            node.set_dropped(reason, until_it_sends)
            self._tell(Change.DROPPED, node, reason=reason)

    def advance(self, fix: Fix, dt_s: float, granted: str | None, progress: Progress | None) -> None:
        if fix.time_s >= self._swept_s + _SWEEP_EVERY_S:
            self._swept_s = fix.time_s
            self.near = {
                name: node for name, node in self.nodes.items() if node.wants and _matters(node, fix)
            }
            self._windows = {name: window for name, window in self._windows.items() if name in self.near}
        for name, node in self.near.items():
            was_in_range = node.in_range
            silences = node.quiet_s // QUIET_S
            node.move(fix, progress)
            node.spend(dt_s, name == granted, fix.time_s)
            if node.wants and node.in_range != was_in_range:
                self._tell(Change.ENTERED if node.in_range else Change.LEFT, node)
            if node.quiet_s // QUIET_S > silences and node.report.bytes_waiting:
                self._tell(Change.SILENT, node)
            if node.wants:
                self._enforce_limits(node)
        if granted in self.near and fix.time_s >= self._fitted_s + tuning.REFIT_EVERY_S:
            self._fitted_s = fix.time_s
            self._learn_from(self.near[granted])

    def announced_wait_s(self) -> float:
        """The longest that a node nearby has said it will keep us waiting, without sending a byte."""
        waits_s = (
            node.report.compute_s if node.computing else node.starting_s for node in self.near.values()
        )
        return max(waits_s, default=0.0)

    def demands(
        self, progress: Progress, stop_m: float, cruise_mps: float, route_start_s: float
    ) -> list[Demand]:
        """With positions along the course and deadlines on the boot clock, nearest first."""
        settings = self._settings
        inset_m = settings.radial_margin_m if self._measures_links else 0.0
        found = []
        for node, window in self._fresh_windows(progress):
            stretches = demand.usable_stretches(node, window, progress.position_m, stop_m, inset_m)
            if not stretches:
                continue
            asked = demand.claimed_demand(node, stretches, settings, route_start_s)
            if self._measures_links:
                likely_s, cautious_s = demand.radio_times_s(node, window, settings.node_limit_s - node.held_s)
                margin_s = demand.margin_s(node, window, self._gap_margin_s, cruise_mps)
                asked = replace(
                    asked,
                    transfer_s=likely_s,
                    cautious_s=cautious_s,
                    hopeful_s=likely_s * node.link.caution,
                    margin_s=margin_s,
                    tail_m=window.tail_m,
                )
            found.append(asked)
        return sorted(found, key=lambda asked: asked.stretches[0])[:_MAX_DEMANDS]

    def _fresh_windows(self, progress: Progress) -> list[tuple[NodeState, Window]]:
        found = []
        renewals = 0
        for node in sorted(self.near.values(), key=lambda node: node.distance_m):
            if not node.waited_for:
                continue
            name = node.report.id
            raise_m = progress.lift_m - node.height_m
            # The mean over what is left of a window changes as we fly through it.
            step = round(progress.position_m) if node.in_range else 0
            course, known_raise_m, known_step, window = self._windows.get(name, (None, 0.0, 0, None))
            renew = course is not progress.course
            if renew or renewals < _MAX_WINDOWS_A_STEP:
                renew |= node.link.refit(self._field, trusts_field=not node.height_guessed)
                renew |= abs(raise_m - known_raise_m) > _DRIFT_M or step != known_step
            if renew:
                renewals += 1
                window = self._window(node, progress)
                self._windows[name] = (progress.course, raise_m, step, window)
                node.set_window(window.radius_m + self._settings.radial_margin_m if window else 0.0)
            if window:
                found.append((node, window))
        return found

    def _window(self, node: NodeState, progress: Progress) -> Window | None:
        if self._measures_links:
            return demand.measured_window(node, progress, self._settings.radial_margin_m)
        return demand.claimed_window(node, progress)

    def _learn_from(self, node: NodeState) -> None:
        name = node.report.id
        evidence = node.link.meter.evidence
        if not node.height_guessed:
            self._field.learn(name, evidence)
        node.link.outdate()
        if not node.waited_for:  # or else its next window does this
            node.link.refit(self._field, trusts_field=not node.height_guessed)
        if (
            node.in_window
            and name not in self._slow
            and evidence.seconds.sum() > 2 * tuning.RATE_TRUSTED_AFTER_S
        ):
            share = evidence.best_share()
            if share < _SLOW_SHARE:
                self._slow.add(name)
                self._tell(Change.SLOW, node, rate_share=round(share, 2))

    def _enforce_limits(self, node: NodeState) -> None:
        """A node that has delivered is in a fade, which lasts longer than a node takes to join."""
        settings = self._settings
        name = node.report.id
        has_sent = node.stored_bytes > 0 and not node.computing
        if node.quiet_s >= (settings.patience_s if has_sent else settings.silence_s):
            self.drop(
                name, "its job gave no result in time" if node.computing else _SILENT, until_it_sends=True
            )
        elif node.held_s >= settings.node_limit_s:
            self.drop(name, f"it used up its {settings.node_limit_s:g} s")

    def _tell(self, change: Change, node: NodeState, **details: object) -> None:
        self._events.append(RangeEvent(change, node.report.id, details))


def _matters(node: NodeState, fix: Fix) -> bool:
    """By the distance over the ground, as its height may be a guess."""
    if node.report.deadline_s is not None and not node.dropped:
        return True
    return (
        node.distance_from(replace(fix, height_m=node.height_m))
        < tuning.HORIZON_M + node.report.site.radius_m
    )
