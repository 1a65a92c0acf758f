"""The wind that an airspeed sensor shows, and whether that sensor agrees with the motion over the ground."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from companion.model.aircraft import Wind
from companion.power.legs import BRIEF_S, Leg

_MIN_SPEED_MPS = 3.0  # slower than this, an anemometer reads mostly the rotors' own wash
_MIN_HEADING_SPREAD = 0.08  # the least variance of the unit headings, in every direction
_SCALES = (0.8, 1.3)  # true over sensed airspeed: thin air explains up to 1.3, at 5,000 m
_STEPS = 12


def sensed_winds(legs: Sequence[Leg]) -> tuple[dict[tuple[str, int], Wind], list[str]]:
    """The wind of each flight that has a sensor and flew in enough directions, and warnings on the sensor.

    It solves |ground velocity - wind| = scale · sensed airspeed over the flight's legs, by Gauss-Newton.
    """
    flights = defaultdict(list)
    for leg in legs:
        if (
            leg.airspeed_mps
            and leg.velocity_mps
            and leg.speed_mps > _MIN_SPEED_MPS
            and leg.duration_s >= BRIEF_S
        ):
            flights[leg.flight].append((complex(*leg.velocity_mps), leg.airspeed_mps))
    winds = {}
    scales = []
    for flight, rows in flights.items():
        ground_mps = np.array([velocity for velocity, _ in rows])  # north + i·east
        sensed_mps = np.array([airspeed for _, airspeed in rows])
        headings = ground_mps / np.abs(ground_mps)
        if (
            len(rows) < 3
            or np.linalg.eigvalsh(np.cov(headings.real, headings.imag, ddof=0))[0] < _MIN_HEADING_SPREAD
        ):
            continue
        wind_mps = 0j
        scale = 1.0
        for _ in range(_STEPS):
            through_air = np.exp(1j * np.angle(ground_mps - wind_mps))
            slopes = np.column_stack([through_air.real, through_air.imag, sensed_mps])
            north, east, gain = np.linalg.lstsq(slopes, np.abs(ground_mps - wind_mps) - scale * sensed_mps)[0]
            wind_mps += complex(north, east)
            scale += gain
        winds[flight] = Wind(abs(wind_mps), math.degrees(np.angle(-wind_mps)) % 360)
        scales.append(scale)
    if scales and not _SCALES[0] <= np.median(scales) <= _SCALES[1]:
        return winds, [
            f"the airspeed sensor reads {1 / np.median(scales):.0%} of what the motion over the ground "
            "shows, and the curve's speeds are off as much; calibrate it"
        ]
    return winds, []
