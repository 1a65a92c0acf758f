"""What the autopilot link reports. Plain data, so that decisions can be recorded and replayed."""

from dataclasses import dataclass, field
from enum import StrEnum

from hw.mission import MissionItem

DEFAULT_PAUSE_JERK_MPS3 = 5.0  # PSC_JERK_XY's default
UNKNOWN_MODE_PREFIX = "MODE_"  # then its number


@dataclass(frozen=True)
class Vehicle:
    """A known autopilot and its own limits, in SI units whatever its parameters use."""

    firmware: str  # "ArduCopter 4.6.2"
    fixed_wing: bool
    own_speed_mps: float  # flown when nobody overrides it; airspeed for a fixed wing
    min_speed_mps: float  # the least setpoint that it obeys
    max_speed_mps: float | None  # None: it has no upper clamp
    accel_mps2: float
    jerk_mps3: float | None  # None: no S-curve, and a new speed takes over at once
    can_pause: bool
    battery_capacity_mah: float | None = None
    pause_jerk_mps3: float = DEFAULT_PAUSE_JERK_MPS3
    avoids_obstacles: bool = False  # OA_TYPE is set
    assist_speed_mps: float | None = None  # a QuadPlane's lift motors start below this; None: no QuadPlane


@dataclass(frozen=True)
class Status:
    """Reported whenever one of its fields changes."""

    armed: bool
    mode: str  # "AUTO", "RTL", ...
    failsafe: bool
    mission_seq: int | None  # the navigation item being flown
    paused: bool | None  # None: this firmware does not say
    on_rotors: bool = False  # a QuadPlane that is not known to fly on its wing alone
    watchdog: bool = False  # our script on the autopilot is running

    @property
    def may_hold_override(self) -> bool:
        """Whether a speed or pause set in AUTO may still be in force. AUTO_RTL is AUTO under another name."""
        return self.armed and (self.mode in ("AUTO", "AUTO_RTL") or self.mode.startswith(UNKNOWN_MODE_PREFIX))


@dataclass(frozen=True)
class Pack:
    """One battery monitor's reading."""

    voltage_v: float
    current_a: float
    left: float | None  # 0 to 1


@dataclass(frozen=True)
class Fix:
    """One position report, with the latest airspeed and battery readings."""

    time_s: float  # the autopilot's boot clock
    lat: float
    lon: float
    height_m: float  # above home
    north_mps: float
    east_mps: float
    climb_mps: float
    airspeed_mps: float | None = None
    voltage_v: float | None = None
    current_a: float | None = None
    battery_left: float | None = None  # 0 to 1
    other_packs: tuple[Pack, ...] = ()  # the monitors after the first, where they measure current


@dataclass(frozen=True)
class Mission:
    """The mission on the autopilot. `items` is None from the first sign of a change until it is read."""

    items: tuple[MissionItem, ...] | None


@dataclass(frozen=True)
class LinkState:
    """`up` is false when heartbeats or positions stop, and for an autopilot that is refused."""

    up: bool
    reason: str = ""


@dataclass(frozen=True)
class Rebooted:
    """The boot clock ran backwards: overrides, pauses and message rates are gone."""


@dataclass(frozen=True)
class ForeignCommand:
    """Someone else was seen to send a speed change, or a pause or resume."""

    speed_mps: float | None = None
    pause: bool | None = None


@dataclass(frozen=True)
class LinkView:
    """How far the link has got, for a diagnosis. Unlike events, it needs no GPS fix."""

    is_open: bool = False
    hears_vehicle: bool = False
    reason: str = ""  # why it is not up
    only_noise: bool = False  # bytes come, but no MAVLink
    system: int | None = None
    vehicle: Vehicle | None = None
    armed: bool = False
    has_position: bool = False
    current_a: float | None = None
    rates_hz: dict[str, float] = field(default_factory=dict)  # of the messages asked for, once measured
    slow_hz: dict[str, float] = field(default_factory=dict)  # what was asked of those that fall short
    mission: tuple[MissionItem, ...] | None = None
    mission_problem: str = ""
    watchdog: bool = False
    voltage_v: float | None = None
    battery_left: float | None = None  # 0 to 1


class Outcome(StrEnum):
    """What became of a command."""

    ACCEPTED = "accepted"
    REFUSED = "refused"
    UNANSWERED = "unanswered"
    WITHDRAWN = "withdrawn"  # replaced by a newer command, or no longer allowed


AutopilotEvent = Vehicle | Status | Fix | Mission | LinkState | Rebooted | ForeignCommand
