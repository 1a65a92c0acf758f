"""What the links measured so far say of the next one."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from companion.control.contact import Contact

_UNPROVEN_SHARE = 0.4
_SOUND_SHARE = 0.9
_POOR_SHARE = 0.8
_MOST_IN_HAND_S = 4.0  # leaves room to stop, however often a lossy link drops the last chunk


class Outlook(NamedTuple):
    likely_share: float  # of a node's claimed rate
    cautious_share: float
    in_hand_s: float


class Experience:
    def __init__(self) -> None:
        self._shares: deque[float] = deque(maxlen=3)
        self._unsteady_s = 0.0

    def learn(self, contact: Contact) -> None:
        """From a node that was uploading until its latest report."""
        if (share := contact.rate_share) is None:
            return
        self._unsteady_s = contact.unsteady_s
        if not contact.report.bytes_waiting:
            self._shares.append(share)

    def outlook(self, near: Iterable[Contact]) -> Outlook:
        """Loss shows first as gaps between batches, and later as a rate that falls short."""
        shares = [min(share, 1.0) for share in (*self._shares, *(c.rate_share for c in near)) if share]
        if not shares:
            return Outlook(1.0, _UNPROVEN_SHARE, self._unsteady_s)
        doubt = min((_SOUND_SHARE - min(shares)) / (_SOUND_SHARE - _POOR_SHARE), 1.0)
        return Outlook(max(shares), min(shares), max(self._unsteady_s, doubt * _MOST_IN_HAND_S))
