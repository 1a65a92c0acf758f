"""Made-up flights with a known curve, and writers for each log format."""

import csv
import struct

import numpy as np
from pymavlink.dialects.v10 import ardupilotmega as mavlink1
from pymavlink.dialects.v20 import ardupilotmega as mavlink2

from companion.model.power import PolynomialPower

PAPER = PolynomialPower((390.95, -13.196, 0.0391, 0.07))
VOLTS = 22.2


def fly(
    speeds=(0, 3, 6, 9, 12, 15, 18), curve=PAPER, wind=(0, 0), headings=(0, 90), hold_s=15, noise=0.01, seed=0
):
    """Columns at 10 Hz: on the ground, a climb, then out and back at each speed on each heading."""
    knots = [(0, 0, 0, 0), (10, 0, 0, 0), (11, 0, 0, 2), (25, 0, 0, 2), (26, 0, 0, 0)]
    for heading in np.radians(headings):
        for speed in [sign * speed for speed in speeds for sign in (1, -1)]:
            velocity = speed * np.cos(heading), speed * np.sin(heading)
            start_s = knots[-1][0] + 1 + np.hypot(*np.subtract(velocity, knots[-1][1:3])) / 2.5
            knots += [(start_s, *velocity, 0), (start_s + hold_s, *velocity, 0)]
    times, *others = np.array(knots).T
    time_s = np.arange(0, times[-1], 0.1)
    north, east, climb = (np.interp(time_s, times, values) for values in others)
    airspeed = np.hypot(north - wind[0], east - wind[1])
    accel = np.hypot(np.gradient(north, 0.1), np.gradient(east, 0.1))
    power = np.where(
        time_s < 10, 15, curve.watts(np.maximum(airspeed, 0.1)).clip(0, 900) + 60 * climb + 40 * accel
    )
    power = power * np.random.default_rng(seed).normal(1, noise, len(power))
    return {
        "time_s": time_s + 20,
        "speed_mps": np.hypot(north, east),
        "voltage_v": np.full(len(power), VOLTS),
        "current_a": power / VOLTS,
        "north_mps": north,
        "east_mps": east,
        "climb_mps": climb,
        "height_m": np.cumsum(climb) / 10,
        "airspeed_mps": airspeed,
    }


def rows(flight):
    return (
        dict(zip(flight, values, strict=True)) for values in np.column_stack(list(flight.values())).tolist()
    )


PLAIN = ("time_s", "speed_mps", "voltage_v", "current_a")
DIRECTED = (*PLAIN, "north_mps", "east_mps", "climb_mps")


def write_csv(path, flight, columns=PLAIN):
    table = np.column_stack([flight[name] for name in columns])
    np.savetxt(path, table, "%.4f", ",", header=",".join(columns), comments="")
    return path


def read_power_log(path):
    return list(csv.DictReader(path.read_text().splitlines()[1:]))


_OLD = {
    "MSG": ("Z", "Message"),
    "GPS": ("BIHEefI", "Status,TimeMS,Week,Spd,GCrs,VZ,T"),
    "CURR": ("Ihh", "TimeMS,Volt,Curr"),
}
_NEW = {
    "MSG": ("QZ", "TimeUS,Message"),
    "GPS": ("QBBIH", "TimeUS,I,Status,GMS,GWk"),
    "XKF1": ("QBfff", "TimeUS,C,VN,VE,VD"),
    "BARO": ("QBf", "TimeUS,I,Alt"),
    "BAT": ("QBff", "TimeUS,Inst,Volt,Curr"),
    "ARSP": ("QBf", "TimeUS,I,Airspeed"),
    "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
}


def _dataflash_records(flight, old, vehicle, second_battery_a):
    yield ("MSG", f"APM:{vehicle} V3.3") if old else ("MSG", 0, f"Ardu{vehicle} V4.6.2")
    for row in rows(flight):
        ms = round(row["time_s"] * 1000)
        north, east, down = row["north_mps"], row["east_mps"], -row["climb_mps"]
        if old:
            course = float(np.degrees(np.arctan2(east, north)) % 360)
            yield "GPS", 3, ms + 82_000_000, 1797, row["speed_mps"], course, down, ms
            yield "CURR", ms, round(row["voltage_v"] * 100), round(row["current_a"] * 100)
            continue
        yield "GPS", ms * 1000, 0, 3, ms + 82_000_000, 2400  # or pymavlink searches the whole log for a clock
        yield "XKF1", ms * 1000, 0, north, east, down
        yield "XKF1", ms * 1000, 1, 0.0, 0.0, 0.0  # a spare filter, to be ignored
        yield "BARO", ms * 1000, 0, row["height_m"]
        yield "BAT", ms * 1000, 0, row["voltage_v"], row["current_a"]
        yield "BAT", ms * 1000, 1, row["voltage_v"], second_battery_a
        yield "ARSP", ms * 1000, 0, row["airspeed_mps"]
        yield "IMU", ms * 1000, 0, 0.0, 0.0, 0.0, north, east, -9.8


