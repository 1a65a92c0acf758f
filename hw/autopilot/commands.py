"""Sends a command until it is answered, withdrawn or given up."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from hw.autopilot.clock import RETRY_S
from hw.autopilot.state import Outcome
from hw.autopilot.wire import Counters, mavlink

ATTEMPTS = 6


class CommandSlot:
    """The one live command of a kind. Its first attempt goes out before the caller yields."""

    def __init__(self, catch_up: Callable[[], bool], counters: Counters) -> None:
        """`catch_up` reads what has arrived, and returns False if there is more than it can read at once."""
        self._catch_up = catch_up
        self._counters = counters
        self._live: asyncio.Future[Outcome] | None = None
        # An acknowledgement names only the kind, so it is matched to the oldest attempt still unanswered.
        # Otherwise the answer to a withdrawn command could pass for that of a newer one that was lost.
        self._unanswered: deque[tuple[float, asyncio.Future[Outcome]]] = deque(maxlen=64)

    async def run(
        self, may_send: Callable[[], bool], send: Callable[[int], None], repeatable: bool = True
    ) -> Outcome:
        """A command that is not `repeatable` may be refused because its own earlier attempt was obeyed."""
        self.withdraw()
        outcome = self._live = asyncio.get_running_loop().create_future()
        sent = 0
        try:
            for attempt in range(ATTEMPTS):
                caught_up = self._catch_up()  # the answer, or a mode change, may be waiting unread
                if outcome.done():
                    break
                if not may_send():
                    return Outcome.WITHDRAWN
                if caught_up:
                    self._counters.command_retries += attempt > 0
                    self._unanswered.append((time.monotonic(), outcome))
                    send(attempt)
                    sent += 1
                if (await asyncio.wait([outcome], timeout=RETRY_S))[0]:
                    break
            result = outcome.result() if outcome.done() else Outcome.UNANSWERED
            return Outcome.UNANSWERED if result is Outcome.REFUSED and sent > 1 and not repeatable else result
        finally:
            outcome.cancel()

    def withdraw(self) -> None:
        if self._live is not None and not self._live.done():
            self._live.set_result(Outcome.WITHDRAWN)

    def on_ack(self, result: int) -> None:
        if result == mavlink.MAV_RESULT_IN_PROGRESS:
            return
        while self._unanswered:
            sent_s, outcome = self._unanswered.popleft()
            if not outcome.done():
                outcome.set_result(
                    Outcome.ACCEPTED if result == mavlink.MAV_RESULT_ACCEPTED else Outcome.REFUSED
                )
                return
            if time.monotonic() - sent_s < RETRY_S:
                return
