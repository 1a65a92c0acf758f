"""The progress bar of the ground planners."""

import math
import time
from typing import Self

_LAYOUT = "{desc:8} {percentage:3.0f}%|{bar}| {elapsed}"


class Progress:
    """A bar from 0 to 1 with a time budget. It shows only on a terminal, once the work proves slow."""

    def __init__(self, budget_s: float = math.inf) -> None:
        from tqdm import tqdm  # slow to import, and a plan along a bare line needs no bar

        self._bar = tqdm(total=1.0, bar_format=_LAYOUT, disable=None, leave=False, delay=0.5)
        self._started_s = time.monotonic()
        self._budget_s = budget_s
        self._speeds_done = 0.0
        self.cut_short = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def report(self, stage: str, done: float, stage_end: float = 1.0) -> bool:
        """Whether to go on: a stage may run until its share of the budget is spent."""
        self._bar.set_description_str(stage, refresh=False)
        self._bar.update(done - self._bar.n)
        in_time = time.monotonic() - self._started_s <= stage_end * self._budget_s
        self.cut_short |= not in_time
        return in_time

    def advance_speeds(self, share: float) -> bool:
        """For the search for a mission's speeds, which takes the bar from 0 again."""
        self._speeds_done += share
        return self.report("speeds", self._speeds_done)
