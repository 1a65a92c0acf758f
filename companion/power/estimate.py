"""A first aircraft from what an operator knows before any log is fitted."""

from dataclasses import replace

from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.autopilot import DEFAULT_ACCEL_MPS2, DEFAULT_SPEED_MPS, Autopilot
from companion.model.battery import NOMINAL_CELL_V, Chemistry, capacity_wh
from companion.model.power import FixedWingPower, PolynomialPower

# Power as a share of hovering, for a copter of 2 kg: 6 % less at 7 m/s, and 6 % more at 14 m/s. The dip is as
# shallow as the Matrice 100's logs show. A deeper one would promise range that the aircraft may not have.
_COPTER_SHAPE = PolynomialPower((1.0, -0.09 / 7, 0.0, 0.03 / 7**3))
_SHAPE_MASS_KG = 2.0
_WING_SPEED_SHARES = (0.8, 1.2)  # of its cruising speed: the limits, until the autopilot's own are known


def estimate_aircraft(
    mass_kg: float,
    cells: int,
    capacity_mah: float,
    *,
    hover_a: float | None = None,
    endurance_min: float | None = None,
    cruise_a: float | None = None,
    cruise_mps: float | None = None,
    chemistry: Chemistry = "lipo",
) -> Aircraft:
    """A copter, from its hover current or from the minutes that it hovers on a whole battery.

    With `cruise_mps` it is a plane, from its cruise current or its endurance; `hover_a` then makes it a
    QuadPlane. `companion.model.plausible.unit_warnings` tells whether the result is likely.
    """
    given = (mass_kg, cells, capacity_mah, hover_a, endurance_min, cruise_a, cruise_mps)
    if not all(value is None or 0 < value < 1e7 for value in given):
        raise InputError("mass, cells, capacity, current, endurance and speed must all be above 0")
    if cruise_a and not cruise_mps:
        raise InputError("a plane's cruise current needs its cruising speed too")
    battery_wh = capacity_wh(cells, capacity_mah, chemistry)
    pack_v = cells * NOMINAL_CELL_V[chemistry]
    current_a = cruise_a if cruise_mps else hover_a
    if current_a and not endurance_min:
        power_w = current_a * pack_v
    elif endurance_min and not current_a:
        power_w = battery_wh * 60 / endurance_min
    else:
        raise InputError(f"give either the {'cruise' if cruise_mps else 'hover'} current or the endurance")
    if cruise_mps:
        # At the speed of best range, parasite and induced power are equal.
        flying = Aircraft(
            FixedWingPower(power_w / 2 / cruise_mps**3, power_w / 2 * cruise_mps),
            max_speed_mps=round(_WING_SPEED_SHARES[1] * cruise_mps, 2),
            min_speed_mps=round(_WING_SPEED_SHARES[0] * cruise_mps, 2),
            hover_w=hover_a and hover_a * pack_v,
            autopilot=Autopilot(speed_mps=cruise_mps),
        )
    else:
        froude_ratio = (mass_kg / _SHAPE_MASS_KG) ** (1 / 6)  # speeds go with the root of the size
        curve = _COPTER_SHAPE.scaled(power_w, froude_ratio)
        flying = Aircraft(curve, DEFAULT_SPEED_MPS, max_accel_mps2=DEFAULT_ACCEL_MPS2)
    return replace(
        flying,
        curve_source="estimate",
        mass_kg=mass_kg,
        battery_wh=battery_wh,
        battery_cells=cells,
        battery_mah=capacity_mah,
        battery_chemistry=chemistry,
    )
