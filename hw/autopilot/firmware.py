"""Which autopilots are known, and what their modes and parameters mean. No I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

from hw.autopilot.state import DEFAULT_PAUSE_JERK_MPS3, UNKNOWN_MODE_PREFIX, Vehicle
from hw.autopilot.wire import mavlink


class Family(StrEnum):
    """Which firmware it runs, whatever its frame."""

    COPTER = "ArduCopter"
    PLANE = "ArduPlane"


class UnknownAutopilotError(Exception):
    """The text names the autopilot, and those that are known."""

    def __init__(self, name: str) -> None:
        known = " or ".join(
            f"{family} {old[0]}.{old[1]} to {new[0]}.{new[1]}" for family, (old, new) in _RELEASES.items()
        )
        super().__init__(f"{name} is not supported; use {known}")


_RELEASES = {Family.COPTER: ((4, 0), (4, 7)), Family.PLANE: ((4, 1), (4, 7))}
_FAMILIES = {  # by MAV_TYPE
    **dict.fromkeys((2, 3, 4, 13, 14, 15, 29, 35, 43), Family.COPTER),
    **dict.fromkeys((1, 19, 20, 21, 22, 23, 24, 25), Family.PLANE),
}
_OTHER_ARDUPILOTS = {5: "AntennaTracker", 7: "Blimp", 10: "ArduRover", 11: "ArduRover", 12: "ArduSub"}
_PLANE_ACCEL_MPS2 = 0.7  # no parameter sets it

# Each quantity's parameter names, newest first, with the factor to SI. The optional ones are asked for first:
# their answers are then in before the others complete the vehicle.
Names = Mapping[str, float]
SECOND_MONITOR = "BATT2_MONITOR"
_CENTIDEGREE_RAD = math.radians(0.01)
_DEGREE_RAD = math.radians(1)
_OPTIONAL: Mapping[Family, Mapping[str, Names]] = {
    Family.COPTER: {
        "capacity": {"BATT_CAPACITY": 1},
        "second monitor": {SECOND_MONITOR: 1},
        "avoidance": {"OA_TYPE": 1},
        "pause jerk": {"PSC_JERK_NE": 1, "PSC_JERK_XY": 1},
        "roll accel": {"ATC_ACC_R_MAX": _DEGREE_RAD, "ATC_ACCEL_R_MAX": _CENTIDEGREE_RAD},
        "pitch accel": {"ATC_ACC_P_MAX": _DEGREE_RAD, "ATC_ACCEL_P_MAX": _CENTIDEGREE_RAD},
    },
    Family.PLANE: {
        "capacity": {"BATT_CAPACITY": 1},
        "second monitor": {SECOND_MONITOR: 1},
        "quadplane": {"Q_ENABLE": 1},
        "assist": {"Q_ASSIST_SPEED": 1},
    },
}
_NEEDED: Mapping[Family, Mapping[str, Names]] = {
    Family.COPTER: {
        "speed": {"WP_SPD": 1, "WPNAV_SPEED": 0.01},
        "accel": {"WP_ACC": 1, "WPNAV_ACCEL": 0.01},
        "jerk": {"WP_JERK": 1, "WPNAV_JERK": 1},
    },
    Family.PLANE: {
        "speed": {"AIRSPEED_CRUISE": 1, "TRIM_ARSPD_CM": 0.01},
        "min": {"AIRSPEED_MIN": 1, "ARSPD_FBW_MIN": 1},
        "max": {"AIRSPEED_MAX": 1, "ARSPD_FBW_MAX": 1},
    },
}
_COPTER_ACCEL_MPS2 = 2.5  # WPNAV_ACCEL's default
_GRAVITY_MPS2 = 9.80665


class OtherFamilyError(Exception):
    """The heartbeat misled: Copter calls a bicopter a VTOL, and with Q_MAV_TYPE a QuadPlane is a quad."""

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self.family = family


def other_family(family: Family) -> Family:
    return Family.PLANE if family is Family.COPTER else Family.COPTER


def telltale_names(family: Family) -> list[str]:
    """Parameters that only this family has."""
    return list(_NEEDED[family]["speed"])


def family_of(autopilot: int, vehicle_type: int) -> Family:
    """From a heartbeat's fields."""
    if autopilot != mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA:
        name = _enum_name("MAV_AUTOPILOT", autopilot)
        raise UnknownAutopilotError(f"The autopilot {name or autopilot}")
    if vehicle_type not in _FAMILIES:
        kind = _enum_name("MAV_TYPE", vehicle_type) or vehicle_type
        raise UnknownAutopilotError(_OTHER_ARDUPILOTS.get(vehicle_type, f"An ArduPilot of type {kind}"))
    return _FAMILIES[vehicle_type]


def mode_name(family: Family, number: int) -> str:
    return _enum_name(f"{family.name}_MODE", number) or f"{UNKNOWN_MODE_PREFIX}{number}"


