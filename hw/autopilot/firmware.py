"""Which autopilots are known, and what their modes and parameters mean. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from hw.autopilot.state import Vehicle
from hw.autopilot.wire import mavlink


class Family(StrEnum):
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

# Each quantity's parameter names, newest first, with the factor to SI. Capacity is optional, so it is asked
# for first: its answer is then in before the others complete the vehicle.
Names = Mapping[str, float]
_CAPACITY: Names = {"BATT_CAPACITY": 1}
_QUANTITIES: Mapping[Family, Mapping[str, Names]] = {
    Family.COPTER: {
        "capacity": _CAPACITY,
        "speed": {"WP_SPD": 1, "WPNAV_SPEED": 0.01},
        "accel": {"WP_ACC": 1, "WPNAV_ACCEL": 0.01},
        "jerk": {"WP_JERK": 1, "WPNAV_JERK": 1},
    },
    Family.PLANE: {
        "capacity": _CAPACITY,
        "speed": {"AIRSPEED_CRUISE": 1, "TRIM_ARSPD_CM": 0.01},
        "least": {"AIRSPEED_MIN": 1, "ARSPD_FBW_MIN": 1},
        "most": {"AIRSPEED_MAX": 1, "ARSPD_FBW_MAX": 1},
    },
}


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
    return _enum_name(f"{family.name}_MODE", number) or f"MODE_{number}"


def _enum_name(enum: str, value: int) -> str | None:
    entry = mavlink.enums[enum].get(value)
    return None if entry is None or entry.name.endswith("ENUM_END") else entry.name.removeprefix(f"{enum}_")


@dataclass(frozen=True)
class Firmware:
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
        return [name for names in self._quantities().values() for name in names]

    def missing(self, values: Mapping[str, float]) -> list[str]:
        """The parameters that `vehicle` still needs."""
        needed = (names for names in self._quantities().values() if names is not _CAPACITY)
        return [" or ".join(names) for names in needed if not any(name in values for name in names)]

    def vehicle(self, values: Mapping[str, float]) -> Vehicle:
        si = {
            quantity: round(values[name] * factor, 6)
            for quantity, names in self._quantities().items()
            for name, factor in names.items()
            if name in values
        }
        capacity_mah = si["capacity"] if si.get("capacity", 0) > 0 else None
        if self.family is Family.PLANE:
            least, most = si["least"], max(si["least"], si["most"])
            cruise = min(max(si["speed"], least), most)
            return Vehicle(str(self), True, cruise, least, most, _PLANE_ACCEL_MPS2, None, False, capacity_mah)
        # Where a parameter is not positive, the autopilot falls back on these same values.
        least = 0.1 if self.release >= (4, 6) else 0.2
        accel = si["accel"] if si["accel"] > 0 else 2.5
        jerk = None if "jerk" not in si else si["jerk"] if si["jerk"] > 0 else accel
        can_pause = self.release >= (4, 2)
        speed = max(si["speed"], least)
        return Vehicle(str(self), False, speed, least, None, accel, jerk, can_pause, capacity_mah)

    def _quantities(self) -> Mapping[str, Names]:
        has_s_curves = self.release >= (4, 1)
        return {
            key: names for key, names in _QUANTITIES[self.family].items() if key != "jerk" or has_s_curves
        }
