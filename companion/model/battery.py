"""What a battery's label and its resting voltage say of its energy."""

from typing import Literal

import numpy as np

Chemistry = Literal["lipo", "lihv", "li-ion"]

NOMINAL_CELL_V: dict[Chemistry, float] = {"lipo": 3.7, "lihv": 3.8, "li-ion": 3.6}
# Typical open-circuit voltages of one cell at 0, 10, ... 100 % of its charge. Makes differ by about a tenth
# of the charge, most of all on the flat middle of the curve.
_RESTING_CELL_V: dict[Chemistry, tuple[float, ...]] = {
    "lipo": (3.27, 3.69, 3.73, 3.77, 3.80, 3.84, 3.87, 3.95, 4.02, 4.11, 4.20),
    "lihv": (3.30, 3.69, 3.74, 3.78, 3.82, 3.87, 3.95, 4.04, 4.13, 4.23, 4.35),
    "li-ion": (3.00, 3.33, 3.48, 3.57, 3.65, 3.74, 3.83, 3.92, 4.01, 4.09, 4.20),
}
RESTING_CHARGE_ERROR = 0.1
_OVERCHARGE_V = 0.08  # a cell may read this much above full: a fresh charge, or the monitor's error
_MAX_CELLS = 28


def capacity_wh(cells: int, capacity_mah: float, chemistry: Chemistry = "lipo") -> float:
    return round(cells * NOMINAL_CELL_V[chemistry] * capacity_mah / 1000, 6)


def possible_cell_counts(resting_v: float, chemistry: Chemistry = "lipo") -> list[int]:
    """Every number of cells in series that can rest at this voltage, fewest first."""
    empty_v = _RESTING_CELL_V[chemistry][0]
    full_v = _RESTING_CELL_V[chemistry][-1] + _OVERCHARGE_V
    return [cells for cells in range(1, _MAX_CELLS + 1) if empty_v <= resting_v / cells <= full_v]


def resting_charge(resting_v: float, cells: int | None = None, chemistry: Chemistry = "lipo") -> float | None:
    """The share of a full charge, 0 to 1, in a pack that rests at this voltage with next to no load.

    It is good to about RESTING_CHARGE_ERROR. Without `cells` the fewest that are possible are taken, which
    gives the most charge that the pack can hold. None where the voltage is too high for the cells given, or
    fits no number of them.
    """
    curve_v = _RESTING_CELL_V[chemistry]
    cells = cells or next(iter(possible_cell_counts(resting_v, chemistry)), None)
    if cells is None or not 0 < resting_v / cells <= curve_v[-1] + _OVERCHARGE_V:
        return None
    return float(np.interp(resting_v / cells, curve_v, np.linspace(0.0, 1.0, len(curve_v))))