def write_dataflash(path, flight, old=False, vehicle="Copter", second_battery_a=0.0, imu_repeats=1):
    """Text for a .log, else binary. `old` is the 3.x layout."""
    formats = {"FMT": ("BBnNZ", "Type,Length,Name,Format,Columns"), **(_OLD if old else _NEW)}
    codes = {"n": "4s", "N": "16s", "Z": "64s", "E": "I", "e": "i"}
    layouts = {name: "<" + "".join(codes.get(k, k) for k in kinds) for name, (kinds, _) in formats.items()}
    numbers = {name: 128 + index for index, name in enumerate(formats)}
    heads = [("FMT", numbers[n], struct.calcsize(layouts[n]) + 3, n, *formats[n]) for n in formats]
    with path.open("wb") as file:
        for name, *values in [*heads, *_dataflash_records(flight, old, vehicle, second_battery_a)]:
            if path.suffix == ".log":
                record = ", ".join(map(str, [name, *values])).encode() + b"\r\n"
            else:
                packed = (
                    value.encode() if kind in "nNZ" else round(value * 100) if kind in "eE" else value
                    for kind, value in zip(formats[name][0], values, strict=True)
                )
                record = bytes([0xA3, 0x95, numbers[name]]) + struct.pack(layouts[name], *packed)
            file.write(record * (imu_repeats if name == "IMU" else 1))
    return path


def write_tlog(path, flight, version=2, vehicle_type=2, signed=False, imu_repeats=1):
    """With a ground station's heartbeat mixed in, and a wall clock that stands still."""
    dialect = mavlink1 if version == 1 else mavlink2
    aircraft, station = dialect.MAVLink(None, 1, 1), dialect.MAVLink(None, 255, 190)
    if signed:
        aircraft.signing.secret_key, aircraft.signing.sign_outgoing = bytes(32), True

    def frame(message, sender=aircraft):
        return struct.pack(">Q", 1_700_000_000_000_000) + message.pack(sender)

    beats = frame(station.heartbeat_encode(6, 8, 0, 0, 0), station)
    beats += frame(aircraft.heartbeat_encode(vehicle_type, 3, 128, 3, 4))
    filler = frame(aircraft.raw_imu_encode(1, -2, -3, -1000, 4, -5, 6, 200, -300, 400)) * imu_repeats
    with path.open("wb") as file:
        for row in rows(flight):
            velocity = [round(100 * v) for v in (row["north_mps"], row["east_mps"], -row["climb_mps"])]
            battery = round(row["voltage_v"] * 1000), round(row["current_a"] * 100)
            place = round(row["time_s"] * 1000), 470000000, 80000000, 0, round(row["height_m"] * 1000)
            file.write(beats + filler + frame(aircraft.global_position_int_encode(*place, *velocity, 0)))
            file.write(frame(aircraft.sys_status_encode(0, 0, 0, 0, *battery, 50, 0, 0, 0, 0, 0, 0)))
            file.write(frame(aircraft.vfr_hud_encode(row["airspeed_mps"], row["speed_mps"], 0, 0, 0, 0)))
    return path


def write_ulog(path, flight, imu_repeats=1):
    topics = {
        "battery_status": ("voltage_v", "current_a"),
        "vehicle_local_position": ("vx", "vy", "vz", "z", "v_xy_valid"),
        "sensor_combined": tuple(f"axis_{n}" for n in range(24)),
    }

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    for name, fields in topics.items():
        parts.append(
            message(b"F", f"{name}:uint64_t timestamp;{''.join(f'float {f};' for f in fields)}".encode())
        )
    parts += [message(b"A", struct.pack("<BH", 0, n) + name.encode()) for n, name in enumerate(topics)]
    for row in rows(flight):
        us = round(row["time_s"] * 1e6)
        motion = row["north_mps"], row["east_mps"], -row["climb_mps"], -row["height_m"], 1
        parts.append(message(b"D", struct.pack("<HQ2f", 0, us, row["voltage_v"], row["current_a"])))
        parts.append(message(b"D", struct.pack("<HQ5f", 1, us, *motion)))
        parts.append(message(b"D", struct.pack("<HQ24f", 2, us, *range(24))) * imu_repeats)
        parts.append(message(b"S", bytes.fromhex("2f731320250cbb12")))
    path.write_bytes(b"".join(parts))
    return path
