"""Seeded scenarios for flight benchmarks and tests."""

import random

from companion.model.aircraft import Aircraft
from companion.model.node import Node
from companion.model.power import PolynomialPower
from companion.model.scenario import Scenario

HEXACOPTER = Aircraft(PolynomialPower((390.95, -13.196, 0.0391, 0.07)), 18.0, max_accel_mps2=2.5)


def seeded_line(seed: int, length_m: float = 2000.0) -> Scenario:
    """Nine nodes a kilometre, with ranges of 25 to 75 m and 10 to 30 s of data, heard 50 m early."""
    draw = random.Random(seed).uniform
    middles_m = sorted(draw(40, length_m - 40) for _ in range(round(9 * length_m / 1000)))
    nodes = []
    for number, middle_m in enumerate(middles_m, 1):
        half_m = draw(25, 75) / 2
        stretch = (round(middle_m - half_m, 2), round(middle_m + half_m, 2))
        nodes.append(Node(f"n{number}", (stretch,), round(draw(10, 30), 2)))
    return Scenario(HEXACOPTER, length_m, nodes)
