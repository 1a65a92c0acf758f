"""Measures one node's link: which bytes came, after how long, and from how far."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from companion.control import tuning
from companion.control.nodes.link_estimate import CLAIMED_BIN, Evidence, bin_of
from companion.control.tuning import BATCH_S

_SMALL_CHUNK_BYTES = 400.0  # about the least that a node sends at once
_GAP_MEMORY_S = 4 * tuning.RATE_MEMORY_S
_MAX_STEPS = 600  # a minute of positions


class _Step(NamedTuple):
    """The time between two positions, in which the node had the channel."""

    bin: int
    dt_s: float
    expected_share: float


class LinkMeter:
    """Bytes are reported in batches. Each batch is spread over the places flown since the one before."""

    def __init__(self) -> None:
        self.evidence = Evidence()
        self.flowing = False  # bytes have come since the grant
        self.since_batch_s = 0.0
        self.longest_gap_s = 0.0  # between batches, lately
        # The steps since the last batch: those already counted as silence, and those too recent to tell.
        self._silent: deque[_Step] = deque(maxlen=_MAX_STEPS)
        self._awaited: deque[_Step] = deque()
        self._opening: list[_Step] = []  # before the first batch; they get the first sample's rate
        self._sample: list[_Step] = []
        self._sample_gained_s = 0.0
        self._open_for_s = 0.0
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
        self.since_batch_s += dt_s
        self._awaited.append(_Step(bin_of(radii), dt_s, share_here))
        while _seconds(self._awaited) > tuning.SILENT_AFTER_S:
            self._silent.append(self._awaited.popleft())
            self._count_as_silence([self._silent[-1]])

    def lose_channel(self) -> None:
        self.flowing = False
        self._start_waiting()

    def take_batch(self, gained_s: float, after_stall: bool) -> None:
        """`gained_s` is the batch's bytes over the claimed rate."""
        if not (self.flowing or self.since_batch_s):  # what was under way when it lost the channel
            return
        if self.flowing:
            self.longest_gap_s *= math.exp(-self.since_batch_s / _GAP_MEMORY_S)
            self.longest_gap_s = max(self.longest_gap_s, self.since_batch_s)
        if self.flowing and not after_stall:
            self._add_to_sample(gained_s)
        else:
            self._open()
        self.flowing = True
        self._start_waiting()

    def _start_waiting(self) -> None:
        self.since_batch_s = 0.0
        self._silent.clear()
        self._awaited.clear()

    def _open(self) -> None:
        """A first batch only starts the clock. If it is prompt, the link was there from the claim's edge."""
        claimed = [step for step in (*self._silent, *self._awaited) if step.bin <= CLAIMED_BIN]
        self._opening = claimed if _seconds(claimed) <= tuning.OPENING_S else []
        self._count_as_silence(step for step in self._awaited if step not in self._opening)
        self._sample = []
        self._sample_gained_s = 0.0
        self._open_for_s = 0.0

    def _add_to_sample(self, gained_s: float) -> None:
        """A sample spans a few batches, since one alone is mostly the rounding of its time."""
        self._count_as_silence(self._silent, sign=-1.0)  # those steps did carry this batch
        self._sample += [*self._silent, *self._awaited]
        self._open_for_s += self.since_batch_s
        warming_up = self._open_for_s <= tuning.WARM_UP_S
        self._sample_gained_s += gained_s / tuning.WARM_UP_SHARE if warming_up else gained_s
        sample_s = _seconds(self._sample)
        if sample_s < tuning.SAMPLE_S:
            return
        for step in (*self._opening, *self._sample):
            self.evidence.seconds[step.bin] += step.dt_s
            self.evidence.gained_s[step.bin] += self._sample_gained_s * step.dt_s / sample_s
        kept = math.exp(-sample_s / tuning.RATE_MEMORY_S)
        expected_s = sum(step.dt_s * step.expected_share for step in self._sample)
        self._recent_gained_s = kept * self._recent_gained_s + self._sample_gained_s
        self._recent_expected_s = kept * self._recent_expected_s + expected_s
        self._opening = []
        self._sample = []
        self._sample_gained_s = 0.0

    def _count_as_silence(self, steps: Iterable[_Step], sign: float = 1.0) -> None:
        for step in steps:
            self.evidence.silent_s[step.bin] = max(self.evidence.silent_s[step.bin] + sign * step.dt_s, 0.0)


def _seconds(steps: Iterable[_Step]) -> float:
    return sum(step.dt_s for step in steps)
