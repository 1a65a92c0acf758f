"""A plan's energy is that of its own profile, also where a ramp passes the tailwind's speed."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from companion.formats.scenario import read_scenario
from companion.model.aircraft import Wind
from companion.schedule import plan


@pytest.mark.parametrize("wind", [Wind(2.9, 77), Wind(7, 50), Wind(5, 200)])
def test_energy_in_wind_is_the_integral_of_the_profile(wind):
    scenario = replace(read_scenario(Path(__file__).parent / "inputs/ramps-in-wind.json"), wind=wind)
    result = plan(scenario)
    shares = (np.arange(2000) + 0.5) / 2000
    energy_j = 0.0
    for (t0, x0, v0), (t1, x1, v1) in pairwise(result.profile):
        tail_mps, cross_mps = wind.components_mps(scenario.route.leg_at((x0 + x1) / 2).course_deg)
        air_mps = np.hypot(v0 + (v1 - v0) * shares - tail_mps, cross_mps)
        energy_j += (t1 - t0) * scenario.aircraft.power.watts(air_mps).mean()
    assert result.energy_j == pytest.approx(energy_j, rel=1e-6)
