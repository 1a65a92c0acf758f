"""A speed and radio schedule along a route."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class ProfilePoint(NamedTuple):
    """Acceleration is constant between points; an instant change is two points at one time."""

    t_s: float
    position_m: float
    speed_mps: float


class Slot(NamedTuple):
    node: str
    start_s: float
    end_s: float


class Unserved(NamedTuple):
    node: str
    reason: str


@dataclass(frozen=True)
class Plan:
    energy_j: float
    profile: Sequence[ProfilePoint]
    slots: Sequence[Slot]
    unserved: Sequence[Unserved] = ()
    warnings: Sequence[str] = ()

    @property
    def duration_s(self) -> float:
        return self.profile[-1].t_s - self.profile[0].t_s
