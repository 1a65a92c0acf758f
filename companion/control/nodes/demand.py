"""What a node asks of the flight, in the one form that both the scheduler and the MPC read.

Both think in ranges with one rate. A real link is best at the closest point, and the optimum spends nearly
all of its slow flight there (water-filling: Gong et al., 2018). So a node's range is taken to be its window:
the part of the pass on which its rate is at least WINDOW_SHARE of the pass's best, at the window's mean rate.
What the link carries beyond the window stands in for the margin. For a true disc the window is the disc.
"""

import math
from dataclasses import dataclass

import numpy as np

from companion.control import tuning
from companion.control.nodes.node_state import NodeState
from companion.control.route_tracker import Progress
from companion.control.settings import ControlSettings
from companion.model.node import Node, Stretch

_SAMPLES = np.linspace(0.0, 1.0, 17)[1::2]  # the middles of eight equal parts
_MIN_COMPUTE_S = 0.3  # an overdue result is always about to come
_MIN_STRETCH_M = 0.01


@dataclass(frozen=True, slots=True)
class Demand(Node):
    """Stretches lie along the present course, and times are on the boot clock.

    `transfer_s` is the likely radio time, which the scheduler plans for.
    """

    cautious_s: float = 0.0  # the radio time that the MPC and the brake make sure of
    hopeful_s: float = 0.0  # and the least that it may well need
    margin_s: float = (
        0.0  # wanted in the window after it is done; negative where the link outlasts the window
    )
    tail_m: float = 0.0  # how much further a pause may stop, and still be of use
    ready_s: float = 0.0  # it cannot send before this


@dataclass(frozen=True)
class Window:
    """Where a node is to be served. It is worked out again only when the estimate or the course changes."""

    radius_m: float
    stretches: tuple[Stretch, ...]
    reaches_m: tuple[float, ...]  # for each stretch, where the link ends after it
    closest_m: tuple[float, ...]  # and where it comes closest
    mean_share: float  # of the claimed rate, over what is left of the window
    tail_m: float  # what the link carries after the window, as metres at that mean rate


def claimed_window(node: NodeState, progress: Progress) -> Window:
    """The papers' view: the claim is the truth."""
    radius_m = node.report.site.radius_m
    stretches = node.passes(progress).stretches(radius_m, progress.lift_m - node.height_m)
    ends_m = tuple(end_m for _, end_m in stretches)
    return Window(radius_m, stretches, ends_m, ends_m, 1.0, 0.0)


def measured_window(node: NodeState, progress: Progress, inset_m: float) -> Window | None:
    """None if no pass ahead comes within reach. `inset_m` is kept from the edge of the link."""
    link = node.link
    passes = node.passes(progress)
    raise_m = progress.lift_m - node.height_m
    here_m = progress.position_m

    # Silence on the way in shrinks the estimate, but the closest point is still worth a try.
    reach_m = link.distance_with(tuning.REACH_SHARE * float(link.shares[0]))
    limit_m = max(reach_m, link.radius_m)
    ahead = [stretch for stretch in passes.stretches(limit_m, raise_m) if stretch[1] + inset_m > here_m]
    if node.report.deadline_s is not None:
        ahead = ahead[:1]  # a better pass later on would be too late
    if not ahead or (best := passes.closest(ahead[0][0], ahead[-1][1], raise_m)) is None:
        return None
    best_m = best[0]
    narrowest_m = min(math.hypot(best_m, tuning.MIN_WINDOW_M / 2), limit_m)
    radius_m = max(link.distance_with(tuning.WINDOW_SHARE * link.share_at(best_m)) - inset_m, narrowest_m)
    radius_m = min(radius_m, limit_m)

    stretches = []
    reaches_m = []
    for start_m, end_m in passes.stretches(radius_m, raise_m):
        if around := next((stretch for stretch in ahead if stretch[0] <= start_m <= stretch[1]), None):
            stretches.append((start_m, end_m))
            reaches_m.append(around[1])
    if not stretches:
        return None
    closest_m = tuple((passes.closest(*stretch, raise_m) or best)[1] for stretch in stretches)

    def shares_along(from_m: float, to_m: float) -> float:
        return float(link.shares_at(passes.distances_m(from_m + _SAMPLES * (to_m - from_m), raise_m)).mean())

    left = [(max(start_m, here_m), end_m) for start_m, end_m in stretches if end_m > here_m] or [
        (here_m, here_m)
    ]
    lengths_m = [end_m - start_m + _MIN_STRETCH_M for start_m, end_m in left]
    mean_share = float(np.average([shares_along(*stretch) for stretch in left], weights=lengths_m))
    mean_share = max(mean_share, tuning.MIN_RATE_SHARE)
    tail = (left[-1][1], reaches_m[-1] - 3 * inset_m)
    tail_m = max(tail[1] - tail[0], 0.0) * shares_along(*tail) / mean_share
    return Window(radius_m, tuple(stretches), tuple(reaches_m), closest_m, mean_share, tail_m)


