"""Judges the autopilot's battery failsafe, and what it believes about the pack. No I/O."""

import math
from collections.abc import Mapping

from companion.doctor.finding import UNREAD_CURE, Check, Finding
from companion.model.aircraft import Aircraft
from hw.autopilot.state import LinkView

Values = Mapping[str, float]

_FAILSAFE = Check("battery failsafe")
_CAPACITY = Check("battery capacity")
# Each stage's action, with its levels of voltage and of charge left.
_STAGES = {
    "BATT_FS_LOW_ACT": ("BATT_LOW_VOLT", "BATT_LOW_MAH"),
    "BATT_FS_CRT_ACT": ("BATT_CRT_VOLT", "BATT_CRT_MAH"),
}
_FURTHER_MONITORS = ("BATT2_MONITOR", "BATT3_MONITOR", "BATT4_MONITOR")
NAMES = [
    "BATT_MONITOR",
    *_FURTHER_MONITORS,
    *(name for action, levels in _STAGES.items() for name in (action, *levels)),
]
# From ArduPilot's AP_BattMonitor_Params.
_COPTER_TERMINATE = 5
_PLANE_TERMINATE = 3
_VOLTAGE_ONLY_MONITOR = 3
_DEFAULT_LOW_V = 10.5
_DEFAULT_CAPACITY_MAH = 3300
# For a cell of lithium polymer or lithium ion.
_MAX_CELL_V = 4.36  # a full high-voltage cell
_NOMINAL_CELL_V = 3.7
_EMPTY_CELL_V = 2.8  # it no longer carries an aircraft
_PART_USED_CELL_V = 3.9  # at rest, about two thirds full
_MIN_PACK_V = 6.0  # less is a board on USB power
_NEARLY_FULL = 0.9
_CAPACITY_TOLERANCE = 0.3  # wide enough for a cell count that is one short


def fewest_cells(voltage_v: float | None) -> int | None:
    """How many cells a pack at this voltage has at least. None without a pack."""
    if voltage_v is None or voltage_v < _MIN_PACK_V:
        return None
    return math.ceil(voltage_v / _MAX_CELL_V)


def check_failsafe(values: Values, fixed_wing: bool, voltage_v: float | None, advisory: bool) -> Finding:
    """It is the last thing to end a pause if the Pi dies, so once the service commands, a lack is a fault."""
    lacking = _FAILSAFE.warn if advisory else _FAILSAFE.fail
    if "BATT_MONITOR" not in values:
        return lacking("BATT_MONITOR could not be read", UNREAD_CURE)
    if not values["BATT_MONITOR"]:
        return lacking("the battery is not monitored", "fit a power module, set BATT_MONITOR, and reboot")
    cells = fewest_cells(voltage_v)
    levels = {action: _working_level(values, action, cells) for action in _STAGES if values.get(action)}
    stages = {action: level for action, level in levels.items() if level}
    if not stages:
        return lacking(*_why_none(values, list(levels), voltage_v))
    first, level = next(iter(stages.items()))
    for action in levels:
        if values[action] == (_PLANE_TERMINATE if fixed_wing else _COPTER_TERMINATE):
            verdict = lacking if action == first else _FAILSAFE.warn
            return verdict(
                f"{action} is {values[action]:g}, Terminate, which drops the aircraft where it is",
                f"set {action} to RTL (2 on a copter, 1 on a plane), or to land",
            )
    detail = f"{first} is {values[first]:g}, at {level} {values[level]:g}"
    if cells is None and values[level] == _DEFAULT_LOW_V:
        return _FAILSAFE.warn(
            f"{detail}, the default, which suits 3 cells only; no pack is connected to tell",
            "connect the battery, and run this again",
        )
    return _FAILSAFE.ok(detail)


def _working_level(values: Values, action: str, cells: int | None) -> str | None:
    """The name of a level at which this stage would fire while the aircraft still flies."""
    volts, charge = _STAGES[action]
    if values.get(charge, 0) > 0 and values["BATT_MONITOR"] != _VOLTAGE_ONLY_MONITOR:
        return charge
    if values.get(volts, 0) > (cells or 0) * _EMPTY_CELL_V:
        return volts
    return None