def _enum_name(enum: str, value: int) -> str | None:
    entry = mavlink.enums[enum].get(value)
    return None if entry is None or entry.name.endswith("ENUM_END") else entry.name.removeprefix(f"{enum}_")


@dataclass(frozen=True)
class Firmware:
    """A release that we know, and how to read its parameters."""

    family: Family
    release: tuple[int, int]
    patch: int

    @classmethod
    def identify(cls, family: Family, flight_sw_version: int) -> "Firmware":
        major, minor, patch, _ = flight_sw_version.to_bytes(4, "big")
        firmware = cls(family, (major, minor), patch)
        oldest, newest = _RELEASES[family]
        if not oldest <= firmware.release <= newest:
            raise UnknownAutopilotError(str(firmware))
        return firmware

    def __str__(self) -> str:
        return f"{self.family} {self.release[0]}.{self.release[1]}.{self.patch}"

    @property
    def has_default_speed_command(self) -> bool:
        """Whether a speed of -2 cancels an override."""
        return self.family is Family.PLANE and self.release >= (4, 3)

    def parameter_names(self) -> list[str]:
        """Old and new names alike, as development builds change them within a release."""
        return [*self.optional_names(), *(name for names in self._needed().values() for name in names)]

    def optional_names(self) -> list[str]:
        return [name for names in _OPTIONAL[self.family].values() for name in names]

    def missing(self, values: Mapping[str, float]) -> list[str]:
        """The parameters that `vehicle` still needs."""
        return [
            " or ".join(names)
            for names in self._needed().values()
            if not any(name in values for name in names)
        ]

    def vehicle(self, values: Mapping[str, float]) -> Vehicle:
        si = {
            quantity: round(values[name] * factor, 6)
            for quantity, names in {**_OPTIONAL[self.family], **self._needed()}.items()
            for name, factor in names.items()
            if name in values
        }
        capacity_mah = si["capacity"] if si.get("capacity", 0) > 0 else None
        vehicle = self._plane(si) if self.family is Family.PLANE else self._copter(si)
        return replace(vehicle, battery_capacity_mah=capacity_mah)

    def _plane(self, si: Mapping[str, float]) -> Vehicle:
        max_mps = max(si["min"], si["max"])
        return Vehicle(
            firmware=str(self),
            fixed_wing=True,
            own_speed_mps=min(max(si["speed"], si["min"]), max_mps),
            min_speed_mps=si["min"],
            max_speed_mps=max_mps,
            accel_mps2=_PLANE_ACCEL_MPS2,
            jerk_mps3=None,
            can_pause=False,
            assist_speed_mps=max(si.get("assist", 0.0), 0.0) if si.get("quadplane", 0) > 0 else None,
        )

    def _copter(self, si: Mapping[str, float]) -> Vehicle:
        """Where a parameter is not positive, the autopilot falls back on these same values."""
        min_mps = 0.1 if self.release >= (4, 6) else 0.2
        accel_mps2 = si["accel"] if si["accel"] > 0 else _COPTER_ACCEL_MPS2
        jerk_mps3 = si.get("jerk")
        if jerk_mps3 is not None and jerk_mps3 <= 0:
            jerk_mps3 = accel_mps2
        # An avoidance planner ignores a pause, or ends it each time that it plans again.
        avoids_obstacles = si.get("avoidance", 0) > 0
        return Vehicle(
            firmware=str(self),
            fixed_wing=False,
            own_speed_mps=max(si["speed"], min_mps),
            min_speed_mps=min_mps,
            max_speed_mps=None,
            accel_mps2=accel_mps2,
            jerk_mps3=jerk_mps3,
            can_pause=self.release >= (4, 2) and not avoids_obstacles,
            pause_jerk_mps3=_pause_jerk_mps3(si, accel_mps2),
            avoids_obstacles=avoids_obstacles,
        )

    def _needed(self) -> Mapping[str, Names]:
        has_s_curves = self.release >= (4, 1)
        return {key: names for key, names in _NEEDED[self.family].items() if key != "jerk" or has_s_curves}


def _pause_jerk_mps3(si: Mapping[str, float], accel_mps2: float) -> float:
    """As AC_PosControl::set_max_speed_accel_xy: at most ½ √(a g α), with α the lesser tilt acceleration."""
    jerk_mps3 = si["pause jerk"] if si.get("pause jerk", 0) > 0 else DEFAULT_PAUSE_JERK_MPS3
    tilting_radps2 = min(si.get("roll accel", math.inf), si.get("pitch accel", math.inf))
    if tilting_radps2 <= 0:
        return jerk_mps3
    return round(min(jerk_mps3, math.sqrt(accel_mps2 * _GRAVITY_MPS2 * tilting_radps2) / 2), 3)
