"""What the links measured so far say of the next one."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from companion.control import tuning
from companion.control.nodes.node_state import NodeState

_REMEMBERED_NODES = 3


class RateEstimate(NamedTuple):
    """Shares are of a node's claimed rate."""

    likely_share: float
    cautious_share: float
    margin_s: float


class LinkEstimator:
    """Pools the last few finished nodes with those still uploading."""

    def __init__(self) -> None:
        self._shares: deque[float] = deque(maxlen=_REMEMBERED_NODES)
        self._gap_margin_s = 0.0

    def learn(self, node: NodeState) -> None:
        """From a node that was uploading until its latest report."""
        if (share := node.rate_share) is None:
            return
        self._gap_margin_s = node.gap_margin_s
        if not node.report.bytes_waiting:
            self._shares.append(share)

    def estimate(self, near: Iterable[NodeState]) -> RateEstimate:
        """Loss shows first as gaps between batches, and later as a rate that falls short."""
        shares = [min(share, 1.0) for share in (*self._shares, *(node.rate_share for node in near)) if share]
        if not shares:
            return RateEstimate(1.0, tuning.UNPROVEN_RATE_SHARE, self._gap_margin_s)
        shortfall = (tuning.SOUND_RATE_SHARE - min(shares)) / (
            tuning.SOUND_RATE_SHARE - tuning.POOR_RATE_SHARE
        )
        loss_margin_s = min(shortfall, 1.0) * tuning.MAX_LOSS_MARGIN_S
        return RateEstimate(max(shares), min(shares), max(self._gap_margin_s, loss_margin_s))
