"""Progress, cancelling and the time budget of one job."""

import time
from collections.abc import Callable

Progress = Callable[[str, float], bool | None]
"""Is told the stage and the share of the job that is done, often. It cancels the job by returning False."""


class Cancelled(Exception):
    """The progress callback asked for the job to end."""


class JobClock:
    """Shares a time budget out among stages, each of which ends by a stated share of it."""

    def __init__(self, budget_s: float, progress: Progress | None) -> None:
        self.cut_short = False
        self._budget_s = budget_s
        self._progress = progress
        self._started_s = time.monotonic()
        self._done = 0.0

    def tick(self, stage: str, done: float, stage_end: float | None = None) -> bool:
        """Reports progress. Returns whether a search that must end by `stage_end` may go on."""
        self._done = min(max(self._done, done), 1.0)
        if self._progress and self._progress(stage, self._done) is False:
            raise Cancelled
        if stage_end is None or time.monotonic() - self._started_s <= stage_end * self._budget_s:
            return True
        self.cut_short = True
        return False

    def advancing(self, stage: str, stage_end: float, share: float = 1.0) -> Callable[[float], bool]:
        """For a search that tells each further part of its work.

        It gets `share` of what is left until `stage_end`, of the bar and of the time alike.
        """
        span = share * max(stage_end - self._done, 0.0)
        spent = min((time.monotonic() - self._started_s) / self._budget_s, stage_end)
        own_end = spent + share * (stage_end - spent)
        return lambda part: self.tick(stage, min(self._done + part * span, stage_end), own_end)
