"""One node's link as we now believe it to be: its rate at each distance, and how far it reaches."""

import numpy as np

from companion.control import tuning
from companion.control.nodes.link_estimate import (
    CLAIMED_BIN,
    FAR_EDGES,
    MIDDLES,
    UNSURE,
    FieldEstimate,
    node_shares,
)
from companion.control.nodes.link_meter import LinkMeter
from companion.model.arrays import Floats
from companion.model.rate_table import RateTable

_TABLE_DIGITS = 1
_MIN_RADIUS_M = 0.01
# The rate is linear between the bins' middles, but holds up to the claim, where a disc ends in a step.
_KNOTS = np.insert(MIDDLES, CLAIMED_BIN + 1, 1.0)
_KNOT_BINS = np.insert(np.arange(len(MIDDLES)), CLAIMED_BIN + 1, CLAIMED_BIN)


class NodeLink:
    """Shares are of the claimed rate. The estimate changes only in `refit`."""

    def __init__(self, radius_m: float, rate_bytes_per_s: float) -> None:
        self.radius_m = max(radius_m, _MIN_RADIUS_M)
        self.rate_bytes_per_s = rate_bytes_per_s
        self.meter = LinkMeter()
        self.shares = UNSURE
        self.caution = tuning.UNPROVEN_RATE_SHARE  # the cautious rate over the likely one
        self._known: RateTable | None = None
        self._trust = 0.0
        self._fitted_revision: int | None = None
        self._proven_radii = 0.0

    def know(self, table: RateTable | None, trust: float) -> None:
        """A table from a nodes file or an earlier flight. It makes up `trust` of the prior, 0 to 1."""
        self._known = table
        self._trust = trust if table else 0.0
        self._fitted_revision = None

    @property
    def has_table(self) -> bool:
        return self._known is not None

    @property
    def mean_share(self) -> float:
        """Over all that was measured, at whatever distance; until then, the estimate's best."""
        evidence = self.meter.evidence
        gained_s = evidence.gained_s.sum() + tuning.RATE_PRIOR_S * self.shares[0]
        return float(gained_s / (evidence.seconds.sum() + tuning.RATE_PRIOR_S))

    def with_claim(self, radius_m: float, rate_bytes_per_s: float) -> "NodeLink":
        """Measurements count in claims, so they start again. A known table still holds."""
        link = NodeLink(radius_m, rate_bytes_per_s)
        link.know(self._known, self._trust)
        return link

    def outdate(self) -> None:
        self._fitted_revision = None

    def refit(self, field: FieldEstimate, trusts_field: bool = True) -> bool:
        """Returns whether there was anything new to fit."""
        if self._fitted_revision == field.revision:
            return False
        self._fitted_revision = field.revision
        evidence = self.meter.evidence
        prior = field.shares if trusts_field else UNSURE
        cautious_level = field.cautious_level
        self._proven_radii = field.proven_radii if trusts_field else 0.0
        if self._known:
            rates = np.array([self._known.rate_at(radii * self.radius_m) for radii in MIDDLES])
            prior = self._trust * rates / self.rate_bytes_per_s + (1 - self._trust) * prior
            cautious_level = self._trust + (1 - self._trust) * cautious_level
            self._proven_radii = self._known.reach_m / self.radius_m
        if evidence.farthest_bin >= 0:
            self._proven_radii = max(self._proven_radii, float(FAR_EDGES[evidence.farthest_bin]))
        self.shares = node_shares(evidence, prior, 1.0)
        self.caution = evidence.level(prior, cautious_level) / evidence.level(prior, 1.0)
        return True

    def shares_at(self, distances_m: Floats) -> Floats:
        return np.asarray(np.interp(distances_m / self.radius_m, _KNOTS, self.shares[_KNOT_BINS], right=0.0))

    def share_at(self, distance_m: float) -> float:
        return float(self.shares_at(np.asarray(distance_m)))

    def distance_with(self, share: float) -> float:
        """The farthest that the link carries this much. A cliff is at the claim, or somewhere in its bin."""
        good = np.flatnonzero(self.shares >= share)
        if not len(good):
            return 0.0
        last = int(good[-1])
        if last + 1 == len(MIDDLES) or self.shares[last + 1] < tuning.CLIFF_SHARE * share:
            return float(FAR_EDGES[last if last == CLAIMED_BIN else max(last - 1, 0)]) * self.radius_m
        pair = [last + 1, last]
        return float(np.interp(share, self.shares[pair], MIDDLES[pair])) * self.radius_m

    def table(self) -> RateTable | None:
        """The estimate as far as it is proven, to keep for later flights. None if nothing was measured."""
        if self.meter.evidence.seconds.sum() < tuning.OPENING_S:
            return None
        count = max(int(np.count_nonzero(self._proven_radii * (1 + 1e-9) >= FAR_EDGES)), 1)
        rates = (self.shares[:count] * self.rate_bytes_per_s).round(_TABLE_DIGITS)
        distances_m = np.append(MIDDLES[:count], FAR_EDGES[count - 1]) * self.radius_m
        rates = np.append(rates, rates[-1])
        # A point between two of the same rate says nothing.
        level = np.append(True, rates[1:] == rates[:-1]) & np.append(rates[:-1] == rates[1:], False)
        points = dict(zip(distances_m[~level].round(2).tolist(), rates[~level].tolist(), strict=True))
        return RateTable(tuple(points.items())) if rates.any() and max(points) > 0 else None
