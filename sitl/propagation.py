"""What the air truly carries for one node, by distance and time. It shares no code with the planners."""

import math
import random
from dataclasses import dataclass
from itertools import pairwise

from companion.errors import InputError
from companion.model.geo import nearby_offset_m
from sitl.nodes import SimulatedNode
from sitl.trace import Curve, Trace

# Lengths of fades are log-normal. Measured on 802.11n to a moving client (adamiaonr/wifi-vehicles,
# CC BY 4.0), the median was 2 s and the longest 14 s.
_FADE_SIGMA = 0.8
_LONGEST_FADE_MEDIANS = 7.0
_DISASSOCIATE_S = 4.0  # without a signal
_EPSILON_S = 1e-9

Position = tuple[float, float, float]  # lat, lon, height


def distance_m(one: Position, other: Position) -> float:
    return math.hypot(*nearby_offset_m(one[0], one[1], other[0], other[1]), one[2] - other[2])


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
    """One node's radio path. Fades and a trace count from when the aircraft first comes within reach."""

    def __init__(self, node: SimulatedNode, faults: Faults, seed: int) -> None:
        self._curve = [(at_m * faults.range_share, rate) for at_m, rate in _true_curve(node, faults.trace)]
        self.reach_m = self._curve[-1][0] + max(0.0, node.beacon_radius_m - node.site.radius_m)
        self.in_reach = False
        self.in_data_range = False
        self.open = False  # associated, and with a signal: at least beacons pass
        self.rate_bytes_per_s = 0.0
        self._node = node
        self._faults = faults
        self._associate_s = faults.associate_s if node.associate_s is None else node.associate_s
        self._random = random.Random(f"{seed} {node.id}")
        self._first_in_reach_s = math.inf
        self._fade_start_s = self._fade_end_s = 0.0
        self._signal_s = -math.inf
        self._associated_s = math.inf

    def update(self, now_s: float, distance_m: float) -> None:
        """The time must not run backwards."""
        self.in_reach = distance_m <= self.reach_m and not self._node.vanished
        share = 0.0
        if self.in_reach:
            self._first_in_reach_s = min(self._first_in_reach_s, now_s)
            share = self._share(now_s - self._first_in_reach_s)
        if share:
            self._signal_s = now_s
            self._associated_s = min(self._associated_s, now_s + self._associate_s - _EPSILON_S)
        elif now_s < self._associated_s or now_s - self._signal_s >= _DISASSOCIATE_S or not self.in_reach:
            self._associated_s = math.inf
        clear_bytes_per_s = self._rate_at(distance_m)
        self.in_data_range = clear_bytes_per_s > 0
        self.open = share > 0 and now_s >= self._associated_s
        self.rate_bytes_per_s = clear_bytes_per_s * share if self.open else 0.0

    def _rate_at(self, distance_m: float) -> float:
        """Linear between the points, the first rate nearer than the first, and nothing beyond the last."""
        if distance_m <= self._curve[0][0]:
            return self._curve[0][1]
        for (near_m, near_rate), (far_m, far_rate) in pairwise(self._curve):
            if distance_m <= far_m:
                return near_rate + (far_rate - near_rate) * (distance_m - near_m) / (far_m - near_m)
        return 0.0

    def _share(self, time_s: float) -> float:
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
