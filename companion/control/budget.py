"""Limits on the whole flight: its battery, and how long nodes may delay it."""

import math

import numpy as np

from companion.control.battery import Errand, Gauge, unaffordable
from companion.control.envelope import Envelope
from companion.control.roster import Roster
from companion.control.settings import ControlSettings
from companion.control.tracker import Progress
from hw.autopilot.state import Fix, Vehicle

LOW_BATTERY = "the battery is needed to finish the route"
_CHECK_EVERY_S = 2.0


class Budget:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._gauge = Gauge(settings.aircraft)
        self.delay_s = 0.0
        self.spare_j: float | None = None
        self._checked_s = -math.inf

    def spend(self, fix: Fix, dt_s: float, speed_mps: float, cruise_mps: float, waiting: bool) -> None:
        self._gauge.add(fix, speed_mps, dt_s)
        self.delay_s += waiting * dt_s * max(1 - speed_mps / cruise_mps, 0)

    def enforce(
        self, roster: Roster, fix: Fix, vehicle: Vehicle, progress: Progress, limits: Envelope, news: bool
    ) -> None:
        if not news and fix.time_s < self._checked_s + _CHECK_EVERY_S:
            return
        self._checked_s = fix.time_s
        waiting = [contact for contact in roster.contacts.values() if contact.waited_for]
        if self.delay_s >= self._settings.flight_limit_s:
            for contact in waiting:
                roster.drop(contact, f"nodes have delayed this flight by {self._settings.flight_limit_s:g} s")
        drift_mps = limits.tailwind_mps if vehicle.fixed_wing else 0.0
        ground_mps = np.maximum(np.array([limits.least_mps, limits.cruise_mps]) + drift_mps, 0.1)
        slow_w, cruise_w = limits.watts(ground_mps).tolist()
        # A tailwind on this leg may be a headwind on the next, so it earns nothing.
        route_j = progress.left_m * cruise_w / min(float(ground_mps[1]), limits.cruise_mps)
        self.spare_j = self._gauge.spare_j(fix, vehicle, route_j)
        if self.spare_j is None:
            return
        errands = []
        for contact in waiting:
            transfer_s = min(contact.transfer_s(1.0), self._settings.node_limit_s - contact.held_s)
            errands.append(
                Errand(contact.report.id, contact.report.priority, transfer_s * slow_w * self._gauge.thirst)
            )
        if sum(errand.energy_j for errand in errands) <= self.spare_j:
            return
        inset_m = self._settings.radial_margin_m
        ahead = [errand for errand in errands if roster.contacts[errand.node].is_ahead(progress, inset_m)]
        for name in unaffordable(ahead, self.spare_j):
            roster.drop(roster.contacts[name], LOW_BATTERY)
