"""A speed and radio schedule along a route."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class ProfilePoint(NamedTuple):
    """Acceleration is constant between points; an instant change is two points at one time."""

    t_s: float
    position_m: float
    speed_mps: float


class Slot(NamedTuple):
    """A spell in which one node has the radio."""

    node: str
    start_s: float
    end_s: float


class Unserved(NamedTuple):
    """A node that the plan leaves out, and why."""

    node: str
    reason: str


class Loiter(NamedTuple):
    """Circles flown by an aircraft that cannot stop. The profile shows them as time without progress."""

    position_m: float
    start_s: float
    end_s: float
    airspeed_mps: float


@dataclass(frozen=True)
class Plan:
    """How fast to fly along a route, and which node has the radio when. Speeds are over the ground."""

    energy_j: float
    profile: Sequence[ProfilePoint]
    slots: Sequence[Slot]
    unserved: Sequence[Unserved] = ()
    warnings: Sequence[str] = ()
    loiters: Sequence[Loiter] = ()

    @property
    def duration_s(self) -> float:
        return self.profile[-1].t_s - self.profile[0].t_s

    def document(self) -> dict[str, Any]:
        """The plan as the commands print it with --json."""
        return {
            "version": 1,
            "energy_j": self.energy_j,
            "duration_s": self.duration_s,
            "profile": [point._asdict() for point in self.profile],
            "slots": [slot._asdict() for slot in self.slots],
            "loiters": [loiter._asdict() for loiter in self.loiters],
            "unserved": [miss._asdict() for miss in self.unserved],
            "warnings": list(self.warnings),
        }
