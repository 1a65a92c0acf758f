"""The estimator of rate against distance, for one node and for the whole field.

Distance is counted in claimed radii and rate in claimed rates, so that one node can speak for another.
With t_b the seconds spent in distance bin b, and y_b the bytes gained there in seconds at the claimed rate,
the estimate r is the weighted isotonic regression

    minimise Σ (t_b + w) (r_b - (y_b + w p_b) / (t_b + w))²,  with r falling as distance grows,

where p is a prior that counts for w seconds in each bin. A node's prior is the field's estimate, scaled to
that node's own level. The field's prior is UNSURE, which makes us finish near the closest point.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from companion.control import tuning
from companion.model.arrays import Floats

_BINS_PER_DOUBLING = 12
_NEAREST_RADII = 1 / 16
FARTHEST_RADII = 4.0
BINS = round(_BINS_PER_DOUBLING * math.log2(FARTHEST_RADII / _NEAREST_RADII))
FAR_EDGES = _NEAREST_RADII * 2 ** (np.arange(1, BINS + 1) / _BINS_PER_DOUBLING)  # one of them is 1
CLAIMED_BIN = int(np.abs(FAR_EDGES - 1).argmin())  # the last within the claim
MIDDLES = FAR_EDGES * 2 ** (-0.5 / _BINS_PER_DOUBLING)
UNSURE: Floats = np.interp(
    MIDDLES, (tuning.UNSURE_FULL_RADII, 1.0), (1.0, tuning.UNSURE_EDGE_SHARE), right=0.0
)
_SPANS = np.triu(np.ones((BINS, BINS), dtype=bool))
_RECENT_NODES = 3


def bin_of(radii: float) -> int:
    index = math.floor(_BINS_PER_DOUBLING * math.log2(max(radii / _NEAREST_RADII, 1.0)))
    return min(index, BINS - 1)


def falling_fit(sums: Floats, weights: Floats) -> Floats:
    """Isotonic regression of sums / weights: r_b = min over i ≤ b of max over j ≥ b of mean(i..j)."""
    sums_to = np.concatenate([[0.0], sums.cumsum()])
    weights_to = np.concatenate([[0.0], weights.cumsum()])
    span_weights = np.where(_SPANS, weights_to[None, 1:] - weights_to[:-1, None], 1.0)
    means = np.where(_SPANS, (sums_to[None, 1:] - sums_to[:-1, None]) / span_weights, -np.inf)
    best_onwards = np.maximum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(_SPANS, best_onwards, np.inf).min(axis=0))


@dataclass
class Evidence:
    """What one node's link has shown, by distance bin."""

    seconds: Floats = field(default_factory=lambda: np.zeros(BINS))  # while bytes came
    gained_s: Floats = field(default_factory=lambda: np.zeros(BINS))
    silent_s: Floats = field(default_factory=lambda: np.zeros(BINS))  # granted, and nothing came

    @property
    def farthest_bin(self) -> int:
        """From which bytes have come; -1 for none."""
        return int(np.flatnonzero(self.seconds)[-1]) if self.seconds.any() else -1

    @property
    def weights_s(self) -> Floats:
        """Silence tells of range only beyond the farthest bytes. Nearer, it was a fade or a slow join."""
        beyond = np.arange(BINS) > self.farthest_bin
        return np.where(beyond, tuning.SILENCE_WEIGHT * self.silent_s, self.seconds)

    def level(self, prior: Floats, expected: float) -> float:
        """The node's rate over the prior's, pulled towards `expected` by RATE_PRIOR_S of measuring."""
        gained_s = self.gained_s.sum() + tuning.RATE_PRIOR_S * expected
        return float(gained_s / (self.seconds @ prior + tuning.RATE_PRIOR_S))

    def best_share(self) -> float:
        """The highest rate that it has kept up for RATE_TRUSTED_AFTER_S, in its nearest bins."""
        seconds = self.seconds.cumsum()
        enough = seconds >= min(tuning.RATE_TRUSTED_AFTER_S, seconds[-1])
        return float((self.gained_s.cumsum()[enough] / seconds[enough]).max()) if seconds[-1] else 0.0


def node_shares(evidence: Evidence, prior: Floats, expected_level: float) -> Floats:
    """A good start far out never promises more nearer in than the prior, or the node itself, has shown."""
    ceiling = max(float(prior[0]), evidence.best_share())
    scaled = np.minimum(evidence.level(prior, expected_level) * prior, ceiling)
    sums = evidence.gained_s + tuning.NODE_PRIOR_S * scaled
    shares = falling_fit(sums, evidence.weights_s + tuning.NODE_PRIOR_S)
    return np.asarray(np.minimum(shares, ceiling))


class FieldEstimate:
    """What the nodes so far say of the next one."""

    def __init__(self) -> None:
        self.shares = UNSURE
        self.revision = 0
        self._evidence: dict[str, tuple[Floats, Floats]] = {}
        self._levels: deque[tuple[str, float, float]] = deque(maxlen=_RECENT_NODES)
        self._seconds = np.zeros(BINS)
        self._gained_s = np.zeros(BINS)

    @property
    def cautious_level(self) -> float:
        """The worst that a recent node did against this estimate."""
        return min((min(level, 1.0) for _, level, _ in self._levels), default=tuning.UNPROVEN_RATE_SHARE)

    @property
    def proven_radii(self) -> float:
        return float(FAR_EDGES[np.flatnonzero(self._gained_s > 1e-9)[-1]]) if self._levels else 0.0

    def learn(self, name: str, evidence: Evidence) -> None:
        """May be repeated for a node. None outweighs the others by a long hover or a low claim."""
        if evidence.seconds.sum() < tuning.RATE_TRUSTED_AFTER_S:
            return
        surplus = max(evidence.best_share(), 1.0)
        weights_s = evidence.weights_s
        kept = tuning.MAX_NODE_WEIGHT_S / np.maximum(weights_s, tuning.MAX_NODE_WEIGHT_S)
        seconds = kept * weights_s
        gained_s = kept * evidence.gained_s / surplus
        old_seconds, old_gained_s = self._evidence.get(name, (0.0, 0.0))
        self._evidence[name] = (seconds, gained_s)
        self._seconds += seconds - old_seconds
        self._gained_s += gained_s - old_gained_s
        sums = np.maximum(self._gained_s, 0) + tuning.FIELD_PRIOR_S * UNSURE
        shape = falling_fit(sums, np.maximum(self._seconds, 0) + tuning.FIELD_PRIOR_S)

        others = [entry for entry in self._levels if entry[0] != name]
        self._levels = deque([*others, (name, evidence.level(shape, 1.0), surplus)], maxlen=_RECENT_NODES)
        # Rates above the claim are counted on only once several nodes in a row have shown them.
        shared_surplus = min(entry[2] for entry in self._levels) if len(self._levels) > 1 else 1.0
        self.shares = shared_surplus * np.minimum(shape, 1.0)
        self.revision += 1
