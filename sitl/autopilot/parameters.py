"""The built-in autopilot's parameters, under ArduPilot's names and in its units."""

_COMMON = {
    "BATT_CAPACITY": 100_000,
    "BATT_FS_LOW_ACT": 0,
    "BATT_LOW_MAH": 0,
    "BATT_MONITOR": 4,
    "MIS_RESTART": 0,
    "MIS_TOTAL": 0,
    "SIM_BATT_VOLTAGE": 12.6,
    "SIM_SPEEDUP": 1,
    "SIM_WIND_DIR": 0,
    "SIM_WIND_SPD": 0,
    "SYSID_MYGCS": 255,
    "SYSID_THISMAV": 1,
}
COPTER = _COMMON | {
    "ANGLE_MAX": 4500,
    "ATC_INPUT_TC": 0.15,
    "DISARM_DELAY": 10,
    "GUID_TIMEOUT": 3,
    "LAND_SPEED": 50,
    "PSC_JERK_XY": 5,
    "RTL_ALT": 1500,
    "RTL_LOIT_TIME": 5000,
    "RTL_SPEED": 0,
    "TUNE": 0,
    "WPNAV_ACCEL": 250,
    "WPNAV_ACCEL_C": 0,
    "WPNAV_ACCEL_Z": 100,
    "WPNAV_JERK": 1,
    "WPNAV_RADIUS": 200,
    "WPNAV_SPEED": 1000,
    "WPNAV_SPEED_DN": 150,
    "WPNAV_SPEED_UP": 250,
}
PLANE = _COMMON | {
    "AIRSPEED_CRUISE": 22,
    "AIRSPEED_MAX": 30,
    "AIRSPEED_MIN": 10,
    "ARSPD_USE": 1,
    "NAVL1_PERIOD": 17,
    "ROLL_LIMIT_DEG": 45,
    "RTL_ALTITUDE": 100,
    "TECS_CLMB_MAX": 5,
    "TECS_SINK_MAX": 5,
    "TECS_SINK_MIN": 2,
    "WP_LOITER_RAD": 80,
    "WP_RADIUS": 90,
}

# The model divides by these, or cannot fly outside them.
_RANGES = {
    "AIRSPEED_CRUISE": (1, 100),
    "AIRSPEED_MAX": (1, 100),
    "AIRSPEED_MIN": (1, 100),
    "ANGLE_MAX": (1000, 8000),
    "BATT_CAPACITY": (1, 2e9),
    "LAND_SPEED": (10, 1000),
    "NAVL1_PERIOD": (1, 60),
    "PSC_JERK_XY": (0.1, 100),
    "ROLL_LIMIT_DEG": (5, 85),
    "SIM_BATT_VOLTAGE": (1, 65),
    "SIM_SPEEDUP": (0.1, 10_000),
    "SIM_WIND_SPD": (0, 50),
    "SYSID_THISMAV": (1, 1),
    "WP_LOITER_RAD": (10, 32_767),
    "WPNAV_ACCEL": (10, 2000),
    "WPNAV_ACCEL_Z": (10, 2000),
    "WPNAV_JERK": (0.1, 100),
    "WPNAV_RADIUS": (5, 10_000),
    "WPNAV_SPEED": (10, 10_000),
    "WPNAV_SPEED_DN": (10, 2000),
    "WPNAV_SPEED_UP": (10, 2000),
}


def allowed_range(name: str) -> tuple[float, float]:
    return _RANGES.get(name, (-(2**31), 2**31))
