"""The choices that shape flight decisions."""

from dataclasses import dataclass, field
from typing import Literal

from companion.model.aircraft import Aircraft, Wind

Policy = Literal["default", "lbc-online", "eds"]
Tracking = Literal["look-ahead", "as-printed", "stop-and-hover"]
_FADE_PER_SILENCE = 2.5  # 25 s by default: measured fades last up to 14 s, and a node must then rejoin


@dataclass(frozen=True)
class ControlSettings:
    """The config's `[control]` table with the aircraft. It is stored at the top of each flight's record."""

    aircraft: Aircraft
    wind: Wind = field(default_factory=Wind)
    policy: Policy = "default"
    tracking: Tracking = "look-ahead"
    advisory: bool = False
    allow_pause: bool = True
    notice_m: float = 50.0  # the least distance from first hearing a node to its range
    shortest_range_m: float = 20.0
    margin_m: float = 1.5  # kept from each end of a range
    node_limit_s: float = 300.0
    flight_limit_s: float = 1200.0
    silence_s: float = 10.0
    exceed_autopilot_speed: bool = True
    fade_s: float | None = None

    @property
    def patience_s(self) -> float:
        """The longest that the planner waits for a node that sends nothing."""
        return max(self.silence_s, self.fade_s or _FADE_PER_SILENCE * self.silence_s)

    @property
    def radial_margin_m(self) -> float:
        """The part of the margin that is taken from a node's radius; the rest is taken along the route."""
        return self.margin_m / 3
