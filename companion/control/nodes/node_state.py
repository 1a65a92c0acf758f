"""One node during one flight: what it has sent, how fast, and how long it has held the aircraft."""

import math
from dataclasses import dataclass, replace

from companion.control import tuning
from companion.control.route_tracker import Course, Progress
from companion.control.tuning import BATCH_S
from companion.model.geo import nearby_offset_m
from companion.model.node import NodeReport, Site, Stretch
from hw.autopilot.state import Fix

_DRIFT_M = 0.3


@dataclass
class NodeState:
    """Only the node table changes it."""

    report: NodeReport
    heard_s: float | None = None
    in_range: bool = False
    visited: bool = False
    finished: bool = False  # everything that it offered was stored, at least once
    dropped: str = ""  # why we no longer slow down for it
    held_s: float = 0.0
    quiet_s: float = 0.0
    computed_s: float = 0.0
    ready_s: float | None = None  # when a node that was asleep can first send, on the boot clock
    starting_s: float = 0.0  # how long we have known it to be starting
    stored_bytes: int = 0
    flowing: bool = False  # bytes have come since the grant
    reach_m: float = math.inf  # the radius that it has shown, where that is less than it claims
    longest_gap_s: float = 0.0  # between batches, lately
    _sample_s: float = 0.0
    _sample_bytes: float = 0.0
    _mapped: tuple[Course, float, Site, tuple[Stretch, ...]] | None = None

    @property
    def wants(self) -> bool:
        return self.report.bytes_waiting > 0 or self.report.result_pending

    @property
    def waited_for(self) -> bool:
        return self.wants and not self.dropped and not self.finished

    @property
    def computing(self) -> bool:
        return self.report.bytes_waiting == 0 and self.report.result_pending

    @property
    def rate_share(self) -> float | None:
        """Measured rate over claimed rate, once there is enough to go by."""
        if self._sample_s < tuning.RATE_TRUSTED_AFTER_S:
            return None
        return self._sample_bytes / self._sample_s / self.report.rate_bytes_per_s

    def time_left_s(self, prior_share: float) -> float:
        """Radio time still needed, at the measured rate blended with a prior.

        The prior counts as RATE_PRIOR_S seconds at `prior_share` of the claimed rate.
        A stall counts as time without bytes, so the estimate grows during it.
        """
        claimed_rate = self.report.rate_bytes_per_s
        since_batch_s = self.quiet_s if self.flowing else 0.0
        stalled_s = max(since_batch_s - BATCH_S, 0.0)

        total_bytes = self._sample_bytes + tuning.RATE_PRIOR_S * prior_share * claimed_rate
        total_s = self._sample_s + stalled_s + tuning.RATE_PRIOR_S
        rate = max(total_bytes / total_s, tuning.MIN_RATE_SHARE * claimed_rate)

        left_s = self.report.bytes_waiting / rate
        in_flight_s = min(since_batch_s, BATCH_S, left_s / 2)  # sent, not yet reported
        return left_s - in_flight_s

    @property
    def gap_margin_s(self) -> float:
        """Time to keep in hand for a link that comes and goes."""
        return min(tuning.GAP_MARGIN_FACTOR * max(self.longest_gap_s - BATCH_S, 0.0), tuning.MAX_GAP_MARGIN_S)

    def hear(self, report: NodeReport, time_s: float) -> int:
        """Returns the bytes that are new."""
        gained = max(report.bytes_stored - self.report.bytes_stored, 0) if self.heard_s is not None else 0
        if gained:
            self.stored_bytes += gained
            self.ready_s = None
            self.starting_s = 0.0
            if self.flowing:  # the first batch only starts the clock
                fade = math.exp(-self.quiet_s / tuning.RATE_MEMORY_S)
                self._sample_s = self._sample_s * fade + self.quiet_s
                self._sample_bytes = self._sample_bytes * fade + gained
                self.longest_gap_s = max(self.longest_gap_s * fade**0.25, self.quiet_s)
            self.flowing = True
            self.quiet_s = 0.0
        self.report = report
        self.heard_s = time_s
        self.finished |= self.stored_bytes > 0 and not self.wants
        return gained

    def spend(self, dt_s: float, granted: bool, time_s: float) -> None:
        if self.ready_s and time_s < self.ready_s:
            self.starting_s += dt_s
            return
        if self.computing:
            self.computed_s += dt_s
            self.quiet_s = max(self.computed_s - self.report.compute_s, 0.0)
        elif granted:
            self.quiet_s += dt_s
        self.flowing &= granted
        if granted or self.computing:
            self.held_s += dt_s

    def distance_m(self, fix: Fix, ahead_s: float = 0.0) -> float:
        site = self.report.site
        east_m, north_m = nearby_offset_m(site.lat, site.lon, fix.lat, fix.lon)
        east_m += fix.east_mps * ahead_s
        north_m += fix.north_mps * ahead_s
        return math.hypot(east_m, north_m, fix.height_m - site.height_m)

    def is_ahead(self, progress: Progress, inset_m: float, drift_m: float = _DRIFT_M) -> bool:
        return any(end_m > progress.position_m for _, end_m in self.stretches(progress, inset_m, drift_m))

    def stretches(self, progress: Progress, inset_m: float, drift_m: float = _DRIFT_M) -> tuple[Stretch, ...]:
        """Where it is in range and we may set the speed. A graze is kept even if the inset would lose it.

        The last answer stands until the height has changed by `drift_m`.
        """
        course = progress.course
        site = replace(self.report.site, radius_m=min(self.report.site.radius_m, self.reach_m))
        known = self._mapped
        if known and known[0] is course and known[2] == site and abs(known[1] - progress.lift_m) < drift_m:
            return known[3]
        inner = replace(site, radius_m=max(site.radius_m - inset_m, 0.0))
        found = course.route.stretches(inner, progress.lift_m) or course.route.stretches(
            site, progress.lift_m
        )
        stretches = tuple(
            (max(start_m, low_m), min(end_m, high_m))
            for start_m, end_m in found
            for low_m, high_m in course.steerable
            if start_m <= high_m and end_m >= low_m
        )
        self._mapped = (course, progress.lift_m, site, stretches)
        return stretches
