"""The built-in autopilot's state as MAVLink messages."""

import cmath
import math
from collections.abc import Callable

from sitl.autopilot.vehicle import Vehicle
from sitl.mavlink import Message, mavlink, modes

VERSIONS = {(4, 6): (4, 6, 2), (4, 3): (4, 3, 8)}  # by the setup's release
_BOOT_UNIX_S = 1_767_225_600  # 2026-01-01: a fixed date keeps flights repeatable
_HEALTHY_SENSORS = 0x1320_FC2F  # inertial, compass, barometer, GPS, control, attitude, battery, arming checks
_CAPABILITIES = 0xFBCF  # mission and command formats, position targets, MAVLink 2
_EKF_NAVIGATING = 0x33F
_UNKNOWN_MV = 65535
_GUIDED_MODES = ("AUTO", "AUTO_RTL", "GUIDED", "LOITER", "RTL")


def heartbeat(vehicle: Vehicle) -> Message:
    base_mode = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_STABILIZE_ENABLED
    base_mode |= mavlink.MAV_MODE_FLAG_MANUAL_INPUT_ENABLED
    base_mode |= mavlink.MAV_MODE_FLAG_SAFETY_ARMED if vehicle.armed else 0
    base_mode |= mavlink.MAV_MODE_FLAG_GUIDED_ENABLED if vehicle.mode in _GUIDED_MODES else 0
    state = mavlink.MAV_STATE_ACTIVE if vehicle.flying else mavlink.MAV_STATE_STANDBY
    return mavlink.MAVLink_heartbeat_message(
        mavlink.MAV_TYPE_FIXED_WING if vehicle.fixed_wing else mavlink.MAV_TYPE_QUADROTOR,
        mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA,
        base_mode,
        modes(vehicle.fixed_wing)[vehicle.mode],
        mavlink.MAV_STATE_CRITICAL if vehicle.failsafe else state,
        3,
    )


def _boot_ms(vehicle: Vehicle) -> int:
    return round(vehicle.time_s * 1e3) % 2**32


def _short(value: float) -> int:
    return min(max(round(value), -32767), 32767)


def _fix(vehicle: Vehicle, place_m: complex, height_m: float) -> tuple[int, int, int]:
    lat, lon = vehicle.to_lat_lon(place_m)
    return round(lat * 1e7), round(lon * 1e7), round((vehicle.setup.home[2] + height_m) * 1e3)


def _centidegrees(angle_rad: float) -> int:
    return round(math.degrees(angle_rad) * 100) % 36000


def _position(v: Vehicle) -> Message:
    velocity_cmps = _short(v.north_mps * 100), _short(v.east_mps * 100), _short(-v.climb_mps * 100)
    place = *_fix(v, v.place_m, v.height_m), round(v.height_m * 1e3)
    return mavlink.MAVLink_global_position_int_message(
        _boot_ms(v), *place, *velocity_cmps, _centidegrees(v.heading_rad)
    )


def _gps(v: Vehicle) -> Message:
    motion = _short(v.speed_mps * 100), _centidegrees(cmath.phase(v.velocity_mps))
    return mavlink.MAVLink_gps_raw_int_message(
        _boot_ms(v) * 1000,
        mavlink.GPS_FIX_TYPE_3D_FIX,
        *_fix(v, v.place_m, v.height_m),
        121,
        200,
        *motion,
        10,
    )


def _sim_state(v: Vehicle) -> Message:
    lat, lon, altitude_mm = _fix(v, v.place_m, v.height_m)
    attitude = math.cos(v.heading_rad / 2), 0, 0, math.sin(v.heading_rad / 2), 0, 0, v.heading_rad
    velocity_mps = v.north_mps, v.east_mps, -v.climb_mps
    return mavlink.MAVLink_sim_state_message(
        *attitude, *[0] * 6, lat, lon, altitude_mm / 1e3, 0, 0, *velocity_mps, lat, lon
    )


def _system_status(v: Vehicle) -> Message:
    battery = round(v.voltage_v * 1e3), _short(v.current_a * 100), int(v.battery_left * 100)
    return mavlink.MAVLink_sys_status_message(*[_HEALTHY_SENSORS] * 3, 0, *battery, *[0] * 6)


