"""What the air truly carries for one node, by distance and time. It shares no code with the planners."""

import math
import random
from dataclasses import dataclass
from itertools import pairwise

from companion.errors import InputError
from sitl.nodes import SimulatedNode
from sitl.trace import Curve, Trace

# Lengths of fades are log-normal. Measured on 802.11n to a moving client (adamiaonr/wifi-vehicles,
# CC BY 4.0), the median was 2 s and the longest 14 s.
_FADE_SIGMA = 0.8
_LONGEST_FADE_MEDIANS = 7.0


@dataclass(frozen=True, slots=True)
class Faults:
    """How the radio falls short of a perfect one. The chances hold for each message, in each direction."""

    loss: float = 0.0
    delay_s: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0  # held back for up to 0.3 s
    queue_s: float = 0.3  # of air time that a node can hand over before its connection pushes back
    range_share: float = 1.0  # true distances over the node's own
    associate_s: float = 0.0
    fade_every_s: float = math.inf  # mean time from one fade's end to the next one's start
    fade_s: float = 2.0  # median
    trace: Trace | None = None

    def __post_init__(self) -> None:
        for name in ("loss", "duplicate", "reorder"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}; give a chance from 0 to 1")
        for name in ("delay_s", "queue_s", "associate_s", "fade_s"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} is {getattr(self, name)}; give 0 or more seconds")
        for name in ("range_share", "fade_every_s"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} is {getattr(self, name)}; give a value above 0")


class Propagation:
    """Its times count from when the aircraft first comes within reach, and must not run backwards."""

    def __init__(self, node: SimulatedNode, faults: Faults, seed: int) -> None:
        self._curve = [(at_m * faults.range_share, rate) for at_m, rate in _true_curve(node, faults.trace)]
        self.reach_m = self._curve[-1][0] + max(0.0, node.beacon_radius_m - node.site.radius_m)
        self._faults = faults
        self._random = random.Random(f"{seed} {node.id}")
        self._fade_start_s = self._fade_end_s = 0.0

    def rate_bytes_per_s(self, distance_m: float) -> float:
        """Linear between the points, the first rate nearer than the first, and nothing beyond the last."""
        if distance_m <= self._curve[0][0]:
            return self._curve[0][1]
        for (near_m, near_rate), (far_m, far_rate) in pairwise(self._curve):
            if distance_m <= far_m:
                return near_rate + (far_rate - near_rate) * (distance_m - near_m) / (far_m - near_m)
        return 0.0

    def share(self, time_s: float) -> float:
        """Of that rate, at this time. At 0 nothing passes, not even a beacon."""
        faults = self._faults
        while self._fade_end_s <= time_s and faults.fade_every_s < math.inf:
            medians = min(self._random.lognormvariate(0, _FADE_SIGMA), _LONGEST_FADE_MEDIANS)
            self._fade_start_s = self._fade_end_s + self._random.expovariate(1 / faults.fade_every_s)
            self._fade_end_s = self._fade_start_s + medians * faults.fade_s
        if self._fade_start_s <= time_s < self._fade_end_s:
            return 0.0
        return faults.trace.share_at(time_s) if faults.trace else 1.0


def _true_curve(node: SimulatedNode, trace: Trace | None) -> Curve:
    if trace and trace.curve:
        curve = trace.curve
    else:
        curve = node.rate_by_distance or [(node.site.radius_m, node.rate_bytes_per_s)]
    scale = 1.0
    if node.true_rate_bytes_per_s is not None:
        if not node.true_rate_bytes_per_s > 0:
            raise InputError(f"node {node.id!r}: the true rate must be above 0")
        scale = node.true_rate_bytes_per_s / node.rate_bytes_per_s
    if trace and not trace.curve:
        scale *= trace.mean_bytes_per_s / max(rate for _, rate in curve)
    return [(at_m, rate * scale) for at_m, rate in curve]