def _why_none(values: Values, actions: list[str], voltage_v: float | None) -> tuple[str, str]:
    """Detail and cure. `actions` are set, but have no level that works."""
    cells = fewest_cells(voltage_v)
    for action in actions:
        volts, charge = _STAGES[action]
        if cells and values.get(volts, 0) > 0:
            return (
                f"it cannot fire: {volts} is {values[volts]:g} V, but a pack at {voltage_v:.1f} V has "
                f"{cells} cells or more, and is empty by {cells * _EMPTY_CELL_V:.1f} V",
                f"set {volts} to about 3.5 V for each cell of lithium polymer, or 3.1 V for lithium ion",
            )
        if values.get(charge, 0) > 0:
            return (
                f"it cannot fire: {charge} needs a current, and BATT_MONITOR 3 measures none",
                f"set {volts}",
            )
    return (
        "there is none, so an aircraft left slow or paused flies until its battery is empty",
        "set BATT_LOW_VOLT or BATT_LOW_MAH, and BATT_FS_LOW_ACT to RTL (2 on a copter, 1 on a plane)",
    )


def check_capacity(values: Values, view: LinkView, aircraft: Aircraft | None) -> Finding:
    """The autopilot's percentage is only battery 1's charge drawn since boot, against BATT_CAPACITY."""
    capacity_mah = view.vehicle.battery_capacity_mah if view.vehicle else None
    if not values.get("BATT_MONITOR"):
        return _CAPACITY.skip("needs a battery monitor")
    if not capacity_mah:
        return _CAPACITY.warn(
            "BATT_CAPACITY is not set, so the charge left is unknown", "set it to the pack's mAh"
        )
    if doubts := _capacity_doubts(capacity_mah, values, view, aircraft):
        details, cures = zip(*doubts, strict=True)
        return _CAPACITY.warn("; ".join(details), "; ".join(dict.fromkeys(cures)))
    return _CAPACITY.ok(f"BATT_CAPACITY is {capacity_mah:g} mAh")


def _capacity_doubts(
    capacity_mah: float, values: Values, view: LinkView, aircraft: Aircraft | None
) -> list[tuple[str, str]]:
    """Each with its cure."""
    doubts = []
    cells = fewest_cells(view.voltage_v)
    pack_wh = capacity_mah / 1000 * cells * _NOMINAL_CELL_V if cells else None
    file_wh = aircraft.battery_wh if aircraft else None
    if pack_wh and file_wh:
        if abs(pack_wh / file_wh - 1) > _CAPACITY_TOLERANCE:
            detail = f"BATT_CAPACITY is about {pack_wh:.0f} Wh, but the aircraft file has {file_wh:.0f} Wh"
            doubts.append((detail, "set BATT_CAPACITY to the pack's mAh, or correct battery_wh"))
    elif capacity_mah == _DEFAULT_CAPACITY_MAH:
        detail = (
            "BATT_CAPACITY is ArduPilot's default of 3300 mAh, so a larger pack would give nodes up early"
        )
        doubts.append((detail, "set BATT_CAPACITY to the pack's mAh"))
    if further := [name for name in _FURTHER_MONITORS if values.get(name)]:
        detail = f"{further[0]} is set, but the service sees battery 1 alone"
        doubts.append(
            (detail, "if several packs drive the motors, make battery 1 their sum (BATT_MONITOR 10)")
        )
    if cells and view.voltage_v and not view.armed and (view.battery_left or 0) > _NEARLY_FULL:
        cell_v = view.voltage_v / cells
        if cell_v < _PART_USED_CELL_V:
            detail = f"the autopilot takes the pack for full, but it rests at {cell_v:.2f} V a cell or less"
            doubts.append((detail, "charge it; or correct BATT_VOLT_MULT against a meter"))
    return doubts
