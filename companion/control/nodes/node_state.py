"""One node during one flight: what it has sent, and how long it has held the aircraft."""

import math
from dataclasses import replace

from companion.control import tuning
from companion.control.nodes.link_estimate import FARTHEST_RADII
from companion.control.nodes.node_link import NodeLink
from companion.control.nodes.passes import Passes
from companion.control.route_tracker import Progress
from companion.model.geo import nearby_offset_m
from companion.model.node import NodeReport
from hw.autopilot.state import Fix

_MAX_POSTPONED_S = 45.0  # two of a node's usual sleeps
_MOVED_M = 25.0  # further than a GPS errs: what was known of the old place no longer holds


class NodeState:
    """Others read it, and change it only through its methods."""

    def __init__(self, report: NodeReport, trust: float = 1.0) -> None:
        self.report = report
        self.link = _link_for(report, trust)
        self.heard_s: float | None = None
        self.in_range = False  # by its claim, or by what its link has shown
        self.in_window = False  # on the part of the pass that the plan counts on
        self.visited = False
        self.finished = False  # everything that it offered was stored, at least once
        self.dropped = ""  # why we no longer slow down for it
        self.may_recover = False  # we slow down for it again if it sends
        self.held_s = 0.0
        self.quiet_s = 0.0  # without a byte, although it had the channel at a good place
        self.computed_s = 0.0
        self.ready_s: float | None = None  # when a node that was asleep can first send, on the boot clock
        self.starting_s = 0.0  # how long we have known it to be starting
        self.stored_bytes = 0
        self.distance_m = math.inf
        self.share_here = 0.0  # the rate expected at that distance, over the claim
        self.height_m = report.site.height_m  # above home: as it says, or as we guess
        self.height_guessed = False
        self._window_radius_m = report.site.radius_m
        self._sent_from_m = math.inf
        self._latest_ready_s = math.inf
        self._counted_bytes = 0
        self._passes: Passes | None = None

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
    def flowing(self) -> bool:
        return self.link.meter.flowing

    @property
    def stalled(self) -> bool:
        """It has the channel, and has been silent for longer than its link explains."""
        share = max(self.share_here, tuning.MIN_RATE_SHARE)
        return self.link.meter.is_stalled(share * self.report.rate_bytes_per_s)

    @property
    def fading(self) -> bool:
        """It is stalled, or was when it last had the channel."""
        return self.stalled or self.quiet_s >= tuning.QUIET_S

    def hear(self, report: NodeReport, time_s: float) -> int:
        """Returns the bytes that are new."""
        gained = max(report.bytes_stored - self._counted_bytes, 0) if self.heard_s is not None else 0
        self._counted_bytes = max(self._counted_bytes, report.bytes_stored)
        self._take_claim(report)
        self.heard_s = time_s
        if gained:
            self.link.meter.take_batch(gained / report.rate_bytes_per_s, self.stalled)
            self.stored_bytes += gained
            self.ready_s = None
            self.starting_s = 0.0
            self.quiet_s = 0.0
        self.finished |= self.stored_bytes > 0 and not self.wants
        return gained

    def await_start(self, ready_s: float) -> None:
        """A node answers again if it missed its order to wake, but cannot put its start off for ever."""
        if not self.stored_bytes:
            self._latest_ready_s = min(self._latest_ready_s, ready_s + _MAX_POSTPONED_S)
            self.ready_s = min(ready_s, self._latest_ready_s)

    def set_dropped(self, reason: str, may_recover: bool) -> None:
        self.dropped = reason
        self.may_recover = may_recover

    def set_window(self, radius_m: float) -> None:
        self._window_radius_m = radius_m

    def move(self, fix: Fix, progress: Progress | None) -> None:
        """Ranges are entered one command's delay early, so that the grant is there in time."""
        if progress and self.report.site.height_m == 0:
            self._guess_height(progress)
        self.distance_m = self.distance_from(fix)
        # Bytes are reported late. On the way out they came from nearer than we now are.
        self._sent_from_m = min(self.distance_m, self.distance_from(fix, -tuning.USUAL_GAP_S))
        self.share_here = self.link.share_at(self.distance_m)
        soon_m = self.distance_from(fix, tuning.COMMAND_LATENCY_S)
        self.in_window = soon_m <= self._window_radius_m
        self.in_range = self.in_window or soon_m <= self.report.site.radius_m
        self.visited |= self.in_range

    def spend(self, dt_s: float, granted: bool, time_s: float) -> None:
        meter = self.link.meter
        starting = self.ready_s is not None and time_s < self.ready_s
        if self.computing:
            self.computed_s += dt_s
            self.quiet_s = max(self.computed_s - self.report.compute_s, 0.0)
            self.held_s += dt_s
        elif starting:
            self.starting_s += dt_s
        elif granted:
            meter.wait(dt_s, self._sent_from_m / self.link.radius_m, self.share_here)
            if self.in_window or self.stored_bytes:
                self.quiet_s += dt_s if self.in_range else 0.0
                self.held_s += dt_s
        if not granted and (meter.flowing or meter.since_batch_s):
            meter.lose_channel()

    def distance_from(self, fix: Fix, ahead_s: float = 0.0) -> float:
        site = self.report.site
        east_m, north_m = nearby_offset_m(site.lat, site.lon, fix.lat, fix.lon)
        east_m += fix.east_mps * ahead_s
        north_m += fix.north_mps * ahead_s
        return math.hypot(east_m, north_m, fix.height_m - self.height_m)

    def passes(self, progress: Progress) -> Passes:
        site = replace(self.report.site, radius_m=FARTHEST_RADII * self.link.radius_m)
        if self._passes is None or self._passes.course is not progress.course or self._passes.site != site:
            self._passes = Passes(progress.course, site)
        return self._passes

    def is_ahead(self, progress: Progress) -> bool:
        radius_m = max(self.report.site.radius_m, self._window_radius_m)
        stretches = self.passes(progress).stretches(radius_m, progress.lift_m - self.height_m)
        return any(end_m > progress.position_m for _, end_m in stretches)

    def _take_claim(self, report: NodeReport) -> None:
        before = self.report
        self.report = report
        if (report.site, report.rate_bytes_per_s) == (before.site, before.rate_bytes_per_s):
            return
        moved_m = math.hypot(
            *nearby_offset_m(before.site.lat, before.site.lon, report.site.lat, report.site.lon)
        )
        claim = (report.site.radius_m, report.rate_bytes_per_s)
        if moved_m > _MOVED_M or claim != (before.site.radius_m, before.rate_bytes_per_s):
            self.link = _link_for(report, 1.0) if moved_m > _MOVED_M else self.link.with_claim(*claim)
        if report.site.height_m != before.site.height_m:
            self.height_m = report.site.height_m
            self.height_guessed = False

    def _guess_height(self, progress: Progress) -> None:
        """A height of 0 means "level with home" or "not known", and few nodes can know."""
        if progress.leg.end.above_terrain:
            self.height_m = progress.lift_m  # the ground below the aircraft
        elif self.heard_s is not None and not self.height_guessed and not self.stored_bytes:
            radius_m = self.report.site.radius_m
            passes = self.passes(progress)
            ahead = (progress.position_m, math.inf)
            closest = passes.closest(*ahead, progress.lift_m)
            if closest is None or closest[0] < radius_m:
                return
            # It is heard, and only height would keep it out of range: perhaps it stands on a hill.
            route_m = progress.course.route.point_at(closest[1]).height_m + progress.lift_m
            height_m = route_m - tuning.GUESSED_GAP_RADII * radius_m
            lifted = passes.closest(*ahead, progress.lift_m - height_m)
            if height_m > 0 and lifted and lifted[0] < radius_m:
                self.height_m = height_m
                self.height_guessed = True
                self.link = _link_for(self.report, 0.0)


def _link_for(report: NodeReport, trust: float) -> NodeLink:
    link = NodeLink(report.site.radius_m, report.rate_bytes_per_s)
    link.know(report.rate_table, trust)
    return link
