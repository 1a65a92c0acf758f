"""Turns the autopilot's stream into Status and Fix. No I/O."""

import math
from dataclasses import replace

from hw.autopilot.firmware import Family, mode_name
from hw.autopilot.state import Fix, Pack, Status
from hw.autopilot.wire import Message, mavlink

_FAILSAFE_STATES = {
    mavlink.MAV_STATE_CRITICAL,
    mavlink.MAV_STATE_EMERGENCY,
    mavlink.MAV_STATE_FLIGHT_TERMINATION,
}
_READING_LIFE_S = 3.0  # an older airspeed or battery reading is unknown, not current
_UNKNOWN_MV = 65535
_PACK_LIFE_S = 10.0  # the autopilot reports its monitors in turn
_WATCHDOG_LIFE_S = 4.0  # it announces itself once a second


class Telemetry:
    """Keeps the latest reading of each kind, and forgets those that grow old."""

    def __init__(self, family: Family) -> None:
        self.status = Status(armed=False, mode="", failsafe=False, mission_seq=None, paused=None)
        self._family = family
        self._airspeed_mps: float | None = None
        self._battery: tuple[float | None, float | None, float | None] = (None, None, None)
        self._other_packs: dict[int, tuple[float, Pack]] = {}  # by monitor, with the time of the reading
        self._fix_s = self._airspeed_s = self._battery_s = self._watchdog_s = -math.inf

    @property
    def current_a(self) -> float | None:
        return self._battery[1]

    @property
    def voltage_v(self) -> float | None:
        return self._battery[0]

    @property
    def battery_left(self) -> float | None:
        return self._battery[2]

    def on_heartbeat(self, message: Message) -> None:
        self.status = replace(
            self.status,
            armed=bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
            mode=mode_name(self._family, message.custom_mode),
            failsafe=message.system_status in _FAILSAFE_STATES,
        )

    def on_mission_current(self, message: Message) -> None:
        state = message.mission_state
        paused = None if state == mavlink.MISSION_STATE_UNKNOWN else state == mavlink.MISSION_STATE_PAUSED
        self.status = replace(self.status, mission_seq=message.seq, paused=paused)

    def on_watchdog(self) -> None:
        self._watchdog_s = self._fix_s
        self.status = replace(self.status, watchdog=True)

    def on_vtol_state(self, message: Message) -> None:
        wing_or_no_rotors = (mavlink.MAV_VTOL_STATE_FW, mavlink.MAV_VTOL_STATE_UNDEFINED)
        if self._family is Family.PLANE:
            self.status = replace(self.status, on_rotors=message.vtol_state not in wing_or_no_rotors)

    def on_hud(self, message: Message) -> None:
        if self._family is Family.PLANE and math.isfinite(message.airspeed):  # a copter's is its ground speed
            self._airspeed_mps, self._airspeed_s = message.airspeed, self._fix_s

    def on_system_status(self, message: Message) -> None:
        self._battery_s = self._fix_s
        self._battery = (
            message.voltage_battery / 1000 if 0 < message.voltage_battery < _UNKNOWN_MV else None,
            message.current_battery / 100 if message.current_battery != -1 else None,
            message.battery_remaining / 100 if 0 <= message.battery_remaining <= 100 else None,
        )

    def on_battery_status(self, message: Message) -> None:
        """The voltage is spread over up to 14 cells, some of them unused."""
        cells_mv = [*message.voltages, *message.voltages_ext]
        voltage_v = sum(cell_mv for cell_mv in cells_mv if cell_mv != _UNKNOWN_MV) / 1000
        if message.id and voltage_v and message.current_battery != -1:
            left = message.battery_remaining / 100 if 0 <= message.battery_remaining <= 100 else None
            self._other_packs[message.id] = (
                self._fix_s,
                Pack(voltage_v, message.current_battery / 100, left),
            )

    def fix(self, message: Message) -> Fix | None:
        """None for a repeated or overtaken report, and while the autopilot has no position."""
        time_s = message.time_boot_ms / 1000
        if time_s <= self._fix_s:
            return None
        if self._fix_s == -math.inf:
            self._airspeed_s = self._battery_s = self._watchdog_s = time_s
        self._fix_s = time_s
        if self.status.watchdog and time_s > self._watchdog_s + _WATCHDOG_LIFE_S:
            self.status = replace(self.status, watchdog=False)
        lat = message.lat / 1e7
        lon = message.lon / 1e7
        if (lat == 0 and lon == 0) or abs(lat) > 90 or abs(lon) > 180:
            return None
        velocity_mps = (message.vx / 100, message.vy / 100, -message.vz / 100)
        airspeed_mps = self._airspeed_mps if time_s - self._airspeed_s < _READING_LIFE_S else None
        battery = self._battery if time_s - self._battery_s < _READING_LIFE_S else (None, None, None)
        others = tuple(pack for read_s, pack in self._other_packs.values() if time_s - read_s < _PACK_LIFE_S)
        return Fix(
            time_s, lat, lon, message.relative_alt / 1000, *velocity_mps, airspeed_mps, *battery, others
        )
