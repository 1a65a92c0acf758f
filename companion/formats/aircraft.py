"""Aircraft files, and the `aircraft` object of a scenario."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.schema import Finite, NotNegative, Positive, Section, check_version, convert, read_json
from companion.model.aircraft import Aircraft
from companion.model.power import FixedWingPower, PolynomialPower, PowerCurve, RotaryWingPower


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


class AircraftSection(Section, frozen=True):
    power: _Polynomial | _FixedWing | _RotaryWing
    max_speed_mps: Positive
    min_speed_mps: NotNegative = 0.0
    max_accel_mps2: Positive | None = None
    turn_radius_m: Positive | None = None
    battery_wh: Positive | None = None
    reserve_fraction: Annotated[float, Meta(ge=0, lt=1)] = 0.2
    speed_range_mps: tuple[NotNegative, NotNegative] | None = None
    version: Literal[1] = 1

    def build(self, source: str) -> Aircraft:
        if self.min_speed_mps > self.max_speed_mps:
            raise InputError(f"{source}: min_speed_mps is above max_speed_mps; swap them")
        if self.speed_range_mps and self.speed_range_mps[0] > self.speed_range_mps[1]:
            raise InputError(f"{source}: speed_range_mps runs from high to low; swap its two numbers")
        fields = msgspec.structs.asdict(self)
        del fields["version"]
        power = msgspec.to_builtins(self.power)
        fields["power"] = _CURVES[power.pop("model")](**power)
        return Aircraft(**fields)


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
    fields = {name: value for name, value in vars(aircraft).items() if value is not None}
    return {"version": 1, **fields, "power": power_document(aircraft.power)}


def write_aircraft(path: Path, aircraft: Aircraft) -> None:
    write_whole(path, json.dumps(aircraft_document(aircraft), indent=2) + "\n")