def usable_stretches(
    node: NodeState, window: Window, here_m: float, stop_m: float, inset_m: float
) -> tuple[Stretch, ...]:
    """A fade is waited out at the closest point, not while drifting towards the edge."""
    stretches: list[Stretch] = []
    for (start_m, end_m), reach_m, closest_m in zip(
        window.stretches, window.reaches_m, window.closest_m, strict=True
    ):
        along_m = min(2 * inset_m, (end_m - start_m) / 4)
        # Inside the margin there is still time to stop, if we are slow enough.
        if reach_m - 2 * inset_m > here_m or reach_m + inset_m > here_m + stop_m:
            last_m = end_m - along_m
            if node.fading and node.in_window and not stretches:
                last_m = min(last_m, closest_m + tuning.MIN_WINDOW_M / 2)
            stretches.append((min(start_m + along_m, last_m), max(last_m, here_m + _MIN_STRETCH_M)))
    return tuple(stretches)


def claimed_demand(
    node: NodeState, stretches: tuple[Stretch, ...], settings: ControlSettings, start_s: float
) -> Demand:
    """`start_s` is when the route began, which is where deadlines count from."""
    report = node.report
    transfer_s = report.bytes_waiting / report.rate_bytes_per_s
    compute_s = min(report.compute_s, settings.node_limit_s)
    if not report.bytes_waiting:
        compute_s = max(compute_s - node.computed_s, _MIN_COMPUTE_S)
    deadline_s = None if report.deadline_s is None else start_s + report.deadline_s
    return Demand(
        report.id,
        stretches,
        transfer_s,
        compute_s,
        deadline_s,
        report.priority,
        cautious_s=transfer_s,
        hopeful_s=transfer_s,
        ready_s=node.ready_s or 0.0,
    )


def margin_s(node: NodeState, window: Window, gap_margin_s: float, cruise_mps: float) -> float:
    """A lossy link may drop its last chunk for seconds, and before a cliff we must still be able to stop.

    Loss shows first as gaps between batches, and later as a rate that falls short of the claim.
    """
    if window.tail_m < tuning.CLIFF_TAIL_M:
        shortfall = (tuning.SOUND_RATE_SHARE - node.link.mean_share) / (
            tuning.SOUND_RATE_SHARE - tuning.POOR_RATE_SHARE
        )
        gap_margin_s = max(gap_margin_s, min(shortfall, 1.0) * tuning.MAX_GAP_MARGIN_S)
    tail_s = 0.0 if node.fading else tuning.TAIL_TRUST * window.tail_m / cruise_mps
    return gap_margin_s - tail_s


def radio_times_s(node: NodeState, window: Window, allowed_s: float) -> tuple[float, float]:
    """The likely and the cautious time that its bytes still need."""
    link = node.link
    claimed_s = node.report.bytes_waiting / node.report.rate_bytes_per_s
    share = window.mean_share * min(link.meter.recent_level(node.share_here), tuning.MAX_RECENT_LEVEL)
    left_s = claimed_s / max(share, tuning.MIN_RATE_SHARE)
    in_flight_s = min(link.meter.in_flight_s(), left_s / 2)
    opening_s = 0.0 if node.flowing or not claimed_s else tuning.HANDOVER_S
    return min(left_s - in_flight_s, allowed_s), min(
        left_s / link.caution - in_flight_s, allowed_s
    ) + opening_s
