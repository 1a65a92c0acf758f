"""Aircraft files, and the `aircraft` object of a scenario."""

import json
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.schema import Finite, NotNegative, Positive, Section, check_version, convert, read_json
from companion.model.aircraft import Aircraft, CurveSource
from companion.model.autopilot import Autopilot
from companion.model.battery import Chemistry, capacity_wh
from companion.model.power import FixedWingPower, PolynomialPower, PowerCurve, RotaryWingPower

_Rate = Annotated[float, Meta(ge=0.01, le=1e5)]
_ALWAYS_WRITTEN = ("min_speed_mps", "reserve_fraction")


class _Polynomial(Section, tag_field="model", tag="polynomial", frozen=True):
    coefficients: Annotated[tuple[Finite, ...], Meta(min_length=1, max_length=9)]


class _FixedWing(Section, tag_field="model", tag="fixed-wing", frozen=True):
    c1: Positive
    c2: Positive


class _RotaryWing(Section, tag_field="model", tag="rotary-wing", frozen=True):
    blade_power_w: NotNegative | None = None
    induced_power_w: NotNegative | None = None
    tip_speed_mps: Positive | None = None
    induced_speed_mps: Positive | None = None
    drag_ratio: NotNegative | None = None
    air_density_kgpm3: Positive | None = None
    solidity: Positive | None = None
    disc_area_m2: Positive | None = None


_CURVES: dict[str, type[PowerCurve]] = {
    "polynomial": PolynomialPower,
    "fixed-wing": FixedWingPower,
    "rotary-wing": RotaryWingPower,
}


class _Autopilot(Section, frozen=True):
    speed_mps: _Rate | None = None
    accel_mps2: _Rate | None = None
    climb_mps: _Rate | None = None
    descent_mps: _Rate | None = None
    vertical_accel_mps2: _Rate | None = None
    jerk_mps3: _Rate | None = None
    waypoint_radius_m: Positive | None = None
    circle_rate_dps: _Rate | None = None
    return_height_m: NotNegative | None = None
    return_speed_mps: _Rate | None = None
    return_wait_s: NotNegative | None = None
    landing_mps: _Rate | None = None
    landing_height_m: NotNegative | None = None
    vtol_landing_height_m: NotNegative | None = None
    wing_climb_mps: _Rate | None = None
    wing_descent_mps: _Rate | None = None
    wing_waypoint_radius_m: Positive | None = None
    wing_bank_deg: Annotated[float, Meta(ge=1, le=90)] | None = None
    wing_return_height_m: NotNegative | None = None


class AircraftSection(Section, frozen=True):
    """An aircraft as it is stored. Its keys are the fields of `Aircraft`."""

    power: _Polynomial | _FixedWing | _RotaryWing
    max_speed_mps: Positive
    min_speed_mps: NotNegative = 0.0
    max_accel_mps2: Positive | None = None
    turn_radius_m: Positive | None = None
    battery_wh: Positive | None = None
    reserve_fraction: Annotated[float, Meta(ge=0, lt=1)] = 0.2
    speed_range_mps: tuple[NotNegative, NotNegative] | None = None
    curve_source: CurveSource | None = None
    power_error: Annotated[float, Meta(ge=0, lt=1)] | None = None
    mass_kg: Positive | None = None
    payload_kg: NotNegative = 0.0
    air_density_kgpm3: Annotated[float, Meta(ge=0.3, le=1.7)] | None = None
    climb_j_per_m: NotNegative | None = None
    descent_j_per_m: Finite | None = None
    speed_change_j_per_mps: NotNegative | None = None
    true_airspeed_ratio: Annotated[float, Meta(ge=0.5, le=2)] | None = None
    hover_w: Positive | None = None
    battery_cells: Annotated[int, Meta(ge=1, le=200)] | None = None
    battery_mah: Positive | None = None
    battery_chemistry: Chemistry = "lipo"
    autopilot: _Autopilot = _Autopilot()
    version: Literal[1] = 1

    def build(self, source: str) -> Aircraft:
        if self.min_speed_mps > self.max_speed_mps:
            raise InputError(f"{source}: min_speed_mps is above max_speed_mps; swap them")
        if self.speed_range_mps and self.speed_range_mps[0] > self.speed_range_mps[1]:
            raise InputError(f"{source}: speed_range_mps runs from high to low; swap its two numbers")
        values = msgspec.structs.asdict(self)
        del values["version"]
        power = msgspec.to_builtins(self.power)
        values["power"] = _CURVES[power.pop("model")](**power)
        values["autopilot"] = Autopilot(**msgspec.to_builtins(self.autopilot))
        values["battery_wh"] = self.battery_wh or self._labelled_wh(source)
        return Aircraft(**values)

    def _labelled_wh(self, source: str) -> float | None:
        if self.battery_mah is None:
            return None
        if self.battery_cells is None:
            raise InputError(
                f'{source}: battery_mah needs the cells in series; for a 6S pack add "battery_cells": 6'
            )
        return capacity_wh(self.battery_cells, self.battery_mah, self.battery_chemistry)


def read_aircraft(path: Path) -> Aircraft:
    """An aircraft file, or the aircraft of a scenario file."""
    data = read_json(path)
    check_version(data, str(path))
    if isinstance(data, dict) and isinstance(data.get("aircraft"), dict):
        data = data["aircraft"]
    return convert(data, AircraftSection, str(path)).build(str(path))


def power_document(curve: Any) -> dict[str, Any]:
    model = next(name for name, kind in _CURVES.items() if isinstance(curve, kind))
    return {"model": model, **asdict(curve)}


def aircraft_document(aircraft: Aircraft) -> dict[str, Any]:
    """Only what differs from the defaults, so that a file holds no more than is known."""
    document = {"version": 1, **_changed(aircraft), "power": power_document(aircraft.power)}
    document["autopilot"] = _changed(aircraft.autopilot)
    if not document["autopilot"]:
        del document["autopilot"]
    return document


def _changed(record: Aircraft | Autopilot) -> dict[str, Any]:
    return {
        field.name: getattr(record, field.name)
        for field in fields(record)
        if field.default is MISSING
        or field.name in _ALWAYS_WRITTEN
        or getattr(record, field.name) != field.default
    }


def write_aircraft(path: Path, aircraft: Aircraft) -> None:
    write_whole(path, json.dumps(aircraft_document(aircraft), indent=2) + "\n")
