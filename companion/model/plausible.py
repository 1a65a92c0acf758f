"""Reasons to doubt an aircraft: a curve that was not measured, and values that look like a slip of unit."""

from collections.abc import Iterator

from companion.model.aircraft import Aircraft
from companion.model.battery import NOMINAL_CELL_V, capacity_wh

_MAX_ACCEL_MPS2 = 15.0  # 57° of lean; WPNAV_ACCEL goes up to 500 cm/s²
_MAX_ROTOR_SPEED_MPS = 40.0
_MAX_WING_SPEED_MPS = 150.0
_MAX_VERTICAL_MPS = 15.0
_MAX_MASS_KG = 150.0
_MIN_HOVER_W = 40.0  # a copter that can carry a Raspberry Pi weighs 400 g or more
_HOVER_W_PER_KG = (50.0, 500.0)
_MAX_ROTOR_ENDURANCE_H = 2.5
_MAX_WING_ENDURANCE_H = 12.0
_MIN_ENDURANCE_H = 2 / 60
_LABEL_SHARES = (0.85, 1.03)  # an old pack may be entered below its label
_IN_CENTIMETRES = {  # the autopilot's keys, each with the most that is likely in SI units
    "speed_mps": _MAX_WING_SPEED_MPS,
    "return_speed_mps": _MAX_WING_SPEED_MPS,
    "climb_mps": _MAX_VERTICAL_MPS,
    "descent_mps": _MAX_VERTICAL_MPS,
    "landing_mps": _MAX_VERTICAL_MPS,
    "vertical_accel_mps2": _MAX_ACCEL_MPS2,
    "waypoint_radius_m": 50.0,
    "return_height_m": 500.0,
    "landing_height_m": 200.0,
}


def source_caveat(aircraft: Aircraft) -> str | None:
    """What to say after "this" of any answer that rests on a curve that nobody measured."""
    if aircraft.source == "example":
        return "rests on the example power curve, not on your aircraft's; `companion aircraft` makes yours"
    if aircraft.source == "estimate":
        return "rests on an estimate of the power curve; `companion fit` measures it from flight logs"
    return None


def unit_warnings(aircraft: Aircraft) -> list[str]:
    """Each names the key, the likely unit, and the value to write if that is so."""
    return [*_motion_warnings(aircraft), *_power_warnings(aircraft), *_battery_warnings(aircraft)]


def _motion_warnings(aircraft: Aircraft) -> Iterator[str]:
    accel_mps2 = aircraft.max_accel_mps2 or 0.0
    if accel_mps2 > _MAX_ACCEL_MPS2:
        yield (
            f"max_accel_mps2 is {accel_mps2:g}, which looks like cm/s², as in WPNAV_ACCEL; "
            f"in m/s² that is {accel_mps2 / 100:g}"
        )
    speed_mps = aircraft.max_speed_mps
    if speed_mps > _MAX_WING_SPEED_MPS:
        yield (
            f"max_speed_mps is {speed_mps:g}, which looks like cm/s, as in WPNAV_SPEED; "
            f"in m/s that is {speed_mps / 100:g}"
        )
    elif speed_mps > _MAX_ROTOR_SPEED_MPS and not aircraft.fixed_wing:
        yield f"max_speed_mps is {speed_mps:g}, which looks like km/h; in m/s that is {speed_mps / 3.6:.1f}"
    for key, most in _IN_CENTIMETRES.items():
        value = getattr(aircraft.autopilot, key) or 0.0
        if value > most:
            yield (
                f"autopilot.{key} is {value:g}, which looks like ArduPilot's own unit, based on cm; "
                f"in metres that is {value / 100:g}"
            )


def _least_power_w(aircraft: Aircraft) -> float:
    if not aircraft.fixed_wing:
        return aircraft.power.watts(0.0)
    low_mps = max(aircraft.min_speed_mps, 0.1)
    return aircraft.power.watts(aircraft.power.min_power_speed_mps(low_mps, aircraft.max_speed_mps))


def _power_warnings(aircraft: Aircraft) -> Iterator[str]:
    mass_kg = aircraft.mass_kg
    if mass_kg and mass_kg > _MAX_MASS_KG:
        yield f"mass_kg is {mass_kg:g}, which looks like grams; in kilograms that is {mass_kg / 1000:g}"
        mass_kg = None
    hover_w = aircraft.hover_w if aircraft.fixed_wing else aircraft.power.watts(0.0)
    if hover_w is None:
        return
    least_w = _HOVER_W_PER_KG[0] * mass_kg if mass_kg else _MIN_HOVER_W
    if hover_w < least_w:
        yield (
            f"it hovers on only {hover_w:.3g} W, which looks like amperes, or like one motor's share; "
            "watts are the whole current times the battery's voltage"
        )
    elif mass_kg and hover_w > _HOVER_W_PER_KG[1] * mass_kg:
        yield (
            f"it hovers on {hover_w:,.0f} W, which is {hover_w / mass_kg:,.0f} W a kilogram where 100 to 250 "
            "is usual; was a figure in watts or mA given as amperes?"
        )


def _battery_warnings(aircraft: Aircraft) -> Iterator[str]:
    battery_wh = aircraft.battery_wh
    if battery_wh is None:
        return
    cells = aircraft.battery_cells
    mah = aircraft.battery_mah
    if mah and not cells:
        yield f"battery_mah is not used without battery_cells; the battery is taken as {battery_wh:g} Wh"
    labelled_wh = capacity_wh(cells, mah, aircraft.battery_chemistry) if cells and mah else battery_wh
    if not _LABEL_SHARES[0] <= battery_wh / labelled_wh <= _LABEL_SHARES[1]:
        yield f"the battery is taken as {battery_wh:g} Wh, but its cells and mAh make {labelled_wh:.0f} Wh"
    endurance_h = battery_wh / max(_least_power_w(aircraft), 1e-9)
    if endurance_h > (_MAX_WING_ENDURANCE_H if aircraft.fixed_wing else _MAX_ROTOR_ENDURANCE_H):
        cause = f"a battery of {battery_wh:g} Wh would keep it in the air for {endurance_h:.1f} hours"
        if battery_wh < 1000 or mah:
            yield f"{cause}; check the units of the battery and of the power"
        else:
            as_mah_wh = (cells or 6) * NOMINAL_CELL_V[aircraft.battery_chemistry] * battery_wh / 1000
            yield (
                f"{cause}, so the figure looks like mAh; give battery_mah and battery_cells in its place "
                f"(with {cells or 6} cells that is {as_mah_wh:.0f} Wh)"
            )
    elif endurance_h < _MIN_ENDURANCE_H:
        yield (
            f"a battery of {battery_wh:g} Wh lasts only {endurance_h * 3600:.0f} s; "
            "was its capacity given in Ah?"
        )
