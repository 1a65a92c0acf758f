"""One node during one flight: what it has sent, how fast, and how long it has held the aircraft."""

import math
from dataclasses import dataclass, replace

from companion.control.tracker import Course, Progress
from companion.model.geo import nearby_offset_m
from companion.model.node import NodeReport, Stretch
from hw.autopilot.state import Fix

QUIET_S = 2.5  # granted for this long without a byte: something is wrong
_PRIOR_S = 2.0  # the expected rate counts for this much measuring
_MEMORY_S = 8.0
_BATCH_S = 0.3  # bytes are reported at least this often on a clean link
_TRUSTED_S = 2.0
_DRIFT_M = 0.3


@dataclass
class Contact:
    report: NodeReport
    heard_s: float | None = None
    in_range: bool = False
    visited: bool = False
    finished: bool = False  # everything that it offered was stored, at least once
    dropped: str = ""  # why we no longer slow down for it
    held_s: float = 0.0
    quiet_s: float = 0.0
    computed_s: float = 0.0
    stored_bytes: int = 0
    flowing: bool = False  # bytes have come since the grant
    reach_m: float = math.inf  # the radius that it has shown, where that is less than it claims
    longest_gap_s: float = 0.0  # between batches, lately
    _sample_s: float = 0.0
    _sample_bytes: float = 0.0
    _mapped: tuple[Course, float, object, tuple[Stretch, ...]] | None = None

    @property
    def wants(self) -> bool:
        return self.report.bytes_waiting > 0 or self.report.result_pending

    @property
    def waited_for(self) -> bool:
        return self.wants and not self.dropped and not self.finished

    @property
    def rate_share(self) -> float | None:
        """Measured rate over claimed rate, once there is enough to go by."""
        if self._sample_s < _TRUSTED_S:
            return None
        return self._sample_bytes / self._sample_s / self.report.rate_bytes_per_s

    def transfer_s(self, expected_share: float) -> float:
        claimed = self.report.rate_bytes_per_s
        overdue_s = max(self.quiet_s - _BATCH_S, 0.0) * self.flowing
        known_bytes = self._sample_bytes + _PRIOR_S * expected_share * claimed
        rate = known_bytes / (self._sample_s + overdue_s + _PRIOR_S)
        left_s = self.report.bytes_waiting / max(rate, claimed / 100)
        return left_s - min(self.quiet_s * self.flowing, _BATCH_S, left_s / 2)  # some is on its way

    @property
    def unsteady_s(self) -> float:
        """Time to keep in hand for a link that comes and goes."""
        return min(3 * max(self.longest_gap_s - _BATCH_S, 0.0), 2.5)

    def hear(self, report: NodeReport, time_s: float) -> None:
        gained = report.bytes_stored - self.report.bytes_stored if self.heard_s is not None else 0
        if gained > 0:
            self.stored_bytes += gained
            if self.flowing:  # the first batch only starts the clock
                fade = math.exp(-self.quiet_s / _MEMORY_S)
                self._sample_s = self._sample_s * fade + self.quiet_s
                self._sample_bytes = self._sample_bytes * fade + gained
                self.longest_gap_s = max(self.longest_gap_s * fade**0.25, self.quiet_s)
            self.flowing, self.quiet_s = True, 0.0
        self.report, self.heard_s = report, time_s
        self.finished |= self.stored_bytes > 0 and not self.wants

    def spend(self, dt_s: float, granted: bool) -> None:
        computing = self.report.bytes_waiting == 0 and self.report.result_pending
        if computing:
            self.computed_s += dt_s
            self.quiet_s = max(self.computed_s - self.report.compute_s, 0.0)
        elif granted:
            self.quiet_s += dt_s
        self.flowing &= granted
        self.held_s += dt_s * (granted or computing)

    def distance_m(self, fix: Fix, ahead_s: float = 0.0) -> float:
        site = self.report.site
        east_m, north_m = nearby_offset_m(site.lat, site.lon, fix.lat, fix.lon)
        east_m, north_m = east_m + fix.east_mps * ahead_s, north_m + fix.north_mps * ahead_s
        return math.hypot(east_m, north_m, fix.height_m - site.height_m)

    def is_ahead(self, progress: Progress, inset_m: float, drift_m: float = _DRIFT_M) -> bool:
        return any(end_m > progress.position_m for _, end_m in self.stretches(progress, inset_m, drift_m))

    def stretches(self, progress: Progress, inset_m: float, drift_m: float = _DRIFT_M) -> tuple[Stretch, ...]:
        """Where it is in range and we may set the speed. A graze is kept even if the inset would lose it.

        The last answer stands until the height has changed by `drift_m`.
        """
        course, site = progress.course, self.report.site
        site = replace(site, radius_m=min(site.radius_m, self.reach_m))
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
