"""What every simulated aircraft is given, and what it offers."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from companion.errors import InputError
from companion.model.aircraft import Wind
from companion.model.power import PowerCurve
from sitl.terrain import Terrain, level_ground

DEFAULT_HOME = (47.0, 8.0, 500.0)


@dataclass(frozen=True)
class AircraftSetup:
    """Which autopilot flies what, where, and in what air."""

    binary: Path | None = None  # ArduPilot SITL; None for the built-in autopilot
    fixed_wing: bool | None = None  # None: whatever the binary is, or a built-in copter
    home: tuple[float, float, float] = DEFAULT_HOME  # latitude, longitude, metres above the sea
    heading_deg: float = 0.0  # on the ground, and so the direction of a fixed wing's take-off
    speedup: float = 1.0  # a ceiling: a busy machine runs slower
    wind: Wind = field(default_factory=Wind)
    parameters: Mapping[str, float] = field(default_factory=dict)  # ArduPilot's names and units
    battery_mah: float = 100_000.0  # at 12.6 V: three hours of flight
    power: PowerCurve | None = None  # built-in only: ArduPilot's own physics sets its power
    power_noise: float = 0.0  # built-in only: standard deviation, as a fraction of the power
    seed: int = 0
    vtol: bool = False  # ArduPilot only: a QuadPlane, which is a fixed wing with lift motors
    scripts: Sequence[Path] = ()  # ArduPilot only: Lua scripts that run from its boot
    terrain: Terrain = level_ground
    release: tuple[int, int] = (4, 6)  # built-in only: (4, 3) is a copter that pauses as that release does

    def __post_init__(self) -> None:
        lat, lon, altitude_m = self.home
        _require("home latitude", lat, -85, 85)
        _require("home longitude", lon, -180, 180)
        _require("home altitude in metres", altitude_m, -500, 9000)
        _require("heading in degrees", self.heading_deg, -360, 360)
        _require("speedup", self.speedup, 0.1, 10_000)
        _require("wind speed in m/s", self.wind.speed_mps, 0, 50)
        _require("wind direction in degrees", self.wind.from_deg, -360, 360)
        _require("battery capacity in mAh", self.battery_mah, 1, 1e7)
        _require("power noise", self.power_noise, 0, 1)
        if self.release != (4, 6) and (self.release != (4, 3) or self.fixed_wing):
            raise InputError("The built-in autopilot models release (4, 6), and as a copter also (4, 3).")
        names = [script.name for script in self.scripts]
        for name in names:
            if not name.endswith(".lua") or names.count(name) > 1:
                raise InputError(f"{name}: each script needs a name of its own that ends in .lua.")
        for name, value in self.parameters.items():
            if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,15}", name):
                raise InputError(
                    f"{name!r} is not an autopilot parameter name. "
                    "Use at most 16 capitals, digits and underscores, as in WPNAV_SPEED."
                )
            _require(f"parameter {name}", value, -(2**31), 2**31)

    def all_parameters(self) -> dict[str, float]:
        """The setup as ArduPilot parameters."""
        return {
            "SIM_SPEEDUP": self.speedup,
            "SIM_WIND_SPD": self.wind.speed_mps,
            "SIM_WIND_DIR": self.wind.from_deg % 360,
            "BATT_CAPACITY": round(self.battery_mah),
            **self.parameters,
        }


def _require(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"The simulated aircraft's {what} is {value:g}. Give {low:g} to {high:g}.")


@dataclass(frozen=True)
class Sample:
    """The aircraft at one moment. As an operator has it, a copter's airspeed is its ground speed."""

    time_s: float  # the autopilot's boot clock, which starts again at a reboot
    lat: float
    lon: float
    height_m: float  # above home
    north_mps: float
    east_mps: float
    climb_mps: float
    airspeed_mps: float
    voltage_v: float
    current_a: float
    mission_seq: int

    @property
    def speed_mps(self) -> float:
        return math.hypot(self.north_mps, self.east_mps)


class SimulationError(RuntimeError):
    """The simulated aircraft died, refused something or did not do it in time."""


class Aircraft(ABC):
    """A running simulated aircraft: system 1, component 1, with three serial ports.

    Each URL is "tcp:127.0.0.1:PORT" and takes one client at a time, who may leave and come back.
    """

    setup: AircraftSetup
    name: str
    fixed_wing: bool
    operator_url: str
    companion_url: str
    observer_url: str

    @abstractmethod
    def hold(self) -> None:
        """Freeze simulated time; a frozen aircraft answers nothing. Safe from any thread; does not nest."""

    @abstractmethod
    def release(self) -> None:
        """Let simulated time run again."""

    @abstractmethod
    async def reboot(self) -> None:
        """Cycle the power, ending any hold. It wakes at home, disarmed, with its mission and parameters.

        Clients stay connected, as they would on a wire.
        """