def _battery(v: Vehicle) -> Message:
    cells_mv = [round(v.voltage_v * 1e3)] + [_UNKNOWN_MV] * 9
    used = int(v.battery.used_mah) % 2**31, int(v.battery.used_j / 100) % 2**31
    return mavlink.MAVLink_battery_status_message(
        0, 0, 0, 32767, cells_mv, _short(v.current_a * 100), *used, int(v.battery_left * 100)
    )


def _hud(v: Vehicle) -> Message:
    heading_deg = _centidegrees(v.heading_rad) // 100
    altitude_m = v.setup.home[2] + v.height_m
    return mavlink.MAVLink_vfr_hud_message(
        v.indicated_mps, v.speed_mps, heading_deg, 40 if v.flying else 0, altitude_m, v.climb_mps
    )


def _mission_current(v: Vehicle) -> Message:
    if v.setup.release < (4, 4):
        return mavlink.MAVLink_mission_current_message(v.mission.seq)
    total = max(len(v.mission.items) - 1, 0)
    in_mission = v.mode in ("AUTO", "AUTO_RTL")
    return mavlink.MAVLink_mission_current_message(v.mission.seq, total, v.mission_state, in_mission)


def _home(v: Vehicle) -> Message:
    local_m = v.home_m.real, v.home_m.imag, 0
    return mavlink.MAVLink_home_position_message(*_fix(v, v.home_m, 0.0), *local_m, [1, 0, 0, 0], 0, 0, 0)


def _version(v: Vehicle) -> Message:
    major, minor, patch = VERSIONS[v.setup.release]
    number = major << 24 | minor << 16 | patch << 8 | mavlink.FIRMWARE_VERSION_TYPE_OFFICIAL
    return mavlink.MAVLink_autopilot_version_message(
        _CAPABILITIES, number, 0, 0, 0, list(b"built-in"), [0] * 8, [0] * 8, 0, 0, 0
    )


def _wind(v: Vehicle) -> Message:
    estimate_mps = v.wind_mps if v.fixed_wing else 0j  # a copter sends it without having an estimate
    return mavlink.MAVLink_wind_message(math.degrees(cmath.phase(-estimate_mps)), abs(estimate_mps), 0)


def _time(v: Vehicle) -> Message:
    return mavlink.MAVLink_system_time_message(round((_BOOT_UNIX_S + v.time_s) * 1e6), _boot_ms(v))


def _attitude(v: Vehicle) -> Message:
    return mavlink.MAVLink_attitude_message(
        _boot_ms(v), 0, 0, math.remainder(v.heading_rad, math.tau), 0, 0, 0
    )


def _landed_state(v: Vehicle) -> Message:
    state = mavlink.MAV_LANDED_STATE_IN_AIR if v.flying else mavlink.MAV_LANDED_STATE_ON_GROUND
    return mavlink.MAVLink_extended_sys_state_message(0, state)


def _filter_status(_: Vehicle) -> Message:
    return mavlink.MAVLink_ekf_status_report_message(_EKF_NAVIGATING, 0, 0, 0, 0, 0)


_STATUS = mavlink.MAV_DATA_STREAM_EXTENDED_STATUS
_POSITION = mavlink.MAV_DATA_STREAM_POSITION
_EXTRA1 = mavlink.MAV_DATA_STREAM_EXTRA1
_EXTRA2 = mavlink.MAV_DATA_STREAM_EXTRA2
_EXTRA3 = mavlink.MAV_DATA_STREAM_EXTRA3

# Each message by its id: how it is made, and the data stream that it belongs to.
REPORTS: dict[int, tuple[Callable[[Vehicle], Message], int | None]] = {
    mavlink.MAVLINK_MSG_ID_HEARTBEAT: (heartbeat, None),
    mavlink.MAVLINK_MSG_ID_ATTITUDE: (_attitude, _EXTRA1),
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: (_position, _POSITION),
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: (_system_status, _STATUS),
    mavlink.MAVLINK_MSG_ID_MISSION_CURRENT: (_mission_current, _STATUS),
    mavlink.MAVLINK_MSG_ID_VFR_HUD: (_hud, _EXTRA2),
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: (_gps, _STATUS),
    mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: (_time, _EXTRA3),
    mavlink.MAVLINK_MSG_ID_SIM_STATE: (_sim_state, None),
    mavlink.MAVLINK_MSG_ID_WIND: (_wind, _EXTRA3),
    mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT: (_filter_status, _EXTRA3),
    mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: (_battery, _EXTRA3),
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: (_home, None),
    mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: (_version, None),
    mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: (_landed_state, None),
}
