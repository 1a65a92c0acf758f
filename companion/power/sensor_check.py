"""The wind that an airspeed sensor shows, and how that sensor compares with the motion over the ground."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from companion.model.aircraft import Wind
from companion.power.legs import BRIEF_S, Leg

_MIN_SPEED_MPS = 3.0  # slower than this, an anemometer reads mostly the rotors' own wash
_MIN_HEADING_SPREAD = 0.08  # the least variance of the unit headings, along a direction that counts as flown
_SOUND_RATIOS = (0.8, 1.3)  # thin air explains up to 1.3, at 5,000 m
_STEPS = 12


class SensorCheck(NamedTuple):
    """What the flights with a sensor show."""

    winds: dict[tuple[str, int], Wind]  # of each flight that flew in enough directions
    true_ratio: float | None  # of the true airspeed to the sensed one
    warnings: list[str]


def check_sensor(legs: Sequence[Leg]) -> SensorCheck:
    """Solves |ground velocity - wind| = ratio · sensed airspeed over each flight's legs, by Gauss-Newton."""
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
    ratios = []
    for flight, rows in flights.items():
        ground_mps = np.array([velocity for velocity, _ in rows])  # north + i·east
        sensed_mps = np.array([airspeed for _, airspeed in rows])
        headings = ground_mps / np.abs(ground_mps)
        spreads, axes = np.linalg.eigh(np.cov(headings.real, headings.imag, ddof=0))
        flown = (axes[0] + 1j * axes[1])[spreads > _MIN_HEADING_SPREAD]
        if not len(flown) or len(rows) <= len(flown):
            continue
        wind_mps = 0j
        ratio = 1.0
        for _ in range(_STEPS):
            through_air = np.exp(1j * np.angle(ground_mps - wind_mps))
            slopes = np.column_stack([np.outer(through_air, flown.conjugate()).real, sensed_mps])
            step = np.linalg.lstsq(slopes, np.abs(ground_mps - wind_mps) - ratio * sensed_mps)[0]
            wind_mps += complex(step[:-1] @ flown)
            ratio += float(step[-1])
        ratios.append(ratio)
        if len(flown) == 2:
            winds[flight] = Wind(abs(wind_mps), math.degrees(np.angle(-wind_mps)) % 360)
    if not ratios:
        return SensorCheck(winds, None, [])
    ratio = float(np.median(ratios))
    if _SOUND_RATIOS[0] <= ratio <= _SOUND_RATIOS[1]:
        return SensorCheck(winds, round(ratio, 3), [])
    warning = (
        f"the airspeed sensor reads {1 / ratio:.0%} of what the motion over the ground shows, and the "
        "curve's speeds are off as much; calibrate it"
    )
    return SensorCheck(winds, None, [warning])
