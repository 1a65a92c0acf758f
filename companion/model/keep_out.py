"""Places where the aircraft must not fly, at any height."""

from dataclasses import dataclass

LatLon = tuple[float, float]

# ArduCopter's FENCE_MARGIN is 2 m, a receiver errs by about 3 m, and a copter cuts corners by a few more.
DEFAULT_CLEARANCE_M = 10.0


@dataclass(frozen=True)
class KeepOut:
    """A polygon with these corners or, with one point and a radius, a circle.

    With `inclusion` it is a fence to stay inside, and all the rest of the world is kept out of.
    """

    name: str
    points: tuple[LatLon, ...]
    radius_m: float = 0.0
    inclusion: bool = False
    clearance_m: float = DEFAULT_CLEARANCE_M  # how far from its edge a planned path stays
