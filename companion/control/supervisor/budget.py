"""Limits on the whole flight: its battery, and how long nodes may delay it."""

import math

import numpy as np

from companion.control.nodes.node_table import NodeTable
from companion.control.settings import ControlSettings
from companion.control.speed.guidance import Guidance
from companion.control.supervisor.battery import Gauge, NodeCost, extras_ahead_j, unaffordable
from companion.control.tuning import MIN_RATE_SHARE
from hw.autopilot.state import Fix

LOW_BATTERY = "the battery is needed to finish the route"
_CHECK_EVERY_S = 2.0
_MIN_GROUND_MPS = 0.1


class Budget:
    """Drops the nodes that the flight cannot afford."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._gauge = Gauge(settings.aircraft)
        self.delay_s = 0.0
        self.spare_j: float | None = None
        self._checked_s = -math.inf

    def inherit(self, delay_s: float) -> None:
        self.delay_s = delay_s

    def count_charge(self, fix: Fix) -> None:
        self._gauge.count(fix)

    def spend(self, fix: Fix, dt_s: float, speed_mps: float, cruise_mps: float, waiting: bool) -> None:
        self._gauge.compare(fix, speed_mps, dt_s)
        if waiting:
            self.delay_s += dt_s * max(1 - speed_mps / cruise_mps, 0)

    def enforce(self, table: NodeTable, guidance: Guidance, range_event: bool) -> None:
        settings = self._settings
        fix = guidance.fix
        if not range_event and fix.time_s < self._checked_s + _CHECK_EVERY_S:
            return
        self._checked_s = fix.time_s
        waiting = {name: node for name, node in table.nodes.items() if node.waited_for}
        if self.delay_s >= settings.flight_limit_s:
            for name in waiting:
                table.drop(name, f"nodes have delayed this flight by {settings.flight_limit_s:g} s")

        envelope = guidance.envelope
        drift_mps = envelope.tailwind_mps if guidance.vehicle.fixed_wing else 0.0
        ground_mps = np.maximum(
            np.array([envelope.min_mps, envelope.cruise_mps]) + drift_mps, _MIN_GROUND_MPS
        )
        slow_w, cruise_w = envelope.watts(ground_mps).tolist()
        # A tailwind on this leg may be a headwind on the next, so it earns nothing.
        route_j = guidance.progress.left_m * cruise_w / min(float(ground_mps[1]), envelope.cruise_mps)
        progress = guidance.progress
        extras_j = extras_ahead_j(settings.aircraft, settings.wind, progress.course.mission)[
            progress.waypoint - 1
        ]
        self.spare_j = self._gauge.spare_j(fix, guidance.vehicle, route_j + extras_j)
        if self.spare_j is None:
            return
        costs = []
        for name, node in waiting.items():
            transfer_s = min(
                node.report.transfer_s / max(node.link.meter.evidence.best_share() or 1.0, MIN_RATE_SHARE),
                settings.node_limit_s - node.held_s,
            )
            costs.append(NodeCost(name, node.report.priority, transfer_s * slow_w * self._gauge.drain_ratio))
        if sum(cost.energy_j for cost in costs) <= self.spare_j:
            return
        ahead = [cost for cost in costs if waiting[cost.node].is_ahead(guidance.progress)]
        for name in unaffordable(ahead, self.spare_j):
            table.drop(name, LOW_BATTERY)
