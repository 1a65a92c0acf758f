"""The latest that the autopilot has told the controller."""

from companion.control.messages import Silence
from hw.autopilot.state import Fix, LinkState, Status, Vehicle

_GAP_S = 2.0  # without a position for longer, our estimates are dropped
_MAX_STEP_S = 1.0  # of a longer gap, no more is charged to any node or bound


class Telemetry:
    """Others read it; only `take` and `take_fix` change it."""

    def __init__(self) -> None:
        self.vehicle: Vehicle | None = None
        self.link = LinkState(False)
        self.status = Status(False, "", False, None, None)
        self.fix: Fix | None = None
        self.watching = False  # a position has come since the link last came up
        self._silence_s = 0.0

    @property
    def time_s(self) -> float:
        """The boot clock, carried on by the local one while positions are missing."""
        return (self.fix.time_s if self.fix else 0.0) + self._silence_s

    @property
    def position_fresh(self) -> bool:
        return self.fix is not None and not self._silence_s

    def take(self, event: Vehicle | LinkState | Status | Silence) -> None:
        match event:
            case Vehicle():
                self.vehicle = event
            case LinkState():
                self.link = event
                self.watching = self.watching and event.up
            case Status():
                self.status = event
            case Silence():
                self._silence_s = event.duration_s

    def take_fix(self, fix: Fix) -> tuple[float, bool]:
        """Returns the time step, and whether this is the first position after a time without any."""
        elapsed_s = fix.time_s - self.fix.time_s if self.fix else 0.0
        after_gap = self.fix is None or not self.watching or elapsed_s > _GAP_S
        self.fix = fix
        self._silence_s = 0.0
        self.watching = True
        return min(max(elapsed_s, 0.0), _MAX_STEP_S), after_gap
