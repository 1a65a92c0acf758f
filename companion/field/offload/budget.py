"""The time that a search may take."""

import math
import time


class TimeBudget:
    """Counts from its making. Several plans may share one; `cut_short` tells whether any felt it."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._ends_s = time.monotonic() + seconds
        self.cut_short = False

    @property
    def left_s(self) -> float:
        return max(self._ends_s - time.monotonic(), 0.0)

    def is_spent(self) -> bool:
        """Ask only where the answer decides whether work is left out."""
        if self.left_s == 0:
            self.cut_short = True
        return self.left_s == 0
