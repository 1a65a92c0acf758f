"""Measures one node's link: which bytes came, after how long, and from how far."""

import math

from companion.control import tuning
from companion.control.nodes.link_estimate import CLAIMED_BIN, Evidence, bin_of
from companion.control.tuning import BATCH_S

_SMALL_CHUNK_BYTES = 400.0  # about the least that a node sends at once
_GAP_MEMORY_S = 4 * tuning.RATE_MEMORY_S
_MAX_WAITS = 600  # a minute of positions


class LinkMeter:
    """Bytes are reported in batches. Each batch is spread over the places flown since the one before."""

    def __init__(self) -> None:
        self.evidence = Evidence()
        self.flowing = False  # bytes have come since the grant
        self.since_batch_s = 0.0
        self.longest_gap_s = 0.0  # between batches, lately
        self._waits: list[tuple[int, float, float]] = []  # since the last batch: bin, seconds, expected share
        self._opening_bins: list[tuple[int, float]] = []  # flown while the link opened, and not yet credited
        self._last_bin: int | None = None  # of the last batch that was credited
        self._recent_gained_s = 0.0
        self._recent_expected_s = 0.0

    def is_stalled(self, expected_bytes_per_s: float) -> bool:
        return self.since_batch_s > tuning.STALL_S + _SMALL_CHUNK_BYTES / expected_bytes_per_s

    @property
    def gap_margin_s(self) -> float:
        """Time to keep in hand for a link that comes and goes."""
        excess_s = max(self.longest_gap_s - tuning.USUAL_GAP_S, 0.0)
        return min(tuning.GAP_MARGIN_FACTOR * excess_s, tuning.MAX_GAP_MARGIN_S)

    def recent_level(self, share_here: float) -> float:
        """The last seconds' rate over what the estimate expected. A stall counts as time without bytes."""
        stalled_s = max(self.since_batch_s - tuning.USUAL_GAP_S, 0.0) if self.flowing else 0.0
        expected_s = self._recent_expected_s + stalled_s * share_here
        prior_s = tuning.RATE_PRIOR_S * max(share_here, tuning.MIN_RATE_SHARE)
        return (self._recent_gained_s + prior_s) / (expected_s + prior_s)

    def in_flight_s(self) -> float:
        """Radio time that has been used, and not yet reported."""
        return min(self.since_batch_s, BATCH_S) if self.flowing else 0.0

    def wait(self, dt_s: float, radii: float, share_here: float) -> None:
        """The node has had the channel for this step."""
        index = bin_of(radii)
        self.since_batch_s += dt_s
        self.evidence.silent_s[index] += dt_s
        self._waits = [*self._waits[-_MAX_WAITS:], (index, dt_s, share_here)]

    def lose_channel(self) -> None:
        """The last moments were not silence: their bytes are still on their way."""
        self._unsilence(self._last_waits(tuning.OPENING_S))
        self.flowing = False
        self.since_batch_s = 0.0
        self._waits = []
        self._opening_bins = []

    def take_batch(self, gained_s: float, after_stall: bool) -> None:
        """`gained_s` is the batch's bytes over the claimed rate."""
        if not self._waits:  # a second batch between two positions, or what was under way at a hand-over
            if self.flowing:
                self._credit_late(gained_s)
            return
        if self.flowing:
            self.longest_gap_s *= math.exp(-self.since_batch_s / _GAP_MEMORY_S)
            self.longest_gap_s = max(self.longest_gap_s, self.since_batch_s)
        if self.flowing and not after_stall:
            self._credit(gained_s)
        else:
            self._open()
        self.flowing = True
        self.since_batch_s = 0.0
        self._waits = []

    def _open(self) -> None:
        """A first batch only starts the clock. If it is prompt, the link was there from the claim's edge."""
        claimed = [wait for wait in self._waits if wait[0] <= CLAIMED_BIN]
        prompt = sum(dt_s for _, dt_s, _ in claimed) <= tuning.OPENING_S
        self._unsilence(claimed if prompt else [])
        self._opening_bins = [(index, dt_s) for index, dt_s, _ in claimed] if prompt else []
        self._last_bin = None

    def _credit(self, gained_s: float) -> None:
        evidence = self.evidence
        total_s = sum(dt_s for _, dt_s, _ in self._waits)
        share = gained_s / total_s
        self._unsilence(self._waits)
        for index, dt_s in [*self._opening_bins, *((index, dt_s) for index, dt_s, _ in self._waits)]:
            evidence.seconds[index] += dt_s
            evidence.gained_s[index] += share * dt_s
        self._opening_bins = []
        self._last_bin = self._waits[-1][0]
        fade = math.exp(-total_s / tuning.RATE_MEMORY_S)
        self._recent_gained_s = fade * self._recent_gained_s + gained_s
        expected_s = sum(dt_s * expected for _, dt_s, expected in self._waits)
        self._recent_expected_s = fade * self._recent_expected_s + expected_s

    def _credit_late(self, gained_s: float) -> None:
        if self._last_bin is not None:
            self.evidence.gained_s[self._last_bin] += gained_s
            self._recent_gained_s += gained_s

    def _last_waits(self, span_s: float) -> list[tuple[int, float, float]]:
        found = []
        for wait in reversed(self._waits):
            if span_s <= 0:
                break
            found.append(wait)
            span_s -= wait[1]
        return found

    def _unsilence(self, waits: list[tuple[int, float, float]]) -> None:
        for index, dt_s, _ in waits:
            self.evidence.silent_s[index] = max(self.evidence.silent_s[index] - dt_s, 0.0)
