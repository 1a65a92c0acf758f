"""What the built-in aircraft draws. As in ArduPilot SITL, the voltage does not sag."""

import bisect
import random
from dataclasses import dataclass

from companion.model.power import PowerCurve


@dataclass(frozen=True)
class PowerTable:
    """Straight lines between measured points, carried on past the last."""

    speeds_mps: tuple[float, ...]
    powers_w: tuple[float, ...]

    def watts(self, airspeed_mps: float) -> float:
        i = bisect.bisect(self.speeds_mps, airspeed_mps, 1, len(self.speeds_mps) - 1)
        share = (airspeed_mps - self.speeds_mps[i - 1]) / (self.speeds_mps[i] - self.speeds_mps[i - 1])
        return self.powers_w[i - 1] + share * (self.powers_w[i] - self.powers_w[i - 1])


# Level flight in ArduPilot 4.6.2 SITL, by true airspeed.
QUAD_POWER = PowerTable((0, 3, 6, 9, 12, 14, 15.1), (354, 355, 359, 373, 413, 463, 500))
PLANE_POWER = PowerTable((0, 10.5, 12.6, 14.7, 18.9, 23.1, 27.3, 31.5), (9, 9, 16, 26, 65, 139, 263, 451))


class Battery:
    """Counts the energy and charge drawn."""

    def __init__(self, curve: PowerCurve | PowerTable, noise: float, seed: int) -> None:
        self.power_w = 0.0
        self.used_j = 0.0
        self.used_mah = 0.0
        self._curve = curve
        self._noise = noise
        self._random = random.Random(seed)

    def draw(self, airspeed_mps: float, voltage_v: float, dt_s: float) -> None:
        self.power_w = self._curve.watts(airspeed_mps)
        if self._noise:
            self.power_w *= max(self._random.gauss(1.0, self._noise), 0.0)
        self.used_j += self.power_w * dt_s
        self.used_mah += self.power_w / voltage_v * dt_s / 3.6
